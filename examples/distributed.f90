! A least-squares problem whose rows are spread over MPI ranks; each rank's block is a CSR matrix.
! x is spread too: a product gathers it, and the adjoint product sums and scatters.
module slices
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi_f08
  use krylsq
  implicit none
  integer, parameter :: m = 600, n = 120, per_row = 3
  type(krylsq_matrix) :: block ! this rank's rows, with all n columns
  integer, allocatable :: counts(:), offsets(:)
contains
  subroutine multiply(x, y, status)
    real(real64), intent(in) :: x(:)
    real(real64), intent(out) :: y(:)
    integer, intent(out) :: status
    real(real64) :: whole(n)
    call MPI_Allgatherv(x, size(x), MPI_REAL8, whole, counts, offsets, MPI_REAL8, MPI_COMM_WORLD)
    call krylsq_matrix_apply(block, whole, y, status)
  end subroutine

  subroutine multiply_adjoint(y, x, status)
    real(real64), intent(in) :: y(:)
    real(real64), intent(out) :: x(:)
    integer, intent(out) :: status
    real(real64) :: whole(n)
    call krylsq_matrix_apply(block, y, whole, status, KRYLSQ_ADJOINT)
    call MPI_Reduce_scatter(whole, x, counts, MPI_REAL8, MPI_SUM, MPI_COMM_WORLD)
  end subroutine

  subroutine sum_over_ranks(values, status)
    real(real64), intent(inout), contiguous :: values(:)
    integer, intent(out) :: status
    call MPI_Allreduce(MPI_IN_PLACE, values, size(values), MPI_REAL8, MPI_SUM, MPI_COMM_WORLD, status)
  end subroutine
end module

program distributed
  use slices
  implicit none
  integer, target :: row_start(m + 1), column(m*per_row)
  real(real64), target :: values(m*per_row)
  real(real64) :: b(m), x(n) = 0
  type(krylsq_matrix) :: matrix
  type(krylsq_solver) :: solver
  integer :: rank, ranks, first, rows, status, i, k

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  offsets = [(n*k/ranks, k=0, ranks - 1)]
  counts = [offsets(2:), n] - offsets
  first = m*rank/ranks
  rows = m*(rank + 1)/ranks - first
  row_start = [(1 + per_row*i, i=0, m)]
  column(:rows*per_row) = [((1 + mod(i + k*(1 + i/n), n), k=0, per_row - 1), i=first, first + rows - 1)]
  values(:rows*per_row) = [((sin(real(1 + i*k, real64)), k=1, per_row), i=first, first + rows - 1)]
  b(:rows) = sum(reshape(values, [per_row, rows]), 1) ! A ones

  call krylsq_matrix_csr(block, rows, n, row_start, column, values, status)
  call krylsq_matrix_callback(matrix, rows, counts(rank + 1), multiply, status, multiply_adjoint)
  call krylsq_matrix_distribute(matrix, rank, ranks, sum_over_ranks, status)
  call krylsq_solver_new(solver, matrix, status)
  call krylsq_set(solver, 'method', 'ba-gmres', status)
  call krylsq_set(solver, 'tol', 1e-12_real64, status)
  call krylsq_solve(solver, b(:rows), x(:counts(rank + 1)), status)
  if (rank == 0) print '(a, " on ", i0, " ranks; x(1) = ", f8.6)', krylsq_status_name(status), ranks, x(1)

  call krylsq_free(solver)
  call krylsq_free(matrix)
  call krylsq_free(block)
  call MPI_Finalize()
  if (status /= KRYLSQ_OK .or. abs(x(1) - 1) > 1e-8_real64) error stop 1
end program
