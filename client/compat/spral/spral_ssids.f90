! The Fortran interface of SPRAL's SSIDS, over the C one. docs/ssids.md is its manual.
module spral_ssids
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: ssids_akeep, ssids_fkeep, ssids_options, ssids_inform
  public :: ssids_analyse, ssids_analyse_coord, ssids_factor, ssids_solve, ssids_free
  public :: ssids_enquire_posdef, ssids_enquire_indef, ssids_alter

  integer, parameter :: wp = c_double, long = c_int64_t
  integer, parameter :: bad_pointers = -3, bad_order = -8, no_values = -9, bad_presolve = -12, &
                        bad_size = -2, other_error = -99

  type :: ssids_akeep
    private
    type(c_ptr) :: keep = c_null_ptr
    integer :: n = 0
  end type ssids_akeep

  type :: ssids_fkeep
    private
    type(c_ptr) :: keep = c_null_ptr
  end type ssids_fkeep

  type :: ssids_options
    integer :: print_level = 0
    integer :: unit_diagnostics = 6
    integer :: unit_error = 6
    integer :: unit_warning = 6
    integer :: ordering = 1
    integer :: nemin = 32
    integer :: scaling = 0
    integer :: cpu_block_size = 256
    logical :: action = .true.
    integer :: pivot_method = 2
    real(wp) :: small = 1e-20_wp
    real(wp) :: u = 0.01_wp
    logical :: use_gpu_solve = .true.
    integer :: presolve = 0
    ! Of the rest, only those on GPUs have an effect.
    logical :: ignore_numa = .true.
    logical :: use_gpu = .true.
    integer(long) :: min_gpu_work = 5000000000_long
    real :: max_load_inbalance = 1.2
    real :: gpu_perf_coeff = 1.0
    integer(long) :: small_subtree_threshold = 4000000_long
    integer :: failed_pivot_method = 1
  end type ssids_options

  ! The struct of both C interfaces.
  type, bind(c) :: ssids_inform
    integer(c_int) :: flag = 0, matrix_dup = 0, matrix_missing_diag = 0, matrix_outrange = 0
    integer(c_int) :: matrix_rank = 0, maxdepth = 0, maxfront = 0, num_delay = 0
    integer(c_int64_t) :: num_factor = 0, num_flops = 0
    integer(c_int) :: num_neg = 0, num_sup = 0, num_two = 0, stat = 0
    integer(c_int) :: cuda_error = 0, cublas_error = 0, maxsupernode = 0
    integer(c_int), private :: unused(19) = 0
  end type ssids_inform

  type, bind(c) :: c_options
    integer(c_int) :: array_base, print_level, unit_diagnostics, unit_error, unit_warning
    integer(c_int) :: ordering, nemin
    logical(c_bool) :: ignore_numa, use_gpu
    integer(c_int64_t) :: min_gpu_work
    real(c_float) :: max_load_inbalance, gpu_perf_coeff
    integer(c_int) :: scaling
    integer(c_int64_t) :: small_subtree_threshold
    integer(c_int) :: cpu_block_size
    logical(c_bool) :: action
    integer(c_int) :: pivot_method
    real(c_double) :: small, u
    integer(c_int) :: unused(20)
  end type c_options

  interface ssids_analyse
    module procedure analyse, analyse_ptr32
  end interface ssids_analyse

  interface ssids_analyse_coord
    module procedure analyse_coord, analyse_coord_ne32
  end interface ssids_analyse_coord

  interface ssids_factor
    module procedure factor, factor_ptr32
  end interface ssids_factor

  interface ssids_solve
    module procedure solve_one, solve_many
  end interface ssids_solve

  interface ssids_free
    module procedure free_akeep, free_fkeep, free_both
  end interface ssids_free

  interface
    subroutine c_analyse(check, n, order, ptr, row, val, akeep, options, inform) &
      bind(c, name='spral_ssids_analyse')
      import
      logical(c_bool), value :: check
      integer(c_int), value :: n
      integer(c_int), optional, intent(inout) :: order(*)
      integer(c_int64_t), intent(in) :: ptr(*)
      integer(c_int), intent(in) :: row(*)
      real(c_double), optional, intent(in) :: val(*)
      type(c_ptr), intent(inout) :: akeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
    end subroutine c_analyse

    subroutine c_analyse_coord(n, order, ne, row, col, val, akeep, options, inform) &
      bind(c, name='spral_ssids_analyse_coord')
      import
      integer(c_int), value :: n
      integer(c_int), optional, intent(inout) :: order(*)
      integer(c_int64_t), value :: ne
      integer(c_int), intent(in) :: row(*), col(*)
      real(c_double), optional, intent(in) :: val(*)
      type(c_ptr), intent(inout) :: akeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
    end subroutine c_analyse_coord

    subroutine c_factor(posdef, ptr, row, val, scale, akeep, fkeep, options, inform, presolve, &
                        use_gpu_solve) bind(c, name='factord_ssids_factor')
      import
      logical(c_bool), value :: posdef, presolve, use_gpu_solve
      integer(c_int64_t), optional, intent(in) :: ptr(*)
      integer(c_int), optional, intent(in) :: row(*)
      real(c_double), intent(in) :: val(*)
      real(c_double), optional, intent(inout) :: scale(*)
      type(c_ptr), value :: akeep
      type(c_ptr), intent(inout) :: fkeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
    end subroutine c_factor

    subroutine c_solve(job, nrhs, x, ldx, akeep, fkeep, options, inform) &
      bind(c, name='spral_ssids_solve')
      import
      integer(c_int), value :: job, nrhs, ldx
      real(c_double), intent(inout) :: x(*)
      type(c_ptr), value :: akeep, fkeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
    end subroutine c_solve

    subroutine c_enquire_posdef(akeep, fkeep, options, inform, d) &
      bind(c, name='spral_ssids_enquire_posdef')
      import
      type(c_ptr), value :: akeep, fkeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
      real(c_double), intent(out) :: d(*)
    end subroutine c_enquire_posdef

    subroutine c_enquire_indef(akeep, fkeep, options, inform, piv_order, d) &
      bind(c, name='spral_ssids_enquire_indef')
      import
      type(c_ptr), value :: akeep, fkeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
      integer(c_int), optional, intent(out) :: piv_order(*)
      real(c_double), optional, intent(out) :: d(2, *)
    end subroutine c_enquire_indef

    subroutine c_alter(d, akeep, fkeep, options, inform) bind(c, name='spral_ssids_alter')
      import
      real(c_double), intent(in) :: d(2, *)
      type(c_ptr), value :: akeep, fkeep
      type(c_options), intent(in) :: options
      type(ssids_inform), intent(out) :: inform
    end subroutine c_alter

    integer(c_int) function c_free_akeep(akeep) bind(c, name='spral_ssids_free_akeep')
      import
      type(c_ptr), intent(inout) :: akeep
    end function c_free_akeep

    integer(c_int) function c_free_fkeep(fkeep) bind(c, name='spral_ssids_free_fkeep')
      import
      type(c_ptr), intent(inout) :: fkeep
    end function c_free_fkeep
  end interface

contains

  type(c_options) function to_c(o)
    type(ssids_options), intent(in) :: o

    to_c = c_options(1, o%print_level, o%unit_diagnostics, o%unit_error, o%unit_warning, &
                     o%ordering, o%nemin, o%ignore_numa, o%use_gpu, o%min_gpu_work, &
                     o%max_load_inbalance, o%gpu_perf_coeff, o%scaling, &
                     o%small_subtree_threshold, o%cpu_block_size, o%action, o%pivot_method, &
                     o%small, o%u, 0)
  end function to_c

  ! Empties akeep, and sets the flag if an optional array is too short for C to be given it.
  subroutine start_analysis(n, entries, akeep, options, inform, order, val)
    integer, intent(in) :: n
    integer(long), intent(in) :: entries
    type(ssids_akeep), intent(inout) :: akeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(in) :: order(:)
    real(wp), optional, intent(in) :: val(:)

    call free_akeep(akeep, inform%cuda_error)
    akeep%n = n
    if (present(val) .and. options%ordering == 2) then
      if (size(val, kind=long) < entries) inform%flag = no_values
    end if
    if (present(order)) then
      if (size(order) < n) inform%flag = bad_order
    end if
  end subroutine start_analysis

  subroutine analyse(check, n, ptr, row, akeep, options, inform, order, val)
    logical, intent(in) :: check
    integer, intent(in) :: n, row(:)
    integer(long), intent(in) :: ptr(:)
    type(ssids_akeep), intent(inout) :: akeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(inout) :: order(:)
    real(wp), optional, intent(in) :: val(:)
    integer(long) :: entries

    entries = 0
    if (n > 0) entries = huge(entries)
    if (n > 0 .and. size(ptr) > n) entries = ptr(n + 1) - 1
    call start_analysis(n, entries, akeep, options, inform, order, val)
    if (size(row, kind=long) < entries) inform%flag = bad_pointers
    if (inform%flag < 0) return
    call c_analyse(logical(check, c_bool), n, order, ptr, row, val, akeep%keep, to_c(options), &
                   inform)
  end subroutine analyse

  subroutine analyse_ptr32(check, n, ptr, row, akeep, options, inform, order, val)
    logical, intent(in) :: check
    integer, intent(in) :: n, ptr(:), row(:)
    type(ssids_akeep), intent(inout) :: akeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(inout) :: order(:)
    real(wp), optional, intent(in) :: val(:)

    call analyse(check, n, int(ptr, long), row, akeep, options, inform, order, val)
  end subroutine analyse_ptr32

  subroutine analyse_coord(n, ne, row, col, akeep, options, inform, order, val)
    integer, intent(in) :: n, row(:), col(:)
    integer(long), intent(in) :: ne
    type(ssids_akeep), intent(inout) :: akeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(inout) :: order(:)
    real(wp), optional, intent(in) :: val(:)

    call start_analysis(n, ne, akeep, options, inform, order, val)
    if (min(size(row, kind=long), size(col, kind=long)) < ne) inform%flag = bad_size
    if (inform%flag < 0) return
    call c_analyse_coord(n, order, ne, row, col, val, akeep%keep, to_c(options), inform)
  end subroutine analyse_coord

  subroutine analyse_coord_ne32(n, ne, row, col, akeep, options, inform, order, val)
    integer, intent(in) :: n, ne, row(:), col(:)
    type(ssids_akeep), intent(inout) :: akeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(inout) :: order(:)
    real(wp), optional, intent(in) :: val(:)

    call analyse_coord(n, int(ne, long), row, col, akeep, options, inform, order, val)
  end subroutine analyse_coord_ne32

  subroutine factor(posdef, val, akeep, fkeep, options, inform, scale, ptr, row)
    logical, intent(in) :: posdef
    real(wp), intent(in) :: val(*)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(inout) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    real(wp), optional, intent(inout) :: scale(:)
    integer(long), optional, intent(in) :: ptr(*)
    integer, optional, intent(in) :: row(*)

    if (present(scale)) then
      if (size(scale) < akeep%n) then
        call free_fkeep(fkeep, inform%cuda_error)
        inform%flag = other_error
        return
      end if
    end if
    call c_factor(logical(posdef, c_bool), ptr, row, val, scale, akeep%keep, fkeep%keep, &
                  to_c(options), inform, logical(options%presolve /= 0, c_bool), &
                  logical(options%use_gpu_solve, c_bool))
  end subroutine factor

  subroutine factor_ptr32(posdef, val, akeep, fkeep, options, inform, scale, ptr, row)
    logical, intent(in) :: posdef
    real(wp), intent(in) :: val(*)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(inout) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    real(wp), optional, intent(inout) :: scale(:)
    integer, intent(in) :: ptr(*)
    integer, optional, intent(in) :: row(*)

    call factor(posdef, val, akeep, fkeep, options, inform, scale, &
                int(ptr(1:akeep%n + 1), long), row)
  end subroutine factor_ptr32

  subroutine solve_one(x1, akeep, fkeep, options, inform, job)
    real(wp), intent(inout) :: x1(:)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(in) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(in) :: job

    call solve_many(1, x1, size(x1), akeep, fkeep, options, inform, job)
  end subroutine solve_one

  subroutine solve_many(nrhs, x, ldx, akeep, fkeep, options, inform, job)
    integer, intent(in) :: nrhs, ldx
    real(wp), intent(inout) :: x(ldx, *)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(in) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(in) :: job
    integer :: chosen

    chosen = 0
    if (present(job)) chosen = job
    if (options%presolve /= 0 .and. .not. options%use_gpu_solve) then
      inform%flag = bad_presolve
    else
      call c_solve(chosen, nrhs, x, ldx, akeep%keep, fkeep%keep, to_c(options), inform)
    end if
  end subroutine solve_many

  subroutine ssids_enquire_posdef(akeep, fkeep, options, inform, d)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(in) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    real(wp), intent(out) :: d(*)

    call c_enquire_posdef(akeep%keep, fkeep%keep, to_c(options), inform, d)
  end subroutine ssids_enquire_posdef

  subroutine ssids_enquire_indef(akeep, fkeep, options, inform, piv_order, d)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(in) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform
    integer, optional, intent(out) :: piv_order(*)
    real(wp), optional, intent(out) :: d(2, *)

    call c_enquire_indef(akeep%keep, fkeep%keep, to_c(options), inform, piv_order, d)
  end subroutine ssids_enquire_indef

  subroutine ssids_alter(d, akeep, fkeep, options, inform)
    real(wp), intent(in) :: d(2, *)
    type(ssids_akeep), intent(in) :: akeep
    type(ssids_fkeep), intent(inout) :: fkeep
    type(ssids_options), intent(in) :: options
    type(ssids_inform), intent(out) :: inform

    if (options%presolve /= 0) then
      inform%flag = bad_presolve
    else
      call c_alter(d, akeep%keep, fkeep%keep, to_c(options), inform)
    end if
  end subroutine ssids_alter

  subroutine free_akeep(akeep, cuda_error)
    type(ssids_akeep), intent(inout) :: akeep
    integer, intent(out) :: cuda_error

    cuda_error = c_free_akeep(akeep%keep)
  end subroutine free_akeep

  subroutine free_fkeep(fkeep, cuda_error)
    type(ssids_fkeep), intent(inout) :: fkeep
    integer, intent(out) :: cuda_error

    cuda_error = c_free_fkeep(fkeep%keep)
  end subroutine free_fkeep

  subroutine free_both(akeep, fkeep, cuda_error)
    type(ssids_akeep), intent(inout) :: akeep
    type(ssids_fkeep), intent(inout) :: fkeep
    integer, intent(out) :: cuda_error

    call free_fkeep(fkeep, cuda_error)
    call free_akeep(akeep, cuda_error)
  end subroutine free_both

end module spral_ssids
