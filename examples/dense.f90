! Fits a line to four points: a dense least-squares problem, with no options.
program dense
  use, intrinsic :: iso_fortran_env, only: real64
  use krylsq
  implicit none
  real(real64), target :: a(4, 2) = reshape([1, 1, 1, 1, 0, 1, 2, 3], [4, 2])
  real(real64) :: b(4) = [1, 3, 4, 8], x(2) = 0
  type(krylsq_matrix) :: matrix
  type(krylsq_solver) :: solver
  integer :: status

  call krylsq_matrix_dense(matrix, a, status)
  if (status == KRYLSQ_OK) call krylsq_solver_new(solver, matrix, status)
  if (status == KRYLSQ_OK) call krylsq_solve(solver, b, x, status)
  if (status /= KRYLSQ_OK) print '(a)', krylsq_last_error()
  print '("y = ", f3.1, " + ", f3.1, " t")', x

  call krylsq_free(solver)
  call krylsq_free(matrix)
  if (norm2(x - [0.7_real64, 2.2_real64]) > 1e-12_real64) error stop 1
end program
