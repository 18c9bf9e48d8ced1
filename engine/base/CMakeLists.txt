factord_engine_stage(base
  SOURCES scheduler.cc
  LIBRARIES absl::status absl::statusor absl::strings absl::str_format OpenMP::OpenMP_CXX
            Threads::Threads)
