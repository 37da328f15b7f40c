#include "auto/cost.h"

static const double COST_OF_ENTRY = 1.2;        /* in the products of one step */
static const double COST_OF_UNKNOWN = 3;        /* in the vector updates of one step */
static const double COST_OF_GRAM_TERM = 1.5;    /* finding and then summing it */
static const double COST_OF_ORDERING = 40;      /* for each entry of the matrix that is ordered */
static const double COST_OF_STEP_IN_TREE = 250; /* for each unknown, over the analysis and all solves */
static const double COST_OF_FLOP = IS_COMPLEX ? 0.07 : 0.018;
static const double COST_OF_FACTOR_ENTRY = 12;                          /* assembly, and about ten solves */
static const double COST_OF_SWEPT_ENTRY = 2.5, COST_OF_SWEPT_NODE = 10; /* over a cycle and its step of CG */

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

double cost_of_analysis(facts *f, subject what)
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

/* Nested dissection of a grid takes about 8 s³ operations for a separator of s, and leaves about 4 n log₂ s
 * entries. */
double forecast_of_factor(facts *f, subject what)
{
    const double n = (double)f->sizes.nonempty, s = separator_of(f, what).size;
    const analysis expected = {.flops = fmin(8 * s * s * s, n * n * n / 3), .entries = 4 * n * log2(s + 1)};
    return cost_of_cholesky(0, &expected) + 8 * cost_of_step(f->T);
}

double digits_wanted(const facts *f)
{
    return -log10(fmax(option_real(f->options, OPT_TOL, 0), epsilon_of(f->A)));
}

/* The rows of T repeat edges, and few graphs have over 16 at a node. Without an exact graph a step needs T.
 */
double cost_of_cycle(facts *f, subject what)
{
    const double n = (double)columns_of(f->T), entries = (double)f->T->entries;
    if (what != OF_GRAM)
        return COST_OF_SWEPT_ENTRY * entries + COST_OF_SWEPT_NODE * n;
    return COST_OF_SWEPT_ENTRY * fmin(entries, 16 * n) + COST_OF_SWEPT_NODE * n +
           (graph_form_of(f, what)->sample.is_exact ? 0 : cost_of_step(f->T));
}

/* Positive entries slow the cycle. A graph that is not exact needs a probe, and a border another for each
 * null vector that it brings. */
double cost_of_multigrid(facts *f, subject what, double columns)
{
    enum { SET_UP_STEPS = 14, PROBE_DIGITS = 12 };
    const graph_form *form = graph_form_of(f, what);
    const double steps_a_digit = 1.5 + 15 * form->sample.positive_share,
                 probes = form->sample.is_exact ? 0 : 1 + (double)form->border / 8;
    return cost_of_cycle(f, what) *
           (SET_UP_STEPS + steps_a_digit * (columns * digits_wanted(f) + probes * PROBE_DIGITS));
}
