# A user's project. It fetches factord if URL is set, and otherwise finds an installed one.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES C)
if(NOT C_ONLY)
  enable_language(CXX)
endif()
enable_testing()

if(URL)
  include(FetchContent)
  FetchContent_Declare(factord GIT_REPOSITORY "${URL}" GIT_TAG "${TAG}")
  FetchContent_MakeAvailable(factord)
else()
  find_package(factord 0.1 REQUIRED COMPONENTS client factorctl)
  if(NOT EXISTS "${factord_PROTO_DIR}/factord/v1/rpc.proto")
    message(FATAL_ERROR "No .proto files in ${factord_PROTO_DIR}")
  endif()
endif()

add_executable(solve_c solve.c)
target_link_libraries(solve_c PRIVATE factord::client)
if(NOT C_ONLY)
  add_executable(solve_cxx solve.cc)
  target_link_libraries(solve_cxx PRIVATE factord::client)
endif()

# CMake checks that each exists, with its folders of headers.
add_executable(drop_ins EXCLUDE_FROM_ALL solve.c)
target_link_libraries(drop_ins PRIVATE
  factord::mkl factord::mkl_headers factord::panua factord::spral factord::cxml)
