add_library(factord_ranks STATIC follower.cc guest.cc launch.cc leader.cc parts.cc rank.cc)
target_link_libraries(factord_ranks PUBLIC factord_service factord_cluster PRIVATE ${CMAKE_DL_LIBS})
target_compile_options(factord_ranks PRIVATE -O0)

# The only code that links MPI. Open MPI's own description of itself names no C++ bindings.
option(FACTORD_MPI "Build the MPI module where Open MPI is found" ON)
if(FACTORD_MPI)
  pkg_check_modules(OPEN_MPI IMPORTED_TARGET GLOBAL QUIET ompi-c)
endif()
if(FACTORD_MPI AND OPEN_MPI_FOUND)
  factord_module(factord_mpi
    SOURCES mpi/host.cc mpi/network.cc mpi/transfers.cc
    LIBRARIES PkgConfig::OPEN_MPI)
  target_compile_definitions(factord_mpi PRIVATE OMPI_SKIP_MPICXX)
  target_compile_options(factord_mpi PRIVATE -O1)
endif()
