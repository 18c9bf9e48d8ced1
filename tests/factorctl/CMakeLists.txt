find_package(nlohmann_json REQUIRED)

add_library(factorctl_test_reading STATIC reading.cc)
target_compile_options(factorctl_test_reading PRIVATE -O1)

factord_test(factorctl_test
  SOURCES factorctl.cc features_test.cc solve_test.cc store_test.cc
  LIBRARIES factorctl_test_reading factord_test_daemon factord_test_files nlohmann_json::nlohmann_json)
target_compile_options(factorctl_test PRIVATE -O0)
target_compile_definitions(factorctl_test PRIVATE FACTORCTL_PATH="$<TARGET_FILE:factorctl>")
add_dependencies(factorctl_test factorctl)

add_test(NAME factorctl_host_test COMMAND /usr/bin/python3 -B
  "${CMAKE_CURRENT_SOURCE_DIR}/host_test.py" "$<TARGET_FILE_DIR:factorctl>")
set_tests_properties(factorctl_host_test PROPERTIES TIMEOUT 600)
