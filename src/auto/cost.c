#include "auto/cost.h"

static const double COST_OF_ENTRY = 1.2;        /* in the products of one step */
static const double COST_OF_UNKNOWN = 3;        /* in the vector updates of one step */
static const double COST_OF_GRAM_TERM = 1.5;    /* finding and then summing it */
static const double COST_OF_ORDERING = 40;      /* for each entry of the matrix that is ordered */
static const double COST_OF_STEP_IN_TREE = 250; /* for each unknown, over the analysis and all solves */
static const double COST_OF_FLOP = IS_COMPLEX ? 0.07 : 0.018;
static const double COST_OF_FACTOR_ENTRY = 12; /* assembly, and about ten solves */

/* Below this, a square matrix is ordered at once: an incomplete factor and its first steps would cost as
 * much. */
static const double CHEAP_ORDERING = 1.5e7;

double cost_of_step(const linop *A)
{
    return COST_OF_ENTRY * (double)A->entries + COST_OF_UNKNOWN * (double)(rows_of(A) + columns_of(A)) + 300;
}

/* Σ length² / 2 over the rows of T, but for dense ones. */
static double gram_terms(facts *f)
{
    const csr *rows = NULL;
    const double most = 25 * (double)columns_of(f->T);
    double terms = 0;
    if (f->gram_terms > 0)
        return f->gram_terms;
    if (compressed_rows(f->T, &rows) != KRYLSQ_OK) {
        f->T->pool->failed = false;
        return INFINITY;
    }
    for (int64_t i = 0; i < rows->rows; i++) {
        const double length = rows->start[i + 1] - rows->start[i];
        terms += (length * length < most ? length * length : most) / 2;
    }
    return f->gram_terms = terms + 1;
}

/* A column has no more neighbours than its rows have entries, nor more than there are columns. */
static double gram_edges(facts *f)
{
    const csr *rows = NULL;
    const double n = (double)columns_of(f->T);
    arena scratch = {0};
    float *reach = f->gram_edges == 0 ? ZEROS(&scratch, float, columns_of(f->T)) : NULL;
    if (reach && gram_terms(f) < INFINITY && compressed_rows(f->T, &rows) == KRYLSQ_OK) {
        /* A sample of the rows will do. */
        const int64_t step = 1 + f->T->entries / (1 << 20);
        for (int64_t i = 0; i < rows->rows; i += step)
            for (int32_t k = rows->start[i]; k < rows->start[i + 1]; k++)
                reach[rows->index[k]] += (float)(step * (rows->start[i + 1] - rows->start[i]));
        for (int64_t j = 0; j < rows->columns; j++)
            f->gram_edges += (reach[j] < n ? reach[j] : n) / 2;
    }
    arena_free(&scratch);
    return f->gram_edges > 0 ? fmin(f->gram_edges, gram_terms(f)) : INFINITY;
}

static double cost_of_analysis(facts *f, subject what)
{
    const double n = (double)columns_of(f->T), entries = (double)f->T->entries;
    if (what != OF_GRAM)
        return fmin(COST_OF_ORDERING * entries + COST_OF_STEP_IN_TREE * n,
                    (COST_OF_FLOP * n / 3 + 1) * n * n);
    const double terms = gram_terms(f);
    return COST_OF_GRAM_TERM * (terms + 4 * entries) +
           fmin(COST_OF_ORDERING / 2 * gram_edges(f) + COST_OF_STEP_IN_TREE * n,
                COST_OF_FLOP * n * n * n / 3);
}

double cost_of_cholesky(double terms, const analysis *a)
{
    return (a ? COST_OF_FLOP * a->flops + COST_OF_FACTOR_ENTRY * a->entries : 0) + COST_OF_GRAM_TERM * terms;
}

double cost_of_factor(facts *f, subject what)
{
    const analysis *a = analysis_of(f, what);
    if (a->bytes > f->memory_limit)
        return INFINITY;
    return cost_of_cholesky(what == OF_GRAM ? gram_terms(f) : 0, a) + 8 * cost_of_step(f->T);
}

/* Where the factor is dense, the dense routes do the same and keep Q. */
double cost_of_sparse_qr(facts *f)
{
    const analysis *a = analysis_of(f, OF_GRAM);
    const double rows_a_column = (double)rows_of(f->T) / (double)columns_of(f->T);
    return a->structure ? cost_of_factor(f, OF_GRAM) + 6 * rows_a_column * COST_OF_FLOP * a->flops : DBL_MAX;
}

double cost_of_weighted_qr(facts *f)
{
    return fmin(DBL_MAX, 4 * cost_of_sparse_qr(f));
}

double cost_of_dense_copy(facts *f)
{
    /* Beyond this, an iteration is likely to be over sooner whatever the condition. */
    const double most_flops = f->is_stored ? 1e13 : 1e12;
    const double m = (double)rows_of(f->T), n = (double)columns_of(f->T), flops = 6 * m * n * n;
    if (f->A->domain.team->sum || f->A->is_definite || flops > most_flops ||
        (f->is_stored ? 3 : 4) * scalar_bytes(rows_of(f->T), columns_of(f->T)) > f->memory_limit)
        return INFINITY;
    /* Nothing is known of a callback's cost, and it is seldom as cheap as its vectors. */
    return f->is_stored ? COST_OF_FLOP * flops + 4 * m * n
                        : n * cost_of_step(f->A) + 0.1 * COST_OF_FLOP * flops;
}

/* The level of a breadth-first search that holds the middle unknown separates the graph, and would fill in.
 */
static double middle_level(facts *f)
{
    const csr *M = NULL;
    const int64_t n = columns_of(f->T);
    arena scratch = {0};
    int32_t *queue = f->separator == 0 ? TAKE(&scratch, int32_t, n + 1) : NULL;
    bool *seen = queue ? ZEROS(&scratch, bool, n) : NULL;
    if (seen && compressed_rows(f->T, &M) == KRYLSQ_OK) {
        int64_t begin = 0, end = 1;
        queue[0] = (int32_t)(n / 2);
        seen[n / 2] = true;
        for (int64_t next = end; begin < end && end < n / 2; begin = end, end = next)
            for (int64_t q = begin; q < end; q++)
                for (int32_t k = M->start[queue[q]]; k < M->start[queue[q] + 1]; k++) {
                    queue[next] = M->index[k];
                    next += !seen[M->index[k]];
                    seen[M->index[k]] = true;
                }
        f->separator = (double)max64(1, end - begin);
    }
    arena_free(&scratch);
    return f->separator;
}

bool worth_iterating(facts *f, subject what, double cost)
{
    if (!f->is_stored)
        return cost <= cost_of_dense_copy(f);
    if (f->pattern->prefers_factor && f->pattern->is_known[what] && cost_of_factor(f, what) < INFINITY)
        return false;
    if (f->pattern->is_known[what])
        return cost <= cost_of_factor(f, what);
    const double ordering = cost_of_analysis(f, what);
    if (what == OF_GRAM ? cost <= 1.5 * ordering
                        : ordering > CHEAP_ORDERING &&
                              (cost <= 3 * ordering ||
                               (cost <= 10 * ordering && cost <= 8 * COST_OF_FLOP * pow(middle_level(f), 3))))
        return true;
    return cost <= cost_of_factor(f, what);
}

void pace_begin(pace *p, double digits)
{
    *p = (pace){p->facts, p->subject, p->step_cost, digits, p->spent + (double)p->steps, .lowest = 1};
}

/* The residual often rises at first and falls faster later, so the rate is the better of the whole and of the
 * recent steps, and a bad one is believed only as far as it has lasted. */
bool pace_step(pace *p, double relative_residual)
{
    enum { FIRST_LOOK = 6, MOST_GROWTH = 12 };
    p->lowest = fmin(p->lowest, relative_residual);
    if (++p->steps < FIRST_LOOK || p->steps < p->marked + 2 + p->marked / 4 || !p->facts)
        return true;
    const double steps = (double)p->steps, done = -log10(p->lowest),
                 rate = fmax(done / steps, (done - p->done_earlier) / (steps - (double)p->marked)),
                 remaining = fmin(fmax(0, p->digits - done) / rate, MOST_GROWTH * steps);
    p->marked = p->steps;
    p->done_earlier = done;
    /* An iteration that keeps promising to end soon is given up once it has cost twice the factor. */
    p->is_too_slow =
        !worth_iterating(p->facts, p->subject, p->step_cost * fmax(remaining, (p->spent + steps) / 2));
    return !p->is_too_slow;
}
