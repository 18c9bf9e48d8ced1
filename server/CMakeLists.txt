find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)

add_library(factord_service STATIC
  account.cc arrays.cc batcher.cc cgroup.cc changes.cc config.cc handle.cc handle_table.cc
  handle_update.cc held_factor.cc job.cc keys.cc limits.cc memory_gate.cc queries.cc registry.cc
  reports.cc repository.cc resources.cc saved_sessions.cc service.cc service_status.cc session.cc
  shares.cc shelf.cc slots.cc solve_job.cc tasks.cc thread_gate.cc translate.cc)
target_link_libraries(factord_service
  PUBLIC factord_proto factord_factor factord_query factord_storage factord_update
  PRIVATE factord_cluster factord_device OpenMP::OpenMP_CXX OpenSSL::Crypto absl::str_format)
set_target_properties(factord_service PROPERTIES UNITY_BUILD_BATCH_SIZE 15)
target_compile_options(factord_service PRIVATE -O1)

factord_module(factord_embedded SOURCES embedded.cc LIBRARIES factord_ranks)

add_subdirectory(daemon)
add_subdirectory(cluster)
