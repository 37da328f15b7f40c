/* krylsq: least squares and linear systems that are ill-conditioned, rank-deficient or ill-posed.
 *
 * Functions return a krylsq_status. Names that end in _z take complex numbers. Frees accept NULL.
 * A matrix may be shared between threads; a solver belongs to one thread at a time. */
#ifndef KRYLSQ_H
#define KRYLSQ_H

#include <stdint.h>

#ifdef __cplusplus
#include <complex>
typedef std::complex<double> krylsq_complex;
typedef std::complex<float> krylsq_complex_float;
extern "C" {
#else
typedef double _Complex krylsq_complex;
typedef float _Complex krylsq_complex_float;
#endif

#if defined(__GNUC__)
#pragma GCC visibility push(default)
#endif

/* Positive: the method ran and did not get there; x holds the best finite iterate.
 * Negative: the call failed; x is untouched. */
enum krylsq_status {
    KRYLSQ_OK = 0,
    KRYLSQ_ITERATION_LIMIT = 1,
    KRYLSQ_STAGNATED = 2,
    KRYLSQ_BREAKDOWN = 3,
    KRYLSQ_STOPPED = 4,         /* by the monitor */
    KRYLSQ_NOISE_UNREACHED = 5, /* no solution has a residual as small as `noise` */
    KRYLSQ_NO_PARAMETER = 6,    /* the rule found none: an L-curve without a corner */
    KRYLSQ_INACCURATE = 7,      /* the recomputed residual does not confirm a direct solution */
    KRYLSQ_PRIMAL_INFEASIBLE = 8,
    KRYLSQ_DUAL_INFEASIBLE = 9,
    KRYLSQ_ERROR_ARGUMENT = -1,
    KRYLSQ_ERROR_OPTION = -2,
    KRYLSQ_ERROR_NOT_FINITE = -3,
    KRYLSQ_ERROR_UNSUPPORTED = -4, /* this method cannot work on this matrix */
    KRYLSQ_ERROR_MEMORY = -5,
    KRYLSQ_ERROR_CALLBACK = -6,
    KRYLSQ_ERROR_FILE = -7,
    KRYLSQ_ERROR_FORMAT = -8,
    KRYLSQ_ERROR_NUMERICAL = -9
};

const char *krylsq_version(void);
/* Why this thread's last call returned a status other than KRYLSQ_OK. */
const char *krylsq_last_error(void);
/* For bindings to other languages: makes `message` the last error, and returns `status`. */
int krylsq_fail(int status, const char *message);
/* "converged", "iteration-limit", ... */
const char *krylsq_status_name(int status);

/* Matrices. Arrays are borrowed: keep them alive until the matrix is freed, and call
 * krylsq_matrix_changed after writing to them. Indices may be unsorted; duplicates are summed. */

typedef struct krylsq_matrix krylsq_matrix;

enum krylsq_layout { KRYLSQ_ROW_MAJOR = 101, KRYLSQ_COLUMN_MAJOR = 102 }; /* LAPACKE's values */
/* Added to the layout or the index base of a matrix: its rows of weight 0 may hold NaN or Inf. A solve, and
 * not the constructor, then refuses such an entry in any other row. */
enum krylsq_matrix_flag { KRYLSQ_MISSING_ROWS = 1024 };
enum krylsq_storage { KRYLSQ_DENSE = 0, KRYLSQ_SPARSE = 1, KRYLSQ_MATRIX_FREE = 2 };
enum krylsq_product { KRYLSQ_PLAIN = 0, KRYLSQ_ADJOINT = 1, KRYLSQ_NORMAL = 2 }; /* Ax, A^H x, A^H A x */
enum krylsq_symmetry {
    KRYLSQ_GENERAL = 0,
    KRYLSQ_SYMMETRIC = 1,
    KRYLSQ_HERMITIAN = 2, /* complex matrices only */
    KRYLSQ_SKEW_SYMMETRIC = 3
};

/* out = M in. Return 0 on success. */
typedef int (*krylsq_apply_fn)(void *context, const double *in, double *out);
typedef int (*krylsq_apply_z_fn)(void *context, const krylsq_complex *in, krylsq_complex *out);
/* Replace each value by its sum over all processes, the same on each. Return 0 on success. */
typedef int (*krylsq_sum_fn)(void *context, double *values, int64_t count);

/* Owned by the library, which may append fields. */
typedef struct krylsq_info {
    int64_t rows;
    int64_t columns;
    int64_t entries; /* stored, after duplicates are summed; -1 if matrix-free */
    int storage;
    int is_complex;
} krylsq_info;

int krylsq_matrix_dense(krylsq_matrix **A, int layout, int64_t m, int64_t n, const double *a, int64_t lda);
int krylsq_matrix_dense_z(krylsq_matrix **A, int layout, int64_t m, int64_t n, const krylsq_complex *a,
                          int64_t lda);
int krylsq_matrix_csr(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *row_start,
                      const int32_t *column, const double *value, int base);
int krylsq_matrix_csr_z(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *row_start,
                        const int32_t *column, const krylsq_complex *value, int base);
int krylsq_matrix_csc(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *column_start,
                      const int32_t *row, const double *value, int base);
int krylsq_matrix_csc_z(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *column_start,
                        const int32_t *row, const krylsq_complex *value, int base);
/* Triplets are copied, not borrowed. */
int krylsq_matrix_triplets(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                           const int32_t *column, const double *value, int base);
int krylsq_matrix_triplets_z(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                             const int32_t *column, const krylsq_complex *value, int base);
/* apply_adjoint may be NULL for methods that do not need it. */
int krylsq_matrix_callback(krylsq_matrix **A, int64_t m, int64_t n, krylsq_apply_fn apply,
                           krylsq_apply_fn apply_adjoint, void *context);
int krylsq_matrix_callback_z(krylsq_matrix **A, int64_t m, int64_t n, krylsq_apply_z_fn apply,
                             krylsq_apply_z_fn apply_adjoint, void *context);
/* Declares that A is the share of process `rank` of `ranks`. A callback matrix works on slices, whose lengths
 * are its m and n. A stored one is this process's m rows, which may be none; b and the weights have those
 * rows, and every process gets the whole x. Set-up, solve, covariance and singular values then are
 * collective. */
int krylsq_matrix_distribute(krylsq_matrix *A, int rank, int ranks, krylsq_sum_fn sum, void *context);
/* Checks the borrowed arrays again; each solver of A then repeats its set-up. */
int krylsq_matrix_changed(krylsq_matrix *A);
void krylsq_matrix_free(krylsq_matrix *A);

const krylsq_info *krylsq_matrix_info(const krylsq_matrix *A);
int krylsq_matrix_structure(const krylsq_matrix *A, int *symmetry, int64_t *empty_rows,
                            int64_t *empty_columns);
int krylsq_matrix_apply(const krylsq_matrix *A, int product, const double *x, double *y);
int krylsq_matrix_apply_z(const krylsq_matrix *A, int product, const krylsq_complex *x, krylsq_complex *y);
/* Copies of a stored matrix: column-major, or as sorted CSR of base 0 with room for info->entries. */
int krylsq_matrix_get_dense(const krylsq_matrix *A, double *a, int64_t lda);
int krylsq_matrix_get_dense_z(const krylsq_matrix *A, krylsq_complex *a, int64_t lda);
int krylsq_matrix_get_csr(const krylsq_matrix *A, int32_t *row_start, int32_t *column, double *value);
int krylsq_matrix_get_csr_z(const krylsq_matrix *A, int32_t *row_start, int32_t *column,
                            krylsq_complex *value);

/* Files: Matrix Market, .npy, Harwell-Boeing, Octave's text or a plain table, gzipped or not. If b is not
 * NULL it gets the file's right-hand sides, or NULL when it has none. */
int krylsq_matrix_read(krylsq_matrix **A, krylsq_matrix **b, const char *path);
/* Reads columns of the given length as a dense matrix; a single row counts as a column. */
int krylsq_matrix_read_columns(krylsq_matrix **b, int64_t length, const char *path);
/* The extension names the format. The file is written whole or not at all. */
int krylsq_matrix_write(const krylsq_matrix *A, const char *path);
/* The same for a packed column-major array, whose entries need not be finite. Complex ones are pairs. */
int krylsq_write_array(int64_t m, int64_t n, const double *a, int is_complex, const char *path);
/* Whether krylsq_matrix_write knows this extension and may write there: a check before a long solve. */
int krylsq_check_output(const char *path);
/* Writes text the same way: whole or not at all. */
int krylsq_write_text(const char *text, const char *path);

/* A reader takes settings for a file, and tells what it found in it. The settings are "header" and
 * "index-column" (auto, yes or no; for the header also a count of lines), "format" (auto, table or triplets),
 * "variable" (of an Octave file), "response" (the column of a table that becomes b), "columns" (those that
 * become A, by name or number from 1, separated by commas), "rows" (the length of right-hand sides, or
 * unknown) and "missing-rows" (yes gives A the flag KRYLSQ_MISSING_ROWS). */
typedef struct krylsq_reader krylsq_reader;

/* Owned by the reader, which may append fields. */
typedef struct krylsq_contents {
    int64_t rows;
    int64_t header_rows; /* skipped, as are the next two */
    int64_t index_columns;
    int64_t empty_rows;       /* with separators, and no values */
    const char *const *names; /* of the columns of A, and then of the response; or NULL */
    /* After krylsq_reader_start: whether more pieces follow, with `rows` counting those so far; whether
     * krylsq_reader_rewind can start them again; and how much of the file they are, or NaN. */
    int is_in_pieces;
    int can_rewind;
    double share_read;
} krylsq_contents;

int krylsq_reader_new(krylsq_reader **reader);
void krylsq_reader_free(krylsq_reader *reader);
int krylsq_reader_set(krylsq_reader *reader, const char *name, const char *value);
/* As krylsq_matrix_read; the second takes the file's unpacked bytes, and `path` only for messages. */
int krylsq_reader_read(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path);
int krylsq_reader_decode(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path,
                         const void *bytes, int64_t size);
/* As krylsq_reader_read, with the path "-" for standard input. But of a tall .npy array or plain table that a
 * solve could not hold in `memory` bytes, or that is long and on standard input, it gives only the first
 * rows. With an infinite `memory` it never does. */
int krylsq_reader_start(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path,
                        double memory);
/* The next piece, which may have no rows; *A is NULL after the last. After a rewind, the first comes again.
 */
int krylsq_reader_next(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b);
int krylsq_reader_rewind(krylsq_reader *reader);
const krylsq_contents *krylsq_reader_contents(const krylsq_reader *reader);
/* An error if missing rows, or a header of column numbers, may have put two files' rows out of step. */
int krylsq_reader_check_rows(const krylsq_reader *of_A, const krylsq_reader *of_b);
/* The default memory-limit in bytes, which also limits what a file may unpack to. */
double krylsq_memory_limit(void);

/* Solvers. A must outlive its solvers. */

typedef struct krylsq_solver krylsq_solver;

/* Owned by the solver, which may append fields. */
typedef struct krylsq_report {
    int status;
    const char *method; /* as really used */
    const char *precond;
    const char *rule;
    int64_t iterations;
    int64_t rank;                /* numerical rank or truncation index; -1 if unknown */
    double residual_norm;        /* |b - Ax| */
    double normal_residual_norm; /* |A^H (b - Ax) - damp^2 x|; NaN if A has no adjoint */
    double solution_norm;
    double seconds_setup; /* set-up work since the solve before */
    double seconds_solve;
    double parameter; /* what the rule chose: lambda, a step or a truncation; NaN without a rule */
    double noise;     /* |error in b|, given or estimated; NaN if unknown */
    double shift;     /* added to the diagonal by the preconditioner, relative to that diagonal */
    int64_t sweeps;   /* of a relaxation preconditioner; else 0 */
    double omega;
    /* The next three are NaN for a named Krylov method, and with a rule; they are the worst of all columns.
     * With constraints, rank and condition are those of the columns that are not at a bound, with C and the
     * active rows of G below them. */
    double backward_error; /* the relative change of A that makes x exact */
    double condition;      /* an estimate of the largest singular value over the least that counts */
    double error_estimate; /* of |x - exact x| / |exact x| */
    const char *route;     /* each route tried, in order, with its outcome and seconds */
    int64_t routes_tried;  /* for krylsq_solver_route */
    /* The next two are -1 and NaN without a rank, and with damp, a rule, bounds or equalities. */
    int64_t degrees_of_freedom; /* the rows of positive weight, less the rank */
    double residual_sd;         /* residual_norm over the root of that; pooled over the right-hand sides */
    /* 1 if the rank was cut where the singular values have no gap; else 0. Many x then fit about as well, so
     * A x can be trusted where x cannot. */
    int no_gap;
} krylsq_report;

/* One route of the last solve. Owned by the solver, which may append fields. */
typedef struct krylsq_route {
    const char *name;
    const char *outcome; /* "declined", or the name of a status */
    const char *reason;  /* empty after a success */
    double seconds;
} krylsq_route;

/* Passed to the monitor after each step. The library may append fields. */
typedef struct krylsq_progress {
    int64_t iteration;
    double estimate; /* of the quantity that is compared with tol */
    krylsq_solver *solver;
} krylsq_progress;

/* Return 0 to go on; anything else ends the solve with KRYLSQ_STOPPED. */
typedef int (*krylsq_monitor_fn)(void *context, const krylsq_progress *progress);

/* RIGHT acts on vectors of length n: it approximates inv(A), or inv(A^H A) for a least-squares method.
 * LEFT acts on vectors of length m: inv(A), or inv(A A^H). gmres and gcr take both as a split. */
enum krylsq_side { KRYLSQ_RIGHT = 0, KRYLSQ_LEFT = 1 };

enum krylsq_series {
    KRYLSQ_SERIES_ESTIMATE = 0,  /* krylsq_progress.estimate at steps 0, 1, ... */
    KRYLSQ_SERIES_PARAMETER = 1, /* the candidates: each lambda, step or truncation */
    KRYLSQ_SERIES_RESIDUAL = 2,  /* |b - Ax| of each candidate */
    KRYLSQ_SERIES_SOLUTION = 3,  /* the penalised norm of each candidate */
    KRYLSQ_SERIES_DIAGONAL = 4   /* D of A = U R D V^H */
};
enum krylsq_factor { KRYLSQ_FACTOR_U = 0, KRYLSQ_FACTOR_R = 1, KRYLSQ_FACTOR_V = 2 };

int krylsq_solver_new(krylsq_solver **solver, const krylsq_matrix *A);
void krylsq_solver_free(krylsq_solver *solver);

/* krylsq_set_string sets an option of any type from its text; NULL restores the default. */
int krylsq_set_string(krylsq_solver *solver, const char *name, const char *value);
int krylsq_set_real(krylsq_solver *solver, const char *name, double value);
int krylsq_set_int(krylsq_solver *solver, const char *name, int64_t value);

/* In each of these, NULL removes the setting. Vectors are copied. */
int krylsq_set_guess(krylsq_solver *solver, const double *x0);
int krylsq_set_guess_z(krylsq_solver *solver, const krylsq_complex *x0);
/* Columns that gmres and rrgmres add to their search space. */
int krylsq_set_augmentation(krylsq_solver *solver, int64_t count, const double *w, int64_t ldw);
int krylsq_set_augmentation_z(krylsq_solver *solver, int64_t count, const krylsq_complex *w, int64_t ldw);
/* Only bicg and qmr need apply_adjoint. */
int krylsq_set_preconditioner(krylsq_solver *solver, int side, krylsq_apply_fn apply,
                              krylsq_apply_fn apply_adjoint, void *context);
int krylsq_set_preconditioner_z(krylsq_solver *solver, int side, krylsq_apply_z_fn apply,
                                krylsq_apply_z_fn apply_adjoint, void *context);
/* The n x m matrix B of ab-gmres, ba-gmres and cr-ls. */
int krylsq_set_mapping(krylsq_solver *solver, krylsq_apply_fn apply, void *context);
int krylsq_set_mapping_z(krylsq_solver *solver, krylsq_apply_z_fn apply, void *context);
int krylsq_set_monitor(krylsq_solver *solver, krylsq_monitor_fn monitor, void *context);

/* Whole fits. Vectors are copied, matrices are borrowed, and NULL removes a setting. */

/* Minimises the sum of w[i] |r[i]|^2. A row of weight 0 is absent. The report's residual is weighted. */
int krylsq_set_weights(krylsq_solver *solver, const double *weights);
/* Known standard deviations: the weights are 1 / sigma^2, and the residual does not rescale the covariance.
 */
int krylsq_set_sigma(krylsq_solver *solver, const double *sigma);
/* lower <= x <= upper, for real problems. Entries may be infinite. */
int krylsq_set_bounds(krylsq_solver *solver, const double *lower, const double *upper);
/* C x = d. The status KRYLSQ_PRIMAL_INFEASIBLE means a proof that no x within the bounds satisfies them. */
int krylsq_set_equalities(krylsq_solver *solver, const krylsq_matrix *C, const double *d);
int krylsq_set_equalities_z(krylsq_solver *solver, const krylsq_matrix *C, const krylsq_complex *d);
/* G x >= h, for real problems. An entry of h may be -Inf. The same status means that the constraints have no
 * common point. */
int krylsq_set_inequalities(krylsq_solver *solver, const krylsq_matrix *G, const double *h);
/* damp and the rules penalise |L x|. */
int krylsq_set_penalty(krylsq_solver *solver, const krylsq_matrix *L);
/* damp and the rules leave out the `count` unknowns in `index`, from 0, such as an intercept. */
int krylsq_set_undamped(krylsq_solver *solver, int64_t count, const int64_t *index);
/* After a success, for the last column of b: the gradient of half of what is minimised is z + C^H y + G^T u.
 * These are z, y and u, and each may be NULL. u >= 0; z >= 0 at a lower bound, and z <= 0 at an upper one. */
int krylsq_solver_multipliers(const krylsq_solver *solver, double *of_bounds, double *of_equalities,
                              double *of_inequalities);
int krylsq_solver_multipliers_z(const krylsq_solver *solver, krylsq_complex *of_equalities);
/* Likewise: -1 for an unknown at its lower bound, 1 at its upper one, and else 0; 1 for an inequality that
 * holds as an equality, and else 0. */
int krylsq_solver_active(const krylsq_solver *solver, int32_t *bounds, int32_t *inequalities);
/* After a solve: the standard error of each unknown, or NaN where the data do not determine it. */
int krylsq_solver_std_errors(krylsq_solver *solver, double *errors);
/* The count x count covariance of the unknowns in `index`, from 0; NULL is all of them. */
int krylsq_solver_covariance(krylsq_solver *solver, int64_t count, const int64_t *index, double *out,
                             int64_t ld);
int krylsq_solver_covariance_z(krylsq_solver *solver, int64_t count, const int64_t *index,
                               krylsq_complex *out, int64_t ld);
/* The min(m, n) singular values of A, descending; with weights, of A with each row times the root of its
 * weight. They need no solve, but after one they may come from its factor. A stream and distributed rows give
 * n of them, with zeros past the m-th. */
int krylsq_solver_singular_values(krylsq_solver *solver, double *values);

/* Factors or builds the preconditioner now. Optional: the first solve does it otherwise. */
int krylsq_solver_setup(krylsq_solver *solver);
/* b and x may overlap. A stored real matrix also takes complex right-hand sides. */
int krylsq_solve(krylsq_solver *solver, const double *b, double *x);
int krylsq_solve_z(krylsq_solver *solver, const krylsq_complex *b, krylsq_complex *x);
/* For the `count` columns of b, which method auto solves as blocks. The report's norms are over all columns,
 * and the status is that of the first that fails. */
int krylsq_solve_many(krylsq_solver *solver, int layout, int64_t count, const double *b, int64_t ldb,
                      double *x, int64_t ldx);
int krylsq_solve_many_z(krylsq_solver *solver, int layout, int64_t count, const krylsq_complex *b,
                        int64_t ldb, krylsq_complex *x, int64_t ldx);

const krylsq_report *krylsq_solver_report(const krylsq_solver *solver);
/* NULL past the last route. */
const krylsq_route *krylsq_solver_route(const krylsq_solver *solver, int64_t index);
/* Valid until the next call that changes the solver. *count is 0 if the method has no such series. */
int krylsq_solver_series(const krylsq_solver *solver, int which, const double **values, int64_t *count);
/* Forms U (m x k), R (k x k) or V (n x k), column-major; k is the length of KRYLSQ_SERIES_DIAGONAL. */
int krylsq_solver_factor(krylsq_solver *solver, int factor, double *out, int64_t ld);
int krylsq_solver_factor_z(krylsq_solver *solver, int factor, krylsq_complex *out, int64_t ld);
/* z = K v or K^H v, with the built-in preconditioner of a named Krylov method. */
int krylsq_solver_precondition(krylsq_solver *solver, int product, const double *v, double *z);
int krylsq_solver_precondition_z(krylsq_solver *solver, int product, const krylsq_complex *v,
                                 krylsq_complex *z);
/* Inside a monitor: the current iterate. Collective if the matrix is distributed. */
int krylsq_progress_solution(const krylsq_progress *progress, double *x);
int krylsq_progress_solution_z(const krylsq_progress *progress, krylsq_complex *x);

/* Streams: the rows of A and b arrive in pieces, and only their triangle is kept, in memory of order n^2. A
 * stream belongs to one thread at a time, and turns complex with its first complex piece. A call that fails
 * leaves it as it was. */

typedef struct krylsq_stream krylsq_stream;

/* Owned by the stream, which may append fields. */
typedef struct krylsq_stream_info {
    int64_t rows; /* of positive weight, so far */
    int64_t columns;
    int64_t right_hand_sides;
    int64_t state_rows; /* the shape of its state */
    int64_t state_columns;
    int is_complex;
    int has_sigma;
} krylsq_stream_info;

/* Adds all of the stream's rows to `again`, in any pieces. Return 0 on success. */
typedef int (*krylsq_replay_fn)(void *context, krylsq_stream *again);

int krylsq_stream_new(krylsq_stream **stream, int64_t n, int64_t nrhs);
void krylsq_stream_free(krylsq_stream *stream);
const krylsq_stream_info *krylsq_stream_get_info(const krylsq_stream *stream);
/* The threads that sum up its rows; 0, the default, is OpenMP's count. */
int krylsq_stream_set_threads(krylsq_stream *stream, int threads);
/* Adds the rows of a stored A, and those of the column-major b; nothing stays borrowed. weights and sigma are
 * as in krylsq_set_weights and krylsq_set_sigma, and at least one is NULL. All pieces have sigma, or none. */
int krylsq_stream_add(krylsq_stream *stream, const krylsq_matrix *A, const double *b, int64_t ldb,
                      const double *weights, const double *sigma);
int krylsq_stream_add_z(krylsq_stream *stream, const krylsq_matrix *A, const krylsq_complex *b, int64_t ldb,
                        const double *weights, const double *sigma);
/* Adds the rows of `other`, which stays as it is. */
int krylsq_stream_merge(krylsq_stream *stream, const krylsq_stream *other);
/* All that a stream holds, as a packed column-major array of state_rows x state_columns. */
int krylsq_stream_state(const krylsq_stream *stream, double *state);
int krylsq_stream_state_z(const krylsq_stream *stream, krylsq_complex *state);
/* Merges such an array of `rows` rows, from a stream with the same n and nrhs. */
int krylsq_stream_add_state(krylsq_stream *stream, int64_t rows, const double *state);
int krylsq_stream_add_state_z(krylsq_stream *stream, int64_t rows, const krylsq_complex *state);
/* For rows that can be read again: a solve then refines x and judges it on them, at one replay a step. NULL
 * removes it. */
int krylsq_stream_set_replay(krylsq_stream *stream, krylsq_replay_fn replay, void *context);

/* A solver for the rows that the stream has at each solve. It takes every setting but weights and sigma. The
 * stream must outlive it. */
int krylsq_solver_for_stream(krylsq_solver **solver, const krylsq_stream *stream);
/* For `count` of the right-hand sides from number `first` on, counting from 0. x is packed by columns. */
int krylsq_solve_stream(krylsq_solver *solver, int64_t first, int64_t count, double *x);
int krylsq_solve_stream_z(krylsq_solver *solver, int64_t first, int64_t count, krylsq_complex *x);

/* LAPACKE_dgelsd without the singular values. b has max(m, n) rows and gets x in its first n; a is not
 * overwritten. rcond < 0 selects the default cut-off. rank may be NULL. For m > n, the squares of
 * the other rows of each column of b sum to its squared residual. */
int krylsq_dlstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const double *a, int64_t lda, double *b,
                  int64_t ldb, double rcond, int32_t *rank);
int krylsq_zlstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex *a, int64_t lda,
                  krylsq_complex *b, int64_t ldb, double rcond, int32_t *rank);
/* The same for arrays in single precision. The arithmetic is double, and the default cut-off is 4
 * FLT_EPSILON. */
int krylsq_slstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const float *a, int64_t lda, float *b,
                  int64_t ldb, float rcond, int32_t *rank);
int krylsq_clstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex_float *a, int64_t lda,
                  krylsq_complex_float *b, int64_t ldb, float rcond, int32_t *rank);

/* With all the arguments of LAPACKE_dgelsd: s gets the min(m, n) singular values, unless it is NULL. */
int krylsq_dlstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const double *a, int64_t lda, double *b,
                     int64_t ldb, double *s, double rcond, int32_t *rank);
int krylsq_zlstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex *a, int64_t lda,
                     krylsq_complex *b, int64_t ldb, double *s, double rcond, int32_t *rank);
int krylsq_slstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const float *a, int64_t lda, float *b,
                     int64_t ldb, float *s, float rcond, int32_t *rank);
int krylsq_clstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex_float *a,
                     int64_t lda, krylsq_complex_float *b, int64_t ldb, float *s, float rcond, int32_t *rank);

/* `count` independent problems of one shape: problem k has its arrays at a + k stride_a and b + k stride_b.
 * ranks and statuses get an entry for each, and may be NULL. A problem that fails has rank -1 and keeps its
 * b, and the others are still solved. Returns the status of the first that is not KRYLSQ_OK. */
int krylsq_dlstsq_batch(int layout, int64_t m, int64_t n, int64_t nrhs, const double *a, int64_t lda,
                        int64_t stride_a, double *b, int64_t ldb, int64_t stride_b, double rcond,
                        int64_t count, int32_t *ranks, int32_t *statuses);
int krylsq_zlstsq_batch(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex *a, int64_t lda,
                        int64_t stride_a, krylsq_complex *b, int64_t ldb, int64_t stride_b, double rcond,
                        int64_t count, int32_t *ranks, int32_t *statuses);
int krylsq_slstsq_batch(int layout, int64_t m, int64_t n, int64_t nrhs, const float *a, int64_t lda,
                        int64_t stride_a, float *b, int64_t ldb, int64_t stride_b, float rcond, int64_t count,
                        int32_t *ranks, int32_t *statuses);
int krylsq_clstsq_batch(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex_float *a,
                        int64_t lda, int64_t stride_a, krylsq_complex_float *b, int64_t ldb, int64_t stride_b,
                        float rcond, int64_t count, int32_t *ranks, int32_t *statuses);

/* Several methods on one problem, timed beside LAPACK's. Both structures are the library's, which may append
 * fields; NaN stands for what is unknown. */

typedef struct krylsq_trial {
    const char *name;            /* as in the list */
    const char *outcome;         /* "skipped", "cut-off", or the name of a status */
    const char *reason;          /* empty after a success */
    const krylsq_report *report; /* NULL if it was skipped, as is x */
    const double *x;             /* packed by columns; a complex number is a pair */
    const double *estimates;     /* KRYLSQ_SERIES_ESTIMATE */
    int64_t estimate_count;
    int64_t runs;    /* whose median is the next */
    double seconds;  /* set-up included; for gelsd and gelsy, in LAPACK's driver alone */
    double speed_up; /* gelsd's seconds over these, after a success */
    double distance; /* from the reference, over its norm */
} krylsq_trial;

typedef struct krylsq_comparison {
    int64_t trials;
    const char *table;     /* all of it, for a person */
    const char *note;      /* why the ranks differ; empty if they agree */
    const char *reference; /* "true x", "gelsd", "auto" where gelsd was skipped, or "none" */
    double rank_tol;
    int threads;
    const double *singular_values; /* as gelsd has seen them */
    int64_t singular_count;
} krylsq_comparison;

/* Solves the solver's problem for the `count` packed columns of b by each method of `list`, such as
 * "auto,gelsd,lsmr:diag", or by the usual ones if that is NULL. true_x may be NULL. The time limit is in
 * seconds for each method; 0 selects the default. *out is set unless the status is negative. The solver loses
 * its set-up. */
int krylsq_compare(krylsq_comparison **out, krylsq_solver *solver, int64_t count, const double *b,
                   const double *true_x, const char *list, double time_limit);
int krylsq_compare_z(krylsq_comparison **out, krylsq_solver *solver, int64_t count, const krylsq_complex *b,
                     const krylsq_complex *true_x, const char *list, double time_limit);
/* NULL past the last. */
const krylsq_trial *krylsq_comparison_trial(const krylsq_comparison *results, int64_t index);
const krylsq_route *krylsq_trial_route(const krylsq_trial *one, int64_t index);
void krylsq_comparison_free(krylsq_comparison *results);

/* The option table. */

enum krylsq_scope { KRYLSQ_SCOPE_SOLVER = 1, KRYLSQ_SCOPE_SDP = 2, KRYLSQ_SCOPE_GENERATE = 4 };

/* Owned by the library, which may append fields. */
typedef struct krylsq_option {
    const char *name;
    int scopes;         /* a sum of krylsq_scope */
    const char *values; /* the choices, separated by spaces, or the range */
    const char *default_value;
    const char *help;
} krylsq_option;

/* NULL past the last option. */
const krylsq_option *krylsq_option_at(int64_t index);

/* Test problems. `text` holds the options as "name=value ...", or is NULL. b and x are dense columns. */
int krylsq_generate(const char *name, const char *text, krylsq_matrix **A, krylsq_matrix **b,
                    krylsq_matrix **x);

typedef int (*krylsq_kernel_fn)(void *context, double s, double t, double *value);

/* Nodes, ascending, and weights of the n-point Gauss-Legendre rule on [lower, upper]. */
int krylsq_gauss_legendre(int64_t n, double lower, double upper, double *nodes, double *weights);
/* Discretises the integral of K(s, t) f(t) dt = g(s): A_ij = sqrt(u_i) K(s_i, t_j) sqrt(w_j), with the
 * m-point rule (s, u) and the n-point rule (t, w). Then b_i = sqrt(u_i) g(s_i), x_j = sqrt(w_j) f(t_j). */
int krylsq_matrix_fredholm(krylsq_matrix **A, int64_t m, double s_lower, double s_upper, int64_t n,
                           double t_lower, double t_upper, krylsq_kernel_fn kernel, void *context);

/* Semidefinite programs, in the form of SDPA files:
 *   minimise c'y such that Z = sum y_i F_i - F_0 is positive semidefinite      (primal)
 *   maximise F_0 . X such that F_i . X = c_i and X is positive semidefinite    (dual)
 * A block-diagonal matrix is one array: block after block, each full and column-major, a diagonal block
 * as its diagonal alone. */

typedef struct krylsq_sdp krylsq_sdp;

/* Owned by the problem, which may append fields. */
typedef struct krylsq_sdp_report {
    int64_t constraints; /* m */
    int64_t order;       /* the sum of the block sizes */
    int64_t length;      /* doubles in a block-diagonal matrix */
    int status;
    const char *schur; /* as used in the last step */
    const char *precond;
    int64_t iterations;
    int64_t krylov_iterations;
    double objective;      /* c'y */
    double dual_objective; /* F_0 . X */
    double gap;            /* relative, as are the infeasibilities */
    double primal_infeasibility;
    double dual_infeasibility;
    double seconds_solve;
} krylsq_sdp_report;

enum krylsq_sdp_part { KRYLSQ_SDP_X = 0, KRYLSQ_SDP_Y = 1, KRYLSQ_SDP_Z = 2 };

/* Entry k is (row[k], column[k]) of block[k] of F_matrix[k], from either triangle; matrix[k] is 0 to m,
 * the other indices start at base. A negative block size marks a diagonal block. All is copied. */
int krylsq_sdp_new(krylsq_sdp **sdp, int64_t m, int64_t blocks, const int32_t *block_size, const double *c,
                   int64_t count, const int32_t *matrix, const int32_t *block, const int32_t *row,
                   const int32_t *column, const double *value, int base);
int krylsq_sdp_read(krylsq_sdp **sdp, const char *path);
void krylsq_sdp_free(krylsq_sdp *sdp);
int krylsq_sdp_set_string(krylsq_sdp *sdp, const char *name, const char *value);
/* Called after each interior-point step with the largest of gap and infeasibilities; solver is NULL. */
int krylsq_sdp_set_monitor(krylsq_sdp *sdp, krylsq_monitor_fn monitor, void *context);
/* X, y and Z may each be NULL. */
int krylsq_sdp_solve(krylsq_sdp *sdp, double *X, double *y, double *Z);
const krylsq_sdp_report *krylsq_sdp_get_report(const krylsq_sdp *sdp);
/* X or Z as a sparse matrix, or y as a column, from the array that krylsq_sdp_solve filled. */
int krylsq_sdp_matrix(krylsq_matrix **out, const krylsq_sdp *sdp, int part, const double *values);

/* The m x m operator A_ij = F_i . X F_j inv(Z), never formed. sdp, X and Z_inverse are borrowed. */
int krylsq_matrix_schur(krylsq_matrix **A, const krylsq_sdp *sdp, const double *X, const double *Z_inverse);
int krylsq_matrix_schur_update(krylsq_matrix *A, const double *X, const double *Z_inverse);

#if defined(__GNUC__)
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
