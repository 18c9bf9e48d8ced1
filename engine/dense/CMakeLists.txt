pkg_check_modules(OPENBLAS REQUIRED IMPORTED_TARGET GLOBAL openblas)

factord_engine_stage(dense
  SOURCES blas_update.cc cholesky.cc kernels.cc pivoting.cc
          simd/avx2.cc simd/avx512.cc simd/portable.cc
  LIBRARIES factord_base PkgConfig::OPENBLAS)
factord_vectorize(cholesky.cc pivoting.cc)
# The kernels unroll and vectorize by hand; the compiler doing so again only bloats them.
set_source_files_properties(simd/avx2.cc simd/avx512.cc simd/portable.cc PROPERTIES
  COMPILE_OPTIONS "-ffp-contract=fast;-fno-tree-vectorize")
