! The options of SSIDS and SyLVER on GPUs, on two emulated devices. The line that print_level 1
! gives says how many worked. With FACTORD_EMULATED_FAIL a CUDA call fails, and either way the
! answers must be right.
program gpu_test
  use spral_ssids
  use sylver_mod
  implicit none

  integer, parameter :: wp = kind(0d0), long = selected_int_kind(18)
  integer, parameter :: side = 24, n = side*side, log = 21
  integer(long) :: ptr(n + 1)
  integer :: row(3*n)
  real(wp) :: val(3*n), b(n), x(n)
  character(len=16) :: failing

  call make_grid()
  open (log, status='scratch')
  call get_environment_variable('FACTORD_EMULATED_FAIL', failing)
  if (len_trim(failing) > 0) then
    call test_error()
  else
    call test_ssids()
    call test_sylver()
  end if

contains

  ! The lower triangle of a grid's Laplacian, and its product with ones.
  subroutine make_grid()
    integer :: j, k, step, count

    count = 0
    b = 4
    do j = 1, n
      ptr(j) = count + 1
      do k = 0, 2
        step = merge(side, k, k == 2)
        if (j + step > n .or. (k == 1 .and. mod(j, side) == 0)) cycle
        count = count + 1
        row(count) = j + step
        val(count) = merge(4, -1, k == 0)
        if (k > 0) b([j, j + step]) = b([j, j + step]) - 1
      end do
    end do
    ptr(n + 1) = count + 1
  end subroutine make_grid

  subroutine expect(holds, number)
    logical, intent(in) :: holds
    integer, intent(in) :: number

    if (holds) return
    print *, 'check', number, 'failed'
    error stop
  end subroutine expect

  ! Of the calls since the last look.
  integer function gpus_used()
    character(len=400) :: line
    integer :: status, at

    gpus_used = 0
    rewind (log)
    do
      read (log, '(a)', iostat=status) line
      if (status /= 0) exit
      at = index(line, 'gpus=')
      if (at > 0) read (line(at + 5:), *) gpus_used
    end do
    close (log)
    open (log, status='scratch')
  end function gpus_used

  ! Factors and solves once, on so many devices.
  subroutine run_ssids(given, factoring, solving, number, factored)
    type(ssids_options), intent(in) :: given
    integer, intent(in) :: factoring, solving, number
    type(ssids_inform), intent(out) :: factored
    type(ssids_options) :: options
    type(ssids_akeep) :: akeep
    type(ssids_fkeep) :: fkeep
    type(ssids_inform) :: inform
    integer :: cuda_error, used

    options = given
    options%print_level = 1
    options%unit_diagnostics = log
    options%unit_warning = log
    options%cpu_block_size = 8
    call ssids_analyse(.true., n, ptr, row, akeep, options, inform)
    ! Other values each time, so that no factor is found ready.
    call ssids_factor(.true., number*val, akeep, fkeep, options, factored)
    used = gpus_used()
    call expect(factored%flag == 0 .and. used == factoring, number)
    x = number*b
    call ssids_solve(x, akeep, fkeep, options, inform)
    used = gpus_used()
    call expect(inform%flag == 0 .and. used == solving .and. all(abs(x - 1) < 1e-12_wp), -number)
    call expect(inform%cuda_error == 0 .and. inform%cublas_error == 0, -number)
    call ssids_free(akeep, fkeep, cuda_error)
  end subroutine run_ssids

  subroutine test_ssids()
    type(ssids_inform) :: inform

    call run_ssids(ssids_options(), 2, 0, 1, inform)
    call expect(inform%cuda_error == 0 .and. inform%cublas_error == 0, 1)
    call run_ssids(ssids_options(presolve=1), 2, 1, 2, inform)
    call run_ssids(ssids_options(use_gpu=.false., presolve=1), 0, 0, 3, inform)
    call run_ssids(ssids_options(use_gpu_solve=.false.), 0, 0, 4, inform)
    call run_ssids(ssids_options(min_gpu_work=100000000_long), 0, 0, 5, inform)
    call run_ssids(ssids_options(gpu_perf_coeff=1e-9), 0, 0, 6, inform)
  end subroutine test_ssids

  subroutine test_error()
    type(ssids_inform) :: inform

    call run_ssids(ssids_options(), 0, 0, 7, inform)
    call expect(inform%cuda_error == 719 .and. inform%cublas_error == 0, 7)
    call run_ssids(ssids_options(), 2, 0, 8, inform)
    call expect(inform%cuda_error == 0, 8)
  end subroutine test_error

  subroutine run_sylver(expected, number, ngpu)
    integer, intent(in) :: expected, number
    integer, optional, intent(in) :: ngpu
    type(spldlt_akeep) :: akeep
    type(spldlt_fkeep) :: fkeep
    type(sylver_options) :: options
    type(sylver_inform) :: inform
    integer :: used

    options = sylver_options(print_level=1, unit_diagnostics=log, nb=8)
    call spldlt_analyse(akeep, n, ptr, row, options, inform, ngpu=ngpu)
    call spldlt_factorize(akeep, fkeep, .false., number*val, options, inform)
    used = gpus_used()
    call expect(inform%flag == 0 .and. used == expected, number)
    x = number*b
    call spldlt_solve(akeep, fkeep, 1, x, n, options, inform)
    call expect(all(abs(x - 1) < 1e-12_wp), -number)
    call spldlt_akeep_free(akeep)
    call spldlt_fkeep_free(fkeep)
  end subroutine run_sylver

  subroutine test_sylver()
    call sylver_init(2, 1)
    call run_sylver(1, 11)
    call run_sylver(0, 12, ngpu=0)
    call sylver_init(2, 0)
    call run_sylver(0, 13)
    call run_sylver(2, 14, ngpu=4)
    call sylver_finalize()
    call run_sylver(2, 15)
  end subroutine test_sylver

end program gpu_test
