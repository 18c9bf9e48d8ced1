add_subdirectory(rpc)

add_library(factord_client SHARED
  api/archive_file.cc api/boundary.cc api/clients.cc api/connection.cc api/monitoring.cc api/outputs.cc
  api/queries.cc api/requests.cc api/solving.cc api/storing.cc api/updating.cc)
add_library(factord::client ALIAS factord_client)
target_include_directories(factord_client PUBLIC include)
target_link_libraries(factord_client PRIVATE factord_proto ${CMAKE_DL_LIBS})
target_compile_options(factord_client PRIVATE -O1)
target_link_options(factord_client PRIVATE
  LINKER:--as-needed "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/api/exports.map")
set_target_properties(factord_client PROPERTIES BUILD_RPATH_USE_ORIGIN ON)
# A parent project that is all in C cannot take a requirement on C++.
get_directory_property(parent_has_cxx
  DIRECTORY "${CMAKE_SOURCE_DIR}" DEFINITION CMAKE_CXX_COMPILER_LOADED)
if(parent_has_cxx)
  target_compile_features(factord_client INTERFACE cxx_std_20)
endif()
# It loads these when it runs.
add_dependencies(factord_client factord_remote)
if(TARGET factord_embedded)
  add_dependencies(factord_client factord_embedded)
endif()

# factord_pkg_config(FILE LIBRARY DESCRIPTION INCLUDEDIR CFLAGS): describes libfactord_LIBRARY.so,
# for a FILE that ends up in the folder pkgconfig/ beside it.
function(factord_pkg_config file pc_library pc_description pc_includedir pc_cflags)
  cmake_path(GET file STEM pc_name)
  configure_file("${PROJECT_SOURCE_DIR}/client/api/factord.pc.in" "${file}" @ONLY)
endfunction()
factord_pkg_config("${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/pkgconfig/factord.pc" client
  "Client library of factord, a sparse direct solver" "${CMAKE_CURRENT_SOURCE_DIR}/include"
  [[-I${includedir}]])

if(PROJECT_IS_TOP_LEVEL)
  add_subdirectory(examples)
endif()
add_subdirectory(files)
add_subdirectory(factorctl)
add_subdirectory(compat)

# The number in the sonames changes only if a built program would stop working.
get_property(public_libraries GLOBAL PROPERTY FACTORD_DROP_INS)
list(TRANSFORM public_libraries PREPEND factord_)
set_target_properties(factord_client ${public_libraries} PROPERTIES
  VERSION ${PROJECT_VERSION}
  SOVERSION 0)
