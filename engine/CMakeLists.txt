find_package(OpenMP REQUIRED COMPONENTS CXX)

# factord_engine_stage(NAME SOURCES ... LIBRARIES ...): the static library factord_NAME.
function(factord_engine_stage name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_library(factord_${name} STATIC ${arg_SOURCES})
  target_link_libraries(factord_${name} PUBLIC ${arg_LIBRARIES})
  # Fortran rules keep the range reduction in complex division but inline complex products.
  target_compile_options(factord_${name} PRIVATE
    $<$<CONFIG:Release>:-O3> -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
endfunction()

foreach(stage IN ITEMS base memory matrix order symbolic dense numeric solve factor)
  if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${stage}/CMakeLists.txt")
    add_subdirectory(${stage})
  endif()
endforeach()
