! Factors a Laplacian on the program's own MPI ranks, through the Panua dialect.
program panua_ranks
  use mpi
  implicit none
  integer, parameter :: side = 18, n = side**3, phases(4) = [11, 22, 33, -1]
  integer(8) :: pt(64)
  integer :: iparm(64), ia(n + 1), ja(4*n), perm(1), rank, ranks, error, k
  double precision :: dparm(64), a(4*n), b(n), x(n)

  call mpi_init(error)
  call mpi_comm_rank(mpi_comm_world, rank, error)
  call mpi_comm_size(mpi_comm_world, ranks, error)
  if (rank == 0) then
    call make_system()
    call pardisoinit(pt, 2, 0, iparm, dparm, error)
    iparm(3) = 1
    iparm(51) = 1
    iparm(52) = ranks
  end if
  call pardiso_mpi_init(pt, mpi_comm_world, error)
  if (error /= 0) error stop 'pardiso_mpi_init'
  do k = 1, size(phases)
    if (rank == 0) then
      call pardiso(pt, 1, 1, 2, phases(k), n, a, ia, ja, perm, 1, iparm, 1, b, x, error, dparm)
    else
      call pardiso_mpi_worker(pt, error)
    end if
    if (error /= 0) error stop 'a phase'
  end do
  call pardiso_mpi_finalize(pt, error)
  if (error /= 0) error stop 'pardiso_mpi_finalize'
  if (rank == 0 .and. .not. all(abs(x - 1) < 1d-12)) error stop 'the solution'
  call mpi_finalize(error)

contains

  ! The upper triangle of A, and b = A times a vector of ones.
  subroutine make_system()
    integer :: row, axis, step, count
    count = 0
    b = 6
    do row = 1, n
      count = count + 1
      ia(row) = count
      ja(count) = row
      a(count) = 6
      do axis = 0, 2
        step = side**axis
        if (mod((row - 1)/step, side) == side - 1) cycle
        count = count + 1
        ja(count) = row + step
        a(count) = -1
        b([row, row + step]) = b([row, row + step]) - 1
      end do
    end do
    ia(n + 1) = count + 1
  end subroutine
end program
