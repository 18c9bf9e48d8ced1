option(FACTORD_CUDA "Build libfactord_cuda.so if the CUDA Toolkit is found" ON)
set(FACTORD_CUDA_ARCHITECTURES "80;90" CACHE STRING
  "GPUs that get machine code; the driver compiles PTX for all others from 7.5 on")

if(FACTORD_CUDA)
  find_package(CUDAToolkit 12.5 QUIET)
endif()
if(NOT FACTORD_CUDA OR NOT CUDAToolkit_FOUND OR NOT CUDAToolkit_NVCC_EXECUTABLE
   OR NOT TARGET CUDA::cusolver OR NOT TARGET CUDA::cublas OR NOT TARGET CUDA::cudart_static)
  message(STATUS "libfactord_cuda.so is left out: it needs FACTORD_CUDA and CUDA 12.5 or later")
  return()
endif()

# One file needs nvcc. Enabling the CUDA language for it would slow every configuration, and CMake
# 3.25.1 cannot ask nvcc for C++20.
list(TRANSFORM FACTORD_CUDA_ARCHITECTURES PREPEND sm_ OUTPUT_VARIABLE codes)
list(APPEND codes compute_75)
list(JOIN codes "," codes)
add_custom_command(OUTPUT launch.o
  COMMAND "${CUDAToolkit_NVCC_EXECUTABLE}" -std=c++20 -O2 --expt-relaxed-constexpr
          $<$<BOOL:${FACTORD_WERROR}>:-Werror=all-warnings> -arch=compute_75 -code=${codes}
          -Xcompiler=-fPIC,-fvisibility=hidden "-I${PROJECT_SOURCE_DIR}" -MD -MF launch.d
          -c "${CMAKE_CURRENT_SOURCE_DIR}/launch.cu" -o "${CMAKE_CURRENT_BINARY_DIR}/launch.o"
  DEPENDS launch.cu
  DEPFILE launch.d
  COMMENT "Compiling the CUDA kernels"
  COMMAND_EXPAND_LISTS VERBATIM)

add_library(factord_cuda MODULE module.cc "${CMAKE_CURRENT_BINARY_DIR}/launch.o")
target_link_libraries(factord_cuda PRIVATE CUDA::cusolver CUDA::cublas CUDA::cudart_static)
target_link_options(factord_cuda PRIVATE LINKER:--as-needed LINKER:--exclude-libs,ALL)
set_target_properties(factord_cuda PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/factord"
  INSTALL_RPATH "${CUDAToolkit_LIBRARY_DIR}")
