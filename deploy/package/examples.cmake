# Builds the examples in this folder against an installed factord.
cmake_minimum_required(VERSION 3.16)
project(factord_examples LANGUAGES C CXX)

find_package(factord REQUIRED)

file(GLOB sources RELATIVE "${PROJECT_SOURCE_DIR}" *.c *.cc)
foreach(source IN LISTS sources)
  string(REPLACE "." "_" program ${source})
  add_executable(${program} ${source})
  target_link_libraries(${program} PRIVATE factord::client)
endforeach()
