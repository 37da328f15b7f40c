#include "core/options.h"

#include "core/arena.h"
#include "core/number.h"

typedef enum option_type { CHOICE, INTEGER, REAL } option_type;

typedef struct option_row {
    krylsq_option shown;
    option_type type;
    double least, most;
} option_row;

enum { SOLVE = KRYLSQ_SCOPE_SOLVER, SDP = KRYLSQ_SCOPE_SDP, GENERATE = KRYLSQ_SCOPE_GENERATE };

#define LARGEST_COUNT 2147483647.0

static const option_row table[OPTION_COUNT] = {
    [OPT_METHOD] = {{"method", SOLVE,
                     "auto cgls lsqr lsmr ab-gmres ba-gmres cr-ls cg cr minres bicg cgs bicgstab qmr gcr "
                     "gmres qr qr2 qr3 svd rrgmres hybrid tikhonov gelsd gelsy",
                     "auto", "The solver."},
                    CHOICE,
                    0,
                    0},
    [OPT_PRECOND] = {{"precond", SOLVE | SDP,
                      "auto none diag imgs imgs-drop imgs-fill ic ilu jacobi sor ssor cholesky qr sketch amg",
                      "auto; none for a named method",
                      "The preconditioner; of the normal equations for a least-squares method."},
                     CHOICE,
                     0,
                     0},
    [OPT_TOL] = {{"tol", SOLVE | SDP, "real >= 0",
                  "full accuracy for auto; 1e-8 for a named method; 1e-7 for sdp",
                  "Relative tolerance of the stopping test."},
                 REAL,
                 0,
                 DBL_MAX},
    [OPT_STOP] = {{"stop", SOLVE, "normal residual", "normal; residual for square methods",
                   "Compare the norm of A^H r with that of A^H b, or the norm of r with that of b."},
                  CHOICE,
                  0,
                  0},
    [OPT_MAX_ITER] = {{"max-iter", SOLVE | SDP, "integer >= 0", "10000 + 100 min(m, n); 100 for sdp",
                       "Steps in all."},
                      INTEGER,
                      0,
                      0x1p63},
    [OPT_RESTART] = {{"restart", SOLVE, "integer >= 0",
                      "0; 30 for gcr and for gmres without a rule; 8 for cr-ls",
                      "Steps a cycle, or directions kept by cr-ls; 0 is all that memory-limit allows."},
                     INTEGER,
                     0,
                     LARGEST_COUNT},
    [OPT_DAMP] = {{"damp", SOLVE, "real >= 0", "0",
                   "Adds damp^2 times the squared norm of x to what is minimised."},
                  REAL,
                  0,
                  DBL_MAX},
    [OPT_BAND] = {{"band", SOLVE, "integer >= 0", "10",
                   "l of imgs: each column is orthogonalised against the l before it."},
                  INTEGER,
                  0,
                  LARGEST_COUNT},
    [OPT_DROP] = {{"drop", SOLVE, "real >= 0", "0.1",
                   "imgs-drop omits entries of R below this share of their column's norm."},
                  REAL,
                  0,
                  DBL_MAX},
    [OPT_FILL] = {{"fill", SOLVE, "integer >= 0", "10",
                   "Entries kept in a row of R by imgs-fill; extra ones by ic on the normal equations."},
                  INTEGER,
                  0,
                  LARGEST_COUNT},
    [OPT_FILL_Q] = {{"fill-q", SOLVE, "integer >= 1", "100", "Entries kept in a column of Q by imgs-fill."},
                    INTEGER,
                    1,
                    LARGEST_COUNT},
    [OPT_SWEEPS] = {{"sweeps", SOLVE | SDP, "integer 1 to 10000", "1; tuned on the normal equations",
                     "Sweeps of jacobi, sor or ssor."},
                    INTEGER,
                    1,
                    10000},
    [OPT_OMEGA] = {{"omega", SOLVE | SDP, "real > 0 and < 2", "1; tuned on the normal equations",
                    "Relaxation factor of jacobi, sor or ssor."},
                   REAL,
                   DBL_MIN,
                   2 - EPS},
    [OPT_RANK_TOL] = {{"rank-tol", SOLVE, "real 0 to 1", "none",
                       "Singular values of A as it is count as zero below this share of the largest. Without "
                       "it, auto cuts at eps max(m, n) after scaling rows and columns to even size, and the "
                       "dense direct methods cut there without scaling."},
                      REAL,
                      0,
                      1},
    [OPT_PIVOT_TOL] = {{"pivot-tol", SOLVE, "real >= 0", "none",
                        "Stops pivoted QR at a pivot of at most this norm, in place of rank-tol."},
                       REAL,
                       0,
                       DBL_MAX},
    [OPT_PIVOT] = {{"pivot", SOLVE, "fast exact", "fast",
                    "Blocked pivoting from a sketch, or the largest norm at every step."},
                   CHOICE,
                   0,
                   0},
    [OPT_NOISE] = {{"noise", SOLVE, "real >= 0", "unknown", "Norm of the error in b."}, REAL, 0, DBL_MAX},
    [OPT_RULE] = {{"rule", SOLVE,
                   "none auto tikhonov-value simplified-tikhonov discrepancy gcv l-curve quasi-optimal",
                   "none; discrepancy with noise; auto for hybrid and tikhonov",
                   "Chooses the step, the truncation or lambda."},
                  CHOICE,
                  0,
                  0},
    [OPT_RULE_THRESHOLD] = {{"rule-threshold", SOLVE, "real >= 0", "0",
                             "The Tikhonov-value rules stop at an increase larger than this."},
                            REAL,
                            0,
                            DBL_MAX},
    [OPT_PENALTY] = {{"penalty", SOLVE, "identity first-difference second-difference", "identity",
                      "What damp and the rules penalise, with method auto or tikhonov."},
                     CHOICE,
                     0,
                     0},
    [OPT_KERNELS] = {{"kernels", SOLVE, "tuned csparse", "tuned",
                      "Sparse products by our threaded kernels, or by cs_gaxpy."},
                     CHOICE,
                     0,
                     0},
    [OPT_THREADS] = {{"threads", SOLVE | SDP, "integer 0 to 1024", "0", "Threads; 0 is OpenMP's setting."},
                     INTEGER,
                     0,
                     1024},
    [OPT_SEED] = {{"seed", SOLVE | GENERATE, "integer >= 0", "1", "Seed of every random choice."},
                  INTEGER,
                  0,
                  0x1p63},
    [OPT_MEMORY_LIMIT] = {{"memory-limit", SOLVE | SDP, "real >= 1",
                           "half of the memory that the process may use",
                           "Bytes for a basis, a factor or a dense copy."},
                          REAL,
                          1,
                          DBL_MAX},
    [OPT_EXPECT_VALUES] = {{"expect-singular-values", SOLVE, "no yes", "no",
                            "Lets auto prefer a factor that the singular values can come from."},
                           CHOICE,
                           0,
                           0},
    [OPT_SCHUR] = {{"schur", SDP, "auto cg cr cholesky", "auto",
                    "Solver of the Schur system; only cholesky forms it."},
                   CHOICE,
                   0,
                   0},
    [OPT_SIZE] = {{"size", GENERATE, "integer >= 1", "by problem",
                   "Order of the matrix, or points along an edge of the grid."},
                  INTEGER,
                  1,
                  LARGEST_COUNT},
    [OPT_ROWS] = {{"rows", GENERATE, "integer >= 1", "size", "Rows."}, INTEGER, 1, LARGEST_COUNT},
    [OPT_COLS] = {{"cols", GENERATE, "integer >= 1", "size", "Columns."}, INTEGER, 1, LARGEST_COUNT},
    [OPT_DENSITY] = {{"density", GENERATE, "real 0 to 1", "0.05",
                      "Share of the entries of sparse that are not zero."},
                     REAL,
                     0,
                     1},
    [OPT_COND] = {{"cond", GENERATE, "real >= 1", "1e3", "Largest over smallest nonzero singular value."},
                  REAL,
                  1,
                  DBL_MAX},
    [OPT_RANK] = {{"rank", GENERATE, "integer >= 0", "full", "Rank of dense or sparse."},
                  INTEGER,
                  0,
                  LARGEST_COUNT},
    [OPT_PECLET] = {{"peclet", GENERATE, "real 0 to 1e6", "0.5", "Cell Peclet number of convection."},
                    REAL,
                    0,
                    1e6},
    [OPT_NOISE_SD] = {{"noise-sd", GENERATE, "real >= 0", "0",
                       "Standard deviation of the noise in each entry of b."},
                      REAL,
                      0,
                      DBL_MAX},
    [OPT_NOISE_LEVEL] = {{"noise-level", GENERATE, "real >= 0", "0", "Norm of the noise over the norm of b."},
                         REAL,
                         0,
                         DBL_MAX},
};

const krylsq_option *krylsq_option_at(int64_t index)
{
    return index >= 0 && index < OPTION_COUNT ? &table[index].shown : NULL;
}

const char *option_name(option_id id)
{
    return table[id].shown.name;
}

int option_find(int scope, const char *name, option_id *id)
{
    REQUIRE(name);
    for (int i = 0; i < OPTION_COUNT; i++)
        if ((table[i].shown.scopes & scope) && strcmp(name, table[i].shown.name) == 0) {
            *id = (option_id)i;
            return KRYLSQ_OK;
        }
    return FAIL(KRYLSQ_ERROR_OPTION, "unknown option '%.100s'", name);
}

static bool parse_choice(const char *choices, const char *text, int64_t *choice)
{
    for (*choice = 0; *choices; ++*choice) {
        const size_t length = strcspn(choices, " ");
        if (strlen(text) == length && strncmp(text, choices, length) == 0)
            return true;
        choices += length + (choices[length] == ' ');
    }
    return false;
}

static bool parse_number(const option_row *row, const char *text, double *real, int64_t *integer)
{
    const char *end = parse_real(text, '.', real);
    if (!end || *end || !(*real >= row->least && *real <= row->most))
        return false;
    if (row->type == REAL)
        return true;
    end = parse_integer(text, integer);
    if (end && !*end)
        return true;
    *integer = *real < 0x1p63 ? (int64_t)*real : INT64_MAX; /* written like 1e6 */
    return *real == floor(*real);
}

int option_set_text(options *set, option_id id, const char *text)
{
    const option_row *row = &table[id];
    double real = 0;
    int64_t integer = 0;
    if (!text) {
        set->given &= ~ONLY(id);
        return KRYLSQ_OK;
    }
    if (row->type == CHOICE ? !parse_choice(row->shown.values, text, &integer)
                            : !parse_number(row, text, &real, &integer))
        return FAIL(KRYLSQ_ERROR_OPTION, "bad value '%.100s' for option %s; it takes: %s", text,
                    row->shown.name, row->shown.values);
    if (row->type == REAL)
        set->value[id].real = real;
    else
        set->value[id].integer = integer;
    set->given |= ONLY(id);
    return KRYLSQ_OK;
}

int options_check_used(const options *set, option_set used, const char *user)
{
    for (int i = 0; i < OPTION_COUNT; i++)
        if (set->given & ~used & ONLY(i))
            return FAIL(KRYLSQ_ERROR_OPTION, "option %s would be ignored by %s", table[i].shown.name, user);
    return KRYLSQ_OK;
}

double option_memory_limit(const options *set)
{
    return option_given(set, OPT_MEMORY_LIMIT) ? set->value[OPT_MEMORY_LIMIT].real : default_memory_limit();
}
