! -u'' = 2 on (0, 1) with u = 0 at both ends, by CG on an operator that is never stored.
module rod
  use, intrinsic :: iso_fortran_env, only: real64
  implicit none
contains
  subroutine second_difference(u, f, status)
    real(real64), intent(in) :: u(:)
    real(real64), intent(out) :: f(:)
    integer, intent(out) :: status
    f = (2*u - eoshift(u, -1) - eoshift(u, 1))*real(size(u) + 1, real64)**2
    status = 0
  end subroutine
end module

program matrix_free
  use krylsq
  use rod
  implicit none
  real(real64) :: f(99) = 2, u(99) = 0
  type(krylsq_matrix) :: matrix
  type(krylsq_solver) :: solver
  integer :: status

  call krylsq_matrix_callback(matrix, 99, 99, second_difference, status)
  call krylsq_solver_new(solver, matrix, status)
  call krylsq_set(solver, 'method', 'cg', status)
  call krylsq_solve(solver, f, u, status)
  if (status /= KRYLSQ_OK) print '(a)', krylsq_last_error()
  print '("u(1/2) = ", f6.4)', u(50)

  call krylsq_free(solver)
  call krylsq_free(matrix)
  if (abs(u(50) - 0.25_real64) > 1e-8_real64) error stop 1
end program
