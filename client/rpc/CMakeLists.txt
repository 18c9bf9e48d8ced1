# Two modules reach a daemon, so that a program loads gRPC only if it needs it.
add_library(factord_remote_solver OBJECT channel.cc destination.cc remote_solver.cc trip.cc)
target_link_libraries(factord_remote_solver PUBLIC factord_direct)
factord_module(factord_remote
  SOURCES direct_channel.cc direct_stream.cc LIBRARIES factord_remote_solver)
factord_module(factord_remote_grpc
  SOURCES grpc_channel.cc LIBRARIES factord_remote_solver factord_grpc)
set_target_properties(factord_remote_grpc PROPERTIES OUTPUT_NAME factord_grpc)
add_dependencies(factord_remote factord_remote_grpc)
foreach(target IN ITEMS factord_remote_solver factord_remote factord_remote_grpc)
  target_compile_options(${target} PRIVATE -O1)
endforeach()
