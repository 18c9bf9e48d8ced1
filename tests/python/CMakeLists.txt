add_test(NAME python_test COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/run" $<TARGET_FILE:factord>)
set_tests_properties(python_test PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
