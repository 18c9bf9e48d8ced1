find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

add_executable(factorctl
  arguments.cc connection.cc inspect_command.cc main.cc monitor.cc plot.cc problem.cc
  query_commands.cc report.cc solve_command.cc solve_report.cc status_commands.cc
  status_report.cc store_commands.cc workbench.cc)
target_link_libraries(factorctl PRIVATE
  factord::client factord_files absl::strings absl::str_format CLI11::CLI11
  nlohmann_json::nlohmann_json Threads::Threads)
# These run once a command, and their libraries are slow to optimize.
set_source_files_properties(arguments.cc report.cc PROPERTIES COMPILE_OPTIONS -O0)
