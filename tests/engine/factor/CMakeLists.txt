pkg_check_modules(LAPACKE REQUIRED IMPORTED_TARGET lapacke)

factord_test(factor_test
  SOURCES dense_reference.cc factor_test.cc rank_test.cc
  LIBRARIES factord_factor PkgConfig::LAPACKE)
target_compile_options(factor_test PRIVATE -Wno-missing-field-initializers)
