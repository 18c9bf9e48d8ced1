find_package(GTest REQUIRED)

# Public matrices and sample files. Tests that need them say so and skip where they are absent.
set(FACTORD_SHARED_DIR "${PROJECT_SOURCE_DIR}/../shared" CACHE PATH "Folder of public test data")

# factord_test(NAME SOURCES ... LIBRARIES ...): one GoogleTest program, run as one CTest test.
function(factord_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} GTest::gmock GTest::gtest_main)
  target_compile_options(${name} PRIVATE -O1)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES
    TIMEOUT 600
    ENVIRONMENT "FACTORD_SHARED_DIR=${FACTORD_SHARED_DIR}")
endfunction()

file(GLOB suites CONFIGURE_DEPENDS "*/CMakeLists.txt" "engine/*/CMakeLists.txt")
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory("${folder}")
endforeach()
