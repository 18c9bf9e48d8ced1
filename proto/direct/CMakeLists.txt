# What both ends of the direct framing share.
find_package(OpenSSL REQUIRED COMPONENTS SSL)
add_library(factord_direct STATIC frame_socket.cc shared_memory.cc tls.cc)
target_link_libraries(factord_direct PUBLIC factord_proto PRIVATE OpenSSL::SSL)
target_compile_options(factord_direct PRIVATE -O1)
