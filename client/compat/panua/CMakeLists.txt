# The matrix type tells real from complex, so most names with _d and _z are the plain routine's.
set(routines pardiso_chkvec pardiso_chkvec_d=pardiso_chkvec pardiso_chkvec_z)
foreach(routine IN ITEMS
    pardisoinit pardiso pardiso_get_schur pardiso_residual pardiso_chkmatrix pardiso_printstats)
  list(APPEND routines ${routine} ${routine}_d=${routine} ${routine}_z=${routine})
endforeach()

factord_drop_in(panua
  SOURCES checks.cc iparm.cc pardiso.cc ranks.cc
  LIBRARIES factord_pardiso ${CMAKE_DL_LIBS}
  ROUTINES
    ${routines}
    pardiso_mpi_init pardiso_mpi_init_c pardiso_mpi_worker pardiso_mpi_finalize
    # Ipopt looks for these two, to learn that there are 17 arguments and threads.
    pardiso_ipopt_newinterface pardiso_exist_parallel=pardiso_ipopt_newinterface)
target_include_directories(factord_panua PUBLIC ../include)
add_custom_command(TARGET factord_panua POST_BUILD
  COMMAND "${CMAKE_COMMAND}" -E create_symlink
    $<TARGET_FILE_NAME:factord_panua> "${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/libpardiso.so"
  BYPRODUCTS "${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/libpardiso.so")
