factord_test(server_test
  SOURCES budgets_test.cc exchange_test.cc gates_test.cc tasks_test.cc
  LIBRARIES factord_exchange factord_test_daemon)
target_compile_options(server_test PRIVATE -O0)
