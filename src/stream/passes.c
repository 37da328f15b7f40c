#include "stream/passes.h"

#include "backend/factor.h"
#include "core/twofold.h"
#include "dense/vector.h"

/* The places of a command. */
enum { ORDER, COLUMN, B_EXPONENT, HAS_B, COMMAND_LENGTH };
enum { STOP, IN_WORKING_PRECISION, IN_DOUBLED_PRECISION };
/* Of the sums, before the gradient. */
enum { SQUARES, SUMS_AHEAD = 2 };

void share_values(team *t, double *values, int64_t count)
{
    if (t->rank > 0)
        memset(values, 0, (size_t)count * sizeof *values);
    team_sum(t, values, t->ranks > 1 ? count : 0);
}

int share_status(team *t, int status)
{
    enum { LETTERS = 160 };
    double numbers[1 + LETTERS] = {status};
    char message[LETTERS + 1] = "";
    if (t->ranks <= 1)
        return team_failed(t) ? team_agree(t, KRYLSQ_OK) : status;
    team_note(t, status < 0 ? status : KRYLSQ_OK);
    for (int k = 0; status > 0 && k < LETTERS && krylsq_last_error()[k]; k++)
        numbers[1 + k] = krylsq_last_error()[k];
    share_values(t, numbers, COUNT_OF(numbers));
    if (team_failed(t))
        return team_agree(t, KRYLSQ_OK);
    for (int k = 0; k < LETTERS; k++)
        message[k] = (char)numbers[1 + k];
    return numbers[0] == KRYLSQ_OK ? KRYLSQ_OK : FAIL((int)numbers[0], "%s", message);
}

static int64_t doubles_of_x(const passes *p)
{
    return columns_of(&p->base) * DOUBLES_PER_SCALAR;
}

static scalar *x_of(const passes *p)
{
    return (scalar *)(p->command + COMMAND_LENGTH);
}

static scalar *gradient_of(const passes *p, int part)
{
    return (scalar *)(p->sums + SUMS_AHEAD + part * doubles_of_x(p));
}

/* r + low = root (1 + error) (r + low). */
static void weigh_twofold(const piece *rows, scalar *r, scalar *low)
{
    for (int64_t i = 0; rows->roots && i < rows->B.rows; i++) {
        const double root = rows->roots[i];
        const scalar high = r[i];
        low[i] = root > 0 ? root * (low[i] + (rows->root_errors ? rows->root_errors[i] * high : 0)) : 0;
        r[i] = 0;
        if (root > 0)
            twofold_add_multiple(root, high, &r[i], &low[i]);
    }
}

static void weigh_rows(const piece *rows, scalar *r)
{
    for (int64_t i = 0; rows->roots && i < rows->B.rows; i++)
        r[i] = rows->roots[i] > 0 ? rows->roots[i] * r[i] : 0;
}

static int pass_over_piece(void *job, const piece *rows)
{
    passes *p = job;
    linop *A = rows->A;
    const int64_t m = rows_of(A);
    const bool doubled = p->command[ORDER] == IN_DOUBLED_PRECISION;
    arena_rewind(&p->scratch, NULL);
    scalar *r = TAKE(&p->scratch, scalar, m), *low = TAKE(&p->scratch, scalar, doubled ? m : 0),
           *b = TAKE(&p->scratch, scalar, doubled ? m : 0), *g = take_vector(&p->scratch, &A->domain);
    TRY(arena_status(&p->scratch));
    if (m == 0)
        return KRYLSQ_OK;
    b = doubled ? b : r;
    if (p->command[HAS_B] != 0)
        shift_scalars(m, column_of(rows->B, (int64_t)p->command[COLUMN]), (int)p->command[B_EXPONENT], b);
    else
        zero_scalars(m, b);
    if (doubled) {
        accurate_residual(A, b, x_of(p), r, low);
        weigh_twofold(rows, r, low);
    } else if (rows->roots) {
        apply_add(A, -1, x_of(p), 1, r);
        weigh_rows(rows, r);
    } else {
        apply_twice(A, -1, x_of(p), 1, r, g);
    }
    p->sums[SQUARES] += local_real_dot(&A->range, r, r);
    if (doubled) {
        weigh_twofold(rows, r, low);
        add_twofold(A, true, r, low, gradient_of(p, 0), gradient_of(p, 1));
        return KRYLSQ_OK;
    }
    weigh_rows(rows, r);
    if (rows->roots)
        apply_adjoint(A, r, g);
    axpy(&A->domain, 1, g, gradient_of(p, 0));
    return KRYLSQ_OK;
}

/* The processes' gradients cancel, so their sum must not round. Each high part is cut to multiples of eps
 * times a bound on the sum, which add exactly in any order (Rump, Ogita and Oishi, "Accurate floating-point
 * summation, part I", 2008). */
static void split_for_exact_sum(passes *p)
{
    double *high = (double *)gradient_of(p, 0), *low = (double *)gradient_of(p, 1);
    for (int64_t j = 0; j < doubles_of_x(p); j++)
        p->bounds[j] = fabs(high[j]);
    team_sum(p->everyone, p->bounds, doubles_of_x(p));
    for (int64_t j = 0; j < doubles_of_x(p); j++) {
        const double grid = ldexp(4, exponent_of(p->bounds[j])), part = (high[j] + grid) - grid;
        low[j] += high[j] - part;
        high[j] = part;
    }
}

static void run_command(passes *p)
{
    const bool doubled = p->command[ORDER] == IN_DOUBLED_PRECISION;
    memset(p->sums, 0, (size_t)(SUMS_AHEAD + 2 * doubles_of_x(p)) * sizeof *p->sums);
    team_note(p->everyone, p->source.visit(p->source.context, pass_over_piece, p));
    if (doubled && p->everyone->ranks > 1)
        split_for_exact_sum(p);
    team_sum(p->everyone, p->sums, SUMS_AHEAD + (1 + doubled) * doubles_of_x(p));
}

static void share_command(passes *p)
{
    share_values(p->everyone, p->command, COMMAND_LENGTH + doubles_of_x(p));
}

static double residual_pass(linop *A, bool has_b, const scalar *x, bool doubled, scalar *g)
{
    passes *p = (passes *)A;
    const int64_t n = columns_of(A);
    p->command[ORDER] = doubled ? IN_DOUBLED_PRECISION : IN_WORKING_PRECISION;
    p->command[COLUMN] = (double)p->column;
    p->command[B_EXPONENT] = p->b_exponent;
    p->command[HAS_B] = has_b;
    zero_scalars(n, x_of(p));
    shift_scalars(x ? n : 0, x, p->exponent, x_of(p));
    share_command(p);
    if (!team_failed(p->everyone))
        run_command(p);
    const bool has_failed = team_failed(p->everyone);
    for (int64_t j = 0; j < n; j++) {
        scalar high = shifted(gradient_of(p, 0)[j], p->exponent),
               low = shifted(gradient_of(p, 1)[j], p->exponent);
        if (x && p->damp > 0) {
            scalar once = 0, rest = 0;
            twofold_add_multiple(p->damp, x[j], &once, &rest);
            twofold_add_multiple(-p->damp, once, &high, &low);
            low -= p->damp * rest;
        }
        g[j] = has_failed ? NAN : high + low;
    }
    p->residual = has_failed ? NAN : sqrt(p->sums[SQUARES]);
    return hypot(p->residual, x ? p->damp * norm(&A->domain, x) : 0);
}

int open_passes(arena *pool, team *everyone, row_source source, int64_t n, double rows, passes *p)
{
    static const linop_table table = {.residual_pass = residual_pass};
    *p = (passes){.base = {.table = &table,
                           .kind = "streamed",
                           .domain = local_space(&p->alone, n),
                           .range = {.length = 1, .dimension = (int64_t)rows, .team = &p->alone},
                           .pool = pool},
                  .everyone = everyone,
                  .source = source};
    p->command = ZEROS(pool, double, COMMAND_LENGTH + doubles_of_x(p));
    p->sums = TAKE(pool, double, SUMS_AHEAD + 2 * doubles_of_x(p));
    p->bounds = TAKE(pool, double, doubles_of_x(p));
    return arena_status(pool);
}

int lead_passes(passes *p, int (*work)(void *job), void *job)
{
    team *t = p->everyone;
    p->alone = (team){0};
    const int status = t->rank == 0 ? work(job) : KRYLSQ_OK;
    p->command[ORDER] = STOP;
    for (share_command(p); p->command[ORDER] != STOP && !team_failed(t); share_command(p))
        run_command(p);
    return share_status(t, status);
}
