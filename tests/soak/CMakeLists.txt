add_executable(soak_client ledger.cc main.cc model.cc referee.cc tenancy.cc user.cc)
target_link_libraries(soak_client PRIVATE factord::client)
# The checks of the answers must leave the CPUs to the daemon.
target_compile_options(soak_client PRIVATE -O1)
set_target_properties(soak_client PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")
add_dependencies(soak_client factorctl factord)

add_test(NAME soak COMMAND /usr/bin/python3 -B "${CMAKE_CURRENT_SOURCE_DIR}/soak.py"
  --build "${PROJECT_BINARY_DIR}" --seconds 10)
set_tests_properties(soak PROPERTIES TIMEOUT 600)
