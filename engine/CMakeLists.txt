find_package(OpenMP REQUIRED COMPONENTS CXX)

# factord_engine_stage(NAME SOURCES ... LIBRARIES ...): the static library factord_NAME.
function(factord_engine_stage name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_library(factord_${name} STATIC ${arg_SOURCES})
  target_link_libraries(factord_${name} PUBLIC ${arg_LIBRARIES})
  # Fortran rules keep the range reduction in complex division but inline complex products.
  # Designated initializers leave members out on purpose, to take their defaults.
  target_compile_options(factord_${name} PRIVATE
    -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules> -Wno-missing-field-initializers)
endfunction()

# For sources whose plain loops are worth vectorizing.
function(factord_vectorize)
  set_source_files_properties(${ARGN} PROPERTIES COMPILE_OPTIONS -ftree-vectorize)
endfunction()

foreach(stage IN ITEMS base memory matrix order symbolic dense numeric scalar solve factor
                       query multilevel update cluster device cuda)
  add_subdirectory(${stage})
endforeach()
