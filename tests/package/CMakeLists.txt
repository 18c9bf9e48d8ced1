# These install the finished build, and compile only small programs against it. from-git, which
# compiles the project again, is run by hand.
if(NOT FACTORD_INSTALL)
  return()
endif()

foreach(name IN ITEMS install debian subproject pip manuals deployment)
  add_test(NAME package_${name}
    COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/${name}-test" "${PROJECT_BINARY_DIR}")
  set_tests_properties(package_${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
endforeach()
