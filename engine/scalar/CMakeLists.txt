find_library(BTF_LIBRARY btf REQUIRED)

factord_engine_stage(scalar
  SOURCES block_order.cc column_factor.cc column_plan.cc
  LIBRARIES factord_numeric ${BTF_LIBRARY})
target_include_directories(factord_scalar SYSTEM PRIVATE ${AMD_INCLUDE_DIR})
