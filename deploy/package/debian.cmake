# Debian packages, one for each component: `cpack --config build/CPackConfig.cmake`.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_DIRECTORY "${PROJECT_BINARY_DIR}/packages")
set(CPACK_OUTPUT_CONFIG_FILE "${PROJECT_BINARY_DIR}/CPackConfig.cmake")
set(CPACK_PACKAGE_CONTACT "The factord maintainers <root@localhost>" CACHE STRING
  "The Maintainer field of the Debian packages")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "sparse direct solver that runs as a daemon")
set(CPACK_COMPONENTS_ALL ${components} dev python)
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION math)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
# dpkg-shlibdeps adds the system's libraries. Ours it finds in the build tree, and passes over.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS
  "${PROJECT_BINARY_DIR}/lib" "${PROJECT_BINARY_DIR}/lib/factord")

# factord_package(COMPONENT NAME DESCRIPTION [FIELD VALUE]...)
function(factord_package component name description)
  string(TOUPPER ${component} component)
  set(fields NAME "${name}" ${ARGN})
  while(fields)
    list(POP_FRONT fields field value)
    set(CPACK_DEBIAN_${component}_PACKAGE_${field} "${value}" PARENT_SCOPE)
  endwhile()
  set(CPACK_COMPONENT_${component}_DESCRIPTION "${description}" PARENT_SCOPE)
endfunction()

# The modules share private interfaces with the libraries that load them, so versions must agree.
set(client "factord-client (= ${PROJECT_VERSION})")
set(server "factord-server (= ${PROJECT_VERSION})")
set(debian "${CMAKE_CURRENT_SOURCE_DIR}/debian")

factord_package(client factord-client
  "factorctl, the client library and the drop-in libraries, which reach a daemon."
  SUGGESTS "factord-server, factord-dev"
  CONTROL_EXTRA "${debian}/triggers")
# Any build of OpenBLAS provides the library, but only this one suits the engine's threads.
factord_package(server factord-server
  "The daemon, its systemd unit, and the module that solves inside a client."
  DEPENDS "${client}, libopenblas0-openmp, adduser")
set(CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA
  "${debian}/postinst" "${debian}/prerm" "${debian}/postrm")
factord_package(dev factord-dev
  "Headers, Fortran modules, CMake and pkg-config files, and examples."
  DEPENDS "${client}" SECTION libdevel SHLIBDEPS OFF)
factord_package(python python3-factord "The Python package, for SciPy's sparse matrices."
  DEPENDS "python3 (>= 3.11), python3-grpcio, python3-numpy, python3-protobuf, python3-scipy"
  SUGGESTS factord-server SECTION python ARCHITECTURE all SHLIBDEPS OFF)
factord_package(octave factord-octave "The MATLAB interface of Panua's PARDISO, for Octave."
  DEPENDS "${client}, octave")
factord_package(mpi factord-mpi "The module that factors on several MPI ranks."
  DEPENDS "${server}, openmpi-bin")
# NVIDIA's libraries come from many sources, which have no package name in common.
factord_package(cuda factord-cuda
  "The module that factors on NVIDIA GPUs. It needs their driver, cuBLAS and cuSOLVER."
  DEPENDS "${server}" SHLIBDEPS OFF)

include(CPack)
