factord_engine_stage(solve
  SOURCES error_bounds.cc iteration.cc krylov.cc linear_system.cc pruned_entries.cc pruned_solve.cc pruned_tree.cc
    refinement.cc residual.cc singularity.cc staging.cc substitution.cc sweep_walk.cc sweeps.cc
  LIBRARIES factord_scalar)
factord_vectorize(iteration.cc linear_system.cc refinement.cc residual.cc staging.cc
  substitution.cc sweeps.cc)
