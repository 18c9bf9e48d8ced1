factord_engine_stage(numeric
  SOURCES eliminator.cc forecast.cc front_state.cc multifrontal.cc rules.cc scaling.cc small_fronts.cc
          tile_assembly.cc tiled_front.cc
          courier.cc paths.cc pieces.cc relay.cc tile_graph.cc tree_walk.cc walk_plan.cc
  LIBRARIES factord_dense factord_symbolic absl::cord absl::function_ref)
