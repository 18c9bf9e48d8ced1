cmake_minimum_required(VERSION 3.25)
project(factord VERSION 0.1.0 LANGUAGES C CXX)

option(FACTORD_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(FACTORD_CLIENT_ONLY "Build only what reaches a daemon, with no engine" OFF)
option(FACTORD_INSTALL "Add the install rules" ${PROJECT_IS_TOP_LEVEL})
option(FACTORD_WERROR "Make warnings errors" ${PROJECT_IS_TOP_LEVEL})

include(deploy/cmake/Settings.cmake)
include(deploy/cmake/Sanitizers.cmake)
include(client/compat/units/fortran.cmake)

set(layers engine storage proto server client)
if(FACTORD_CLIENT_ONLY)
  set(layers proto client)
endif()
foreach(layer IN LISTS layers)
  add_subdirectory(${layer})
endforeach()

if(FACTORD_INSTALL)
  add_subdirectory(deploy/package)
endif()

# The tests need the daemon.
if(FACTORD_BUILD_TESTS AND NOT FACTORD_CLIENT_ONLY)
  enable_testing()
  add_subdirectory(tests)
endif()
