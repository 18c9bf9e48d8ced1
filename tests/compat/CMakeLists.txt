factord_test(mkl_test SOURCES mkl_test.cc LIBRARIES factord::mkl factord_test_daemon)

add_test(NAME mkl_exports
  COMMAND ${CMAKE_NM} --dynamic --defined-only --format=just-symbols $<TARGET_FILE:factord_mkl>)
set_tests_properties(mkl_exports PROPERTIES
  ENVIRONMENT LC_ALL=C
  PASS_REGULAR_EXPRESSION "^PARDISO\nPARDISOINIT\npardiso\npardiso_\npardisoinit\npardisoinit_\n$")
