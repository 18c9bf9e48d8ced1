factord_engine_stage(memory
  SOURCES heap.cc memory_pool.cc panel_store.cc
  LIBRARIES factord_base absl::flat_hash_map)
