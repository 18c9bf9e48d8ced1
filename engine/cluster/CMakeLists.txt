factord_engine_stage(cluster
  SOURCES coordinator.cc counts.cc hub.cc mailbox.cc part.cc share.cc spread_factor.cc worker.cc
  LIBRARIES factord_factor)
