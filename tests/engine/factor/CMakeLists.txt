pkg_check_modules(LAPACKE REQUIRED IMPORTED_TARGET GLOBAL lapacke)

add_library(factord_dense_reference STATIC dense_reference.cc)
target_link_libraries(factord_dense_reference
  PUBLIC factord_factor factord_test_gpu PkgConfig::LAPACKE GTest::gmock)
target_compile_options(factord_dense_reference PUBLIC -Wno-missing-field-initializers PRIVATE -O1)

factord_test(factor_test SOURCES factor_test.cc rank_test.cc LIBRARIES factord_dense_reference)
