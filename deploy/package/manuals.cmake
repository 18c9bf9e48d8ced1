# The manual pages. Their options and functions come from --help and from the headers.
set(man "${root}/deploy/man")
file(GLOB man_tools "${man}/render" "${man}/*.awk")
add_custom_target(factord_manuals ALL)

# factord_manual(PAGE COMPONENT SOURCE...): SOURCE is a program's target, or headers.
function(factord_manual page component)
  set(sources ${ARGN})
  if(TARGET ${ARGV2})
    set(sources $<TARGET_FILE:${ARGV2}>)
  endif()
  set(output "${PROJECT_BINARY_DIR}/man/${page}")
  add_custom_command(OUTPUT "${output}"
    COMMAND "${man}/render" "${man}/${page}.in" "${output}" ${PROJECT_VERSION} ${sources}
    DEPENDS "${man}/${page}.in" ${man_tools} ${ARGN}
    VERBATIM)
  target_sources(factord_manuals PRIVATE "${output}")
  string(REGEX MATCH "[0-9]$" section ${page})
  install(FILES "${output}" DESTINATION "${CMAKE_INSTALL_MANDIR}/man${section}" COMPONENT ${component})
endfunction()

file(GLOB c_headers CONFIGURE_DEPENDS "${root}/client/include/factord/c/*.h")
factord_manual(factord.3 dev ${c_headers})
# A program for another machine cannot be asked for its options.
if(NOT CMAKE_CROSSCOMPILING)
  factord_manual(factorctl.1 client factorctl)
  if(TARGET factord)
    factord_manual(factord.1 server factord)
    factord_manual(factord.conf.5 server factord)
  endif()
endif()
