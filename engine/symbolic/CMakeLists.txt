factord_engine_stage(symbolic
  SOURCES analysis.cc assembly_maps.cc rank_map.cc task_tree.cc
  LIBRARIES factord_order)
