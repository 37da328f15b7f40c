! Heights from four measured differences, in CSR with indices from 1. A has lost rank, and BA-GMRES gives the
! shortest solution, whose heights sum to 0.
program sparse
  use, intrinsic :: iso_fortran_env, only: real64
  use krylsq
  implicit none
  integer, target :: row_start(5) = [1, 3, 5, 7, 9], column(8) = [1, 2, 2, 3, 1, 3, 3, 4]
  real(real64), target :: values(8) = [-1, 1, -1, 1, -1, 1, -1, 1]
  real(real64) :: b(4) = [1.0_real64, 2.0_real64, 3.3_real64, 1.0_real64], x(4) = 0
  type(krylsq_matrix) :: matrix
  type(krylsq_solver) :: solver
  integer :: status

  call krylsq_matrix_csr(matrix, 4, 4, row_start, column, values, status)
  call krylsq_solver_new(solver, matrix, status)
  call krylsq_set(solver, 'method', 'ba-gmres', status)
  call krylsq_set(solver, 'tol', 1e-12_real64, status)
  call krylsq_solve(solver, b, x, status)
  if (status /= KRYLSQ_OK) print '(a)', krylsq_last_error()
  print '("heights", 4f8.3)', x

  call krylsq_free(solver)
  call krylsq_free(matrix)
  if (abs(sum(x)) + abs(x(2) - x(1) - 1.1_real64) > 1e-10_real64) error stop 1
end program
