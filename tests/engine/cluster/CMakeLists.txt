factord_test(engine_cluster_test
  SOURCES cluster_test.cc twin.cc ../update/support.cc
  LIBRARIES factord_cluster factord_dense_reference factord_storage factord_update)
