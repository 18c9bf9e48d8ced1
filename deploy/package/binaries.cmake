# Programs, libraries and modules. Sets `components` to those that have any.

# The targets of a folder and of all below it.
function(factord_targets_below result folder)
  get_directory_property(targets DIRECTORY "${folder}" BUILDSYSTEM_TARGETS)
  get_directory_property(children DIRECTORY "${folder}" SUBDIRECTORIES)
  foreach(child IN LISTS children)
    if(NOT child STREQUAL "${root}/tests")
      factord_targets_below(more "${child}")
      list(APPEND targets ${more})
    endif()
  endforeach()
  set(${result} ${targets} PARENT_SCOPE)
endfunction()

function(factord_component_of result target)
  if(target MATCHES "(^|_)(mpi|cuda)(_|$)")
    set(${result} ${CMAKE_MATCH_2} PARENT_SCOPE)
  elseif(target MATCHES "^mex_")
    set(${result} octave PARENT_SCOPE)
  else()
    get_target_property(folder ${target} SOURCE_DIR)
    cmake_path(RELATIVE_PATH folder BASE_DIRECTORY "${root}")
    if(folder MATCHES "^(client|proto)")
      set(${result} client PARENT_SCOPE)
    else()
      set(${result} server PARENT_SCOPE)
    endif()
  endif()
endfunction()

# A target is installed if it is built into one of these folders of the build tree.
set(built_into bin lib lib/factord octave)
set(installed_into "${bin}" "${lib}" "${private}" "${private}/octave")

set(components "")
factord_targets_below(targets "${root}")
foreach(target IN LISTS targets)
  get_target_property(type ${target} TYPE)
  get_target_property(excluded ${target} EXCLUDE_FROM_ALL)
  if(excluded OR NOT type MATCHES "EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY")
    continue()
  elseif(type STREQUAL "EXECUTABLE")
    get_target_property(folder ${target} RUNTIME_OUTPUT_DIRECTORY)
  else()
    get_target_property(folder ${target} LIBRARY_OUTPUT_DIRECTORY)
  endif()
  cmake_path(RELATIVE_PATH folder BASE_DIRECTORY "${PROJECT_BINARY_DIR}")
  list(FIND built_into "${folder}" index)
  if(index EQUAL -1)
    continue()
  endif()
  list(GET installed_into ${index} destination)

  factord_relative(to_public "${destination}" "${lib}")
  factord_relative(to_private "${destination}" "${private}")
  set(search_path "$ORIGIN/${to_private}" "$ORIGIN/${to_public}")
  list(TRANSFORM search_path REPLACE "/\\.$" "")
  # The link path has the folder of OpenBLAS's OpenMP build, which need not be the system's default.
  set_property(TARGET ${target} APPEND PROPERTY INSTALL_RPATH ${search_path})
  set_property(TARGET ${target} PROPERTY INSTALL_RPATH_USE_LINK_PATH ON)

  factord_component_of(component ${target})
  list(APPEND components ${component})
  # The drop-in libraries once had sonames without a number, so programs need those links to run.
  set(link_component ${component})
  if(target STREQUAL "factord_client")
    set(link_component dev)
  endif()
  install(TARGETS ${target}
    RUNTIME DESTINATION "${destination}" COMPONENT ${component}
    LIBRARY DESTINATION "${destination}" COMPONENT ${component} NAMELINK_COMPONENT ${link_component})
endforeach()
list(REMOVE_DUPLICATES components)

# libpardiso.so has a folder of its own, where it shadows Panua's only if that is asked for. It is a
# copy: through a link, $ORIGIN would be this folder, and the client library out of reach.
install(FILES $<TARGET_FILE:factord_panua>
  DESTINATION "${private}/pardiso" RENAME libpardiso.so COMPONENT client)
install(CODE "
  set(folder [[${private}/pardiso]])
  cmake_path(ABSOLUTE_PATH folder BASE_DIRECTORY \"\${CMAKE_INSTALL_PREFIX}/\")
  set(copy \"\$ENV{DESTDIR}\${folder}/libpardiso.so\")
  file(RPATH_SET FILE \"\${copy}\" NEW_RPATH [[$ORIGIN/../..]])
  if(CMAKE_INSTALL_DO_STRIP)
    execute_process(COMMAND [[${CMAKE_STRIP}]] \"\${copy}\")
  endif()
  set(soname $<TARGET_SONAME_FILE_NAME:factord_panua>)
  file(CREATE_LINK libpardiso.so \"\$ENV{DESTDIR}\${folder}/\${soname}\" SYMBOLIC)
  list(APPEND CMAKE_INSTALL_MANIFEST_FILES \"\${folder}/\${soname}\")"
  COMPONENT client)
