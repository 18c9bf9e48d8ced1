add_library(factord_fuzz_replay OBJECT replay_test.cc libfuzzer.cc)
target_link_libraries(factord_fuzz_replay PRIVATE GTest::gtest)
target_compile_options(factord_fuzz_replay PRIVATE -O0)

# factord_fuzz_target(NAME LIBRARY...): the program fuzz_NAME from NAME.cc, as target.h describes.
function(factord_fuzz_target name)
  if(FACTORD_FUZZ)
    add_executable(fuzz_${name} ${name}.cc libfuzzer.cc)
    target_link_libraries(fuzz_${name} PRIVATE ${ARGN})
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  else()
    factord_test(fuzz_${name} SOURCES ${name}.cc LIBRARIES factord_fuzz_replay ${ARGN})
    set_property(TEST fuzz_${name} APPEND PROPERTY
      ENVIRONMENT "FACTORD_FUZZ_FINDINGS=${CMAKE_CURRENT_SOURCE_DIR}/findings/${name}-*")
  endif()
  target_compile_options(fuzz_${name} PRIVATE -Wno-missing-field-initializers)
endfunction()

factord_fuzz_target(files factord_files)
factord_fuzz_target(records factord_storage)
factord_fuzz_target(requests factord_exchange)
