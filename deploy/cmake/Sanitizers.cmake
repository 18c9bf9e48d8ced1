# Builds that check themselves: see docs/testing.md.

set(FACTORD_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")
option(FACTORD_FUZZ "Build the fuzz targets for libFuzzer, which needs Clang" OFF)

if(FACTORD_SANITIZE)
  # Debian's libraries hide the type information that the check of virtual calls would read.
  set(sanitize -fsanitize=${FACTORD_SANITIZE} -fno-sanitize=vptr -fno-sanitize-recover=all)
  # The added checks mislead the optimizer's warnings.
  add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:${sanitize};-g1;-Wno-error>")
  add_compile_definitions(FACTORD_SANITIZED)
  add_link_options(${sanitize})
  string(REPLACE "-O2" "-O1" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
  # Below -O2, GCC needs this to fuse products and sums, and so to round as a release does.
  add_compile_options($<$<COMPILE_LANG_AND_ID:CXX,GNU>:-fexpensive-optimizations>)
endif()
if(FACTORD_FUZZ)
  add_compile_options($<$<COMPILE_LANGUAGE:C,CXX>:-fsanitize=fuzzer-no-link>)
endif()
