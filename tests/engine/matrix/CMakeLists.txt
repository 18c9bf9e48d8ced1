factord_test(matrix_test SOURCES input_test.cc LIBRARIES factord_matrix)
