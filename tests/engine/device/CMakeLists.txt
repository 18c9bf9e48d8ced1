find_package(OpenMP REQUIRED COMPONENTS CXX)
pkg_check_modules(LAPACKE REQUIRED IMPORTED_TARGET GLOBAL lapacke)

add_library(factord_emulated_gpu MODULE emulated_gpu.cc)
target_link_libraries(factord_emulated_gpu
  PRIVATE OpenMP::OpenMP_CXX PkgConfig::OPENBLAS PkgConfig::LAPACKE)
target_compile_options(factord_emulated_gpu PRIVATE -O1 -Wno-missing-field-initializers)
set_target_properties(factord_emulated_gpu PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")

add_library(factord_test_gpu STATIC test_gpu.cc)
target_link_libraries(factord_test_gpu PUBLIC factord_device)
target_compile_options(factord_test_gpu PRIVATE -O0 -Wno-missing-field-initializers)
target_compile_definitions(factord_test_gpu PRIVATE
  FACTORD_EMULATED_GPU="$<TARGET_FILE:factord_emulated_gpu>")

factord_test(device_test SOURCES device_test.cc
  LIBRARIES factord_dense_reference factord_test_files)
add_dependencies(device_test factord_emulated_gpu)
