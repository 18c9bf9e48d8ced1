factord_test(scheduler_test SOURCES scheduler_test.cc LIBRARIES factord_base)
