add_subdirectory(../telemetry telemetry)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)
find_library(GRPC_REFLECTION grpc++_reflection REQUIRED)

# All of the daemon that needs no gRPC.
add_library(factord_exchange STATIC
  access.cc connections.cc direct_server.cc exchange.cc framing.cc lanes.cc listener.cc
  listening.cc scrape.cc sessions.cc settings.cc)
target_link_libraries(factord_exchange
  PUBLIC factord_direct factord_log factord_service PRIVATE OpenSSL::Crypto)
target_compile_options(factord_exchange PRIVATE -O1)

# The work on each message is done in gRPC's libraries and in factord_exchange.
add_executable(factord daemon.cc grpc_server.cc main.cc)
target_link_libraries(factord
  PRIVATE factord_exchange factord_metrics factord_ranks ${GRPC_REFLECTION} factord_grpc)
target_link_options(factord PRIVATE LINKER:--as-needed)
target_compile_options(factord PRIVATE -O0)
set_target_properties(factord PROPERTIES BUILD_RPATH_USE_ORIGIN ON)
