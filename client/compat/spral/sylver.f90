! The Fortran interface of SyLVER, over the C one. docs/ssids.md is its manual.
module sylver_mod
  use, intrinsic :: iso_c_binding
  use spral_ssids, only: sylver_inform => ssids_inform
  implicit none
  private
  public :: spldlt_akeep, spldlt_fkeep, sylver_options, sylver_inform
  public :: sylver_init, sylver_finalize, spldlt_analyse, spldlt_factorize, spldlt_solve
  public :: spldlt_akeep_free, spldlt_fkeep_free, spldlt_free

  integer, parameter :: wp = c_double, long = c_long

  type :: spldlt_akeep
    private
    type(c_ptr) :: keep = c_null_ptr
  end type spldlt_akeep

  type :: spldlt_fkeep
    private
    type(c_ptr) :: keep = c_null_ptr
  end type spldlt_fkeep

  type :: sylver_options
    integer :: print_level = 0
    integer :: unit_diagnostics = 6
    integer :: unit_error = 6
    integer :: unit_warning = 6
    integer :: ordering = 1
    integer :: nemin = 32
    integer :: scaling = 0
    integer :: pivot_method = 1
    real(wp) :: small = 1e-20_wp
    real(wp) :: u = 0.01_wp
    integer :: nb = 256
    logical :: action = .true.
    ! Of the rest, only those on GPUs have an effect.
    logical :: prune_tree = .true.
    logical :: use_gpu = .true.
    integer(long) :: min_gpu_work = 5000000000_long
    integer(long) :: small_subtree_threshold = 4000000_long
    integer :: cpu_topology = 1
    real :: gpu_perf_coeff = 1.0
    integer :: failed_pivot_method = 1
    integer :: sched = 1
  end type sylver_options

  type, bind(c) :: c_options
    integer(c_int) :: array_base, print_level, unit_diagnostics, unit_error, unit_warning
    integer(c_int) :: ordering, nemin
    logical(c_bool) :: prune_tree
    integer(c_long) :: min_gpu_work
    integer(c_int) :: scaling, pivot_method
    real(c_double) :: small, u
    integer(c_long) :: small_subtree_threshold
    integer(c_int) :: nb, cpu_topology
    logical(c_bool) :: action, use_gpu
    real(c_double) :: gpu_perf_coeff
    integer(c_int) :: failed_pivot_method, scheduler
  end type c_options

  interface
    subroutine sylver_init(ncpu, ngpu) bind(c)
      import
      integer(c_int), value :: ncpu, ngpu
    end subroutine sylver_init

    subroutine sylver_finalize() bind(c)
    end subroutine sylver_finalize

    subroutine c_analyse(n, order, ptr, row, val, akeep, check, options, inform, ncpu, ngpu) &
      bind(c, name='factord_spldlt_analyse')
      import
      integer(c_int), value :: n
      integer(c_int), optional, intent(inout) :: order(*)
      integer(c_long), intent(in) :: ptr(*)
      integer(c_int), intent(in) :: row(*)
      real(c_double), optional, intent(in) :: val(*)
      type(c_ptr), intent(inout) :: akeep
      logical(c_bool), value :: check
      type(c_options), intent(in) :: options
      type(sylver_inform), intent(out) :: inform
      integer(c_int), optional, intent(in) :: ncpu, ngpu
    end subroutine c_analyse

    subroutine c_factorize(posdef, ptr, row, val, scale, akeep, fkeep, options, inform) &
      bind(c, name='spldlt_factorize')
      import
      logical(c_bool), value :: posdef
      integer(c_long), optional, intent(in) :: ptr(*)
      integer(c_int), optional, intent(in) :: row(*)
      real(c_double), intent(in) :: val(*)
      real(c_double), optional, intent(inout) :: scale(*)
      type(c_ptr), value :: akeep
      type(c_ptr), intent(inout) :: fkeep
      type(c_options), intent(in) :: options
      type(sylver_inform), intent(out) :: inform
    end subroutine c_factorize

    subroutine c_solve(job, nrhs, x, ldx, akeep, fkeep, options, inform) &
      bind(c, name='spldlt_solve')
      import
      integer(c_int), value :: job, nrhs, ldx
      real(c_double), intent(inout) :: x(*)
      type(c_ptr), value :: akeep, fkeep
      type(c_options), intent(in) :: options
      type(sylver_inform), intent(out) :: inform
    end subroutine c_solve

    subroutine c_free_akeep(akeep) bind(c, name='spldlt_free_akeep')
      import
      type(c_ptr), intent(inout) :: akeep
    end subroutine c_free_akeep

    subroutine c_free_fkeep(fkeep) bind(c, name='spldlt_free_fkeep')
      import
      type(c_ptr), intent(inout) :: fkeep
    end subroutine c_free_fkeep
  end interface

contains

  type(c_options) function to_c(o)
    type(sylver_options), intent(in) :: o

    to_c = c_options(1, o%print_level, o%unit_diagnostics, o%unit_error, o%unit_warning, &
                     o%ordering, o%nemin, o%prune_tree, o%min_gpu_work, o%scaling, &
                     o%pivot_method, o%small, o%u, o%small_subtree_threshold, o%nb, &
                     o%cpu_topology, o%action, o%use_gpu, o%gpu_perf_coeff, &
                     o%failed_pivot_method, o%sched)
  end function to_c

  subroutine spldlt_analyse(akeep, n, ptr, row, options, inform, order, val, ncpu, ngpu, check)
    type(spldlt_akeep), intent(inout) :: akeep
    integer, intent(in) :: n, row(*)
    integer(long), intent(in) :: ptr(*)
    type(sylver_options), intent(in) :: options
    type(sylver_inform), intent(out) :: inform
    integer, optional, intent(inout) :: order(*)
    real(wp), optional, intent(in) :: val(*)
    integer, optional, intent(in) :: ncpu, ngpu
    logical, optional, intent(in) :: check
    logical(c_bool) :: checked

    checked = .false.
    if (present(check)) checked = logical(check, c_bool)
    call c_analyse(n, order, ptr, row, val, akeep%keep, checked, to_c(options), inform, ncpu, ngpu)
  end subroutine spldlt_analyse

  subroutine spldlt_factorize(akeep, fkeep, posdef, val, options, inform, scale, ptr, row)
    type(spldlt_akeep), intent(in) :: akeep
    type(spldlt_fkeep), intent(inout) :: fkeep
    logical, intent(in) :: posdef
    real(wp), intent(in) :: val(*)
    type(sylver_options), intent(in) :: options
    type(sylver_inform), intent(out) :: inform
    real(wp), optional, intent(inout) :: scale(*)
    integer(long), optional, intent(in) :: ptr(*)
    integer, optional, intent(in) :: row(*)

    call c_factorize(logical(posdef, c_bool), ptr, row, val, scale, akeep%keep, fkeep%keep, &
                     to_c(options), inform)
  end subroutine spldlt_factorize

  subroutine spldlt_solve(akeep, fkeep, nrhs, x, ldx, options, inform, job)
    type(spldlt_akeep), intent(in) :: akeep
    type(spldlt_fkeep), intent(in) :: fkeep
    integer, intent(in) :: nrhs, ldx
    real(wp), intent(inout) :: x(ldx, *)
    type(sylver_options), intent(in) :: options
    type(sylver_inform), intent(out) :: inform
    integer, optional, intent(in) :: job
    integer :: chosen

    chosen = 0
    if (present(job)) chosen = job
    call c_solve(chosen, nrhs, x, ldx, akeep%keep, fkeep%keep, to_c(options), inform)
  end subroutine spldlt_solve

  subroutine spldlt_akeep_free(akeep)
    type(spldlt_akeep), intent(inout) :: akeep

    call c_free_akeep(akeep%keep)
  end subroutine spldlt_akeep_free

  subroutine spldlt_fkeep_free(fkeep)
    type(spldlt_fkeep), intent(inout) :: fkeep

    call c_free_fkeep(fkeep%keep)
  end subroutine spldlt_fkeep_free

  subroutine spldlt_free(akeep, fkeep)
    type(spldlt_akeep), intent(inout) :: akeep
    type(spldlt_fkeep), intent(inout) :: fkeep

    call spldlt_fkeep_free(fkeep)
    call spldlt_akeep_free(akeep)
  end subroutine spldlt_free

end module sylver_mod

! The name under which SyLVER's earlier examples use it.
module spldlt_mod
  use sylver_mod
end module spldlt_mod
