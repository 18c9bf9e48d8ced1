factord_test(memory_test SOURCES memory_test.cc LIBRARIES factord_memory)
