/* krylsq: least squares and linear systems that are ill-conditioned, rank-deficient or ill-posed.
 *
 * This header compiles as C99 and as C++. docs/reference.md is made from it by scripts/reference. */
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

/** # Statuses
 * Most functions return a status. Any of them may return `KRYLSQ_ERROR_ARGUMENT`, for a NULL that is not
 * allowed or a size out of range, and `KRYLSQ_ERROR_MEMORY`. Each entry below names the other statuses
 * that it can return. The library never prints or exits. */

/* Positive: the method ran and did not get there; x holds the best finite iterate.
 * Negative: the call failed; x is untouched. */
enum krylsq_status {
    KRYLSQ_OK = 0,
    KRYLSQ_ITERATION_LIMIT = 1,
    KRYLSQ_STAGNATED = 2,         /* further steps or routes gain nothing */
    KRYLSQ_BREAKDOWN = 3,         /* the next step is not defined */
    KRYLSQ_STOPPED = 4,           /* by the monitor */
    KRYLSQ_NOISE_UNREACHED = 5,   /* no solution has a residual as small as `noise` */
    KRYLSQ_NO_PARAMETER = 6,      /* the rule found none: an L-curve without a corner */
    KRYLSQ_INACCURATE = 7,        /* the recomputed residual does not confirm a direct solution */
    KRYLSQ_PRIMAL_INFEASIBLE = 8, /* with a proof that no x meets the constraints */
    KRYLSQ_DUAL_INFEASIBLE = 9,   /* of a semidefinite program */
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

/** The library's version.
 * @return Text such as "1.1.0", which is static.
 * @threads Any. */
const char *krylsq_version(void);

/** Why this thread's last call returned a status other than `KRYLSQ_OK`.
 * @return A sentence that the library owns. This thread's next call may overwrite it.
 * @threads Any; each thread has its own message. */
const char *krylsq_last_error(void);

/** Sets the last error, so that a binding to another language can report its own errors in the same way.
 * @param status Any status.
 * @param message It is copied, and cut if it is very long.
 * @return `status`.
 * @threads Any. */
int krylsq_fail(int status, const char *message);

/** The name of a status, as the program and Python show it.
 * @param status Any number.
 * @return Static text such as "converged" or "iteration-limit"; "unknown" for a number that is no status.
 * @threads Any. */
const char *krylsq_status_name(int status);

/** # Matrices
 * A matrix of m rows and n columns wraps your arrays or your functions. A *borrowed* array is not copied
 * and never written to: keep it alive until the matrix is freed, and call `krylsq_matrix_changed` after
 * writing to it. A constructor sets `*A` to a matrix that you free with `krylsq_matrix_free`, or to NULL
 * if it fails. Names that end in `_z` take complex numbers. */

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

/* out = M in, for the two types of numbers. Return 0 on success. */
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

/** Wraps a dense array.
 * @param A Gets the new matrix.
 * @param layout `KRYLSQ_ROW_MAJOR` or `KRYLSQ_COLUMN_MAJOR`, to which `KRYLSQ_MISSING_ROWS` may be added.
 * @param m, n The rows and columns, each below 2^31.
 * @param a The entries, borrowed. Of a complex array by rows the matrix also keeps a copy.
 * @param lda The distance between the starts of two columns, or of two rows, in entries.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf.
 * @threads Any. */
int krylsq_matrix_dense(krylsq_matrix **A, int layout, int64_t m, int64_t n, const double *a, int64_t lda);
int krylsq_matrix_dense_z(krylsq_matrix **A, int layout, int64_t m, int64_t n, const krylsq_complex *a,
                          int64_t lda);

/** Wraps a sparse matrix in compressed rows. Indices may be unsorted and duplicates are summed, at the
 * cost of a sorted copy.
 * @param A Gets the new matrix.
 * @param m, n The rows and columns, each below 2^31.
 * @param row_start Where each row starts in the next two arrays, and where the last ends: m + 1 numbers,
 *     borrowed.
 * @param column, value The column and the value of each entry, borrowed.
 * @param base 0 or 1, from which both index arrays count. `KRYLSQ_MISSING_ROWS` may be added.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf. An index out of range is a bad argument.
 * @threads Any. */
int krylsq_matrix_csr(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *row_start,
                      const int32_t *column, const double *value, int base);
int krylsq_matrix_csr_z(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *row_start,
                        const int32_t *column, const krylsq_complex *value, int base);

/** The same for compressed columns. Of a complex matrix it also keeps a copy.
 * @param A, m, n, base As for `krylsq_matrix_csr`.
 * @param column_start Where each column starts, and where the last ends: n + 1 numbers, borrowed.
 * @param row, value The row and the value of each entry, borrowed.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf.
 * @threads Any. */
int krylsq_matrix_csc(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *column_start,
                      const int32_t *row, const double *value, int base);
int krylsq_matrix_csc_z(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *column_start,
                        const int32_t *row, const krylsq_complex *value, int base);

/** Assembles a sparse matrix from a list of entries in any order. Duplicates are summed.
 * @param A, m, n, base As for `krylsq_matrix_csr`.
 * @param count The entries, fewer than 2^31.
 * @param row, column, value `count` numbers each. They are copied.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf.
 * @threads Any. */
int krylsq_matrix_triplets(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                           const int32_t *column, const double *value, int base);
int krylsq_matrix_triplets_z(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                             const int32_t *column, const krylsq_complex *value, int base);

/** Wraps your own products, as a *matrix-free* A. A solver's set-up tries them on random vectors. It
 * refuses a false adjoint, and it measures the accuracy of products that are less exact than doubles.
 * @param A Gets the new matrix.
 * @param m, n The rows and columns.
 * @param apply Computes A x.
 * @param apply_adjoint Computes A^H y, with the conjugate transpose. It may be NULL for a method on a
 *     square system.
 * @param context Passed to both, and borrowed.
 * @return Only the statuses that any function may return; the functions are not called yet.
 * @threads Any. The functions are called on the thread that solves, so they must be safe to run at the
 *     same time if several solvers share A. */
int krylsq_matrix_callback(krylsq_matrix **A, int64_t m, int64_t n, krylsq_apply_fn apply,
                           krylsq_apply_fn apply_adjoint, void *context);
int krylsq_matrix_callback_z(krylsq_matrix **A, int64_t m, int64_t n, krylsq_apply_z_fn apply,
                             krylsq_apply_z_fn apply_adjoint, void *context);

/** Declares that A is one process's share of a matrix. Set-up, solve, covariance and singular values then
 * are *collective*: every process must call them. A matrix-free A works on slices of b and x, whose
 * lengths are its m and n. A stored A is this process's m rows, which may be none; b and the weights have
 * those rows, and every process gets the whole x.
 * @param A The share.
 * @param rank, ranks The number of this process, from 0, and the count of processes.
 * @param sum Sums an array over all processes.
 * @param context Passed to `sum`, and borrowed.
 * @return Only the statuses that any function may return.
 * @threads No other thread may use A or its solvers meanwhile. */
int krylsq_matrix_distribute(krylsq_matrix *A, int rank, int ranks, krylsq_sum_fn sum, void *context);

/** Checks the borrowed arrays again after you have written to them, or notes that a matrix-free A has
 * changed. Each solver of A then repeats its set-up, but keeps the ordering of a sparse pattern that is
 * the same.
 * @param A The matrix. After a failure its solvers refuse to work until a later call succeeds.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf.
 * @threads No other thread may use A or its solvers meanwhile. */
int krylsq_matrix_changed(krylsq_matrix *A);

/** A checksum of the arrays that a solve would read now. It shows whether a borrowed array has been
 * written to since an earlier call. It is not meant to be stored, and may differ between versions.
 * @param A A stored matrix.
 * @param checksum Gets the result.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` for a matrix-free A.
 * @threads Any. */
int krylsq_matrix_checksum(const krylsq_matrix *A, uint64_t *checksum);

/** Frees a matrix, but not the arrays that it has borrowed. Free its solvers first.
 * @param A It may be NULL.
 * @threads No other thread may use A meanwhile. */
void krylsq_matrix_free(krylsq_matrix *A);

/** The shape and kind of a matrix.
 * @param A The matrix.
 * @return A structure that lives as long as A; NULL if A is.
 * @threads Any. */
const krylsq_info *krylsq_matrix_info(const krylsq_matrix *A);

/** Examines the entries of a stored matrix. A stored 0 counts as no entry.
 * @param A The matrix.
 * @param symmetry Gets a `krylsq_symmetry`, which holds exactly.
 * @param empty_rows, empty_columns Get the counts of those that are all 0.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` for a matrix-free A.
 * @threads Any. */
int krylsq_matrix_structure(const krylsq_matrix *A, int *symmetry, int64_t *empty_rows,
                            int64_t *empty_columns);

/** Multiplies a vector by a matrix. A stored real matrix also takes complex vectors.
 * @param A The matrix.
 * @param product A `krylsq_product`.
 * @param x The vector: m numbers for the adjoint, and otherwise n.
 * @param y Gets the result: m numbers for the plain product, and otherwise n. It must not overlap x.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` if the adjoint is needed and lacking; `KRYLSQ_ERROR_CALLBACK`.
 * @threads Any. */
int krylsq_matrix_apply(const krylsq_matrix *A, int product, const double *x, double *y);
int krylsq_matrix_apply_z(const krylsq_matrix *A, int product, const krylsq_complex *x, krylsq_complex *y);

/** Copies a stored matrix into your array.
 * @param A The matrix.
 * @param a Gets it, by columns.
 * @param lda The distance between two columns, at least m.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` for a matrix-free A.
 * @threads Any. */
int krylsq_matrix_get_dense(const krylsq_matrix *A, double *a, int64_t lda);
int krylsq_matrix_get_dense_z(const krylsq_matrix *A, krylsq_complex *a, int64_t lda);

/** Copies a stored matrix into your arrays, as sorted compressed rows that count from 0.
 * @param A The matrix.
 * @param row_start Room for m + 1 numbers.
 * @param column, value Room for `entries` numbers each, as `krylsq_matrix_info` gives them.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` for a matrix-free A.
 * @threads Any. */
int krylsq_matrix_get_csr(const krylsq_matrix *A, int32_t *row_start, int32_t *column, double *value);
int krylsq_matrix_get_csr_z(const krylsq_matrix *A, int32_t *row_start, int32_t *column,
                            krylsq_complex *value);

/** # Files
 * The content decides how a file is read: as Matrix Market, .npy, Harwell-Boeing, Octave's text or a
 * plain table, gzipped or not. The extension decides how it is written, and it is written whole or not at
 * all. A matrix that has been read owns its entries, and you free it. It may hold NaN or Inf, which a
 * solver then refuses. */

/** Reads a matrix.
 * @param A Gets the new matrix.
 * @param b Gets the right-hand sides that the file holds, or NULL if it has none. It may itself be NULL.
 * @param path The file.
 * @return `KRYLSQ_ERROR_FILE` if it cannot be read; `KRYLSQ_ERROR_FORMAT`, with the line, if it is
 *     malformed.
 * @threads Any. */
int krylsq_matrix_read(krylsq_matrix **A, krylsq_matrix **b, const char *path);

/** Reads right-hand sides as a dense matrix. A single row counts as a column.
 * @param b Gets the new matrix.
 * @param length The rows that it must have.
 * @param path The file.
 * @return `KRYLSQ_ERROR_FILE`; `KRYLSQ_ERROR_FORMAT`, also for another length; `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads Any. */
int krylsq_matrix_read_columns(krylsq_matrix **b, int64_t length, const char *path);

/** Writes a stored matrix, so that every number reads back exactly.
 * @param A The matrix.
 * @param path It ends in .mtx, .npy, .csv, .tsv, .txt or .dat, and may have .gz after that.
 * @return `KRYLSQ_ERROR_FILE`; `KRYLSQ_ERROR_UNSUPPORTED` for a matrix-free A.
 * @threads Any. */
int krylsq_matrix_write(const krylsq_matrix *A, const char *path);

/** Writes an array in the same way. Its entries need not be finite.
 * @param m, n The rows and columns.
 * @param a The entries, by columns with no gaps. They are read during the call only.
 * @param is_complex Not 0 if each entry is a pair of doubles.
 * @param path As for `krylsq_matrix_write`.
 * @return `KRYLSQ_ERROR_FILE`.
 * @threads Any. */
int krylsq_write_array(int64_t m, int64_t n, const double *a, int is_complex, const char *path);

/** Checks before a long solve that `krylsq_matrix_write` knows an extension and may write there. It leaves
 * no file.
 * @param path The file.
 * @return `KRYLSQ_ERROR_FILE` if not.
 * @threads Any. */
int krylsq_check_output(const char *path);

/** Writes text, whole or not at all.
 * @param text It ends with a NUL.
 * @param path The file, which is gzipped if its name ends in .gz.
 * @return `KRYLSQ_ERROR_FILE`.
 * @threads Any. */
int krylsq_write_text(const char *text, const char *path);

/** A reader takes settings for a file, and tells what it found in it. */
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
    int is_table;           /* a plain one, to which the next three apply */
    int64_t dropped_rows;   /* for a missing value */
    int64_t commented_rows; /* comments that would be rows without their mark */
    const double *weights;  /* the column of that setting, for the rows read last; or NULL */
} krylsq_contents;

/** Makes a reader with the default settings.
 * @param reader Gets it, or NULL after a failure. You free it.
 * @return Only the statuses that any function may return.
 * @threads Any. */
int krylsq_reader_new(krylsq_reader **reader);

/** Frees a reader, and closes its file. The matrices that it has given stay yours.
 * @param reader It may be NULL.
 * @threads One at a time on the reader. */
void krylsq_reader_free(krylsq_reader *reader);

/** Changes a setting. A column goes by its name or by its number from 1, and a list is separated by
 * commas.
 * - "header": auto, yes, no, or a count of lines.
 * - "index-column": auto, yes or no; whether the first column labels the rows.
 * - "comments": auto, yes or no; whether #, %, ! and // start a comment. With auto they do except within
 *   a label.
 * - "format": auto, table or triplets.
 * - "variable": the variable of an Octave file.
 * - "columns": the list of a table's columns that become A. One of text becomes a dummy for each level.
 * - "factors": a list of those that become dummies although they hold numbers.
 * - "response", "weights": the column that becomes b, and the one that `krylsq_contents` gives as
 *   weights.
 * - "missing": refuse, drop or nan; what becomes of a table's row with a missing value.
 * - "missing-rows": yes gives A the flag `KRYLSQ_MISSING_ROWS`.
 * - "rows": the length of the right-hand sides that the file holds, or unknown.
 * @param reader The reader.
 * @param name, value Text, which is copied.
 * @return `KRYLSQ_ERROR_OPTION` for an unknown name or a bad value.
 * @threads One at a time on the reader. */
int krylsq_reader_set(krylsq_reader *reader, const char *name, const char *value);

/** Reads a whole file, with the reader's settings.
 * @param reader The reader.
 * @param A, b, path As for `krylsq_matrix_read`.
 * @return `KRYLSQ_ERROR_FILE`; `KRYLSQ_ERROR_FORMAT`; `KRYLSQ_ERROR_OPTION` for settings that do not
 *     combine.
 * @threads One at a time on the reader. */
int krylsq_reader_read(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path);

/** The same for a file that is in memory.
 * @param reader, A, b As for `krylsq_reader_read`.
 * @param path A name for messages.
 * @param bytes, size The file, not gzipped, and its length. It is read during the call only.
 * @return As for `krylsq_reader_read`.
 * @threads One at a time on the reader. */
int krylsq_reader_decode(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path,
                         const void *bytes, int64_t size);

/** Reads a file whole if a solve could hold it. Of a tall .npy array or plain table that it could not, or
 * that is long and on standard input, it gives only the first rows, and sets `is_in_pieces` in the
 * contents.
 * @param reader, A, b As for `krylsq_reader_read`.
 * @param path The file, or "-" for standard input.
 * @param memory The bytes that a solve may take. If it is infinite, the file is always read whole.
 * @return As for `krylsq_reader_read`, and `KRYLSQ_ERROR_NOT_FINITE` for a piece with NaN or Inf.
 * @threads One at a time on the reader. */
int krylsq_reader_start(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path,
                        double memory);

/** Reads the next piece of a file in pieces. A failure closes the file.
 * @param reader The reader.
 * @param A, b Get new matrices, which you free and which may have no rows. After the last piece `*A` is
 *     NULL. b may itself be NULL.
 * @return As for `krylsq_reader_start`.
 * @threads One at a time on the reader. */
int krylsq_reader_next(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b);

/** Makes the first piece come next again, if the contents say `can_rewind`.
 * @param reader The reader.
 * @return `KRYLSQ_ERROR_FILE` if the file has changed or gone.
 * @threads One at a time on the reader. */
int krylsq_reader_rewind(krylsq_reader *reader);

/** What the reader has found in its last file.
 * @param reader The reader.
 * @return A structure that the reader owns, and rewrites at its next read; NULL if the reader is.
 * @threads One at a time on the reader. */
const krylsq_contents *krylsq_reader_contents(const krylsq_reader *reader);

/** Checks that empty rows, or a header of column numbers, have not put the rows of two files out of step.
 * @param of_A, of_b The readers that have read them.
 * @return `KRYLSQ_ERROR_FORMAT`, with the line, if they may have.
 * @threads One at a time on each reader. */
int krylsq_reader_check_rows(const krylsq_reader *of_A, const krylsq_reader *of_b);

/** The default of the option memory-limit, which also limits what a file may unpack to.
 * @return Bytes: half of the least of the machine's memory, the control group's limit and RLIMIT_AS.
 * @threads Any. */
double krylsq_memory_limit(void);

/** # Solvers
 * A solver holds the settings for one matrix, and keeps its *set-up*, such as a factor or a
 * preconditioner, from one solve to the next. Any number of solvers may share a matrix, on any threads. A
 * callback must not call the solver that called it, except through `krylsq_progress_solution`. Whether
 * the settings combine is checked by the next solve. */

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
    /* The next two are -1 and NaN without a rank, and with damp, a rule, bounds or inequalities. With damp,
     * asking for standard errors sets the second. */
    int64_t degrees_of_freedom; /* the rows of positive weight, less the parameters that they determine */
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

/** Makes a solver with the default settings.
 * @param solver Gets it, or NULL after a failure. You free it.
 * @param A Borrowed: it must outlive the solver.
 * @return `KRYLSQ_ERROR_NOT_FINITE` if A came from a file with NaN or Inf.
 * @threads Any. */
int krylsq_solver_new(krylsq_solver **solver, const krylsq_matrix *A);

/** Frees a solver with its set-up and its report, but not its matrices.
 * @param solver It may be NULL.
 * @threads One at a time on the solver. */
void krylsq_solver_free(krylsq_solver *solver);

/** Sets an option. An option of any type can be set from its text. The next solve repeats the set-up if
 * that depends on the option.
 * @param solver The solver.
 * @param name One from `krylsq_option_at`, such as "method" or "tol".
 * @param value Text is copied, and NULL restores the default.
 * @return `KRYLSQ_ERROR_OPTION` for an unknown name or a bad value, which leaves the option as it was.
 * @threads One at a time on the solver. */
int krylsq_set_string(krylsq_solver *solver, const char *name, const char *value);
int krylsq_set_real(krylsq_solver *solver, const char *name, double value);
int krylsq_set_int(krylsq_solver *solver, const char *name, int64_t value);

/** Sets the starting guess for every later solve and column. A minimum-norm method then returns the
 * solution nearest to it.
 * @param solver The solver.
 * @param x0 n numbers, which are copied. NULL removes the guess.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads One at a time on the solver. */
int krylsq_set_guess(krylsq_solver *solver, const double *x0);
int krylsq_set_guess_z(krylsq_solver *solver, const krylsq_complex *x0);

/** Sets vectors that gmres and rrgmres add to their search space.
 * @param solver The solver.
 * @param count, w, ldw So many columns of n numbers, `ldw` apart. They are copied, and NULL removes them.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads One at a time on the solver. */
int krylsq_set_augmentation(krylsq_solver *solver, int64_t count, const double *w, int64_t ldw);
int krylsq_set_augmentation_z(krylsq_solver *solver, int64_t count, const krylsq_complex *w, int64_t ldw);

/** Sets your own preconditioner, in place of the option precond.
 * @param solver The solver.
 * @param side A `krylsq_side`.
 * @param apply Applies it. NULL removes the one on this side.
 * @param apply_adjoint Applies its adjoint. Only bicg and qmr need it; otherwise it may be NULL.
 * @param context Passed to both, and borrowed.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the solver. */
int krylsq_set_preconditioner(krylsq_solver *solver, int side, krylsq_apply_fn apply,
                              krylsq_apply_fn apply_adjoint, void *context);
int krylsq_set_preconditioner_z(krylsq_solver *solver, int side, krylsq_apply_z_fn apply,
                                krylsq_apply_z_fn apply_adjoint, void *context);

/** Sets the *mapping*: the n x m matrix B that ab-gmres, ba-gmres and cr-ls use in place of A^H, such as a
 * backprojector. Neither it nor A's own adjoint is then checked against A.
 * @param solver The solver.
 * @param apply Computes B y. NULL removes the mapping.
 * @param context Passed to it, and borrowed.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the solver. */
int krylsq_set_mapping(krylsq_solver *solver, krylsq_apply_fn apply, void *context);
int krylsq_set_mapping_z(krylsq_solver *solver, krylsq_apply_z_fn apply, void *context);

/** Sets a function that runs after each step of an iteration, and can stop it. A factorisation has no
 * steps.
 * @param solver The solver.
 * @param monitor NULL removes it.
 * @param context Passed to it, and borrowed.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the solver. The monitor runs on the thread that solves. */
int krylsq_set_monitor(krylsq_solver *solver, krylsq_monitor_fn monitor, void *context);

/** # Weights and constraints
 * With all its parts, a solve minimises the sum of w[i] |r[i]|^2, for r = b - A x, plus damp^2 |L x|^2,
 * such that C x = d, G x >= h and lower <= x <= upper. Vectors are copied. C, G and L are stored matrices
 * of n columns, and are borrowed until they are replaced or the solver is freed. */

/** Sets the weights, in place of any sigma. A row of weight 0 is absent. The report's residual is the
 * weighted one.
 * @param solver The solver.
 * @param weights m numbers, finite and not negative. NULL removes them.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN; `KRYLSQ_ERROR_UNSUPPORTED` for the solver of a stream.
 * @threads One at a time on the solver. */
int krylsq_set_weights(krylsq_solver *solver, const double *weights);

/** Sets known standard deviations of b, in place of any weights. The weights are then 1 / sigma^2, and the
 * residual does not rescale the covariance.
 * @param solver The solver.
 * @param sigma m positive numbers; an infinite one makes its row absent. NULL removes them.
 * @return As for `krylsq_set_weights`.
 * @threads One at a time on the solver. */
int krylsq_set_sigma(krylsq_solver *solver, const double *sigma);

/** Sets bounds on x, for a real problem.
 * @param solver The solver.
 * @param lower, upper n numbers each, which may be infinite. NULL is no bound on that side.
 * @return Only the statuses that any function may return. Bounds with no number between them are a bad
 * argument.
 * @threads One at a time on the solver. */
int krylsq_set_bounds(krylsq_solver *solver, const double *lower, const double *upper);

/** Sets the equalities C x = d, whose rows may be dependent.
 * @param solver The solver.
 * @param C Borrowed. NULL removes the equalities.
 * @param d One number for each row of C.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads One at a time on the solver. */
int krylsq_set_equalities(krylsq_solver *solver, const krylsq_matrix *C, const double *d);
int krylsq_set_equalities_z(krylsq_solver *solver, const krylsq_matrix *C, const krylsq_complex *d);

/** Sets the inequalities G x >= h, for a real problem.
 * @param solver The solver.
 * @param G Borrowed. NULL removes the inequalities.
 * @param h One number for each row of G, which may be -Inf.
 * @return `KRYLSQ_ERROR_NOT_FINITE`; `KRYLSQ_ERROR_UNSUPPORTED` for a complex G.
 * @threads One at a time on the solver. */
int krylsq_set_inequalities(krylsq_solver *solver, const krylsq_matrix *G, const double *h);

/** Makes damp and the rules penalise |L x| in place of |x|.
 * @param solver The solver.
 * @param L Borrowed. NULL removes it.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads One at a time on the solver. */
int krylsq_set_penalty(krylsq_solver *solver, const krylsq_matrix *L);

/** Makes damp and the rules leave some unknowns out, such as an intercept.
 * @param solver The solver.
 * @param count, index So many numbers of unknowns, from 0. They are copied, and NULL removes the setting.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the solver. */
int krylsq_set_undamped(krylsq_solver *solver, int64_t count, const int64_t *index);

/** The multipliers of the constraints, after a solve that has succeeded, for the last column of b. The
 * gradient of half of what is minimised is z + C^H y + G^T u. A complex fit has only y.
 * @param solver The solver.
 * @param of_bounds Gets z, n numbers: at least 0 at a lower bound, and at most 0 at an upper one. It may
 *     be NULL.
 * @param of_equalities Gets y, a number for each row of C. It may be NULL.
 * @param of_inequalities Gets u >= 0, a number for each row of G. It may be NULL.
 * @return Only the statuses that any function may return. It is a bad argument if the problem has changed
 * since that solve.
 * @threads One at a time on the solver. */
int krylsq_solver_multipliers(const krylsq_solver *solver, double *of_bounds, double *of_equalities,
                              double *of_inequalities);
int krylsq_solver_multipliers_z(const krylsq_solver *solver, krylsq_complex *of_equalities);

/** Which constraints are active, under the same conditions, for a real fit.
 * @param solver The solver.
 * @param bounds Gets n numbers: -1 at a lower bound, 1 at an upper one, and otherwise 0. It may be NULL.
 * @param inequalities Gets 1 for each row of G that holds as an equality, and otherwise 0. It may be
 *     NULL.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the solver. */
int krylsq_solver_active(const krylsq_solver *solver, int32_t *bounds, int32_t *inequalities);

/** The standard error of each unknown, after a solve. Without sigma, the noise is estimated from the
 * residual of all its columns.
 * @param solver The solver.
 * @param errors Gets n numbers; NaN for an unknown that the data do not determine.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` with bounds, inequalities, a rule or a named method;
 *     `KRYLSQ_ERROR_CALLBACK`.
 * @threads One at a time on the solver. */
int krylsq_solver_std_errors(krylsq_solver *solver, double *errors);

/** The covariance of some or all unknowns, after a solve of the same scalar type.
 * @param solver The solver.
 * @param count, index So many numbers of unknowns, from 0. With a count of n, index may be NULL for all
 *     of them.
 * @param out, ld Gets the count x count matrix, by columns that are `ld` apart.
 * @return As for `krylsq_solver_std_errors`.
 * @threads One at a time on the solver. */
int krylsq_solver_covariance(krylsq_solver *solver, int64_t count, const int64_t *index, double *out,
                             int64_t ld);
int krylsq_solver_covariance_z(krylsq_solver *solver, int64_t count, const int64_t *index,
                               krylsq_complex *out, int64_t ld);

/** The singular values of A; with weights, of A with each row times the root of its weight. They need no
 * solve, but after one they may come from its factor.
 * @param solver The solver.
 * @param values Gets min(m, n) numbers, descending. A stream and distributed rows give n, with zeros past
 *     the m-th.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` for a distributed matrix-free A; `KRYLSQ_ERROR_NUMERICAL` if the
 *     largest overflows; `KRYLSQ_ERROR_CALLBACK`.
 * @threads One at a time on the solver. */
int krylsq_solver_singular_values(krylsq_solver *solver, double *values);

/** # Solving */

/** Factors A or builds the preconditioner now. The first solve does it otherwise.
 * @param solver The solver.
 * @return The negative statuses of `krylsq_solve`.
 * @threads One at a time on the solver. */
int krylsq_solver_setup(krylsq_solver *solver);

/** Solves for one right-hand side. With no options, x is the shortest of those that minimise |b - A x|. A
 * stored real matrix also takes a complex b.
 * @param solver The solver.
 * @param b m numbers, which are read during the call only.
 * @param x Gets n numbers, unless the status is negative. It may overlap b.
 * @return `KRYLSQ_OK` only if the recomputed residual confirms x, or a rule has found its parameter. Any
 *     positive status but the last, with the best x. `KRYLSQ_ERROR_OPTION` for options that do not
 *     combine or would be ignored. `KRYLSQ_ERROR_UNSUPPORTED` for a method or feature that does not suit
 *     the problem. `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf. `KRYLSQ_ERROR_CALLBACK` if a callback
 *     fails or writes a NaN, or if the adjoint is false. `KRYLSQ_ERROR_NUMERICAL` if x overflows.
 *     `KRYLSQ_ERROR_MEMORY` also stands for the option memory-limit.
 * @threads One at a time on the solver. It runs on as many threads as the option threads says. */
int krylsq_solve(krylsq_solver *solver, const double *b, double *x);
int krylsq_solve_z(krylsq_solver *solver, const krylsq_complex *b, krylsq_complex *x);

/** Solves for several right-hand sides, which method auto takes in blocks. The report's norms are over all
 * of them.
 * @param solver The solver.
 * @param layout That of both arrays.
 * @param count The columns of b and of x.
 * @param b, ldb The m x count right-hand sides, and their leading dimension.
 * @param x, ldx Gets the n x count solutions, unless the status is negative. It may overlap b.
 * @return As for `krylsq_solve`; a positive status is that of the first column that has one.
 * @threads One at a time on the solver. */
int krylsq_solve_many(krylsq_solver *solver, int layout, int64_t count, const double *b, int64_t ldb,
                      double *x, int64_t ldx);
int krylsq_solve_many_z(krylsq_solver *solver, int layout, int64_t count, const krylsq_complex *b,
                        int64_t ldb, krylsq_complex *x, int64_t ldx);

/** The report of the last solve.
 * @param solver The solver.
 * @return A structure that the solver owns, and rewrites at its next solve; NULL if the solver is.
 * @threads One at a time on the solver. */
const krylsq_report *krylsq_solver_report(const krylsq_solver *solver);

/** One of the routes that the last solve has tried.
 * @param solver The solver.
 * @param index From 0, below the report's `routes_tried`.
 * @return A structure that is valid until the solver's next set-up or solve; NULL past the last.
 * @threads One at a time on the solver. */
const krylsq_route *krylsq_solver_route(const krylsq_solver *solver, int64_t index);

/** A history of the last solve, for its last column.
 * @param solver The solver.
 * @param which A `krylsq_series`.
 * @param values Gets the address of numbers that the solver owns, which are valid until a call changes
 *     it.
 * @param count Gets their count, which is 0 if the method has no such series.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the solver. */
int krylsq_solver_series(const krylsq_solver *solver, int which, const double **values, int64_t *count);

/** Forms a factor of A = U R D V^H. Its order k is the length of `KRYLSQ_SERIES_DIAGONAL`.
 * @param solver One with method qr2, qr3, svd or tikhonov, or with qr on a dense matrix.
 * @param factor A `krylsq_factor`: U is m x k, R is k x k, and V is n x k.
 * @param out, ld Gets it, by columns that are `ld` apart.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` for another method, and the statuses of `krylsq_solver_setup`.
 * @threads One at a time on the solver. */
int krylsq_solver_factor(krylsq_solver *solver, int factor, double *out, int64_t ld);
int krylsq_solver_factor_z(krylsq_solver *solver, int factor, krylsq_complex *out, int64_t ld);

/** Applies the built-in preconditioner K of a named Krylov method.
 * @param solver The solver.
 * @param product `KRYLSQ_PLAIN` for K v, or `KRYLSQ_ADJOINT` for K^H v.
 * @param v, z The vector, and another that gets the result. They have n numbers; for a wide A without
 *     damp, m.
 * @return `KRYLSQ_ERROR_UNSUPPORTED` if there is none, and the statuses of `krylsq_solver_setup`.
 * @threads One at a time on the solver. */
int krylsq_solver_precondition(krylsq_solver *solver, int product, const double *v, double *z);
int krylsq_solver_precondition_z(krylsq_solver *solver, int product, const krylsq_complex *v,
                                 krylsq_complex *z);

/** Inside a monitor, copies the current iterate. It is collective if the matrix is distributed.
 * @param progress The monitor's argument.
 * @param x Gets n numbers, of the solve's scalar type.
 * @return Only the statuses that any function may return.
 * @threads The monitor's own. */
int krylsq_progress_solution(const krylsq_progress *progress, double *x);
int krylsq_progress_solution_z(const krylsq_progress *progress, krylsq_complex *x);

/** # Streams
 * The rows of A and b arrive in pieces, and a stream keeps only their triangle, in memory of order n^2.
 * It turns complex with its first complex piece. A call that fails leaves it as it was. */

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

/** Makes a stream with no rows.
 * @param stream Gets it, or NULL after a failure. You free it.
 * @param n, nrhs The columns of A and of b, each at most 2^24.
 * @return Only the statuses that any function may return.
 * @threads Any. */
int krylsq_stream_new(krylsq_stream **stream, int64_t n, int64_t nrhs);

/** Frees a stream. Free its solvers first.
 * @param stream It may be NULL.
 * @threads One at a time on the stream. */
void krylsq_stream_free(krylsq_stream *stream);

/** The sizes of a stream.
 * @param stream The stream.
 * @return A structure that the stream owns and keeps up to date; NULL if the stream is.
 * @threads One at a time on the stream. */
const krylsq_stream_info *krylsq_stream_get_info(const krylsq_stream *stream);

/** Sets the count of threads that sum up its rows.
 * @param stream The stream.
 * @param threads 0, the default, is OpenMP's count.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the stream. */
int krylsq_stream_set_threads(krylsq_stream *stream, int threads);

/** Adds rows. Nothing stays borrowed.
 * @param stream The stream.
 * @param A A stored matrix with n columns.
 * @param b, ldb Its rows of the right-hand sides, by columns that are `ldb` apart.
 * @param weights, sigma As for `krylsq_set_weights` and `krylsq_set_sigma`; at least one is NULL. All
 *     pieces have sigma, or none has.
 * @return `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf in a row of positive weight.
 * @threads One at a time on the stream. */
int krylsq_stream_add(krylsq_stream *stream, const krylsq_matrix *A, const double *b, int64_t ldb,
                      const double *weights, const double *sigma);
int krylsq_stream_add_z(krylsq_stream *stream, const krylsq_matrix *A, const krylsq_complex *b, int64_t ldb,
                        const double *weights, const double *sigma);

/** Adds the rows of another stream.
 * @param stream The stream.
 * @param other One with the same n and nrhs. It stays as it is, and stays yours.
 * @return Only the statuses that any function may return.
 * @threads One at a time on each of the two. */
int krylsq_stream_merge(krylsq_stream *stream, const krylsq_stream *other);

/** Copies all that a stream holds into a plain array, to store or to send.
 * @param stream The stream.
 * @param state Gets `state_rows` x `state_columns` numbers of the stream's scalar type, by columns with
 *     no gaps.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the stream. */
int krylsq_stream_state(const krylsq_stream *stream, double *state);
int krylsq_stream_state_z(const krylsq_stream *stream, krylsq_complex *state);

/** Adds the rows of the stream that such an array came from, which had the same n and nrhs.
 * @param stream The stream.
 * @param rows, state The array's rows, and the array. It is read during the call only.
 * @return `KRYLSQ_ERROR_NOT_FINITE`. An array that is no state is a bad argument.
 * @threads One at a time on the stream. */
int krylsq_stream_add_state(krylsq_stream *stream, int64_t rows, const double *state);
int krylsq_stream_add_state_z(krylsq_stream *stream, int64_t rows, const krylsq_complex *state);

/** Offers the rows again, for rows that can be read twice. A solve then refines x and judges it on them,
 * at one replay a step.
 * @param stream The stream.
 * @param replay NULL removes it.
 * @param context Passed to it, and borrowed.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the stream. */
int krylsq_stream_set_replay(krylsq_stream *stream, krylsq_replay_fn replay, void *context);

/** Makes a solver for the rows that a stream has at each solve. It takes every setting but weights and
 * sigma.
 * @param solver Gets it, or NULL after a failure. You free it with `krylsq_solver_free`.
 * @param stream Borrowed: it must outlive the solver.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the stream. */
int krylsq_solver_for_stream(krylsq_solver **solver, const krylsq_stream *stream);

/** Solves for some of a stream's right-hand sides.
 * @param solver One from `krylsq_solver_for_stream`.
 * @param first, count The first of them, from 0, and how many.
 * @param x Gets n x count numbers, by columns with no gaps, unless the status is negative.
 * @return As for `krylsq_solve`. `KRYLSQ_ERROR_CALLBACK` also stands for a replay that fails or gives
 *     another count of rows.
 * @threads One at a time on the solver and its stream. */
int krylsq_solve_stream(krylsq_solver *solver, int64_t first, int64_t count, double *x);
int krylsq_solve_stream_z(krylsq_solver *solver, int64_t first, int64_t count, krylsq_complex *x);

/** # In place of LAPACK
 * The first letter is LAPACK's: d and z take doubles, and s and c take arrays in single precision. The
 * arithmetic is always double. Every array is used during the call only. */

/** Finds the shortest x that minimises |b - A x|, as LAPACKE_dgelsd does, without the singular values.
 * @param layout That of both arrays. LAPACK_ROW_MAJOR and LAPACK_COL_MAJOR have the same values.
 * @param m, n, nrhs The rows and columns of A, and the columns of b.
 * @param a, lda The matrix, which is not overwritten, and its leading dimension.
 * @param b, ldb An array of max(m, n) rows, with the right-hand sides in its first m. It gets x in its
 *     first n, unless the status is negative. For m > n, the squares of the other rows of a column sum to
 *     its squared residual.
 * @param rcond Singular values below this share of the largest count as zero; 0, and 1 or more, stand for
 *     the unit roundoff, as in LAPACK. A negative one judges the rank with rows and columns scaled to
 *     even size, at eps max(m, n), or at 4 FLT_EPSILON in single precision.
 * @param rank Gets the rank. It may be NULL.
 * @return `KRYLSQ_STAGNATED` or `KRYLSQ_INACCURATE` if the recomputed residual does not confirm x, or x
 *     underflows. `KRYLSQ_ERROR_NOT_FINITE` for a NaN or Inf; `KRYLSQ_ERROR_OPTION` if rcond is NaN;
 *     `KRYLSQ_ERROR_NUMERICAL` if x overflows.
 * @threads Any. It runs on OpenMP's threads, or on one inside a parallel region. */
int krylsq_dlstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const double *a, int64_t lda, double *b,
                  int64_t ldb, double rcond, int32_t *rank);
int krylsq_zlstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex *a, int64_t lda,
                  krylsq_complex *b, int64_t ldb, double rcond, int32_t *rank);
int krylsq_slstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const float *a, int64_t lda, float *b,
                  int64_t ldb, float rcond, int32_t *rank);
int krylsq_clstsq(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex_float *a, int64_t lda,
                  krylsq_complex_float *b, int64_t ldb, float rcond, int32_t *rank);

/** The same with all the arguments of LAPACKE_dgelsd.
 * @param layout, m, n, nrhs, a, lda, b, ldb, rcond, rank As for `krylsq_dlstsq`.
 * @param s Gets the min(m, n) singular values, descending. If it is NULL they are not computed.
 * @return As for `krylsq_dlstsq`.
 * @threads Any. */
int krylsq_dlstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const double *a, int64_t lda, double *b,
                     int64_t ldb, double *s, double rcond, int32_t *rank);
int krylsq_zlstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex *a, int64_t lda,
                     krylsq_complex *b, int64_t ldb, double *s, double rcond, int32_t *rank);
int krylsq_slstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const float *a, int64_t lda, float *b,
                     int64_t ldb, float *s, float rcond, int32_t *rank);
int krylsq_clstsq_sv(int layout, int64_t m, int64_t n, int64_t nrhs, const krylsq_complex_float *a,
                     int64_t lda, krylsq_complex_float *b, int64_t ldb, float *s, float rcond, int32_t *rank);

/** Solves many independent problems of one shape. One that fails keeps its b, and the others are still
 * solved.
 * @param layout, m, n, nrhs, a, lda, b, ldb, rcond As for `krylsq_dlstsq`, for the first problem.
 * @param stride_a, stride_b Problem k has its arrays at a + k stride_a and b + k stride_b. stride_a may
 *     be 0.
 * @param count The problems.
 * @param ranks, statuses Get a number for each problem; the rank is -1 after a negative status. Each may
 *     be NULL.
 * @return The status of the first problem that has one other than `KRYLSQ_OK`.
 * @threads Any. It shares the problems among OpenMP's threads. */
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

/** # Comparing methods
 * A comparison solves one problem by several methods, and times each beside LAPACK's. It owns both
 * structures, to which the library may append fields. NaN stands for what is unknown. */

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

/** Runs a comparison.
 * @param out Gets the results, which you free, unless the status is negative.
 * @param solver The problem, with any settings but the option method. It loses its set-up.
 * @param count, b So many right-hand sides, by columns with no gaps. They are read during the call only.
 * @param true_x Distances are from these n x count numbers; or if it is NULL, from the x of gelsd.
 * @param list The methods, such as "auto,gelsd,lsmr:diag". NULL is the usual ones.
 * @param time_limit Seconds for one run of each method; 0 is the default.
 * @return `KRYLSQ_OK` even if methods fail; `KRYLSQ_STOPPED` by the monitor; `KRYLSQ_ERROR_OPTION` for a
 *     bad list; `KRYLSQ_ERROR_UNSUPPORTED` for a distributed problem; `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads One at a time on the solver. With the option threads, no other thread should call the BLAS
 *     meanwhile. */
int krylsq_compare(krylsq_comparison **out, krylsq_solver *solver, int64_t count, const double *b,
                   const double *true_x, const char *list, double time_limit);
int krylsq_compare_z(krylsq_comparison **out, krylsq_solver *solver, int64_t count, const krylsq_complex *b,
                     const krylsq_complex *true_x, const char *list, double time_limit);

/** The result of one method.
 * @param results The comparison.
 * @param index From 0, below its `trials`.
 * @return A structure that lives as long as the comparison; NULL past the last.
 * @threads Any. */
const krylsq_trial *krylsq_comparison_trial(const krylsq_comparison *results, int64_t index);

/** One of the routes that a method has tried.
 * @param one The trial.
 * @param index From 0.
 * @return A structure that lives as long as the comparison; NULL past the last.
 * @threads Any. */
const krylsq_route *krylsq_trial_route(const krylsq_trial *one, int64_t index);

/** Frees a comparison with all its trials.
 * @param results It may be NULL.
 * @threads No other thread may use it meanwhile. */
void krylsq_comparison_free(krylsq_comparison *results);

/** # The table of options */

enum krylsq_scope { KRYLSQ_SCOPE_SOLVER = 1, KRYLSQ_SCOPE_SDP = 2, KRYLSQ_SCOPE_GENERATE = 4 };

/* Owned by the library, which may append fields. */
typedef struct krylsq_option {
    const char *name;
    int scopes;         /* a sum of krylsq_scope */
    const char *values; /* the choices, separated by spaces, or the range */
    const char *default_value;
    const char *help;
} krylsq_option;

/** One row of the table of options.
 * @param index From 0.
 * @return A static structure; NULL past the last.
 * @threads Any. */
const krylsq_option *krylsq_option_at(int64_t index);

/** # Test problems */

/** Makes a test problem.
 * @param name sparse, dense, poisson, convection, hosoda, foxgood, baart, gravity, shaw, phillips, deriv2
 *     or heat.
 * @param text Its options, as "name=value ...", or NULL.
 * @param A, b, x Get new matrices, which you free: A, and as dense columns b and the true x. The last two
 *     may be NULL.
 * @return `KRYLSQ_ERROR_OPTION` for an option that is unknown, bad or not for this problem.
 * @threads Any. */
int krylsq_generate(const char *name, const char *text, krylsq_matrix **A, krylsq_matrix **b,
                    krylsq_matrix **x);

/* *value = K(s, t). Return 0 on success. */
typedef int (*krylsq_kernel_fn)(void *context, double s, double t, double *value);

/** The Gauss-Legendre rule of quadrature.
 * @param n Its points.
 * @param lower, upper The ends of a finite interval.
 * @param nodes, weights Get n numbers each, with the nodes ascending.
 * @return Only the statuses that any function may return.
 * @threads Any. */
int krylsq_gauss_legendre(int64_t n, double lower, double upper, double *nodes, double *weights);

/** Discretises the equation that the integral of K(s, t) f(t) dt is g(s), by the Gauss-Legendre rules (s,
 * u) and (t, w): A_ij = sqrt(u_i) K(s_i, t_j) sqrt(w_j). Then b_i = sqrt(u_i) g(s_i), and x_j = sqrt(w_j)
 * f(t_j).
 * @param A Gets a new dense matrix, which you free.
 * @param m, s_lower, s_upper The points and the interval of s.
 * @param n, t_lower, t_upper Those of t.
 * @param kernel, context K, and what is passed to it. They are used during the call only.
 * @return `KRYLSQ_ERROR_CALLBACK` if the kernel fails or is not finite.
 * @threads Any. */
int krylsq_matrix_fredholm(krylsq_matrix **A, int64_t m, double s_lower, double s_upper, int64_t n,
                           double t_lower, double t_upper, krylsq_kernel_fn kernel, void *context);

/** # Semidefinite programs
 * A program has the form of an SDPA file. The primal minimises c'y such that Z = sum y_i F_i - F_0 is
 * positive semidefinite. The dual maximises F_0 . X such that F_i . X = c_i and X is positive
 * semidefinite. A block-diagonal matrix is one array: block after block, each full and by columns, and a
 * diagonal block as its diagonal alone. */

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

/** Makes a program from arrays, which are copied.
 * @param sdp Gets it, or NULL after a failure. You free it.
 * @param m, c The count of constraints, and as many costs.
 * @param blocks, block_size The count of blocks, and their orders. A negative order marks a diagonal
 *     block.
 * @param count The entries in the next five arrays.
 * @param matrix, block, row, column, value Entry k is (row[k], column[k]) of block[k] of F_matrix[k],
 *     from either triangle but not both. matrix[k] is 0 to m.
 * @param base 0 or 1, from which the blocks, rows and columns count.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads Any. */
int krylsq_sdp_new(krylsq_sdp **sdp, int64_t m, int64_t blocks, const int32_t *block_size, const double *c,
                   int64_t count, const int32_t *matrix, const int32_t *block, const int32_t *row,
                   const int32_t *column, const double *value, int base);

/** Reads a program.
 * @param sdp Gets it, or NULL after a failure. You free it.
 * @param path A file in SDPA's sparse format, gzipped or not.
 * @return `KRYLSQ_ERROR_FILE`; `KRYLSQ_ERROR_FORMAT`.
 * @threads Any. */
int krylsq_sdp_read(krylsq_sdp **sdp, const char *path);

/** Frees a program. Free its Schur operators first.
 * @param sdp It may be NULL.
 * @threads One at a time on the program. */
void krylsq_sdp_free(krylsq_sdp *sdp);

/** Sets an option of the scope `KRYLSQ_SCOPE_SDP`.
 * @param sdp The program.
 * @param name, value As for `krylsq_set_string`.
 * @return `KRYLSQ_ERROR_OPTION`.
 * @threads One at a time on the program. */
int krylsq_sdp_set_string(krylsq_sdp *sdp, const char *name, const char *value);

/** Sets a function that runs after each interior-point step. Its estimate is the largest of the gap and
 * the infeasibilities, and its solver is NULL.
 * @param sdp The program.
 * @param monitor, context As for `krylsq_set_monitor`.
 * @return Only the statuses that any function may return.
 * @threads One at a time on the program. */
int krylsq_sdp_set_monitor(krylsq_sdp *sdp, krylsq_monitor_fn monitor, void *context);

/** Solves the program by an interior-point method.
 * @param sdp The program.
 * @param X, Z Get the report's `length` numbers each, unless the status is negative. Each may be NULL.
 * @param y Gets m numbers likewise. It may be NULL.
 * @return `KRYLSQ_OK` if the gap and both infeasibilities are within tol. `KRYLSQ_PRIMAL_INFEASIBLE` or
 *     `KRYLSQ_DUAL_INFEASIBLE` with a ray that shows it. `KRYLSQ_ITERATION_LIMIT`, `KRYLSQ_STAGNATED`,
 *     `KRYLSQ_BREAKDOWN` or `KRYLSQ_STOPPED` with the best point. `KRYLSQ_ERROR_OPTION`;
 *     `KRYLSQ_ERROR_NUMERICAL` if the data overflow.
 * @threads One at a time on the program. */
int krylsq_sdp_solve(krylsq_sdp *sdp, double *X, double *y, double *Z);

/** The sizes of a program, and the report of its last solve.
 * @param sdp The program.
 * @return A structure that the program owns, and rewrites at its next solve; NULL if the program is.
 * @threads One at a time on the program. */
const krylsq_sdp_report *krylsq_sdp_get_report(const krylsq_sdp *sdp);

/** Makes a matrix of a part of the solution, so that it can be written.
 * @param out Gets X or Z as a sparse matrix, or y as a column. You free it.
 * @param sdp The program.
 * @param part A `krylsq_sdp_part`.
 * @param values The array that `krylsq_sdp_solve` has filled. X and Z are copied, and y is borrowed.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads One at a time on the program. */
int krylsq_sdp_matrix(krylsq_matrix **out, const krylsq_sdp *sdp, int part, const double *values);

/** Makes the m x m Schur operator A_ij = F_i . X F_j inv(Z), which is never formed.
 * @param A Gets the new matrix, which you free.
 * @param sdp, X, Z_inverse The program, and two block-diagonal matrices. All are borrowed.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads Any. */
int krylsq_matrix_schur(krylsq_matrix **A, const krylsq_sdp *sdp, const double *X, const double *Z_inverse);

/** Gives a Schur operator a new point. Each of its solvers then repeats its set-up.
 * @param A The operator.
 * @param X, Z_inverse Borrowed, in place of the last two.
 * @return `KRYLSQ_ERROR_NOT_FINITE`.
 * @threads No other thread may use A or its solvers meanwhile. */
int krylsq_matrix_schur_update(krylsq_matrix *A, const double *X, const double *Z_inverse);

#if defined(__GNUC__)
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
