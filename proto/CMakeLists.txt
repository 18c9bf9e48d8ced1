find_package(Protobuf REQUIRED)
pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET GLOBAL grpc++)
find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)

set(protos factord/v1/solver.proto factord/v1/task.proto factord/v1/rpc.proto)
set(generated "${CMAKE_CURRENT_BINARY_DIR}/factord/v1")
add_custom_command(
  OUTPUT ${generated}/solver.pb.cc ${generated}/solver.pb.h ${generated}/task.pb.cc
         ${generated}/task.pb.h ${generated}/rpc.pb.cc
         ${generated}/rpc.pb.h ${generated}/rpc.grpc.pb.cc ${generated}/rpc.grpc.pb.h
  COMMAND protobuf::protoc -I. --cpp_out=${CMAKE_CURRENT_BINARY_DIR} ${protos}
  COMMAND protobuf::protoc -I. --grpc_out=${CMAKE_CURRENT_BINARY_DIR}
          --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} factord/v1/rpc.proto
  DEPENDS ${protos}
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  VERBATIM)

# Protocol Buffers lets a process register a message only once, so the client library and its
# modules share this one private library. The modules lie beside it.
add_library(factord_proto SHARED
  ${generated}/solver.pb.cc ${generated}/task.pb.cc ${generated}/rpc.pb.cc
  address.cc call.cc module.cc outcome.cc)
target_include_directories(factord_proto SYSTEM PUBLIC "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(factord_proto
  PUBLIC protobuf::libprotobuf absl::status absl::statusor absl::strings)
set_source_files_properties(module.cc PROPERTIES
  COMPILE_DEFINITIONS FACTORD_VERSION="${PROJECT_VERSION}")
set_target_properties(factord_proto PROPERTIES
  CXX_VISIBILITY_PRESET default
  UNITY_BUILD OFF
  LIBRARY_OUTPUT_DIRECTORY "${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/factord")
target_compile_options(factord_proto PRIVATE -O1 -fno-semantic-interposition)

add_library(factord_grpc STATIC ${generated}/rpc.grpc.pb.cc)
target_link_libraries(factord_grpc PUBLIC factord_proto PkgConfig::GRPC)
target_compile_options(factord_grpc PRIVATE -O1)

add_subdirectory(direct)

# factord_module(NAME SOURCES ... LIBRARIES ...): lib/factord/libNAME.so, as module.h describes.
function(factord_module name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_library(${name} MODULE ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE factord_proto ${arg_LIBRARIES})
  target_link_options(${name} PRIVATE LINKER:--as-needed)
  set_target_properties(${name} PROPERTIES
    BUILD_RPATH_USE_ORIGIN ON
    LIBRARY_OUTPUT_DIRECTORY "${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/factord")
endfunction()
