# The programs behind tests/bench/run. Only the target `benchmarks` builds them.
add_custom_target(benchmarks)
add_dependencies(benchmarks factord_mkl factorctl factord)

add_test(NAME chart_test COMMAND /usr/bin/python3 -B "${CMAKE_CURRENT_SOURCE_DIR}/chart_test.py")

function(factord_benchmark name)
  add_executable(bench_${name} EXCLUDE_FROM_ALL ${name}.cc)
  target_link_libraries(bench_${name} PRIVATE ${ARGN})
  set_target_properties(bench_${name} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bench")
  add_dependencies(benchmarks bench_${name})
endfunction()

add_library(bench_cache STATIC EXCLUDE_FROM_ALL matrix_cache.cc)
target_link_libraries(bench_cache PUBLIC factord_files)
add_library(bench_measure STATIC EXCLUDE_FROM_ALL measure.cc)
target_link_libraries(bench_measure PUBLIC bench_cache)
add_library(bench_worker OBJECT EXCLUDE_FROM_ALL worker.cc)
target_link_libraries(bench_worker PUBLIC bench_measure)

find_package(OpenMP REQUIRED COMPONENTS CXX)
pkg_check_modules(bench_blas REQUIRED IMPORTED_TARGET openblas)

factord_benchmark(convert bench_cache)
factord_benchmark(machine PkgConfig::bench_blas OpenMP::OpenMP_CXX)
factord_benchmark(native bench_worker factord::client)
factord_benchmark(scenarios bench_measure factord::client)
target_sources(bench_scenarios PRIVATE batches.cc time_loops.cc)
factord_benchmark(parallelism factord_symbolic factord_files)
factord_benchmark(pardiso bench_worker ${CMAKE_DL_LIBS})
target_include_directories(bench_pardiso PRIVATE "${PROJECT_SOURCE_DIR}/client/compat/include")

find_path(SUITESPARSE_HEADERS cholmod.h PATH_SUFFIXES suitesparse)
if(SUITESPARSE_HEADERS)
  foreach(peer IN ITEMS cholmod umfpack klu)
    factord_benchmark(${peer} bench_worker -l${peer})
    target_include_directories(bench_${peer} SYSTEM PRIVATE "${SUITESPARSE_HEADERS}")
  endforeach()
endif()

find_library(MUMPS_SEQUENTIAL dmumps_seq)
if(MUMPS_SEQUENTIAL)
  factord_benchmark(mumps bench_worker -ldmumps_seq -lzmumps_seq -lmetis)
endif()
