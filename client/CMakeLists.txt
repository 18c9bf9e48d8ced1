add_library(factord_client INTERFACE)
add_library(factord::client ALIAS factord_client)
target_include_directories(factord_client INTERFACE include)

foreach(part IN ITEMS files factorctl compat)
  if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${part}/CMakeLists.txt")
    add_subdirectory(${part})
  endif()
endforeach()
