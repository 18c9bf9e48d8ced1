add_library(factord_test_daemon STATIC daemon.cc)
target_compile_definitions(factord_test_daemon PRIVATE FACTORD_DAEMON_PATH="$<TARGET_FILE:factord>")
add_dependencies(factord_test_daemon factord)
