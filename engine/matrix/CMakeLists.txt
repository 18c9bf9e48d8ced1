factord_engine_stage(matrix
  SOURCES changes.cc gather.cc input.cc input_image.cc scatter.cc submatrix.cc
  LIBRARIES factord_base factord_memory)
factord_vectorize(gather.cc)
