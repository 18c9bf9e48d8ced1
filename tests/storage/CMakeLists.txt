pkg_check_modules(LAPACKE REQUIRED IMPORTED_TARGET lapacke)

factord_test(storage_test
  SOURCES archive_test.cc engine_test.cc fault_test.cc faulty_file_system.cc panel_test.cc
          store_test.cc support.cc ../engine/factor/dense_reference.cc
  LIBRARIES factord_storage PkgConfig::LAPACKE PkgConfig::ROCKSDB)
target_compile_options(storage_test PRIVATE -Wno-missing-field-initializers)
set_source_files_properties(engine_test.cc PROPERTIES
  COMPILE_DEFINITIONS FACTORD_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
