factord_test(storage_test
  SOURCES archive_test.cc fault_test.cc faulty_file_system.cc panel_test.cc store_test.cc support.cc
  LIBRARIES factord_storage PkgConfig::ROCKSDB)
