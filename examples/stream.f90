! Fits a line to a million points that arrive a thousand at a time.
program stream_of_rows
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use krylsq
  implicit none
  type(krylsq_stream) :: stream
  type(krylsq_solver) :: solver
  real(dp) :: a(1000, 2), x(2), errors(2)
  integer :: piece, i, status

  call krylsq_stream_new(stream, 2, status)
  do piece = 0, 999
    a(:, 1) = 1
    a(:, 2) = [(1000*piece + i, i=0, 999)]
    if (status == KRYLSQ_OK) call krylsq_stream_add(stream, a, 3 + 0.002_dp*a(:, 2) + sin(a(:, 2)**2), status)
  end do
  if (status == KRYLSQ_OK) call krylsq_solver_for_stream(solver, stream, status)
  if (status == KRYLSQ_OK) call krylsq_solve_stream(solver, x, status)
  if (status == KRYLSQ_OK) call krylsq_solver_std_errors(solver, errors, status)
  if (status /= KRYLSQ_OK) then
    print '(a)', krylsq_last_error()
    error stop 1
  end if
  print '(a, f6.4, a, f6.4, a, f8.6)', 'intercept ', x(1), ' +- ', errors(1), ', slope ', x(2)
  call krylsq_free(solver)
  call krylsq_free(stream)
  if (any(abs(x - [3.0_dp, 0.002_dp]) > 4*errors)) error stop 1
end program
