!> krylsq for Fortran 2008.
!!
!! Every subroutine that can fail has a `status`, as in krylsq.h; krylsq_last_error() gives the reason.
!! Indices count from 1. A matrix borrows its arrays, so they need the TARGET attribute and must outlive it.
module krylsq
  use, intrinsic :: iso_c_binding
  implicit none
  private

  public :: krylsq_version, krylsq_last_error, krylsq_status_name, krylsq_free, krylsq_set, krylsq_lstsq
  public :: krylsq_matrix_dense, krylsq_matrix_csr, krylsq_matrix_csc, krylsq_matrix_triplets
  public :: krylsq_matrix_callback, krylsq_matrix_callback_z, krylsq_matrix_distribute, krylsq_matrix_changed
  public :: krylsq_matrix_info, krylsq_matrix_apply, krylsq_matrix_get_dense, krylsq_matrix_read
  public :: krylsq_matrix_write, krylsq_generate, krylsq_gauss_legendre, krylsq_matrix_fredholm
  public :: krylsq_solver_new, krylsq_set_preconditioner, krylsq_set_preconditioner_z, krylsq_set_mapping
  public :: krylsq_set_mapping_z, krylsq_set_monitor, krylsq_set_augmentation, krylsq_solver_setup, krylsq_solve
  public :: krylsq_solver_report, krylsq_solver_series, krylsq_solver_factor, krylsq_progress_solution
  public :: krylsq_sdp_new, krylsq_sdp_read, krylsq_sdp_solve, krylsq_sdp_get_report, krylsq_matrix_schur
  public :: krylsq_matrix_schur_update, krylsq_lstsq_batch, krylsq_set_weights, krylsq_set_sigma, krylsq_set_bounds
  public :: krylsq_set_equalities, krylsq_set_penalty, krylsq_solver_std_errors, krylsq_solver_covariance
  public :: krylsq_set_inequalities, krylsq_set_undamped, krylsq_solver_multipliers, krylsq_solver_multipliers_z
  public :: krylsq_solver_active
  public :: krylsq_apply_fn, krylsq_apply_z_fn, krylsq_sum_fn, krylsq_monitor_fn, krylsq_kernel_fn

  integer, parameter :: dp = c_double, i8 = c_int64_t, i4 = c_int32_t

  integer, parameter, public :: KRYLSQ_OK = 0, KRYLSQ_ITERATION_LIMIT = 1, KRYLSQ_STAGNATED = 2
  integer, parameter, public :: KRYLSQ_BREAKDOWN = 3, KRYLSQ_STOPPED = 4, KRYLSQ_NOISE_UNREACHED = 5
  integer, parameter, public :: KRYLSQ_NO_PARAMETER = 6, KRYLSQ_INACCURATE = 7, KRYLSQ_PRIMAL_INFEASIBLE = 8
  integer, parameter, public :: KRYLSQ_DUAL_INFEASIBLE = 9, KRYLSQ_ERROR_ARGUMENT = -1
  integer, parameter, public :: KRYLSQ_ERROR_OPTION = -2, KRYLSQ_ERROR_NOT_FINITE = -3
  integer, parameter, public :: KRYLSQ_ERROR_UNSUPPORTED = -4, KRYLSQ_ERROR_MEMORY = -5
  integer, parameter, public :: KRYLSQ_ERROR_CALLBACK = -6, KRYLSQ_ERROR_FILE = -7, KRYLSQ_ERROR_FORMAT = -8
  integer, parameter, public :: KRYLSQ_ERROR_NUMERICAL = -9
  integer, parameter, public :: KRYLSQ_ROW_MAJOR = 101, KRYLSQ_COLUMN_MAJOR = 102
  integer, parameter, public :: KRYLSQ_MISSING_ROWS = 1024
  integer, parameter, public :: KRYLSQ_DENSE = 0, KRYLSQ_SPARSE = 1, KRYLSQ_MATRIX_FREE = 2
  integer, parameter, public :: KRYLSQ_PLAIN = 0, KRYLSQ_ADJOINT = 1, KRYLSQ_NORMAL = 2
  integer, parameter, public :: KRYLSQ_GENERAL = 0, KRYLSQ_SYMMETRIC = 1, KRYLSQ_HERMITIAN = 2
  integer, parameter, public :: KRYLSQ_SKEW_SYMMETRIC = 3
  integer, parameter, public :: KRYLSQ_RIGHT = 0, KRYLSQ_LEFT = 1
  integer, parameter, public :: KRYLSQ_SERIES_ESTIMATE = 0, KRYLSQ_SERIES_PARAMETER = 1
  integer, parameter, public :: KRYLSQ_SERIES_RESIDUAL = 2, KRYLSQ_SERIES_SOLUTION = 3
  integer, parameter, public :: KRYLSQ_SERIES_DIAGONAL = 4
  integer, parameter, public :: KRYLSQ_FACTOR_U = 0, KRYLSQ_FACTOR_R = 1, KRYLSQ_FACTOR_V = 2

  type, bind(c), public :: krylsq_info
    integer(c_int64_t) :: rows = 0, columns = 0, entries = 0
    integer(c_int) :: storage = 0, is_complex = 0
  end type

  type, public :: krylsq_report
    integer :: status = KRYLSQ_ERROR_ARGUMENT
    character(:), allocatable :: method, precond, rule
    integer(i8) :: iterations = 0, rank = -1
    real(dp) :: residual_norm = 0, normal_residual_norm = 0, solution_norm = 0, seconds_setup = 0, seconds_solve = 0
    real(dp) :: parameter = 0, noise = 0, shift = 0
    integer(i8) :: sweeps = 0
    real(dp) :: omega = 0
    real(dp) :: backward_error = 0, condition = 0, error_estimate = 0
    character(:), allocatable :: route
    integer(i8) :: degrees_of_freedom = -1
    real(dp) :: residual_sd = 0
    logical :: no_gap = .false.
  end type

  ! The report as programs that were linked with version 1.0 have room for it.
  type :: short_report
    integer(c_int) :: status
    character(:), allocatable :: method, precond, rule
    integer(i8) :: counts(2)
    real(dp) :: norms_to_shift(8)
    integer(i8) :: sweeps
    real(dp) :: omega
  end type

  type, public :: krylsq_sdp_report
    integer(i8) :: constraints = 0, order = 0, length = 0
    integer :: status = KRYLSQ_ERROR_ARGUMENT
    character(:), allocatable :: schur, precond
    integer(i8) :: iterations = 0, krylov_iterations = 0
    real(dp) :: objective = 0, dual_objective = 0, gap = 0, primal_infeasibility = 0, dual_infeasibility = 0
    real(dp) :: seconds_solve = 0
  end type

  type, public :: krylsq_progress
    integer(i8) :: iteration = 0
    real(dp) :: estimate = 0
    type(c_ptr), private :: handle = c_null_ptr
    integer(i8), private :: n = 0
  end type

  ! The structures of krylsq.h that hold pointers.
  type, bind(c) :: c_report
    integer(c_int) :: status
    type(c_ptr) :: method, precond, rule
    integer(c_int64_t) :: iterations, rank
    real(c_double) :: residual_norm, normal_residual_norm, solution_norm, seconds_setup, seconds_solve
    real(c_double) :: parameter, noise, shift
    integer(c_int64_t) :: sweeps
    real(c_double) :: omega, backward_error, condition, error_estimate
    type(c_ptr) :: route
    integer(c_int64_t) :: routes_tried, degrees_of_freedom
    real(c_double) :: residual_sd
    integer(c_int) :: no_gap
  end type

  type, bind(c) :: c_progress
    integer(c_int64_t) :: iteration
    real(c_double) :: estimate
    type(c_ptr) :: solver
  end type

  type, bind(c) :: c_sdp_report
    integer(c_int64_t) :: constraints, order, length
    integer(c_int) :: status
    type(c_ptr) :: schur, precond
    integer(c_int64_t) :: iterations, krylov_iterations
    real(c_double) :: objective, dual_objective, gap, primal_infeasibility, dual_infeasibility, seconds_solve
  end type

  ! The caller's procedures. Each sets status to 0 on success.
  abstract interface
    subroutine krylsq_apply_fn(x, y, status)
      import :: dp
      real(dp), intent(in) :: x(:)
      real(dp), intent(out) :: y(:)
      integer, intent(out) :: status
    end subroutine
    subroutine krylsq_apply_z_fn(x, y, status)
      import :: dp
      complex(dp), intent(in) :: x(:)
      complex(dp), intent(out) :: y(:)
      integer, intent(out) :: status
    end subroutine
    subroutine krylsq_sum_fn(values, status)
      import :: dp
      real(dp), intent(inout), contiguous :: values(:)
      integer, intent(out) :: status
    end subroutine
    subroutine krylsq_monitor_fn(progress, stop)
      import :: krylsq_progress
      type(krylsq_progress), intent(in) :: progress
      logical, intent(out) :: stop
    end subroutine
    real(dp) function krylsq_kernel_fn(s, t)
      import :: dp
      real(dp), intent(in) :: s, t
    end function
  end interface

  ! What the library gets as the context of a callback: procedures for an m x n map.
  type :: closure
    integer(i8) :: m = 0, n = 0
    procedure(krylsq_apply_fn), pointer, nopass :: plain => null(), adjoint => null()
    procedure(krylsq_apply_z_fn), pointer, nopass :: plain_z => null(), adjoint_z => null()
    procedure(krylsq_sum_fn), pointer, nopass :: sum => null()
    procedure(krylsq_monitor_fn), pointer, nopass :: monitor => null()
    procedure(krylsq_kernel_fn), pointer, nopass :: kernel => null()
    integer(i4), allocatable :: start(:), index(:) ! 32-bit copies of a sparse matrix's indices
  end type

  type, public :: krylsq_matrix
    private
    type(c_ptr) :: handle = c_null_ptr
    type(closure), pointer :: calls => null()
    integer(i8) :: schur_length = 0
  end type

  type, public :: krylsq_solver
    private
    type(c_ptr) :: handle = c_null_ptr
    integer(i8) :: m = 0, n = 0
    type(closure), pointer :: calls(:) => null() ! by side, then the mapping and the monitor
    integer(i8) :: equalities = 0, inequalities = 0
  end type

  type, public :: krylsq_sdp
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  integer(c_int), parameter :: BY_COLUMNS = KRYLSQ_COLUMN_MAJOR
  integer, parameter :: MAPPING = 2, MONITOR = 3

  interface krylsq_matrix_dense
    module procedure dense_d, dense_z, flagged_dense_d, flagged_dense_z
  end interface
  interface krylsq_matrix_csr
    module procedure csr_d, csr_z, long_csr_d, long_csr_z
  end interface
  interface krylsq_matrix_csc
    module procedure csc_d, csc_z, long_csc_d, long_csc_z
  end interface
  interface krylsq_matrix_triplets
    module procedure triplets_d, triplets_z, long_triplets_d, long_triplets_z
  end interface
  interface krylsq_matrix_apply
    module procedure apply_d, apply_z
  end interface
  interface krylsq_matrix_get_dense
    module procedure get_dense_d, get_dense_z
  end interface
  interface krylsq_set
    module procedure set_text, set_real, set_integer, set_long, set_sdp_text, set_sdp_real, set_sdp_integer
  end interface
  interface krylsq_set_augmentation
    module procedure augment_d, augment_z
  end interface
  interface krylsq_solve
    module procedure solve_d, solve_z, solve_columns_d, solve_columns_z
  end interface
  interface krylsq_solver_report
    module procedure full_report, krylsq_solver_report
  end interface
  interface krylsq_solver_factor
    module procedure factor_d, factor_z
  end interface
  interface krylsq_progress_solution
    module procedure iterate_d, iterate_z
  end interface
  interface krylsq_lstsq
    module procedure lstsq_d, lstsq_z, lstsq_columns_d, lstsq_columns_z
  end interface
  interface krylsq_lstsq_batch
    module procedure batch_d, batch_z
  end interface
  interface krylsq_set_equalities
    module procedure equalities_d, equalities_z
  end interface
  interface krylsq_solver_covariance
    module procedure covariance_d, covariance_z
  end interface
  interface is_packed
    module procedure is_packed_d, is_packed_z, is_packed_i
  end interface
  interface krylsq_free
    module procedure free_matrix, free_solver, free_sdp
  end interface

  ! The C functions. Each has its own body: gfortran 12 loses VALUE in a bind(c) PROCEDURE statement.
  interface
    type(c_ptr) function c_version() bind(c, name='krylsq_version')
      import
    end function
    type(c_ptr) function c_last_error() bind(c, name='krylsq_last_error')
      import
    end function
    type(c_ptr) function c_status_name(status) bind(c, name='krylsq_status_name')
      import
      integer(c_int), value, intent(in) :: status
    end function
    integer(c_size_t) function c_strlen(text) bind(c, name='strlen')
      import
      type(c_ptr), value, intent(in) :: text
    end function
    integer(c_int) function c_fail(status, message) bind(c, name='krylsq_fail')
      import
      integer(c_int), value, intent(in) :: status
      character(kind=c_char), intent(in) :: message(*)
    end function
    type(c_ptr) function c_info(handle) bind(c, name='krylsq_matrix_info')
      import
      type(c_ptr), value, intent(in) :: handle
    end function
    type(c_ptr) function c_solver_report(handle) bind(c, name='krylsq_solver_report')
      import
      type(c_ptr), value, intent(in) :: handle
    end function
    type(c_ptr) function c_sdp_get_report(handle) bind(c, name='krylsq_sdp_get_report')
      import
      type(c_ptr), value, intent(in) :: handle
    end function
    subroutine c_free_matrix(handle) bind(c, name='krylsq_matrix_free')
      import
      type(c_ptr), value, intent(in) :: handle
    end subroutine
    subroutine c_free_solver(handle) bind(c, name='krylsq_solver_free')
      import
      type(c_ptr), value, intent(in) :: handle
    end subroutine
    subroutine c_free_sdp(handle) bind(c, name='krylsq_sdp_free')
      import
      type(c_ptr), value, intent(in) :: handle
    end subroutine
    integer(c_int) function c_changed(handle) bind(c, name='krylsq_matrix_changed')
      import
      type(c_ptr), value, intent(in) :: handle
    end function
    integer(c_int) function c_setup(handle) bind(c, name='krylsq_solver_setup')
      import
      type(c_ptr), value, intent(in) :: handle
    end function
    integer(c_int) function c_guess_d(handle, x) bind(c, name='krylsq_set_guess')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_guess_z(handle, x) bind(c, name='krylsq_set_guess_z')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_iterate_d(handle, x) bind(c, name='krylsq_progress_solution')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_iterate_z(handle, x) bind(c, name='krylsq_progress_solution_z')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_solve_d(handle, x, y) bind(c, name='krylsq_solve')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_solve_z(handle, x, y) bind(c, name='krylsq_solve_z')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_solve_many_d(handle, layout, count, b, ldb, x, ldx) bind(c, name='krylsq_solve_many')
      import
      type(c_ptr), value, intent(in) :: handle, b, x
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: count, ldb, ldx
    end function
    integer(c_int) function c_solve_many_z(handle, layout, count, b, ldb, x, ldx) bind(c, name='krylsq_solve_many_z')
      import
      type(c_ptr), value, intent(in) :: handle, b, x
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: count, ldb, ldx
    end function
    integer(c_int) function c_weights(handle, x) &
      bind(c, name='krylsq_set_weights')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_sigma(handle, x) &
      bind(c, name='krylsq_set_sigma')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_bounds(handle, x, y) &
      bind(c, name='krylsq_set_bounds')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_penalty(handle, x) &
      bind(c, name='krylsq_set_penalty')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_inequalities(handle, x, y) &
      bind(c, name='krylsq_set_inequalities')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_undamped(handle, count, index) &
      bind(c, name='krylsq_set_undamped')
      import
      type(c_ptr), value, intent(in) :: handle, index
      integer(c_int64_t), value, intent(in) :: count
    end function
    integer(c_int) function c_multipliers(handle, x, y, z) &
      bind(c, name='krylsq_solver_multipliers')
      import
      type(c_ptr), value, intent(in) :: handle, x, y, z
    end function
    integer(c_int) function c_multipliers_z(handle, x) &
      bind(c, name='krylsq_solver_multipliers_z')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_active(handle, x, y) &
      bind(c, name='krylsq_solver_active')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_std_errors(handle, x) &
      bind(c, name='krylsq_solver_std_errors')
      import
      type(c_ptr), value, intent(in) :: handle, x
    end function
    integer(c_int) function c_equalities_d(handle, x, y) &
      bind(c, name='krylsq_set_equalities')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_covariance_d(handle, count, index, a, ld) &
      bind(c, name='krylsq_solver_covariance')
      import
      type(c_ptr), value, intent(in) :: handle, index, a
      integer(c_int64_t), value, intent(in) :: count, ld
    end function
    integer(c_int) function c_batch_d(layout, m, n, nrhs, a, lda, step_a, b, ldb, step_b, rcond, count, ranks, statuses) &
      bind(c, name='krylsq_dlstsq_batch')
      import
      type(c_ptr), value, intent(in) :: a, b, ranks, statuses
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: m, n, nrhs, lda, step_a, ldb, step_b, count
      real(c_double), value, intent(in) :: rcond
    end function
    integer(c_int) function c_equalities_z(handle, x, y) &
      bind(c, name='krylsq_set_equalities_z')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_covariance_z(handle, count, index, a, ld) &
      bind(c, name='krylsq_solver_covariance_z')
      import
      type(c_ptr), value, intent(in) :: handle, index, a
      integer(c_int64_t), value, intent(in) :: count, ld
    end function
    integer(c_int) function c_batch_z(layout, m, n, nrhs, a, lda, step_a, b, ldb, step_b, rcond, count, ranks, statuses) &
      bind(c, name='krylsq_zlstsq_batch')
      import
      type(c_ptr), value, intent(in) :: a, b, ranks, statuses
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: m, n, nrhs, lda, step_a, ldb, step_b, count
      real(c_double), value, intent(in) :: rcond
    end function
    integer(c_int) function c_schur_update(handle, x, y) bind(c, name='krylsq_matrix_schur_update')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
    end function
    integer(c_int) function c_sdp_solve(handle, x, y, z) bind(c, name='krylsq_sdp_solve')
      import
      type(c_ptr), value, intent(in) :: handle, x, y, z
    end function
    integer(c_int) function c_dense_d(handle, layout, m, n, a, lda) bind(c, name='krylsq_matrix_dense')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: m, n, lda
      type(c_ptr), value, intent(in) :: a
    end function
    integer(c_int) function c_dense_z(handle, layout, m, n, a, lda) bind(c, name='krylsq_matrix_dense_z')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: m, n, lda
      type(c_ptr), value, intent(in) :: a
    end function
    integer(c_int) function c_csr_d(handle, m, n, start, index, values, base) bind(c, name='krylsq_matrix_csr')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      type(c_ptr), value, intent(in) :: start, index, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_csr_z(handle, m, n, start, index, values, base) bind(c, name='krylsq_matrix_csr_z')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      type(c_ptr), value, intent(in) :: start, index, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_csc_d(handle, m, n, start, index, values, base) bind(c, name='krylsq_matrix_csc')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      type(c_ptr), value, intent(in) :: start, index, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_csc_z(handle, m, n, start, index, values, base) bind(c, name='krylsq_matrix_csc_z')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      type(c_ptr), value, intent(in) :: start, index, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_triplets_d(handle, m, n, count, row, column, values, base) &
      bind(c, name='krylsq_matrix_triplets')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n, count
      type(c_ptr), value, intent(in) :: row, column, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_triplets_z(handle, m, n, count, row, column, values, base) &
      bind(c, name='krylsq_matrix_triplets_z')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n, count
      type(c_ptr), value, intent(in) :: row, column, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_callback_d(handle, m, n, plain, adjoint, context) bind(c, name='krylsq_matrix_callback')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      type(c_funptr), value, intent(in) :: plain, adjoint
      type(c_ptr), value, intent(in) :: context
    end function
    integer(c_int) function c_callback_z(handle, m, n, plain, adjoint, context) bind(c, name='krylsq_matrix_callback_z')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      type(c_funptr), value, intent(in) :: plain, adjoint
      type(c_ptr), value, intent(in) :: context
    end function
    integer(c_int) function c_distribute(handle, rank, ranks, sum, context) bind(c, name='krylsq_matrix_distribute')
      import
      type(c_ptr), value, intent(in) :: handle, context
      integer(c_int), value, intent(in) :: rank, ranks
      type(c_funptr), value, intent(in) :: sum
    end function
    integer(c_int) function c_apply_d(handle, product, x, y) bind(c, name='krylsq_matrix_apply')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
      integer(c_int), value, intent(in) :: product
    end function
    integer(c_int) function c_apply_z(handle, product, x, y) bind(c, name='krylsq_matrix_apply_z')
      import
      type(c_ptr), value, intent(in) :: handle, x, y
      integer(c_int), value, intent(in) :: product
    end function
    integer(c_int) function c_get_dense_d(handle, a, lda) bind(c, name='krylsq_matrix_get_dense')
      import
      type(c_ptr), value, intent(in) :: handle, a
      integer(c_int64_t), value, intent(in) :: lda
    end function
    integer(c_int) function c_get_dense_z(handle, a, lda) bind(c, name='krylsq_matrix_get_dense_z')
      import
      type(c_ptr), value, intent(in) :: handle, a
      integer(c_int64_t), value, intent(in) :: lda
    end function
    integer(c_int) function c_read(handle, b, path) bind(c, name='krylsq_matrix_read')
      import
      type(c_ptr), intent(out) :: handle
      type(c_ptr), value, intent(in) :: b
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_write(handle, path) bind(c, name='krylsq_matrix_write')
      import
      type(c_ptr), value, intent(in) :: handle
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_generate(name, options, handle, b, x) bind(c, name='krylsq_generate')
      import
      character(kind=c_char), intent(in) :: name(*), options(*)
      type(c_ptr), intent(out) :: handle
      type(c_ptr), value, intent(in) :: b, x
    end function
    integer(c_int) function c_gauss_legendre(n, lower, upper, nodes, weights) bind(c, name='krylsq_gauss_legendre')
      import
      integer(c_int64_t), value, intent(in) :: n
      real(c_double), value, intent(in) :: lower, upper
      type(c_ptr), value, intent(in) :: nodes, weights
    end function
    integer(c_int) function c_fredholm(handle, m, s_lower, s_upper, n, t_lower, t_upper, kernel, context) &
      bind(c, name='krylsq_matrix_fredholm')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, n
      real(c_double), value, intent(in) :: s_lower, s_upper, t_lower, t_upper
      type(c_funptr), value, intent(in) :: kernel
      type(c_ptr), value, intent(in) :: context
    end function
    integer(c_int) function c_solver_new(handle, matrix) bind(c, name='krylsq_solver_new')
      import
      type(c_ptr), intent(out) :: handle
      type(c_ptr), value, intent(in) :: matrix
    end function
    integer(c_int) function c_set(handle, name, text) bind(c, name='krylsq_set_string')
      import
      type(c_ptr), value, intent(in) :: handle, text
      character(kind=c_char), intent(in) :: name(*)
    end function
    integer(c_int) function c_sdp_set(handle, name, text) bind(c, name='krylsq_sdp_set_string')
      import
      type(c_ptr), value, intent(in) :: handle, text
      character(kind=c_char), intent(in) :: name(*)
    end function
    integer(c_int) function c_preconditioner_d(handle, side, plain, adjoint, context) &
      bind(c, name='krylsq_set_preconditioner')
      import
      type(c_ptr), value, intent(in) :: handle, context
      integer(c_int), value, intent(in) :: side
      type(c_funptr), value, intent(in) :: plain, adjoint
    end function
    integer(c_int) function c_preconditioner_z(handle, side, plain, adjoint, context) &
      bind(c, name='krylsq_set_preconditioner_z')
      import
      type(c_ptr), value, intent(in) :: handle, context
      integer(c_int), value, intent(in) :: side
      type(c_funptr), value, intent(in) :: plain, adjoint
    end function
    integer(c_int) function c_mapping_d(handle, callback, context) bind(c, name='krylsq_set_mapping')
      import
      type(c_ptr), value, intent(in) :: handle, context
      type(c_funptr), value, intent(in) :: callback
    end function
    integer(c_int) function c_mapping_z(handle, callback, context) bind(c, name='krylsq_set_mapping_z')
      import
      type(c_ptr), value, intent(in) :: handle, context
      type(c_funptr), value, intent(in) :: callback
    end function
    integer(c_int) function c_monitor(handle, callback, context) bind(c, name='krylsq_set_monitor')
      import
      type(c_ptr), value, intent(in) :: handle, context
      type(c_funptr), value, intent(in) :: callback
    end function
    integer(c_int) function c_augment_d(handle, count, w, ldw) bind(c, name='krylsq_set_augmentation')
      import
      type(c_ptr), value, intent(in) :: handle, w
      integer(c_int64_t), value, intent(in) :: count, ldw
    end function
    integer(c_int) function c_augment_z(handle, count, w, ldw) bind(c, name='krylsq_set_augmentation_z')
      import
      type(c_ptr), value, intent(in) :: handle, w
      integer(c_int64_t), value, intent(in) :: count, ldw
    end function
    integer(c_int) function c_factor_d(handle, factor, a, lda) bind(c, name='krylsq_solver_factor')
      import
      type(c_ptr), value, intent(in) :: handle, a
      integer(c_int), value, intent(in) :: factor
      integer(c_int64_t), value, intent(in) :: lda
    end function
    integer(c_int) function c_factor_z(handle, factor, a, lda) bind(c, name='krylsq_solver_factor_z')
      import
      type(c_ptr), value, intent(in) :: handle, a
      integer(c_int), value, intent(in) :: factor
      integer(c_int64_t), value, intent(in) :: lda
    end function
    integer(c_int) function c_series(handle, series, values, count) bind(c, name='krylsq_solver_series')
      import
      type(c_ptr), value, intent(in) :: handle
      integer(c_int), value, intent(in) :: series
      type(c_ptr), intent(out) :: values
      integer(c_int64_t), intent(out) :: count
    end function
    integer(c_int) function c_lstsq_d(layout, m, n, nrhs, a, lda, b, ldb, rcond, rank) bind(c, name='krylsq_dlstsq')
      import
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: m, n, nrhs, lda, ldb
      type(c_ptr), value, intent(in) :: a, b
      real(c_double), value, intent(in) :: rcond
      integer(c_int32_t), intent(out) :: rank
    end function
    integer(c_int) function c_lstsq_z(layout, m, n, nrhs, a, lda, b, ldb, rcond, rank) bind(c, name='krylsq_zlstsq')
      import
      integer(c_int), value, intent(in) :: layout
      integer(c_int64_t), value, intent(in) :: m, n, nrhs, lda, ldb
      type(c_ptr), value, intent(in) :: a, b
      real(c_double), value, intent(in) :: rcond
      integer(c_int32_t), intent(out) :: rank
    end function
    integer(c_int) function c_sdp_new(handle, m, blocks, sizes, c, count, matrix, block, row, column, values, base) &
      bind(c, name='krylsq_sdp_new')
      import
      type(c_ptr), intent(out) :: handle
      integer(c_int64_t), value, intent(in) :: m, blocks, count
      type(c_ptr), value, intent(in) :: sizes, c, matrix, block, row, column, values
      integer(c_int), value, intent(in) :: base
    end function
    integer(c_int) function c_sdp_read(handle, path) bind(c, name='krylsq_sdp_read')
      import
      type(c_ptr), intent(out) :: handle
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_schur(handle, sdp, x, z_inverse) bind(c, name='krylsq_matrix_schur')
      import
      type(c_ptr), intent(out) :: handle
      type(c_ptr), value, intent(in) :: sdp, x, z_inverse
    end function
  end interface

contains

  ! Strings, and checks that C cannot make.

  function from_c(text) result(string)
    type(c_ptr), intent(in) :: text
    character(:), allocatable :: string
    character(kind=c_char), pointer :: characters(:)
    call c_f_pointer(text, characters, [c_strlen(text)])
    allocate (character(size(characters)) :: string)
    if (len(string) > 0) string = transfer(characters, string)
  end function

  function krylsq_version() result(string)
    character(:), allocatable :: string
    string = from_c(c_version())
  end function

  function krylsq_last_error() result(string)
    character(:), allocatable :: string
    string = from_c(c_last_error())
  end function

  function krylsq_status_name(status) result(string)
    integer, intent(in) :: status
    character(:), allocatable :: string
    string = from_c(c_status_name(int(status, c_int)))
  end function

  integer function refuse(reason)
    character(*), intent(in) :: reason
    refuse = c_fail(int(KRYLSQ_ERROR_ARGUMENT, c_int), reason//c_null_char)
  end function

  !> An error for the first of the lengths that is not the one wanted.
  integer function check_lengths(names, lengths, wanted) result(status)
    character(*), intent(in) :: names(:)
    integer, intent(in) :: lengths(:)
    integer(i8), intent(in) :: wanted(:)
    character(160) :: reason
    integer :: k
    status = KRYLSQ_OK
    do k = size(names), 1, -1
      if (lengths(k) == wanted(k)) cycle
      write (reason, '(a, " has length ", i0, ", and ", i0, " is needed")') trim(names(k)), lengths(k), wanted(k)
      status = refuse(trim(reason))
    end do
  end function

  integer(i8) function bytes_between(first, second)
    type(c_ptr), intent(in) :: first, second
    bytes_between = transfer(second, 0_c_intptr_t) - transfer(first, 0_c_intptr_t)
  end function

  ! By addresses: gfortran's is_contiguous passes a component such as t%v, whose entries lie apart.
  logical function is_packed_d(v) result(packed)
    real(dp), pointer, intent(in) :: v(:)
    packed = is_contiguous(v)
    if (size(v) > 1) packed = bytes_between(c_loc(v(lbound(v, 1))), c_loc(v(lbound(v, 1) + 1))) == storage_size(v)/8
  end function

  logical function is_packed_z(v) result(packed)
    complex(dp), pointer, intent(in) :: v(:)
    packed = is_contiguous(v)
    if (size(v) > 1) packed = bytes_between(c_loc(v(lbound(v, 1))), c_loc(v(lbound(v, 1) + 1))) == storage_size(v)/8
  end function

  logical function is_packed_i(v) result(packed)
    integer(i4), pointer, intent(in) :: v(:)
    packed = is_contiguous(v)
    if (size(v) > 1) packed = bytes_between(c_loc(v(lbound(v, 1))), c_loc(v(lbound(v, 1) + 1))) == storage_size(v)/8
  end function

  !> The stride between columns, from the addresses of a(1, 1), a(2, 1) and a(1, 2); -1 if C cannot follow it.
  integer(i8) function leading_dimension(extent, bytes, corner, below, beside) result(stride)
    integer, intent(in) :: extent(2), bytes
    type(c_ptr), intent(in) :: corner, below, beside
    stride = extent(1)
    if (extent(2) > 1) stride = bytes_between(corner, beside)/bytes
    if (extent(1) > 1 .and. bytes_between(corner, below) /= bytes) stride = -1
    if (modulo(bytes_between(corner, beside), int(bytes, i8)) /= 0) stride = -1
  end function

  ! Callbacks, as C sees them.

  recursive integer(c_int) function call_plain(context, x, y) bind(c, name='') result(status)
    type(c_ptr), value, intent(in) :: context, x, y
    status = call_map(context, .false., x, y)
  end function

  recursive integer(c_int) function call_adjoint(context, x, y) bind(c, name='') result(status)
    type(c_ptr), value, intent(in) :: context, x, y
    status = call_map(context, .true., x, y)
  end function

  recursive integer function call_map(context, adjoint, x, y) result(status)
    type(c_ptr), intent(in) :: context, x, y
    logical, intent(in) :: adjoint
    type(closure), pointer :: calls
    real(dp), pointer :: real_x(:), real_y(:)
    complex(dp), pointer :: complex_x(:), complex_y(:)
    call c_f_pointer(context, calls)
    if (associated(calls%plain)) then
      call c_f_pointer(x, real_x, [merge(calls%m, calls%n, adjoint)])
      call c_f_pointer(y, real_y, [merge(calls%n, calls%m, adjoint)])
      if (adjoint) call calls%adjoint(real_x, real_y, status)
      if (.not. adjoint) call calls%plain(real_x, real_y, status)
    else
      call c_f_pointer(x, complex_x, [merge(calls%m, calls%n, adjoint)])
      call c_f_pointer(y, complex_y, [merge(calls%n, calls%m, adjoint)])
      if (adjoint) call calls%adjoint_z(complex_x, complex_y, status)
      if (.not. adjoint) call calls%plain_z(complex_x, complex_y, status)
    end if
  end function

  type(c_funptr) function adjoint_if(present)
    logical, intent(in) :: present
    adjoint_if = c_null_funptr
    if (present) adjoint_if = c_funloc(call_adjoint)
  end function

  recursive integer(c_int) function call_sum(context, values, count) bind(c, name='') result(status)
    type(c_ptr), value, intent(in) :: context
    integer(i8), value, intent(in) :: count
    real(dp), intent(inout) :: values(count)
    type(closure), pointer :: calls
    integer :: own
    call c_f_pointer(context, calls)
    call calls%sum(values, own)
    status = merge(0_c_int, 1_c_int, own == 0)
  end function

  recursive integer(c_int) function call_monitor(context, progress) bind(c, name='')
    type(c_ptr), value, intent(in) :: context
    type(c_progress), intent(in), target :: progress
    type(closure), pointer :: calls
    logical :: stop
    call c_f_pointer(context, calls)
    call calls%monitor(krylsq_progress(progress%iteration, progress%estimate, c_loc(progress), calls%n), stop)
    call_monitor = merge(1, 0, stop)
  end function

  integer(c_int) function call_kernel(context, s, t, value) bind(c, name='')
    type(c_ptr), value, intent(in) :: context
    real(dp), value, intent(in) :: s, t
    real(dp), intent(out) :: value
    type(closure), pointer :: calls
    call c_f_pointer(context, calls)
    value = calls%kernel(s, t)
    call_kernel = 0
  end function

  ! Matrices.

  subroutine dense_d(matrix, a, status)
    type(krylsq_matrix), intent(out) :: matrix
    real(dp), pointer, intent(in) :: a(:, :)
    integer, intent(out) :: status
    call flagged_dense_d(matrix, a, status, 0)
  end subroutine

  subroutine flagged_dense_d(matrix, a, status, flags)
    type(krylsq_matrix), intent(out) :: matrix
    real(dp), pointer, intent(in) :: a(:, :)
    integer, intent(out) :: status
    integer, intent(in) :: flags
    type(c_ptr) :: corner
    integer(i8) :: stride
    if (.not. associated(a)) then
      status = refuse('a is not associated')
      return
    end if
    corner = c_null_ptr
    stride = size(a, 1)
    associate (i => lbound(a, 1), j => lbound(a, 2))
      if (size(a, kind=i8) > 0) then
        corner = c_loc(a(i, j))
        stride = leading_dimension(shape(a), storage_size(a)/8, corner, c_loc(a(min(i + 1, ubound(a, 1)), j)), &
                                   c_loc(a(i, min(j + 1, ubound(a, 2)))))
      end if
    end associate
    status = KRYLSQ_OK
    if (stride < 0) status = refuse('the columns of a are not contiguous and in order; pass a copy')
    if (status == KRYLSQ_OK) &
      status = c_dense_d(matrix%handle, BY_COLUMNS + int(flags, c_int), size(a, 1, i8), size(a, 2, i8), corner, stride)
  end subroutine

  subroutine dense_z(matrix, a, status)
    type(krylsq_matrix), intent(out) :: matrix
    complex(dp), pointer, intent(in) :: a(:, :)
    integer, intent(out) :: status
    call flagged_dense_z(matrix, a, status, 0)
  end subroutine

  subroutine flagged_dense_z(matrix, a, status, flags)
    type(krylsq_matrix), intent(out) :: matrix
    complex(dp), pointer, intent(in) :: a(:, :)
    integer, intent(out) :: status
    integer, intent(in) :: flags
    type(c_ptr) :: corner
    integer(i8) :: stride
    if (.not. associated(a)) then
      status = refuse('a is not associated')
      return
    end if
    corner = c_null_ptr
    stride = size(a, 1)
    associate (i => lbound(a, 1), j => lbound(a, 2))
      if (size(a, kind=i8) > 0) then
        corner = c_loc(a(i, j))
        stride = leading_dimension(shape(a), storage_size(a)/8, corner, c_loc(a(min(i + 1, ubound(a, 1)), j)), &
                                   c_loc(a(i, min(j + 1, ubound(a, 2)))))
      end if
    end associate
    status = KRYLSQ_OK
    if (stride < 0) status = refuse('the columns of a are not contiguous and in order; pass a copy')
    if (status == KRYLSQ_OK) &
      status = c_dense_z(matrix%handle, BY_COLUMNS + int(flags, c_int), size(a, 1, i8), size(a, 2, i8), corner, stride)
  end subroutine

  integer function check_compressed(lines, start, index, values) result(status)
    integer, intent(in) :: lines, values
    integer(i4), pointer, intent(in) :: start(:), index(:)
    status = KRYLSQ_OK
    if (.not. (associated(start) .and. associated(index)) .or. values < 0 .or. lines < 0) then
      status = refuse('a size is negative, or the values or indices are not associated and contiguous')
    else if (.not. (is_packed(start) .and. is_packed(index)) .or. size(start) <= lines) then
      status = refuse('the indices must be contiguous, with one start more than there are rows (or columns)')
    else if (start(lbound(start, 1) + lines) - 1 > min(size(index), values)) then
      status = refuse('the last start points past the end of the indices or of the values')
    end if
  end function

  subroutine compressed_d(create, matrix, m, n, lines, start, index, values, status)
    procedure(c_csr_d) :: create
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n, lines
    integer(i4), pointer, intent(in) :: start(:), index(:)
    real(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    integer :: count
    count = -1
    if (associated(values)) count = merge(size(values), -1, is_packed(values))
    status = check_compressed(lines, start, index, count)
    if (status == KRYLSQ_OK) &
      status = create(matrix%handle, int(m, i8), int(n, i8), c_loc(start), c_loc(index), c_loc(values), 1_c_int)
  end subroutine

  subroutine compressed_z(create, matrix, m, n, lines, start, index, values, status)
    procedure(c_csr_d) :: create
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n, lines
    integer(i4), pointer, intent(in) :: start(:), index(:)
    complex(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    integer :: count
    count = -1
    if (associated(values)) count = merge(size(values), -1, is_packed(values))
    status = check_compressed(lines, start, index, count)
    if (status == KRYLSQ_OK) &
      status = create(matrix%handle, int(m, i8), int(n, i8), c_loc(start), c_loc(index), c_loc(values), 1_c_int)
  end subroutine

  subroutine csr_d(matrix, m, n, row_start, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i4), pointer, intent(in) :: row_start(:), column(:)
    real(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    call compressed_d(c_csr_d, matrix, m, n, m, row_start, column, values, status)
  end subroutine

  subroutine csr_z(matrix, m, n, row_start, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i4), pointer, intent(in) :: row_start(:), column(:)
    complex(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    call compressed_z(c_csr_z, matrix, m, n, m, row_start, column, values, status)
  end subroutine

  subroutine csc_d(matrix, m, n, column_start, row, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i4), pointer, intent(in) :: column_start(:), row(:)
    real(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    call compressed_d(c_csc_d, matrix, m, n, n, column_start, row, values, status)
  end subroutine

  subroutine csc_z(matrix, m, n, column_start, row, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i4), pointer, intent(in) :: column_start(:), row(:)
    complex(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    call compressed_z(c_csc_z, matrix, m, n, n, column_start, row, values, status)
  end subroutine

  subroutine triplets_d(matrix, m, n, row, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i4), intent(in), contiguous, target :: row(:), column(:)
    real(dp), intent(in), contiguous, target :: values(:)
    integer, intent(out) :: status
    status = check_lengths(['row   ', 'column'], [size(row), size(column)], spread(size(values, kind=i8), 1, 2))
    if (status == KRYLSQ_OK) status = c_triplets_d(matrix%handle, int(m, i8), int(n, i8), size(values, kind=i8), &
                                                   c_loc(row), c_loc(column), c_loc(values), 1_c_int)
  end subroutine

  subroutine triplets_z(matrix, m, n, row, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i4), intent(in), contiguous, target :: row(:), column(:)
    complex(dp), intent(in), contiguous, target :: values(:)
    integer, intent(out) :: status
    status = check_lengths(['row   ', 'column'], [size(row), size(column)], spread(size(values, kind=i8), 1, 2))
    if (status == KRYLSQ_OK) status = c_triplets_z(matrix%handle, int(m, i8), int(n, i8), size(values, kind=i8), &
                                                   c_loc(row), c_loc(column), c_loc(values), 1_c_int)
  end subroutine

  subroutine krylsq_matrix_callback(matrix, m, n, apply, status, apply_adjoint)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    procedure(krylsq_apply_fn) :: apply
    integer, intent(out) :: status
    procedure(krylsq_apply_fn), optional :: apply_adjoint
    allocate (matrix%calls, source=closure(m, n), stat=status)
    if (status /= 0) then
      status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
      return
    end if
    matrix%calls%plain => apply
    if (present(apply_adjoint)) matrix%calls%adjoint => apply_adjoint
    status = c_callback_d(matrix%handle, int(m, i8), int(n, i8), c_funloc(call_plain), &
                          adjoint_if(present(apply_adjoint)), c_loc(matrix%calls))
    if (status /= KRYLSQ_OK) deallocate (matrix%calls)
  end subroutine

  subroutine krylsq_matrix_callback_z(matrix, m, n, apply, status, apply_adjoint)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    procedure(krylsq_apply_z_fn) :: apply
    integer, intent(out) :: status
    procedure(krylsq_apply_z_fn), optional :: apply_adjoint
    allocate (matrix%calls, source=closure(m, n), stat=status)
    if (status /= 0) then
      status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
      return
    end if
    matrix%calls%plain_z => apply
    if (present(apply_adjoint)) matrix%calls%adjoint_z => apply_adjoint
    status = c_callback_z(matrix%handle, int(m, i8), int(n, i8), c_funloc(call_plain), &
                          adjoint_if(present(apply_adjoint)), c_loc(matrix%calls))
    if (status /= KRYLSQ_OK) deallocate (matrix%calls)
  end subroutine

  !> y = A x, or the product that `product` names.
  recursive subroutine apply_d(matrix, x, y, status, product)
    type(krylsq_matrix), intent(in) :: matrix
    real(dp), intent(in), contiguous, target :: x(:)
    real(dp), intent(out), contiguous, target :: y(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: product
    status = check_product(matrix, int(product_or_plain(product)), size(x), size(y))
    if (status == KRYLSQ_OK) status = c_apply_d(matrix%handle, product_or_plain(product), c_loc(x), c_loc(y))
  end subroutine

  recursive subroutine apply_z(matrix, x, y, status, product)
    type(krylsq_matrix), intent(in) :: matrix
    complex(dp), intent(in), contiguous, target :: x(:)
    complex(dp), intent(out), contiguous, target :: y(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: product
    status = check_product(matrix, int(product_or_plain(product)), size(x), size(y))
    if (status == KRYLSQ_OK) status = c_apply_z(matrix%handle, product_or_plain(product), c_loc(x), c_loc(y))
  end subroutine

  subroutine get_dense_d(matrix, a, status)
    type(krylsq_matrix), intent(in) :: matrix
    real(dp), allocatable, target, intent(out) :: a(:, :)
    integer, intent(out) :: status
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    allocate (a(info%rows, info%columns), stat=status)
    if (status /= 0) status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
    if (status == 0) status = c_get_dense_d(matrix%handle, c_loc(a), info%rows)
  end subroutine

  subroutine get_dense_z(matrix, a, status)
    type(krylsq_matrix), intent(in) :: matrix
    complex(dp), allocatable, target, intent(out) :: a(:, :)
    integer, intent(out) :: status
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    allocate (a(info%rows, info%columns), stat=status)
    if (status /= 0) status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
    if (status == 0) status = c_get_dense_z(matrix%handle, c_loc(a), info%rows)
  end subroutine

  integer(c_int) function product_or_plain(product)
    integer, intent(in), optional :: product
    product_or_plain = KRYLSQ_PLAIN
    if (present(product)) product_or_plain = int(product, c_int)
  end function

  integer function check_product(matrix, product, x_length, y_length) result(status)
    type(krylsq_matrix), intent(in) :: matrix
    integer, intent(in) :: product, x_length, y_length
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    status = check_lengths(['x', 'y'], [x_length, y_length], [merge(info%rows, info%columns, product == KRYLSQ_ADJOINT), &
                                                              merge(info%rows, info%columns, product == KRYLSQ_PLAIN)])
  end function

  !> `rank` counts from 0, as in MPI.
  subroutine krylsq_matrix_distribute(matrix, rank, ranks, sum, status)
    type(krylsq_matrix), intent(inout) :: matrix
    integer, intent(in) :: rank, ranks
    procedure(krylsq_sum_fn) :: sum
    integer, intent(out) :: status
    if (.not. associated(matrix%calls)) then
      status = refuse('only a callback matrix can be distributed')
      return
    end if
    matrix%calls%sum => sum
    status = c_distribute(matrix%handle, int(rank, c_int), int(ranks, c_int), c_funloc(call_sum), c_loc(matrix%calls))
  end subroutine

  subroutine krylsq_matrix_changed(matrix, status)
    type(krylsq_matrix), intent(inout) :: matrix
    integer, intent(out) :: status
    status = c_changed(matrix%handle)
  end subroutine

  type(krylsq_info) function krylsq_matrix_info(matrix) result(info)
    type(krylsq_matrix), intent(in) :: matrix
    type(krylsq_info), pointer :: original
    if (.not. c_associated(matrix%handle)) return
    call c_f_pointer(c_info(matrix%handle), original)
    info = original
  end function

  subroutine krylsq_matrix_read(matrix, path, status, b)
    type(krylsq_matrix), intent(out) :: matrix
    character(*), intent(in) :: path
    integer, intent(out) :: status
    type(krylsq_matrix), intent(out), optional, target :: b
    status = c_read(matrix%handle, handle_address(b), trim(path)//c_null_char)
  end subroutine

  type(c_ptr) function handle_address(matrix)
    type(krylsq_matrix), intent(in), optional, target :: matrix
    handle_address = c_null_ptr
    if (present(matrix)) handle_address = c_loc(matrix%handle)
  end function

  subroutine krylsq_matrix_write(matrix, path, status)
    type(krylsq_matrix), intent(in) :: matrix
    character(*), intent(in) :: path
    integer, intent(out) :: status
    status = c_write(matrix%handle, trim(path)//c_null_char)
  end subroutine

  subroutine krylsq_generate(name, options, matrix, status, b, x)
    character(*), intent(in) :: name, options
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(out) :: status
    type(krylsq_matrix), intent(out), optional, target :: b, x
    status = c_generate(trim(name)//c_null_char, options//c_null_char, matrix%handle, handle_address(b), handle_address(x))
  end subroutine

  subroutine krylsq_gauss_legendre(lower, upper, nodes, weights, status)
    real(dp), intent(in) :: lower, upper
    real(dp), intent(out), contiguous, target :: nodes(:), weights(:)
    integer, intent(out) :: status
    status = check_lengths(['weights'], [size(weights)], [size(nodes, kind=i8)])
    if (status == KRYLSQ_OK) status = c_gauss_legendre(size(nodes, kind=i8), lower, upper, c_loc(nodes), c_loc(weights))
  end subroutine

  !> s and t are the ends of the two intervals.
  subroutine krylsq_matrix_fredholm(matrix, m, s, n, t, kernel, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    real(dp), intent(in) :: s(2), t(2)
    procedure(krylsq_kernel_fn) :: kernel
    integer, intent(out) :: status
    type(closure), target :: calls
    calls%kernel => kernel
    status = c_fredholm(matrix%handle, int(m, i8), s(1), s(2), int(n, i8), t(1), t(2), c_funloc(call_kernel), c_loc(calls))
  end subroutine

  subroutine free_matrix(matrix)
    type(krylsq_matrix), intent(inout) :: matrix
    call c_free_matrix(matrix%handle)
    if (associated(matrix%calls)) deallocate (matrix%calls)
    matrix%handle = c_null_ptr
  end subroutine

  ! Solvers.

  subroutine krylsq_solver_new(solver, matrix, status)
    type(krylsq_solver), intent(out) :: solver
    type(krylsq_matrix), intent(in) :: matrix
    integer, intent(out) :: status
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    solver%m = info%rows
    solver%n = info%columns
    allocate (solver%calls(KRYLSQ_RIGHT:MONITOR), stat=status)
    if (status /= 0) status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
    if (status == 0) status = c_solver_new(solver%handle, matrix%handle)
    if (status /= KRYLSQ_OK) call free_solver(solver)
  end subroutine

  subroutine free_solver(solver)
    type(krylsq_solver), intent(inout) :: solver
    call c_free_solver(solver%handle)
    if (associated(solver%calls)) deallocate (solver%calls)
    solver%handle = c_null_ptr
  end subroutine

  !> Empty text restores the default.
  integer function set_option(setter, handle, name, value) result(status)
    procedure(c_set) :: setter
    type(c_ptr), intent(in) :: handle
    character(*), intent(in) :: name, value
    character(len(value) + 1, c_char), target :: text
    text = trim(adjustl(value))//c_null_char
    status = setter(handle, trim(name)//c_null_char, merge(c_loc(text), c_null_ptr, len_trim(value) > 0))
  end function

  character(32) function real_text(value)
    real(dp), intent(in) :: value
    write (real_text, '(es32.17e3)') value
  end function

  character(32) function integer_text(value)
    integer(i8), intent(in) :: value
    write (integer_text, '(i0)') value
  end function

  subroutine set_text(solver, name, value, status)
    type(krylsq_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    character(*), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_set, solver%handle, name, value)
  end subroutine

  subroutine set_real(solver, name, value, status)
    type(krylsq_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_set, solver%handle, name, real_text(value))
  end subroutine

  subroutine set_integer(solver, name, value, status)
    type(krylsq_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    integer(i4), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_set, solver%handle, name, integer_text(int(value, i8)))
  end subroutine

  subroutine set_long(solver, name, value, status)
    type(krylsq_solver), intent(inout) :: solver
    character(*), intent(in) :: name
    integer(i8), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_set, solver%handle, name, integer_text(value))
  end subroutine

  subroutine set_sdp_text(sdp, name, value, status)
    type(krylsq_sdp), intent(inout) :: sdp
    character(*), intent(in) :: name
    character(*), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_sdp_set, sdp%handle, name, value)
  end subroutine

  subroutine set_sdp_real(sdp, name, value, status)
    type(krylsq_sdp), intent(inout) :: sdp
    character(*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_sdp_set, sdp%handle, name, real_text(value))
  end subroutine

  subroutine set_sdp_integer(sdp, name, value, status)
    type(krylsq_sdp), intent(inout) :: sdp
    character(*), intent(in) :: name
    integer(i4), intent(in) :: value
    integer, intent(out) :: status
    status = set_option(c_sdp_set, sdp%handle, name, integer_text(int(value, i8)))
  end subroutine

  !> Stores the shape in a slot of the solver, whose address becomes the context of a callback.
  integer function open_slot(solver, slot, m, n) result(status)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(in) :: slot
    integer(i8), intent(in) :: m, n
    status = KRYLSQ_OK
    if (.not. associated(solver%calls)) status = refuse('the solver has not been created')
    if (slot < 0) status = refuse('side is neither KRYLSQ_RIGHT nor KRYLSQ_LEFT')
    if (status == KRYLSQ_OK) solver%calls(slot) = closure(m, n)
  end function

  integer function side_or_right(side)
    integer, intent(in), optional :: side
    side_or_right = KRYLSQ_RIGHT
    if (present(side)) side_or_right = merge(side, -1, side == KRYLSQ_RIGHT .or. side == KRYLSQ_LEFT)
  end function

  subroutine krylsq_set_preconditioner(solver, apply, status, apply_adjoint, side)
    type(krylsq_solver), intent(inout) :: solver
    procedure(krylsq_apply_fn) :: apply
    integer, intent(out) :: status
    procedure(krylsq_apply_fn), optional :: apply_adjoint
    integer, intent(in), optional :: side
    associate (slot => side_or_right(side))
      status = open_slot(solver, slot, merge(solver%m, solver%n, slot == KRYLSQ_LEFT), &
                         merge(solver%m, solver%n, slot == KRYLSQ_LEFT))
      if (status /= KRYLSQ_OK) return
      solver%calls(slot)%plain => apply
      if (present(apply_adjoint)) solver%calls(slot)%adjoint => apply_adjoint
      status = c_preconditioner_d(solver%handle, int(slot, c_int), c_funloc(call_plain), &
                                  adjoint_if(present(apply_adjoint)), c_loc(solver%calls(slot)))
    end associate
  end subroutine

  subroutine krylsq_set_preconditioner_z(solver, apply, status, apply_adjoint, side)
    type(krylsq_solver), intent(inout) :: solver
    procedure(krylsq_apply_z_fn) :: apply
    integer, intent(out) :: status
    procedure(krylsq_apply_z_fn), optional :: apply_adjoint
    integer, intent(in), optional :: side
    associate (slot => side_or_right(side))
      status = open_slot(solver, slot, merge(solver%m, solver%n, slot == KRYLSQ_LEFT), &
                         merge(solver%m, solver%n, slot == KRYLSQ_LEFT))
      if (status /= KRYLSQ_OK) return
      solver%calls(slot)%plain_z => apply
      if (present(apply_adjoint)) solver%calls(slot)%adjoint_z => apply_adjoint
      status = c_preconditioner_z(solver%handle, int(slot, c_int), c_funloc(call_plain), &
                                  adjoint_if(present(apply_adjoint)), c_loc(solver%calls(slot)))
    end associate
  end subroutine

  subroutine krylsq_set_mapping(solver, apply, status)
    type(krylsq_solver), intent(inout) :: solver
    procedure(krylsq_apply_fn) :: apply
    integer, intent(out) :: status
    status = open_slot(solver, MAPPING, solver%n, solver%m)
    if (status /= KRYLSQ_OK) return
    solver%calls(MAPPING)%plain => apply
    status = c_mapping_d(solver%handle, c_funloc(call_plain), c_loc(solver%calls(MAPPING)))
  end subroutine

  subroutine krylsq_set_mapping_z(solver, apply, status)
    type(krylsq_solver), intent(inout) :: solver
    procedure(krylsq_apply_z_fn) :: apply
    integer, intent(out) :: status
    status = open_slot(solver, MAPPING, solver%n, solver%m)
    if (status /= KRYLSQ_OK) return
    solver%calls(MAPPING)%plain_z => apply
    status = c_mapping_z(solver%handle, c_funloc(call_plain), c_loc(solver%calls(MAPPING)))
  end subroutine

  subroutine augment_d(solver, w, status)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(in), contiguous, target :: w(:, :)
    integer, intent(out) :: status
    status = check_lengths(['a column of w'], [size(w, 1)], [solver%n])
    if (status == KRYLSQ_OK) status = c_augment_d(solver%handle, size(w, 2, i8), c_loc(w), solver%n)
  end subroutine

  subroutine augment_z(solver, w, status)
    type(krylsq_solver), intent(inout) :: solver
    complex(dp), intent(in), contiguous, target :: w(:, :)
    integer, intent(out) :: status
    status = check_lengths(['a column of w'], [size(w, 1)], [solver%n])
    if (status == KRYLSQ_OK) status = c_augment_z(solver%handle, size(w, 2, i8), c_loc(w), solver%n)
  end subroutine

  !> x is untouched after a negative status. x0 is the starting guess.
  recursive subroutine solve_d(solver, b, x, status, x0)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(in), contiguous, target :: b(:)
    real(dp), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(dp), intent(in), contiguous, target, optional :: x0(:)
    status = check_lengths(['b', 'x'], [size(b), size(x)], [solver%m, solver%n])
    if (status == KRYLSQ_OK) status = c_guess_d(solver%handle, c_null_ptr)
    if (status == KRYLSQ_OK .and. present(x0)) status = check_lengths(['x0'], [size(x0)], [solver%n])
    if (status == KRYLSQ_OK .and. present(x0)) status = c_guess_d(solver%handle, c_loc(x0))
    if (status == KRYLSQ_OK) status = c_solve_d(solver%handle, c_loc(b), c_loc(x))
  end subroutine

  recursive subroutine solve_columns_d(solver, b, x, status)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(in), contiguous, target :: b(:, :)
    real(dp), intent(inout), contiguous, target :: x(:, :)
    integer, intent(out) :: status
    status = check_lengths(['b          ', 'x          ', 'a row of x '], [size(b, 1), shape(x)], &
                           [solver%m, solver%n, size(b, 2, i8)])
    if (status == KRYLSQ_OK) status = c_guess_d(solver%handle, c_null_ptr)
    if (status == KRYLSQ_OK) status = c_solve_many_d(solver%handle, BY_COLUMNS, size(b, 2, i8), c_loc(b), &
                                                     solver%m, c_loc(x), solver%n)
  end subroutine

  recursive subroutine solve_columns_z(solver, b, x, status)
    type(krylsq_solver), intent(inout) :: solver
    complex(dp), intent(in), contiguous, target :: b(:, :)
    complex(dp), intent(inout), contiguous, target :: x(:, :)
    integer, intent(out) :: status
    status = check_lengths(['b          ', 'x          ', 'a row of x '], [size(b, 1), shape(x)], &
                           [solver%m, solver%n, size(b, 2, i8)])
    if (status == KRYLSQ_OK) status = c_guess_z(solver%handle, c_null_ptr)
    if (status == KRYLSQ_OK) status = c_solve_many_z(solver%handle, BY_COLUMNS, size(b, 2, i8), c_loc(b), &
                                                     solver%m, c_loc(x), solver%n)
  end subroutine

  recursive subroutine solve_z(solver, b, x, status, x0)
    type(krylsq_solver), intent(inout) :: solver
    complex(dp), intent(in), contiguous, target :: b(:)
    complex(dp), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    complex(dp), intent(in), contiguous, target, optional :: x0(:)
    status = check_lengths(['b', 'x'], [size(b), size(x)], [solver%m, solver%n])
    if (status == KRYLSQ_OK) status = c_guess_z(solver%handle, c_null_ptr)
    if (status == KRYLSQ_OK .and. present(x0)) status = check_lengths(['x0'], [size(x0)], [solver%n])
    if (status == KRYLSQ_OK .and. present(x0)) status = c_guess_z(solver%handle, c_loc(x0))
    if (status == KRYLSQ_OK) status = c_solve_z(solver%handle, c_loc(b), c_loc(x))
  end subroutine

  subroutine factor_d(solver, factor, a, status)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(in) :: factor
    real(dp), allocatable, target, intent(out) :: a(:, :)
    integer, intent(out) :: status
    integer(i8) :: extent(2)
    status = factor_shape(solver, factor, extent)
    if (status /= KRYLSQ_OK) return
    allocate (a(extent(1), extent(2)), stat=status)
    if (status /= 0) status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
    if (status == 0) status = c_factor_d(solver%handle, int(factor, c_int), c_loc(a), extent(1))
  end subroutine

  subroutine factor_z(solver, factor, a, status)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(in) :: factor
    complex(dp), allocatable, target, intent(out) :: a(:, :)
    integer, intent(out) :: status
    integer(i8) :: extent(2)
    status = factor_shape(solver, factor, extent)
    if (status /= KRYLSQ_OK) return
    allocate (a(extent(1), extent(2)), stat=status)
    if (status /= 0) status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
    if (status == 0) status = c_factor_z(solver%handle, int(factor, c_int), c_loc(a), extent(1))
  end subroutine

  recursive subroutine iterate_d(progress, x, status)
    type(krylsq_progress), intent(in) :: progress
    real(dp), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    status = check_lengths(['x'], [size(x)], [progress%n])
    if (status == KRYLSQ_OK) status = c_iterate_d(progress%handle, c_loc(x))
  end subroutine

  recursive subroutine iterate_z(progress, x, status)
    type(krylsq_progress), intent(in) :: progress
    complex(dp), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    status = check_lengths(['x'], [size(x)], [progress%n])
    if (status == KRYLSQ_OK) status = c_iterate_z(progress%handle, c_loc(x))
  end subroutine

  !> The least-norm least-squares solution, as from xGELSD, but a and b are left as they are.
  subroutine lstsq_columns_d(a, b, x, status, rcond, rank)
    real(dp), intent(in), contiguous, target :: a(:, :)
    real(dp), intent(in) :: b(:, :)
    real(dp), intent(inout) :: x(:, :)
    integer, intent(out) :: status
    real(dp), intent(in), optional :: rcond
    integer, intent(out), optional :: rank
    real(dp), allocatable, target :: both(:, :)
    integer(i4) :: found
    status = check_lengths(['b          ', 'x          ', 'a row of x '], [size(b, 1), shape(x)], &
                           [shape(a, i8), size(b, 2, i8)])
    if (status /= KRYLSQ_OK) return
    allocate (both(maxval(shape(a)), size(b, 2)), stat=status)
    if (status /= 0) then
      status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
      return
    end if
    both(:size(b, 1), :) = b
    status = c_lstsq_d(BY_COLUMNS, size(a, 1, i8), size(a, 2, i8), size(b, 2, i8), c_loc(a), size(a, 1, i8), &
                       c_loc(both), size(both, 1, i8), rcond_or_default(rcond), found)
    if (status >= 0) x = both(:size(x, 1), :)
    if (present(rank)) rank = merge(int(found), -1, status >= 0)
  end subroutine

  subroutine lstsq_columns_z(a, b, x, status, rcond, rank)
    complex(dp), intent(in), contiguous, target :: a(:, :)
    complex(dp), intent(in) :: b(:, :)
    complex(dp), intent(inout) :: x(:, :)
    integer, intent(out) :: status
    real(dp), intent(in), optional :: rcond
    integer, intent(out), optional :: rank
    complex(dp), allocatable, target :: both(:, :)
    integer(i4) :: found
    status = check_lengths(['b          ', 'x          ', 'a row of x '], [size(b, 1), shape(x)], &
                           [shape(a, i8), size(b, 2, i8)])
    if (status /= KRYLSQ_OK) return
    allocate (both(maxval(shape(a)), size(b, 2)), stat=status)
    if (status /= 0) then
      status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
      return
    end if
    both(:size(b, 1), :) = b
    status = c_lstsq_z(BY_COLUMNS, size(a, 1, i8), size(a, 2, i8), size(b, 2, i8), c_loc(a), size(a, 1, i8), &
                       c_loc(both), size(both, 1, i8), rcond_or_default(rcond), found)
    if (status >= 0) x = both(:size(x, 1), :)
    if (present(rank)) rank = merge(int(found), -1, status >= 0)
  end subroutine

  subroutine lstsq_d(a, b, x, status, rcond, rank)
    real(dp), intent(in), contiguous :: a(:, :), b(:)
    real(dp), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(dp), intent(in), optional :: rcond
    integer, intent(out), optional :: rank
    real(dp), pointer :: column(:, :)
    column(1:size(x), 1:1) => x
    call lstsq_columns_d(a, reshape(b, [size(b), 1]), column, status, rcond, rank)
  end subroutine

  subroutine lstsq_z(a, b, x, status, rcond, rank)
    complex(dp), intent(in), contiguous :: a(:, :), b(:)
    complex(dp), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(dp), intent(in), optional :: rcond
    integer, intent(out), optional :: rank
    complex(dp), pointer :: column(:, :)
    column(1:size(x), 1:1) => x
    call lstsq_columns_z(a, reshape(b, [size(b), 1]), column, status, rcond, rank)
  end subroutine

  real(dp) function rcond_or_default(rcond)
    real(dp), intent(in), optional :: rcond
    rcond_or_default = -1
    if (present(rcond)) rcond_or_default = rcond
  end function

  integer function factor_shape(solver, factor, extent) result(status)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(in) :: factor
    integer(i8), intent(out) :: extent(2)
    status = c_setup(solver%handle)
    extent = size(krylsq_solver_series(solver, KRYLSQ_SERIES_DIAGONAL))
    if (factor == KRYLSQ_FACTOR_U) extent(1) = solver%m
    if (factor == KRYLSQ_FACTOR_V) extent(1) = solver%n
  end function

  subroutine krylsq_set_monitor(solver, watch, status)
    type(krylsq_solver), intent(inout) :: solver
    procedure(krylsq_monitor_fn) :: watch
    integer, intent(out) :: status
    status = open_slot(solver, MONITOR, solver%m, solver%n)
    if (status /= KRYLSQ_OK) return
    solver%calls(MONITOR)%monitor => watch
    status = c_monitor(solver%handle, c_funloc(call_monitor), c_loc(solver%calls(MONITOR)))
  end subroutine

  subroutine krylsq_solver_setup(solver, status)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(out) :: status
    status = c_setup(solver%handle)
  end subroutine

  type(krylsq_report) function full_report(solver) result(report)
    type(krylsq_solver), intent(in) :: solver
    type(c_report), pointer :: r
    report = krylsq_report(method='none', precond='none', rule='none', route='')
    if (.not. c_associated(solver%handle)) return
    call c_f_pointer(c_solver_report(solver%handle), r)
    report = krylsq_report(r%status, '', '', '', r%iterations, r%rank, r%residual_norm, r%normal_residual_norm, &
                           r%solution_norm, r%seconds_setup, r%seconds_solve, r%parameter, r%noise, r%shift, r%sweeps, &
                           r%omega, r%backward_error, r%condition, r%error_estimate, '', r%degrees_of_freedom, r%residual_sd)
    report%no_gap = r%no_gap /= 0
    report%method = from_c(r%method)
    report%precond = from_c(r%precond)
    report%rule = from_c(r%rule)
    report%route = from_c(r%route)
  end function

  !> Keeps the symbol that programs linked with version 1.0 call. They pass no `unused`, which is never read: it
  !! only sends newly compiled calls to full_report.
  type(short_report) function krylsq_solver_report(solver, unused) result(report)
    type(krylsq_solver), intent(in) :: solver
    type(closure), intent(in) :: unused
    type(krylsq_report) :: r
    r = full_report(solver)
    if (.false.) r%rank = unused%m
    report = short_report(int(r%status, c_int), '', '', '', [r%iterations, r%rank], &
                          [r%residual_norm, r%normal_residual_norm, r%solution_norm, r%seconds_setup, r%seconds_solve, &
                           r%parameter, r%noise, r%shift], r%sweeps, r%omega)
    report%method = r%method
    report%precond = r%precond
    report%rule = r%rule
  end function

  !> Empty if the solver has no such series.
  function krylsq_solver_series(solver, series) result(values)
    type(krylsq_solver), intent(in) :: solver
    integer, intent(in) :: series
    real(dp), allocatable :: values(:)
    real(dp), pointer :: original(:)
    type(c_ptr) :: address
    integer(i8) :: count
    if (c_series(solver%handle, int(series, c_int), address, count) /= KRYLSQ_OK) count = 0
    allocate (values(count))
    if (count == 0) return
    call c_f_pointer(address, original, [count])
    values = original
  end function

  ! Semidefinite programs.

  subroutine krylsq_sdp_new(sdp, block_size, c, matrix, block, row, column, values, status)
    type(krylsq_sdp), intent(out) :: sdp
    integer, intent(in) :: block_size(:), matrix(:), block(:), row(:), column(:)
    real(dp), intent(in), contiguous, target :: c(:), values(:)
    integer, intent(out) :: status
    integer(i4), allocatable, target :: sizes(:), places(:, :)
    status = check_lengths(['matrix', 'block ', 'row   ', 'column'], [size(matrix), size(block), size(row), size(column)], &
                           spread(size(values, kind=i8), 1, 4))
    if (status /= KRYLSQ_OK) return
    allocate (sizes, source=narrowed(int(block_size, i8)))
    allocate (places(size(values) + 1, 4), source=0_i4)
    places(:size(values), :) = reshape(narrowed(int([matrix, block, row, column], i8)), [size(values), 4])
    status = c_sdp_new(sdp%handle, size(c, kind=i8), size(block_size, kind=i8), c_loc(sizes), c_loc(c), &
                       size(values, kind=i8), c_loc(places(1, 1)), c_loc(places(1, 2)), c_loc(places(1, 3)), &
                       c_loc(places(1, 4)), c_loc(values), 1_c_int)
  end subroutine

  subroutine krylsq_sdp_read(sdp, path, status)
    type(krylsq_sdp), intent(out) :: sdp
    character(*), intent(in) :: path
    integer, intent(out) :: status
    status = c_sdp_read(sdp%handle, trim(path)//c_null_char)
  end subroutine

  type(krylsq_sdp_report) function krylsq_sdp_get_report(sdp) result(report)
    type(krylsq_sdp), intent(in) :: sdp
    type(c_sdp_report), pointer :: r
    report = krylsq_sdp_report(schur='none', precond='none')
    if (.not. c_associated(sdp%handle)) return
    call c_f_pointer(c_sdp_get_report(sdp%handle), r)
    report = krylsq_sdp_report(r%constraints, r%order, r%length, r%status, '', '', r%iterations, r%krylov_iterations, &
                               r%objective, r%dual_objective, r%gap, r%primal_infeasibility, r%dual_infeasibility, &
                               r%seconds_solve)
    report%schur = from_c(r%schur)
    report%precond = from_c(r%precond)
  end function

  !> The address of an array that may be absent, and must be contiguous and of the wanted length.
  type(c_ptr) function checked_address(name, a, wanted, status) result(address)
    character(*), intent(in) :: name
    real(dp), intent(in), target, optional :: a(:)
    integer(i8), intent(in) :: wanted
    integer, intent(inout) :: status
    address = c_null_ptr
    if (.not. present(a) .or. status /= KRYLSQ_OK) return
    status = check_lengths([name], [size(a)], [wanted])
    if (.not. is_packed(a)) status = refuse(name//' is not contiguous')
    if (status == KRYLSQ_OK) address = c_loc(a)
  end function

  subroutine krylsq_sdp_solve(sdp, status, x, y, z)
    type(krylsq_sdp), intent(inout) :: sdp
    integer, intent(out) :: status
    real(dp), intent(inout), target, optional :: x(:), y(:), z(:)
    type(krylsq_sdp_report) :: report
    type(c_ptr) :: addresses(3)
    report = krylsq_sdp_get_report(sdp)
    status = KRYLSQ_OK
    addresses(1) = checked_address('x', x, report%length, status)
    addresses(2) = checked_address('y', y, report%constraints, status)
    addresses(3) = checked_address('z', z, report%length, status)
    if (status == KRYLSQ_OK) status = c_sdp_solve(sdp%handle, addresses(1), addresses(2), addresses(3))
  end subroutine

  integer function schur_addresses(matrix, x, z_inverse, addresses) result(status)
    type(krylsq_matrix), intent(in) :: matrix
    real(dp), pointer, intent(in) :: x(:), z_inverse(:)
    type(c_ptr), intent(out) :: addresses(2)
    status = KRYLSQ_OK
    addresses(1) = checked_address('x', x, matrix%schur_length, status)
    addresses(2) = checked_address('z_inverse', z_inverse, matrix%schur_length, status)
  end function

  subroutine krylsq_matrix_schur(matrix, sdp, x, z_inverse, status)
    type(krylsq_matrix), intent(out) :: matrix
    type(krylsq_sdp), intent(in) :: sdp
    real(dp), pointer, intent(in) :: x(:), z_inverse(:)
    integer, intent(out) :: status
    type(krylsq_sdp_report) :: report
    type(c_ptr) :: addresses(2)
    report = krylsq_sdp_get_report(sdp)
    matrix%schur_length = report%length
    status = schur_addresses(matrix, x, z_inverse, addresses)
    if (status == KRYLSQ_OK) status = c_schur(matrix%handle, sdp%handle, addresses(1), addresses(2))
  end subroutine

  subroutine krylsq_matrix_schur_update(matrix, x, z_inverse, status)
    type(krylsq_matrix), intent(inout) :: matrix
    real(dp), pointer, intent(in) :: x(:), z_inverse(:)
    integer, intent(out) :: status
    type(c_ptr) :: addresses(2)
    status = schur_addresses(matrix, x, z_inverse, addresses)
    if (status == KRYLSQ_OK) status = c_schur_update(matrix%handle, addresses(1), addresses(2))
  end subroutine

  subroutine free_sdp(sdp)
    type(krylsq_sdp), intent(inout) :: sdp
    call c_free_sdp(sdp%handle)
    sdp%handle = c_null_ptr
  end subroutine

  ! Whole fits. An argument that is left out removes the setting.

  subroutine krylsq_set_weights(solver, weights, status)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(in), contiguous, target, optional :: weights(:)
    integer, intent(out) :: status
    if (.not. present(weights)) then
      status = c_weights(solver%handle, c_null_ptr)
      return
    end if
    status = check_lengths(['weights'], [size(weights)], [solver%m])
    if (status == KRYLSQ_OK) status = c_weights(solver%handle, c_loc(weights))
  end subroutine

  subroutine krylsq_set_sigma(solver, sigma, status)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(in), contiguous, target, optional :: sigma(:)
    integer, intent(out) :: status
    if (.not. present(sigma)) then
      status = c_sigma(solver%handle, c_null_ptr)
      return
    end if
    status = check_lengths(['sigma'], [size(sigma)], [solver%m])
    if (status == KRYLSQ_OK) status = c_sigma(solver%handle, c_loc(sigma))
  end subroutine

  subroutine krylsq_set_bounds(solver, status, lower, upper)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(out) :: status
    real(dp), intent(in), contiguous, target, optional :: lower(:), upper(:)
    type(c_ptr) :: addresses(2)
    addresses = c_null_ptr
    status = KRYLSQ_OK
    if (present(lower)) status = check_lengths(['lower'], [size(lower)], [solver%n])
    if (present(lower)) addresses(1) = c_loc(lower)
    if (present(upper) .and. status == KRYLSQ_OK) status = check_lengths(['upper'], [size(upper)], [solver%n])
    if (present(upper)) addresses(2) = c_loc(upper)
    if (status == KRYLSQ_OK) status = c_bounds(solver%handle, addresses(1), addresses(2))
  end subroutine

  !> A matrix that was never made removes the penalty, and likewise the equalities and the inequalities.
  subroutine krylsq_set_penalty(solver, matrix, status)
    type(krylsq_solver), intent(inout) :: solver
    type(krylsq_matrix), intent(in) :: matrix
    integer, intent(out) :: status
    status = c_penalty(solver%handle, matrix%handle)
  end subroutine

  !> An empty array has no address of its own.
  type(c_ptr) function address_of(values)
    real(dp), intent(in), contiguous, target :: values(:)
    real(dp), target, save :: nothing = 0
    address_of = c_loc(nothing)
    if (size(values) > 0) address_of = c_loc(values)
  end function

  subroutine krylsq_set_inequalities(solver, matrix, h, status)
    type(krylsq_solver), intent(inout) :: solver
    type(krylsq_matrix), intent(in) :: matrix
    real(dp), intent(in), contiguous, target :: h(:)
    integer, intent(out) :: status
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    status = check_lengths(['h'], [size(h)], [info%rows])
    if (status == KRYLSQ_OK) status = c_inequalities(solver%handle, matrix%handle, address_of(h))
    if (status == KRYLSQ_OK) solver%inequalities = info%rows
  end subroutine

  !> The unknowns count from 1.
  subroutine krylsq_set_undamped(solver, index, status)
    type(krylsq_solver), intent(inout) :: solver
    integer, intent(in), optional :: index(:)
    integer, intent(out) :: status
    integer(i8), allocatable, target :: chosen(:)
    if (.not. present(index)) then
      status = c_undamped(solver%handle, 0_i8, c_null_ptr)
      return
    end if
    allocate (chosen, source=[index - 1_i8, 0_i8]) ! one more, since an empty array has no address
    status = c_undamped(solver%handle, size(index, kind=i8), c_loc(chosen))
  end subroutine

  subroutine krylsq_solver_multipliers(solver, status, bounds, equalities, inequalities)
    type(krylsq_solver), intent(in) :: solver
    integer, intent(out) :: status
    real(dp), intent(inout), contiguous, target, optional :: bounds(:), equalities(:), inequalities(:)
    type(c_ptr) :: addresses(3)
    addresses = c_null_ptr
    status = KRYLSQ_OK
    if (present(bounds)) status = check_lengths(['bounds'], [size(bounds)], [solver%n])
    if (present(bounds)) addresses(1) = c_loc(bounds)
    if (present(equalities) .and. status == KRYLSQ_OK) &
      status = check_lengths(['equalities'], [size(equalities)], [solver%equalities])
    if (present(equalities)) addresses(2) = address_of(equalities)
    if (present(inequalities) .and. status == KRYLSQ_OK) &
      status = check_lengths(['inequalities'], [size(inequalities)], [solver%inequalities])
    if (present(inequalities)) addresses(3) = address_of(inequalities)
    if (status == KRYLSQ_OK) status = c_multipliers(solver%handle, addresses(1), addresses(2), addresses(3))
  end subroutine

  subroutine krylsq_solver_multipliers_z(solver, equalities, status)
    type(krylsq_solver), intent(in) :: solver
    complex(dp), intent(inout), contiguous, target :: equalities(:)
    integer, intent(out) :: status
    status = check_lengths(['equalities'], [size(equalities)], [solver%equalities])
    if (status == KRYLSQ_OK) status = c_multipliers_z(solver%handle, c_loc(equalities))
  end subroutine

  subroutine krylsq_solver_active(solver, status, bounds, inequalities)
    type(krylsq_solver), intent(in) :: solver
    integer, intent(out) :: status
    integer, intent(inout), optional :: bounds(:)
    logical, intent(inout), optional :: inequalities(:)
    integer(i4), allocatable, target :: sides(:), rows(:)
    allocate (sides(solver%n + 1), rows(solver%inequalities + 1))
    status = KRYLSQ_OK
    if (present(bounds)) status = check_lengths(['bounds'], [size(bounds)], [solver%n])
    if (present(inequalities) .and. status == KRYLSQ_OK) &
      status = check_lengths(['inequalities'], [size(inequalities)], [solver%inequalities])
    if (status == KRYLSQ_OK) status = c_active(solver%handle, c_loc(sides), c_loc(rows))
    if (present(bounds) .and. status == KRYLSQ_OK) bounds = sides(:solver%n)
    if (present(inequalities) .and. status == KRYLSQ_OK) inequalities = rows(:solver%inequalities) /= 0
  end subroutine

  subroutine krylsq_solver_std_errors(solver, errors, status)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(inout), contiguous, target :: errors(:)
    integer, intent(out) :: status
    status = check_lengths(['errors'], [size(errors)], [solver%n])
    if (status == KRYLSQ_OK) status = c_std_errors(solver%handle, c_loc(errors))
  end subroutine

  !> An index that does not fit becomes one that the library refuses.
  elemental integer(i4) function narrowed(index)
    integer(i8), intent(in) :: index
    narrowed = -1
    if (abs(index) <= huge(narrowed)) narrowed = int(index, i4)
  end function

  !> Keeps 32-bit copies of the indices; the values are still borrowed.
  integer function narrow_indices(start, index, kept) result(status)
    integer(i8), intent(in) :: start(:), index(:)
    type(closure), pointer, intent(out) :: kept
    nullify (kept)
    allocate (kept, stat=status)
    if (status == 0) allocate (kept%start(size(start)), kept%index(size(index)), stat=status)
    if (status /= 0) status = c_fail(int(KRYLSQ_ERROR_MEMORY, c_int), 'out of memory'//c_null_char)
    if (status /= KRYLSQ_OK) return
    kept%start(:) = narrowed(start)
    kept%index(:) = narrowed(index)
  end function

  subroutine keep_indices(matrix, kept, status)
    type(krylsq_matrix), intent(inout) :: matrix
    type(closure), pointer, intent(inout) :: kept
    integer, intent(in) :: status
    if (status == KRYLSQ_OK) matrix%calls => kept
    if (status /= KRYLSQ_OK .and. associated(kept)) deallocate (kept)
  end subroutine

  subroutine equalities_d(solver, matrix, d, status)
    type(krylsq_solver), intent(inout) :: solver
    type(krylsq_matrix), intent(in) :: matrix
    real(dp), intent(in), contiguous, target :: d(:)
    integer, intent(out) :: status
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    status = check_lengths(['d'], [size(d)], [info%rows])
    if (status == KRYLSQ_OK) status = c_equalities_d(solver%handle, matrix%handle, address_of(d))
    if (status == KRYLSQ_OK) solver%equalities = info%rows
  end subroutine

  subroutine covariance_d(solver, a, status, index)
    type(krylsq_solver), intent(inout) :: solver
    real(dp), intent(inout), contiguous, target :: a(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: index(:)
    integer(i8), allocatable, target :: chosen(:)
    integer(i8) :: j
    if (present(index)) allocate (chosen, source=index - 1_i8)
    if (.not. present(index)) allocate (chosen, source=[(j, j=0, solver%n - 1)])
    status = check_lengths(['a column', 'a row   '], shape(a), spread(size(chosen, kind=i8), 1, 2))
    if (status == KRYLSQ_OK) status = c_covariance_d(solver%handle, size(a, 1, i8), c_loc(chosen), c_loc(a), size(a, 1, i8))
  end subroutine

  !> Problem k is a(:, :, k) and b(:, k), which has max(m, n) rows and gets x in its first n.
  subroutine batch_d(a, b, status, rcond, ranks, statuses)
    real(dp), intent(in), contiguous, target :: a(:, :, :)
    real(dp), intent(inout), contiguous, target :: b(:, :)
    integer, intent(out) :: status
    real(dp), intent(in), optional :: rcond
    integer, intent(out), optional :: ranks(size(a, 3)), statuses(size(a, 3))
    integer(i4), allocatable, target :: found(:, :)
    integer(i8) :: extent(3)
    extent = shape(a, i8)
    status = check_lengths(['b         ', 'a row of b'], shape(b), [maxval(extent(:2)), extent(3)])
    if (status /= KRYLSQ_OK .or. extent(3) == 0) return
    allocate (found(extent(3), 2), source=-1_i4)
    status = c_batch_d(BY_COLUMNS, extent(1), extent(2), 1_i8, c_loc(a), extent(1), product(extent(:2)), c_loc(b), &
                       size(b, 1, i8), size(b, 1, i8), rcond_or_default(rcond), extent(3), c_loc(found), c_loc(found(1, 2)))
    if (present(ranks)) ranks = found(:, 1)
    if (present(statuses)) statuses = found(:, 2)
  end subroutine

  subroutine long_triplets_d(matrix, m, n, row, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i8), intent(in) :: row(:), column(:)
    real(dp), intent(in) :: values(:)
    integer, intent(out) :: status
    call triplets_d(matrix, m, n, narrowed(row), narrowed(column), values, status)
  end subroutine

  subroutine long_csr_d(matrix, m, n, row_start, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i8), intent(in) :: row_start(:), column(:)
    real(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    type(closure), pointer :: kept
    status = narrow_indices(row_start, column, kept)
    if (status == KRYLSQ_OK) call csr_d(matrix, m, n, kept%start, kept%index, values, status)
    call keep_indices(matrix, kept, status)
  end subroutine

  subroutine long_csc_d(matrix, m, n, column_start, row, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i8), intent(in) :: column_start(:), row(:)
    real(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    type(closure), pointer :: kept
    status = narrow_indices(column_start, row, kept)
    if (status == KRYLSQ_OK) call csc_d(matrix, m, n, kept%start, kept%index, values, status)
    call keep_indices(matrix, kept, status)
  end subroutine

  subroutine equalities_z(solver, matrix, d, status)
    type(krylsq_solver), intent(inout) :: solver
    type(krylsq_matrix), intent(in) :: matrix
    complex(dp), intent(in), contiguous, target :: d(:)
    integer, intent(out) :: status
    type(krylsq_info) :: info
    info = krylsq_matrix_info(matrix)
    status = check_lengths(['d'], [size(d)], [info%rows])
    if (status == KRYLSQ_OK) status = c_equalities_z(solver%handle, matrix%handle, c_loc(d))
    if (status == KRYLSQ_OK) solver%equalities = info%rows
  end subroutine

  subroutine covariance_z(solver, a, status, index)
    type(krylsq_solver), intent(inout) :: solver
    complex(dp), intent(inout), contiguous, target :: a(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: index(:)
    integer(i8), allocatable, target :: chosen(:)
    integer(i8) :: j
    if (present(index)) allocate (chosen, source=index - 1_i8)
    if (.not. present(index)) allocate (chosen, source=[(j, j=0, solver%n - 1)])
    status = check_lengths(['a column', 'a row   '], shape(a), spread(size(chosen, kind=i8), 1, 2))
    if (status == KRYLSQ_OK) status = c_covariance_z(solver%handle, size(a, 1, i8), c_loc(chosen), c_loc(a), size(a, 1, i8))
  end subroutine

  !> Problem k is a(:, :, k) and b(:, k), which has max(m, n) rows and gets x in its first n.
  subroutine batch_z(a, b, status, rcond, ranks, statuses)
    complex(dp), intent(in), contiguous, target :: a(:, :, :)
    complex(dp), intent(inout), contiguous, target :: b(:, :)
    integer, intent(out) :: status
    real(dp), intent(in), optional :: rcond
    integer, intent(out), optional :: ranks(size(a, 3)), statuses(size(a, 3))
    integer(i4), allocatable, target :: found(:, :)
    integer(i8) :: extent(3)
    extent = shape(a, i8)
    status = check_lengths(['b         ', 'a row of b'], shape(b), [maxval(extent(:2)), extent(3)])
    if (status /= KRYLSQ_OK .or. extent(3) == 0) return
    allocate (found(extent(3), 2), source=-1_i4)
    status = c_batch_z(BY_COLUMNS, extent(1), extent(2), 1_i8, c_loc(a), extent(1), product(extent(:2)), c_loc(b), &
                       size(b, 1, i8), size(b, 1, i8), rcond_or_default(rcond), extent(3), c_loc(found), c_loc(found(1, 2)))
    if (present(ranks)) ranks = found(:, 1)
    if (present(statuses)) statuses = found(:, 2)
  end subroutine

  subroutine long_triplets_z(matrix, m, n, row, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i8), intent(in) :: row(:), column(:)
    complex(dp), intent(in) :: values(:)
    integer, intent(out) :: status
    call triplets_z(matrix, m, n, narrowed(row), narrowed(column), values, status)
  end subroutine

  subroutine long_csr_z(matrix, m, n, row_start, column, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i8), intent(in) :: row_start(:), column(:)
    complex(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    type(closure), pointer :: kept
    status = narrow_indices(row_start, column, kept)
    if (status == KRYLSQ_OK) call csr_z(matrix, m, n, kept%start, kept%index, values, status)
    call keep_indices(matrix, kept, status)
  end subroutine

  subroutine long_csc_z(matrix, m, n, column_start, row, values, status)
    type(krylsq_matrix), intent(out) :: matrix
    integer, intent(in) :: m, n
    integer(i8), intent(in) :: column_start(:), row(:)
    complex(dp), pointer, intent(in) :: values(:)
    integer, intent(out) :: status
    type(closure), pointer :: kept
    status = narrow_indices(column_start, row, kept)
    if (status == KRYLSQ_OK) call csc_z(matrix, m, n, kept%start, kept%index, values, status)
    call keep_indices(matrix, kept, status)
  end subroutine

end module
