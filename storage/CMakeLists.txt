include(CheckSymbolExists)
pkg_check_modules(ROCKSDB REQUIRED IMPORTED_TARGET GLOBAL rocksdb)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)

add_library(factord_storage STATIC
  archive.cc catalog.cc disk_panel_store.cc encoding.cc entry_data.cc entry_index.cc
  extent_files.cc factors.cc file_system.cc io_threads.cc panel.cc panel_cache.cc record.cc
  sections.cc store.cc)
target_link_libraries(factord_storage
  PUBLIC factord_factor factord_matrix factord_memory
  PRIVATE absl::cord absl::flat_hash_set absl::node_hash_map PkgConfig::ROCKSDB PkgConfig::XXHASH)

# Where xxHash was built with it, it chooses its vector code at run time.
block()
  set(CMAKE_REQUIRED_LIBRARIES PkgConfig::XXHASH)
  check_symbol_exists(XXH3_64bits_dispatch xxh_x86dispatch.h FACTORD_XXHASH_DISPATCH)
endblock()
if(FACTORD_XXHASH_DISPATCH)
  target_compile_definitions(factord_storage PRIVATE FACTORD_XXHASH_DISPATCH)
endif()
