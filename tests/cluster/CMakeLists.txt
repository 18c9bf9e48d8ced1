function(cluster_test name)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600 ENVIRONMENT
    "FACTORD_BUILD_DIR=${PROJECT_BINARY_DIR};FACTORD_LIBRARY_DIR=${CMAKE_LIBRARY_OUTPUT_DIRECTORY}")
endfunction()

find_program(MPIRUN mpirun)
if(NOT TARGET factord_mpi OR NOT MPIRUN)
  cluster_test(cluster_test
    sh -c "echo 'Skipped: cluster_test needs libopenmpi-dev and openmpi-bin' && exit 77")
  return()
endif()

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")
add_executable(network_check network_check.cc)
target_link_libraries(network_check PRIVATE absl::status absl::statusor ${CMAKE_DL_LIBS})
add_dependencies(network_check factord_mpi)
add_executable(panua_ranks panua_ranks.c)
target_link_libraries(panua_ranks PRIVATE factord::panua PkgConfig::OPEN_MPI m)
target_compile_options(network_check PRIVATE -O0)

cluster_test(cluster_test "${PROJECT_SOURCE_DIR}/tests/compat/after-sanitizer"
  /usr/bin/python3 -B "${CMAKE_CURRENT_SOURCE_DIR}/cluster_test.py")
cluster_test(cluster_programs_test
  /usr/bin/python3 -B "${CMAKE_CURRENT_SOURCE_DIR}/cluster_programs_test.py")

# The programs behind tests/cluster/benchmark.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bench")
add_executable(bench_counts EXCLUDE_FROM_ALL counts.cc)
target_link_libraries(bench_counts PRIVATE factord_cluster factord_factor)
add_custom_target(cluster_benchmarks)
add_dependencies(cluster_benchmarks
  bench_convert bench_counts bench_native factord factorctl network_check)

find_library(MUMPS_ON_MPI dmumps)
if(MUMPS_ON_MPI)
  add_executable(bench_mumps_ranks EXCLUDE_FROM_ALL ../bench/mumps.cc mumps_ranks.cc)
  target_link_libraries(bench_mumps_ranks
    PRIVATE bench_worker PkgConfig::OPEN_MPI -ldmumps -lzmumps -lmetis)
  target_compile_definitions(bench_mumps_ranks PRIVATE OMPI_SKIP_MPICXX)
  target_link_options(bench_mumps_ranks PRIVATE LINKER:--wrap=main LINKER:--wrap=dmumps_c)
  set_target_properties(bench_mumps_ranks PROPERTIES UNITY_BUILD OFF)
  add_dependencies(cluster_benchmarks bench_mumps_ranks)
endif()
