set(sources analysis.cc entries.cc factorization.cc outcome.cc routines.cc settings.cc)

set(symbols default_options analyse analyse_ptr32 analyse_topology analyse_coord factor factor_ptr32
  solve1 solve enquire_posdef enquire_indef alter free_akeep free_fkeep free)
list(TRANSFORM symbols PREPEND spral_ssids_)
list(APPEND symbols sylver_init sylver_finalize sylver_default_options spldlt_analyse
  spldlt_factorize spldlt_solve spldlt_free_akeep spldlt_free_fkeep)

# Adds the names that gfortran gives a module's procedures, and what it keeps for its types.
function(factord_module_symbols module)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "PROCEDURES;TYPES")
  set(names ${arg_PROCEDURES})
  foreach(type IN LISTS arg_TYPES)
    list(APPEND names __def_init_${module}_${type} __vtab_${module}_${type})
  endforeach()
  list(TRANSFORM names PREPEND __${module}_MOD_)
  set(symbols ${symbols} ${names} PARENT_SCOPE)
endfunction()

if(CMAKE_Fortran_COMPILER_ID STREQUAL "GNU")
  list(APPEND sources spral_ssids.f90 sylver.f90)
  factord_module_symbols(spral_ssids
    PROCEDURES analyse analyse_ptr32 analyse_coord analyse_coord_ne32 factor factor_ptr32 solve_one
               solve_many ssids_enquire_posdef ssids_enquire_indef ssids_alter free_akeep free_fkeep
               free_both
    TYPES Ssids_akeep Ssids_fkeep Ssids_inform Ssids_options)
  factord_module_symbols(sylver_mod
    PROCEDURES spldlt_analyse spldlt_factorize spldlt_solve spldlt_akeep_free spldlt_fkeep_free
               spldlt_free
    TYPES Spldlt_akeep Spldlt_fkeep Sylver_options)
endif()

factord_drop_in(spral SOURCES ${sources} SYMBOLS ${symbols} LIBRARIES factord_units)
set(modules "${PROJECT_BINARY_DIR}/include/spral")
set_target_properties(factord_spral PROPERTIES Fortran_MODULE_DIRECTORY "${modules}")
target_include_directories(factord_spral PUBLIC ../include/spral "${modules}")
# With -frecursive no local variable is static, so threads share none.
target_compile_options(factord_spral PRIVATE $<$<COMPILE_LANGUAGE:Fortran>:-frecursive>)
