cmake_minimum_required(VERSION 3.25)
project(factord VERSION 0.1.0 LANGUAGES C CXX)

option(FACTORD_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})

include(deploy/cmake/Settings.cmake)
include(deploy/cmake/Sanitizers.cmake)
include(client/compat/units/fortran.cmake)

foreach(layer IN ITEMS engine storage proto server client)
  add_subdirectory(${layer})
endforeach()

if(FACTORD_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
