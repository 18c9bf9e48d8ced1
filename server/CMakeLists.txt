find_package(CLI11 REQUIRED)
find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)

add_library(factord_service STATIC
  cgroup.cc config.cc gate.cc handle.cc keys.cc registry.cc repository.cc resources.cc service.cc
  shelf.cc translate.cc)
target_link_libraries(factord_service
  PUBLIC factord_proto factord_factor factord_storage
  PRIVATE OpenMP::OpenMP_CXX OpenSSL::Crypto absl::str_format)
target_compile_options(factord_service PRIVATE -O1)

factord_module(factord_embedded SOURCES embedded.cc LIBRARIES factord_service)

# All of the daemon that needs no gRPC.
add_library(factord_exchange STATIC daemon/exchange.cc daemon/framing.cc daemon/listening.cc)
target_link_libraries(factord_exchange PUBLIC factord_service)
target_compile_options(factord_exchange PRIVATE -O1)

add_executable(factord daemon/grpc_server.cc daemon/main.cc)
target_link_libraries(factord PRIVATE factord_exchange factord_grpc CLI11::CLI11)
target_link_options(factord PRIVATE LINKER:--as-needed)
target_compile_options(factord PRIVATE -O1)
set_source_files_properties(daemon/main.cc PROPERTIES COMPILE_OPTIONS -O0)
set_target_properties(factord PROPERTIES BUILD_RPATH_USE_ORIGIN ON)
