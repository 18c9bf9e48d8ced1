add_library(factord_test_files STATIC test_files.cc)
target_link_libraries(factord_test_files PUBLIC factord_files GTest::gtest)

factord_test(files_test SOURCES files_test.cc LIBRARIES factord_test_files)
