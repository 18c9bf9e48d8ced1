# What a program needs to be built against an installation.
include(CMakePackageConfigHelpers)

set(compat "${root}/client/compat/include")
install(DIRECTORY "${root}/client/include/factord" "${compat}/factord"
  DESTINATION "${include}" COMPONENT dev)
# Headers under other vendors' names stay out of the default search path.
install(DIRECTORY "${compat}/" DESTINATION "${include}/factord/compat" COMPONENT dev
  REGEX "/compat/include/factord$" EXCLUDE)
# This folder is empty if there is no Fortran compiler.
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/include/spral")
install(DIRECTORY "${PROJECT_BINARY_DIR}/include/spral/"
  DESTINATION "${private}/fortran" COMPONENT dev)
install(DIRECTORY "${root}/proto/factord" DESTINATION "${data}/proto" COMPONENT dev)
install(DIRECTORY "${root}/client/examples" DESTINATION "${doc}" COMPONENT dev
  PATTERN CMakeLists.txt EXCLUDE)
install(FILES examples.cmake DESTINATION "${doc}/examples" RENAME CMakeLists.txt COMPONENT dev)

set(config "${lib}/cmake/factord")
factord_relative(config_to_include "${config}" "${include}")
factord_relative(config_to_bin "${config}" "${bin}")
factord_relative(config_to_data "${config}" "${data}")
configure_file(factord-config.cmake.in factord-config.cmake @ONLY)
write_basic_package_version_file(factord-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/factord-config.cmake"
              "${CMAKE_CURRENT_BINARY_DIR}/factord-config-version.cmake"
  DESTINATION "${config}" COMPONENT dev)

factord_relative(pc_to_include "${lib}/pkgconfig" "${include}")
function(factord_install_pkg_config name library description cflags)
  set(file "${CMAKE_CURRENT_BINARY_DIR}/${name}.pc")
  factord_pkg_config("${file}" ${library} "${description}" "\${pcfiledir}/${pc_to_include}" "${cflags}")
  install(FILES "${file}" DESTINATION "${lib}/pkgconfig" COMPONENT dev)
endfunction()
factord_install_pkg_config(factord client "Client library of factord, a sparse direct solver"
  [[-I${includedir}]])
factord_install_pkg_config(factord-mkl mkl "factord in place of MKL's PARDISO"
  [[-I${includedir}/factord/compat/mkl -I${includedir}]])
factord_install_pkg_config(factord-panua panua "factord in place of Panua's PARDISO"
  [[-I${includedir}]])
factord_install_pkg_config(factord-spral spral "factord in place of SSIDS and SyLVER"
  [[-I${includedir}/factord/compat/spral -I${libdir}/factord/fortran]])
factord_install_pkg_config(factord-cxml cxml "factord in place of DSSKYX"
  [[-I${includedir}/factord/compat/cxml]])
