# Each program runs embedded, and then through a daemon.
function(factord_dialect_test source)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ${ARGN})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")
  add_dependencies(${name} factord)
  add_test(NAME ${name}
    COMMAND "${PROJECT_SOURCE_DIR}/tests/compat/both-ways" $<TARGET_FILE:factord>
            $<TARGET_FILE:${name}>)
  set_tests_properties(${name} PROPERTIES TIMEOUT 300)
endfunction()

factord_dialect_test(ssids_test.c factord::spral Threads::Threads m)
factord_dialect_test(dsskyx_test.c factord::cxml Threads::Threads m)
if(CMAKE_Fortran_COMPILER_ID STREQUAL "GNU")
  factord_dialect_test(dialects_test.f90 factord::spral factord::cxml)
  factord_dialect_test(gpu_test.f90 factord::spral)
  add_dependencies(gpu_test factord_emulated_gpu)
  add_test(NAME gpu_error_test
    COMMAND "${PROJECT_SOURCE_DIR}/tests/compat/both-ways" $<TARGET_FILE:factord>
            $<TARGET_FILE:gpu_test>)
  set(emulated "FACTORD_GPU_MODULE=$<TARGET_FILE:factord_emulated_gpu>")
  set_tests_properties(gpu_test PROPERTIES ENVIRONMENT "${emulated}")
  set_tests_properties(gpu_error_test PROPERTIES ENVIRONMENT "${emulated};FACTORD_EMULATED_FAIL=16")
else()
  add_test(NAME dialects_test COMMAND ${CMAKE_COMMAND} -E echo "Skipped: there is no gfortran")
  set_tests_properties(dialects_test PROPERTIES SKIP_REGULAR_EXPRESSION "Skipped")
endif()
