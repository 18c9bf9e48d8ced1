add_library(factord_test_daemon STATIC daemon.cc)
target_compile_definitions(factord_test_daemon PRIVATE FACTORD_DAEMON_PATH="$<TARGET_FILE:factord>")
target_compile_options(factord_test_daemon PRIVATE -O0)
add_dependencies(factord_test_daemon factord)

add_library(factord_test_systems STATIC systems.cc)
target_include_directories(factord_test_systems PRIVATE "${PROJECT_SOURCE_DIR}/client/include")
target_compile_options(factord_test_systems PRIVATE -O1)
target_link_libraries(factord_test_daemon INTERFACE factord_test_systems)

add_library(factord_api_fixture STATIC fixture.cc)
target_link_libraries(factord_api_fixture PUBLIC factord::client factord_test_daemon GTest::gtest)
target_compile_options(factord_api_fixture PRIVATE -O0)

factord_test(features_test
  SOURCES dense.cc methods_test.cc query_test.cc time_loop_test.cc update_test.cc
  LIBRARIES factord_api_fixture factord_files)
target_compile_options(features_test PRIVATE -O0)

add_executable(doomed_client doomed_client.cc)
target_link_libraries(doomed_client PRIVATE factord::client factord_test_systems)
set_target_properties(doomed_client PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")

factord_test(api_test
  SOURCES c_api_test.cc cases_test.cc options_test.cc process_test.cc sharing_test.cc store_test.cc
  LIBRARIES factord_api_fixture)
target_compile_options(api_test PRIVATE -O0)
set_source_files_properties(process_test.cc PROPERTIES COMPILE_DEFINITIONS
  "FACTORD_C_COMPILER=\"${CMAKE_C_COMPILER}\";\
FACTORD_DOOMED_CLIENT=\"$<TARGET_FILE:doomed_client>\";\
FACTORD_EXAMPLE_C=\"$<TARGET_FILE:factord_example_c>\";\
FACTORD_EXAMPLE_CC=\"$<TARGET_FILE:factord_example_cc>\";\
FACTORD_EXAMPLE_SOURCE=\"${PROJECT_SOURCE_DIR}/client/examples/solve.c\";\
FACTORD_LIBRARY_DIR=\"$<TARGET_FILE_DIR:factord_client>\"")
add_dependencies(api_test doomed_client factord_example_c factord_example_cc)
