factord_module(factord_remote SOURCES rpc/channel.cc rpc/remote_solver.cc LIBRARIES factord_grpc)
target_compile_options(factord_remote PRIVATE -O1)

add_library(factord_client SHARED
  api/archive_file.cc api/boundary.cc api/clients.cc api/connection.cc api/solving.cc
  api/storing.cc)
add_library(factord::client ALIAS factord_client)
target_include_directories(factord_client PUBLIC include)
target_link_libraries(factord_client PRIVATE factord_proto ${CMAKE_DL_LIBS})
target_compile_options(factord_client PRIVATE -O1)
target_link_options(factord_client PRIVATE
  LINKER:--as-needed "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/api/exports.map")
set_target_properties(factord_client PROPERTIES
  BUILD_RPATH_USE_ORIGIN ON
  VERSION ${PROJECT_VERSION}
  SOVERSION 0)
# It loads these when it runs.
add_dependencies(factord_client factord_embedded factord_remote)
configure_file(api/factord.pc.in "${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/pkgconfig/factord.pc" @ONLY)

foreach(language IN ITEMS c cc)
  add_executable(factord_example_${language} examples/solve.${language})
  target_link_libraries(factord_example_${language} PRIVATE factord::client)
  set_target_properties(factord_example_${language} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/examples")
endforeach()

add_subdirectory(files)
add_subdirectory(factorctl)
add_subdirectory(compat)
