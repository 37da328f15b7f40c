! The Fortran module: each wrapper once, real and complex, and the checks that only it can make.
module fixtures
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use krylsq
  implicit none
  real(dp), parameter :: t(3, 2) = reshape([1, 0, 1, 0, 2, 1], [3, 2]), t_b(3) = [1, 2, 3], t_x(2) = [13, 10]/9.0_dp
  complex(dp), parameter :: i = (0, 1), c(2, 2) = reshape([2 + 0*i, 1 + i, i, 3 + 0*i], [2, 2])
  complex(dp), parameter :: c_b(2) = [1 + 0*i, 1 + 4*i], c_x(2) = [1 + 0*i, i]
  integer :: passed = 0, failed = 0
  real(dp) :: seen(2) = 0
contains
  subroutine expect(condition, what)
    logical, intent(in) :: condition
    character(*), intent(in) :: what
    if (condition) passed = passed + 1
    if (condition) return
    failed = failed + 1
    print '(4a)', 'FAILED: ', what, ': ', krylsq_last_error()
  end subroutine

  subroutine replay_t(again, status)
    type(krylsq_stream), intent(inout) :: again
    integer, intent(out) :: status
    call krylsq_stream_add(again, t, t_b, status)
  end subroutine

  subroutine sum_alone(values, status)
    real(dp), intent(inout), contiguous :: values(:)
    integer, intent(out) :: status
    status = merge(0, 1, size(values) > 0)
  end subroutine

  subroutine times_t(x, y, status)
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: y(:)
    integer, intent(out) :: status
    y = matmul(t, x)
    status = 0
  end subroutine

  subroutine times_t_transposed(x, y, status)
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: y(:)
    integer, intent(out) :: status
    y = matmul(x, t)
    status = 0
  end subroutine

  subroutine times_c(x, y, status)
    complex(dp), intent(in) :: x(:)
    complex(dp), intent(out) :: y(:)
    integer, intent(out) :: status
    y = matmul(c, x)
    status = 0
  end subroutine

  subroutine times_c_adjoint(x, y, status)
    complex(dp), intent(in) :: x(:)
    complex(dp), intent(out) :: y(:)
    integer, intent(out) :: status
    y = matmul(x, conjg(c))
    status = 0
  end subroutine

  subroutine broken(x, y, status)
    real(dp), intent(in) :: x(:)
    real(dp), intent(out) :: y(:)
    integer, intent(out) :: status
    y = x
    status = 5
  end subroutine

  subroutine stop_after_one(progress, stop)
    type(krylsq_progress), intent(in) :: progress
    logical, intent(out) :: stop
    integer :: status
    call krylsq_progress_solution(progress, seen, status)
    stop = progress%iteration == 1 .and. status == KRYLSQ_OK
  end subroutine

  real(dp) function kernel(s, u)
    real(dp), intent(in) :: s, u
    kernel = 1 + s*u
  end function
end module

program test_module
  use fixtures
  implicit none
  type(krylsq_matrix) :: a, b
  type(krylsq_solver) :: solver
  type(krylsq_report) :: report
  integer :: status

  call stored_real()
  call test_missing_rows()
  call test_streams()
  call stored_complex()
  call procedures()
  call regularised()
  call semidefinite()
  call fits()
  call in_place_of_gelsd()
  call components()
  print '("cases passed ", i0, " failed ", i0, " skipped 0")', passed, failed
  if (failed > 0) error stop 1

contains

  subroutine finish()
    call krylsq_free(solver)
    call krylsq_free(a)
  end subroutine

  subroutine solves_t(what)
    character(*), intent(in) :: what
    real(dp) :: x(4)
    x = 0
    call krylsq_solver_new(solver, a, status)
    call krylsq_solve(solver, t_b, x(1:4:2), status)
    call expect(status == KRYLSQ_OK .and. norm2(x(1:4:2) - t_x) < 1e-14_dp, what)
    call finish()
  end subroutine

  subroutine solves_c(what)
    character(*), intent(in) :: what
    complex(dp) :: x(2)
    call krylsq_solve(solver, c_b, x, status, x0=c_b)
    call expect(status == KRYLSQ_OK .and. sum(abs(x - c_x)) < 1e-7_dp, what)
    call finish()
  end subroutine

  subroutine stored_real()
    real(dp), target :: larger(0:6, 4), values(4)
    integer, target :: start(4), index(4)
    real(dp) :: x(2), both(2, 2)
    integer :: rank
    larger = huge(x)
    larger(1:3, 2:4:2) = t
    call krylsq_matrix_dense(a, larger(1:3, 2:4:2), status)
    call solves_t('a section, in place')
    call krylsq_matrix_dense(a, larger(0:6:2, :), status)
    call expect(status == KRYLSQ_ERROR_ARGUMENT, 'strided columns are refused')
    start = [1, 2, 3, 5]
    index = [1, 2, 1, 2]
    values = [2, 4, 2, 2]
    call krylsq_matrix_csr(a, 3, 2, start, index, values, status)
    values = values/2
    call krylsq_matrix_changed(a, status)
    call solves_t('CSR is borrowed')
    call krylsq_matrix_csr(a, 3, 2, start, index, values(:3), status)
    call expect(status == KRYLSQ_ERROR_ARGUMENT, 'short values are refused')
    call krylsq_matrix_csr(a, 4, 2, start, index, values, status)
    call expect(status == KRYLSQ_ERROR_ARGUMENT, 'short starts are refused')
    call krylsq_matrix_triplets(a, 3, 2, [1, 2, 3, 3], index, values, status)
    call solves_t('triplets')
    call krylsq_lstsq(t, reshape([t_b, 2*t_b], [3, 2]), both, status, rank=rank)
    call expect(rank == 2 .and. norm2(both(:, 2) - 2*t_x) < 1e-14_dp, 'lstsq')
    call krylsq_lstsq(t, t_b(:2), x, status)
    call expect(krylsq_last_error() == 'b has length 2, and 3 is needed', 'a wrong length is named')
    call krylsq_solve(solver, t_b, x, status)
    call expect(status < 0, 'a freed solver is refused')
  end subroutine

  subroutine stored_complex()
    complex(dp), target :: dense(2, 2), values(4)
    integer, target :: start(3), index(4)
    complex(dp) :: x(2)
    dense = c
    call krylsq_matrix_dense(a, dense, status)
    call krylsq_matrix_apply(a, c_x, x, status)
    call expect(sum(abs(x - c_b)) < 1e-15_dp, 'apply')
    call krylsq_solver_new(solver, a, status)
    call solves_c('complex dense')
    start = [1, 3, 5]
    index = [1, 2, 1, 2]
    values = reshape(c, [4])
    call krylsq_matrix_csc(a, 2, 2, start, index, values, status)
    call krylsq_solver_new(solver, a, status)
    call solves_c('complex CSC')
    call krylsq_lstsq(c, c_b, x, status, rcond=1e-10_dp)
    call expect(sum(abs(x - c_x)) < 1e-14_dp, 'complex lstsq')
  end subroutine

  subroutine procedures()
    real(dp) :: x(2)
    call krylsq_matrix_callback(a, 3, 2, times_t, status, times_t_transposed)
    call solves_t('matrix-free')
    call krylsq_matrix_callback(a, 3, 2, times_t, status)
    call krylsq_solver_new(solver, a, status)
    call krylsq_set_mapping(solver, times_t_transposed, status)
    call krylsq_set_monitor(solver, stop_after_one, status)
    call krylsq_solve(solver, t_b, x, status)
    report = krylsq_solver_report(solver)
    call expect(status == KRYLSQ_STOPPED .and. norm2(x - seen) < 1e-15_dp .and. report%method == 'ba-gmres', 'monitor')
    call finish()
    call krylsq_matrix_callback(a, 3, 2, times_t, status, times_t_transposed)
    call krylsq_solver_new(solver, a, status)
    call krylsq_set_preconditioner(solver, broken, status, side=KRYLSQ_LEFT)
    call krylsq_solve(solver, t_b, x, status)
    call expect(krylsq_status_name(status) == 'callback-failed', 'a failing preconditioner')
    call finish()
    call krylsq_matrix_callback_z(a, 2, 2, times_c, status, times_c_adjoint)
    call krylsq_solver_new(solver, a, status)
    call krylsq_set(solver, 'method  ', 'bicg  ', status)
    call krylsq_set(solver, 'max-iter', 10, status)
    call krylsq_set_preconditioner_z(solver, times_c_adjoint, status, times_c)
    call solves_c('complex procedures')
  end subroutine

  subroutine regularised()
    real(dp), allocatable :: rhs(:, :), v(:, :), entries(:, :)
    real(dp) :: x(100)
    call krylsq_generate('hosoda', 'size=100', a, status, b=b)
    call krylsq_matrix_get_dense(b, rhs, status)
    call krylsq_solver_new(solver, a, status)
    call krylsq_set(solver, 'method', 'qr2', status)
    call krylsq_set(solver, 'pivot-tol', 1e-15_dp, status)
    call krylsq_set(solver, 'noise', 1e-13_dp, status)
    call krylsq_solve(solver, rhs(:, 1), x, status)
    report = krylsq_solver_report(solver)
    call krylsq_solver_factor(solver, KRYLSQ_FACTOR_V, v, status)
    call expect(report%rank == 5 .and. all(shape(v) == [100, 9]) .and. abs(norm2(v) - 3) < 1e-13_dp, 'Hosoda')
    call krylsq_free(b)
    call finish()
    call krylsq_matrix_fredholm(a, 5, [0.0_dp, 1.0_dp], 4, [0.0_dp, 2.0_dp], kernel, status)
    call krylsq_matrix_get_dense(a, entries, status)
    call expect(abs(norm2(entries) - sqrt(44/9.0_dp)) < 1e-14_dp, 'fredholm')
    call finish()
    call krylsq_matrix_read(a, 'no such file', status)
    call expect(status == KRYLSQ_ERROR_FILE, 'read')
  end subroutine

  ! The largest eigenvalue of [0 1; 1 0].
  subroutine semidefinite()
    type(krylsq_sdp) :: sdp
    real(dp), target :: x(4), y(1), w(4)
    call krylsq_sdp_new(sdp, [2], [1.0_dp], [0, 1, 1], [1, 1, 1], [1, 1, 2], [2, 1, 2], [1, 1, 1]*1.0_dp, status)
    call krylsq_set(sdp, 'tol', 1e-8_dp, status)
    call krylsq_sdp_solve(sdp, status, x=x, y=y)
    call expect(status == KRYLSQ_OK .and. abs(y(1) - 1) < 1e-7_dp .and. norm2(x - 0.5_dp) < 1e-6_dp, 'sdp')
    w = [4, 0, 0, 4]
    call krylsq_matrix_schur(a, sdp, x, w, status)
    call krylsq_matrix_apply(a, [1.0_dp], y, status)
    call expect(abs(y(1) - 4) < 1e-6_dp, 'schur')
    call finish()
    call krylsq_free(sdp)
  end subroutine

  subroutine fits()
    real(dp), target :: entries(3, 2), row(1, 2), x(2), many(2, 2), errors(2), block(1, 1), stack(3, 2, 9), sides(3, 9)
    real(dp) :: one(1)
    logical :: holds(1)
    type(krylsq_matrix) :: c, none
    type(krylsq_report) :: r
    integer :: ranks(9)
    entries = t
    call krylsq_matrix_dense(a, entries, status)
    call krylsq_solver_new(solver, a, status)
    call krylsq_solve(solver, reshape([t_b, 2*t_b], [3, 2]), many, status)
    call expect(norm2(many(:, 2) - 2*t_x) < 1e-14_dp, 'columns')
    call krylsq_solve(solver, t_b, x, status)
    call krylsq_solver_std_errors(solver, errors, status)
    call krylsq_solver_covariance(solver, block, status, index=[2])
    r = krylsq_solver_report(solver) ! the residual is 2/3, and the inverse of the Gram matrix [5 -1; -1 2] / 9
    call expect(norm2(errors - sqrt([20, 8]/81.0_dp)) < 1e-14_dp .and. abs(block(1, 1) - 8/81.0_dp) < 1e-14_dp, 'errors')
    call expect(r%degrees_of_freedom == 1 .and. r%error_estimate < 1e-13_dp .and. index(r%route, 'converged') > 0, 'report')
    call expect(.not. r%no_gap, 'full rank')
    call krylsq_set_weights(solver, [1.0_dp, 1.0_dp, 0.0_dp], status)
    call krylsq_set_bounds(solver, status, upper=[0.5_dp, 9.0_dp])
    call krylsq_solve(solver, t_b, x, status)
    call expect(norm2(x - [0.5_dp, 1.0_dp]) < 1e-14_dp, 'weights and bounds')
    row = 1
    call krylsq_matrix_dense(c, row, status)
    call krylsq_set_equalities(solver, c, [4.0_dp], status)
    call krylsq_solve(solver, t_b, x, status)
    call expect(status == KRYLSQ_OK .and. norm2(x - [0.5_dp, 3.5_dp]) < 1e-12_dp, 'equalities')
    call krylsq_solver_multipliers(solver, status, bounds=errors, equalities=one)
    call expect(norm2(errors - [-10.5_dp, 0.0_dp]) < 1e-12_dp .and. abs(one(1) - 10) < 1e-12_dp, 'multipliers')
    call krylsq_set_equalities(solver, none, one(1:0), status)
    call krylsq_set_inequalities(solver, c, [4.0_dp], status)
    call krylsq_solve(solver, t_b, x, status)
    call krylsq_solver_active(solver, status, bounds=ranks(:2), inequalities=holds)
    call expect(norm2(x - [0.5_dp, 3.5_dp]) < 1e-12_dp .and. all(ranks(:2) == [1, 0]) .and. holds(1), 'inequalities')
    call krylsq_solver_multipliers(solver, status, inequalities=errors)
    call expect(status == KRYLSQ_ERROR_ARGUMENT, 'the length of the multipliers')
    call krylsq_set_inequalities(solver, none, one(1:0), status)
    call krylsq_set_undamped(solver, [2], status)
    call krylsq_set(solver, 'damp', 2.0_dp, status)
    call krylsq_solve(solver, t_b, x, status)
    call expect(norm2(x - [0.2_dp, 1.0_dp]) < 1e-14_dp, 'undamped')
    call finish()
    call krylsq_free(c)
    stack = spread(t, 3, 9)
    sides = spread(t_b, 2, 9)
    call krylsq_lstsq_batch(stack, sides, status, ranks=ranks)
    call expect(all(ranks == 2) .and. norm2(sides(:2, :) - spread(t_x, 2, 9)) < 1e-14_dp, 'batch')
  end subroutine

  ! The residual of t is 2/3 long, and its singular values are the roots of (7 ± sqrt(13))/2.
  subroutine in_place_of_gelsd()
    use, intrinsic :: iso_fortran_env, only: sp => real32, int32
    real(dp), target :: dense(3, 2)
    real(dp) :: expected(2), sigma(2), x(2), residual, both(2, 2), residuals(2)
    real(sp) :: x_s(2), sigma_s(2), residual_s, sides(3, 9)
    complex(sp) :: x_c(2), b_c(2), sides_c(2, 3)
    complex(dp) :: b_z(2)
    integer(int32) :: two, one, found, info
    external :: krylsq_clstsq, krylsq_zlstsq
    expected = sqrt((7 + [1, -1]*sqrt(13.0_dp))/2)
    call krylsq_lstsq(t, t_b, x, status, residual=residual, singular_values=sigma)
    call expect(abs(residual - 2/3.0_dp) + norm2(sigma - expected) < 1e-14_dp, 'residual and singular values')
    call krylsq_lstsq(reshape([1, 1, 1, 1]*1.0_dp, [2, 2]), reshape([1, 3, 2, 2]*1.0_dp, [2, 2]), both, status, &
                      residual=residuals)
    call expect(norm2(residuals - [sqrt(2.0_dp), 0.0_dp]) < 1e-14_dp, 'residuals of a square')
    call krylsq_lstsq(t, t_b, x, status, singular_values=sigma(:1))
    call expect(status == KRYLSQ_ERROR_ARGUMENT, 'too little room for them is refused')
    call krylsq_lstsq(real(t, sp), real(t_b, sp), x_s, status, 1e-5_sp, residual=residual_s, singular_values=sigma_s)
    call expect(norm2(x_s - t_x) + abs(residual_s - 2/3.0_dp) + norm2(sigma_s - expected) < 1e-6_dp, 'single')
    call krylsq_lstsq(cmplx(c, kind=sp), cmplx(c_b, kind=sp), x_c, status)
    call expect(sum(abs(x_c - c_x)) < 1e-6_dp, 'single complex')
    sides = spread(real(t_b, sp), 2, 9)
    call krylsq_lstsq_batch(spread(real(t, sp), 3, 9), sides, status)
    call expect(norm2(sides(:2, :) - spread(t_x, 2, 9)) < 1e-6_dp, 'single batch')
    sides_c = spread(cmplx(c_b, kind=sp), 2, 3)
    call krylsq_lstsq_batch(spread(cmplx(c, kind=sp), 3, 3), sides_c, status)
    call expect(sum(abs(sides_c - spread(c_x, 2, 3))) < 1e-6_dp, 'single complex batch')
    two = 2
    one = 1
    b_c = cmplx(c_b, kind=sp)
    b_z = c_b
    call krylsq_clstsq(two, two, one, cmplx(c, kind=sp), two, b_c, two, -1.0_sp, found, info)
    call krylsq_zlstsq(two, two, one, c, two, b_z, two, -1.0_dp, found, info)
    call expect(info == 0 .and. found == 2 .and. sum(abs(b_c - c_x) + abs(b_z - c_x)) < 1e-6_dp, 'externals')
    dense = t
    call krylsq_matrix_dense(a, dense, status)
    call krylsq_solver_new(solver, a, status)
    call krylsq_set(solver, 'method', 'gelsy', status)
    call krylsq_solver_singular_values(solver, sigma, status)
    call expect(norm2(sigma - expected) < 1e-14_dp, 'singular values from a solver')
    call krylsq_solve(solver, t_b, x, status)
    call expect(status == KRYLSQ_OK .and. norm2(x - t_x) < 1e-14_dp, 'gelsy')
    call finish()
  end subroutine

  ! Entries that lie apart are refused or read rightly, never misread.
  subroutine components()
    type :: pair
      integer :: column
      real(dp) :: v, other
    end type
    type(pair), target :: pairs(2)
    complex(dp), target :: z(2)
    integer, target :: start(3), column(2)
    real(dp) :: y(2)
    pairs = [pair(1, 2, 7), pair(2, 3, 7)]
    z = [(2, 7), (3, 7)]
    start = [1, 2, 3]
    column = [1, 2]
    call krylsq_matrix_csr(a, 2, 2, start, column, pairs%v, status)
    if (status == KRYLSQ_OK) call krylsq_matrix_apply(a, [1.0_dp, 1.0_dp], y, status)
    call expect(status == KRYLSQ_ERROR_ARGUMENT .or. norm2(y - [2, 3]) < 1e-15_dp, 't%v')
    call finish()
    call krylsq_matrix_csr(a, 2, 2, start, column, z%re, status)
    if (status == KRYLSQ_OK) call krylsq_matrix_apply(a, [1.0_dp, 1.0_dp], y, status)
    call expect(status == KRYLSQ_ERROR_ARGUMENT .or. norm2(y - [2, 3]) < 1e-15_dp, 'z%re')
    call finish()
  end subroutine

  subroutine test_missing_rows()
    use, intrinsic :: ieee_arithmetic, only: ieee_value, ieee_quiet_nan
    real(dp), target :: gaps(4, 2)
    real(dp) :: y(2)
    gaps = reshape([1, 0, 1, 0, 0, 2, 1, 0], [4, 2])
    gaps(4, 1) = ieee_value(1.0_dp, ieee_quiet_nan)
    call krylsq_matrix_dense(a, gaps, status, KRYLSQ_MISSING_ROWS)
    if (status == KRYLSQ_OK) call krylsq_solver_new(solver, a, status)
    if (status == KRYLSQ_OK) call krylsq_set_weights(solver, [1.0_dp, 1.0_dp, 1.0_dp, 0.0_dp], status)
    if (status == KRYLSQ_OK) call krylsq_solve(solver, [1.0_dp, 2.0_dp, 3.0_dp, gaps(4, 1)], y, status)
    call expect(status == KRYLSQ_OK .and. norm2(9*y - [13, 10]) < 1e-14_dp, 'missing rows')
    call finish()
  end subroutine

  subroutine test_streams()
    type(krylsq_stream) :: first, second
    type(krylsq_stream_info) :: info
    type(krylsq_report) :: report
    real(dp), target :: rows(3, 2)
    real(dp), allocatable :: state(:, :)
    real(dp) :: y(2), errors(2)
    complex(dp) :: z(2, 2)
    call krylsq_stream_new(first, 2, status)
    call krylsq_stream_new(second, 2, status, threads=1)
    call krylsq_stream_add(second, t(2:3, :), t_b(2:3), status, weights=[1.0_dp, 1.0_dp])
    call krylsq_stream_add(first, t, t_b(:2), status)
    call expect(status == KRYLSQ_ERROR_ARGUMENT, 'rows of another length')
    call krylsq_stream_add(first, t(1:1, :), t_b(1:1), status)
    call krylsq_stream_state(second, state, status)
    if (status == KRYLSQ_OK) call krylsq_stream_add_state(first, state, status)
    if (status == KRYLSQ_OK) call krylsq_stream_set_replay(first, replay_t, status)
    if (status == KRYLSQ_OK) call krylsq_solver_for_stream(solver, first, status)
    if (status == KRYLSQ_OK) call krylsq_solve_stream(solver, y, status)
    if (status == KRYLSQ_OK) call krylsq_solver_std_errors(solver, errors, status)
    report = krylsq_solver_report(solver)
    call expect(status == KRYLSQ_OK .and. norm2(y - t_x) < 1e-14_dp .and. index(report%route, 'qr') == 1, 'a stream')
    call expect(norm2(errors - 2*sqrt([5.0_dp, 2.0_dp])/9) < 1e-14_dp, 'its standard errors')
    call krylsq_stream_merge(second, first, status)
    info = krylsq_stream_get_info(second)
    call expect(status == KRYLSQ_OK .and. info%rows == 5, 'merged streams')
    call finish()
    call krylsq_free(first)
    call krylsq_free(second)

    call krylsq_stream_new(first, 2, status, nrhs=2)
    if (status == KRYLSQ_OK) call krylsq_stream_add(first, c, reshape([c_b, 2*c_b], [2, 2]), status)
    if (status == KRYLSQ_OK) call krylsq_solver_for_stream(solver, first, status)
    if (status == KRYLSQ_OK) call krylsq_solve_stream(solver, z, status)
    call expect(status == KRYLSQ_OK .and. maxval(abs(z(:, 2) - 2*c_x)) < 1e-14_dp, 'a complex stream')
    call finish()
    call krylsq_free(first)

    rows = t
    call krylsq_matrix_dense(a, rows, status)
    if (status == KRYLSQ_OK) call krylsq_matrix_distribute(a, 0, 1, sum_alone, status)
    if (status == KRYLSQ_OK) call krylsq_solver_new(solver, a, status)
    if (status == KRYLSQ_OK) call krylsq_solve(solver, t_b, y, status)
    call expect(status == KRYLSQ_OK .and. norm2(y - t_x) < 1e-14_dp, 'distributed rows')
    call finish()
  end subroutine
end program
