factord_test(transport_test
  SOURCES clients_test.cc examples_test.cc framing_test.cc resume_test.cc tenants_test.cc
  LIBRARIES factord_api_fixture factord_direct)
target_compile_options(transport_test PRIVATE -O0)
set_source_files_properties(examples_test.cc PROPERTIES COMPILE_DEFINITIONS
  "FACTORD_EXAMPLE_CIRCUIT=\"$<TARGET_FILE:factord_example_circuit>\";\
FACTORD_EXAMPLE_HEAT=\"$<TARGET_FILE:factord_example_heat>\"")
add_dependencies(transport_test factord_example_circuit factord_example_heat)

foreach(suite IN ITEMS operation security)
  add_test(NAME ${suite}_test
    COMMAND /usr/bin/python3 -B "${CMAKE_CURRENT_SOURCE_DIR}/${suite}_test.py" -v)
  set_tests_properties(${suite}_test PROPERTIES
    TIMEOUT 600
    ENVIRONMENT "FACTORD_PROGRAMS=$<TARGET_FILE_DIR:factord>")
endforeach()

# The client prefers the direct framing, so the API's tests through a daemon run again over gRPC.
foreach(suite IN ITEMS api_test features_test)
  add_test(NAME ${suite}_over_grpc COMMAND ${suite} --gtest_filter=*/remote)
  set_tests_properties(${suite}_over_grpc PROPERTIES
    TIMEOUT 600
    ENVIRONMENT "FACTORD_TRANSPORT=grpc;FACTORD_SHARED_DIR=${FACTORD_SHARED_DIR}")
endforeach()
