factord_engine_stage(matrix
  SOURCES gather.cc input.cc
  LIBRARIES factord_base factord_memory)
factord_vectorize(gather.cc)
