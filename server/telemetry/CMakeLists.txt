add_library(factord_log STATIC log.cc)
target_link_libraries(factord_log PRIVATE absl::str_format)
target_compile_options(factord_log PRIVATE -O1)

pkg_check_modules(PROMETHEUS REQUIRED IMPORTED_TARGET prometheus-cpp-core)
add_library(factord_metrics STATIC metrics.cc)
target_link_libraries(factord_metrics PUBLIC factord_proto PRIVATE PkgConfig::PROMETHEUS)
target_compile_options(factord_metrics PRIVATE -O0)
