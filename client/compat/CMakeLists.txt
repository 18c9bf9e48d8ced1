add_library(factord_mkl SHARED mkl/parameters.cc mkl/pardiso.cc mkl/session.cc)
add_library(factord::mkl ALIAS factord_mkl)
target_include_directories(factord_mkl PUBLIC include)
target_link_libraries(factord_mkl PRIVATE factord::client)
target_link_options(factord_mkl PRIVATE
  "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/mkl/exports.map" LINKER:--no-undefined)
set_target_properties(factord_mkl PROPERTIES
  LINK_DEPENDS "${CMAKE_CURRENT_SOURCE_DIR}/mkl/exports.map")
