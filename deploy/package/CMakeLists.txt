# What `cmake --install` installs. Each component is one Debian package. Every path from one
# installed file to another is relative, so the tree can be moved.
include(GNUInstallDirs)

set(bin "${CMAKE_INSTALL_BINDIR}")
set(lib "${CMAKE_INSTALL_LIBDIR}")
set(include "${CMAKE_INSTALL_INCLUDEDIR}")
set(data "${CMAKE_INSTALL_DATADIR}/factord")
set(doc "${CMAKE_INSTALL_DATAROOTDIR}/doc/factord")
set(private "${lib}/factord")
set(root "${PROJECT_SOURCE_DIR}")
get_property(drop_ins GLOBAL PROPERTY FACTORD_DROP_INS)

# The path from one folder of the installation to another.
function(factord_relative result from to)
  cmake_path(ABSOLUTE_PATH from BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}")
  cmake_path(ABSOLUTE_PATH to BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}")
  cmake_path(RELATIVE_PATH to BASE_DIRECTORY "${from}" OUTPUT_VARIABLE ${result})
  return(PROPAGATE ${result})
endfunction()

include(binaries.cmake)
include(development.cmake)
include(manuals.cmake)

install(FILES "${root}/README.md" DESTINATION "${doc}" COMPONENT client)
install(DIRECTORY "${root}/docs" DESTINATION "${doc}" COMPONENT client)

if(TARGET factord)
  install(FILES ../systemd/factord.conf DESTINATION "${data}" COMPONENT server)
  install(FILES ../systemd/sysusers.conf
    DESTINATION lib/sysusers.d RENAME factord.conf COMPONENT server)
  install(DIRECTORY ../kubernetes DESTINATION "${doc}" COMPONENT server)
  if("mpi" IN_LIST components)
    install(DIRECTORY ../slurm DESTINATION "${doc}" COMPONENT mpi OPTIONAL)
  endif()
  # A unit names its program by an absolute path, which `--prefix` decides.
  install(CODE "
    set(program [[${bin}/factord]])
    cmake_path(ABSOLUTE_PATH program BASE_DIRECTORY \"\${CMAKE_INSTALL_PREFIX}/\")
    # CPack installs into a folder of its own.
    string(REGEX REPLACE [[^.*/_CPack_Packages/.*/server/]] / program \"\${program}\")
    file(READ [[${root}/deploy/systemd/factord.service]] unit)
    string(REPLACE /usr/bin/factord \"\${program}\" unit \"\${unit}\")
    string(MD5 place \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}\")
    set(folder [[${CMAKE_CURRENT_BINARY_DIR}]])
    cmake_path(APPEND folder \${place})
    file(WRITE \"\${folder}/factord.service\" \"\${unit}\")
    file(INSTALL \"\${folder}/factord.service\"
      DESTINATION \"\${CMAKE_INSTALL_PREFIX}/lib/systemd/system\")
    file(REMOVE_RECURSE \"\${folder}\")"
    COMPONENT server)
endif()

# The Python package, for Debian's interpreter. Everywhere else it is pip that installs it.
file(GLOB protos CONFIGURE_DEPENDS "${root}/proto/factord/v1/*.proto")
set(descriptors "${CMAKE_CURRENT_BINARY_DIR}/descriptors.bin")
find_package(Protobuf REQUIRED)
add_custom_command(OUTPUT "${descriptors}"
  COMMAND protobuf::protoc "-I${root}/proto" --include_imports "-o${descriptors}" ${protos}
  DEPENDS ${protos}
  VERBATIM)
add_custom_target(factord_descriptors ALL DEPENDS "${descriptors}")
file(GLOB python_files CONFIGURE_DEPENDS "${root}/client/python/src/factord/*.py")
install(FILES ${python_files} "${root}/client/python/src/factord/py.typed" "${descriptors}"
  DESTINATION lib/python3/dist-packages/factord COMPONENT python EXCLUDE_FROM_ALL)

if(PROJECT_IS_TOP_LEVEL)
  include(debian.cmake)
endif()
