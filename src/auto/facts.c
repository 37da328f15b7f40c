#include "auto/facts.h"

#include "core/hash.h"
#include "dense/vector.h"
#include "sparse/structure.h"

/* Entries that differ from their mirrors by no more than this were meant to be equal. */
static const double ASYMMETRY = 1e-13;

int is_hermitian_by_entries(linop *A, bool *hermitian)
{
    const csr *M = NULL;
    mirroring found = UNLIKE;
    TRY(compressed_rows(A, &M));
    TRY(csr_mirrors(M, 1, true, sqrt(ASYMMETRY), &found));
    *hermitian = found != UNLIKE;
    A->is_own_adjoint = A->is_sparse && found == IDENTICAL;
    return KRYLSQ_OK;
}

int is_hermitian(linop *A, uint64_t seed, bool *hermitian)
{
    *hermitian = true;
    if (A->is_definite)
        return KRYLSQ_OK;
    arena scratch = {0};
    const space *s = &A->domain;
    const block v = take_block(&scratch, s->length, 4);
    if (team_agree(s->team, arena_status(&scratch)) != KRYLSQ_OK)
        return arena_finish(&scratch, s->team->agreed);
    randomize(s, seed, column_of(v, 0));
    randomize(s, seed + 1, column_of(v, 1));
    apply_block(A, false, some_columns(v, 0, 2), some_columns(v, 2, 2));
    const scalar one_way = dot(s, column_of(v, 1), column_of(v, 2)),
                 other_way = dot(s, column_of(v, 3), column_of(v, 0));
    *hermitian =
        magnitude(one_way - other_way) <= fmax(100 * ASYMMETRY, A->precision) * norm(s, column_of(v, 2));
    arena_free(&scratch);
    /* The product would miss an asymmetry among entries far smaller than the largest. */
    return *hermitian && A->is_sparse && A->entries <= 1 << 20 ? is_hermitian_by_entries(A, hermitian)
                                                               : KRYLSQ_OK;
}

/* The root mean square of a few random products estimates each row's norm. Among millions of rows some come
 * out a hundred times too small. */
static int look_at_rows(linop *A, uint64_t seed, double *spread)
{
    enum { PRODUCTS = 4 };
    arena scratch = {0};
    scalar *v = take_vector(&scratch, &A->domain), *w = take_vector(&scratch, &A->range);
    double *squares = ZEROS(&scratch, double, rows_of(A));
    const int status = team_agree(A->domain.team, arena_status(&scratch));
    for (int k = 0; k < PRODUCTS && status == KRYLSQ_OK; k++) {
        randomize(&A->domain, seed + (uint64_t)k, v);
        apply(A, v, w);
        for (int64_t i = 0; i < rows_of(A); i++)
            squares[i] += squared(w[i]);
    }
    if (status == KRYLSQ_OK)
        *spread = fmax(*spread, sqrt(spread_in(&A->range, squares)));
    return arena_finish(&scratch, team_agree(A->domain.team, KRYLSQ_OK));
}

static int hash_pattern(const facts *f, uint64_t *hash)
{
    const csr *rows = NULL;
    TRY(compressed_rows(f->A, &rows));
    *hash = hash_of(csr_entries(rows), rows->index, hash_of(rows->rows + 1, rows->start, 1)) | 1;
    return KRYLSQ_OK;
}

static int forget_other_pattern(facts *f)
{
    uint64_t hash = 0;
    if (f->pattern->hash != 0)
        TRY(hash_pattern(f, &hash));
    if (hash != f->pattern->hash || hash == 0) {
        arena_free(&f->pattern->pool);
        *f->pattern = (pattern_memory){.multigrid = f->pattern->multigrid}; /* which has its own test */
    }
    return KRYLSQ_OK;
}

facts facts_from_options(const options *set, linop *A, const linop *original, int64_t expected_columns,
                         pattern_memory *pattern)
{
    enum { FEW_COLUMNS = 4 };
    return (facts){.A = A,
                   .options = set,
                   .precond = (precond_id)option_integer(set, OPT_PRECOND, PRECOND_AUTO),
                   .cut = option_rank_tol(set, original->range.dimension, original->domain.dimension),
                   .memory_limit = option_memory_limit(set),
                   .cut_is_given = option_given(set, OPT_RANK_TOL),
                   .entry_error = original->precision,
                   .seed = option_seed(set),
                   .for_blocks = expected_columns > FEW_COLUMNS,
                   .expected_columns = max64(1, expected_columns),
                   .pattern = pattern};
}

int find_facts(arena *pool, facts *f)
{
    linop *A = f->A;
    team *t = A->domain.team;
    f->pool = pool;
    f->cut = f->cut_is_given ? f->cut : fmax(f->cut, CUT_OVER_PRECISION * f->entry_error);
    f->is_stored = (A->can & CAN_ENTRIES) != 0;
    f->is_dense = f->is_stored && !A->is_sparse;
    f->is_square = !team_any(t, rows_of(A) != columns_of(A));
    TRY(forget_other_pattern(f));
    if (f->is_stored) {
        TRY(measure_columns(pool, f->T, &f->sizes));
        f->is_square &= f->sizes.nonempty == columns_of(A);
    } else if (!A->is_definite && !(t->sum && option_given(f->options, OPT_TOL))) {
        TRY(look_at_rows(A, f->seed, &f->rough_spread));
        if (A->can & CAN_ADJOINT)
            TRY(look_at_rows(f->adjoint, f->seed, &f->rough_spread));
        f->looks_badly_scaled = f->rough_spread > 16 * BALANCED;
    }
    if (f->is_square ? !f->is_dense || f->precond != PRECOND_AUTO
                     : f->is_stored && !f->is_dense && rows_of(A) == columns_of(A))
        TRY(is_hermitian(A, f->seed, &f->is_hermitian));
    return f->is_hermitian && (A->can & CAN_DIAGONAL) ? symmetric_scale(pool, A, &f->symmetric_scale)
                                                      : KRYLSQ_OK;
}

/* Inexact products have fewer digits to spare, so a smaller spread can hide a singular value from them. A
 * tolerance does not ask for those. */
int sample_sizes(facts *f)
{
    const bool may_matter =
        f->looks_badly_scaled ||
        (f->entry_error > 0 && !option_given(f->options, OPT_TOL) && f->rough_spread > ALIKE_IF_SAMPLED);
    if (f->sizes.T || f->cut_is_given || !may_matter || !((f->A->can & CAN_ADJOINT) || f->is_hermitian))
        return KRYLSQ_OK;
    return measure_columns(f->pool, f->T, &f->sizes);
}

/* If memory for the answer is lacking, the safe one is yes. */
bool is_badly_scaled(facts *f, bool or_columns)
{
    double spread = 1;
    return f->sizes.T && ((or_columns && column_spread(&f->sizes) > BALANCED) ||
                          row_spread(&f->sizes, &spread) != KRYLSQ_OK || spread > BALANCED);
}

const analysis *analysis_of(facts *f, subject what)
{
    pattern_memory *known = f->pattern;
    if (known->is_known[what])
        return &known->analysis[what];
    arena_slot *mark = known->pool.mark;
    const double start = wall_seconds();
    int status =
        f->T->backend->analyze(&known->pool, f->T, what, true, f->memory_limit, &known->analysis[what]);
    if (status == KRYLSQ_OK && !f->is_dense && known->hash == 0)
        status = hash_pattern(f, &known->hash);
    known->is_known[what] =
        status == KRYLSQ_OK || status == DECLINED || (!known->pool.failed && !f->T->pool->failed);
    if (status != KRYLSQ_OK) {
        arena_release(&known->pool, mark);
        known->analysis[what] =
            (analysis){.subject = what, .flops = status == DECLINED ? NAN : INFINITY, .bytes = INFINITY};
        f->T->pool->failed = false;
    }
    f->seconds_analysing += wall_seconds() - start;
    return &known->analysis[what];
}

const graph_form *graph_form_of(facts *f, subject what)
{
    graph_form *form = &f->form[what == OF_GRAM];
    if (form->M)
        return form;
    const double start = wall_seconds();
    if (find_graph_form(f->pool, f->T, what == OF_GRAM, true, form) != KRYLSQ_OK) {
        *form = (graph_form){.M = f->T, .of_gram = what == OF_GRAM, .sign = 1};
        f->pool->failed = f->T->pool->failed = false;
    }
    f->seconds_analysing += wall_seconds() - start;
    return form;
}

separator separator_of(facts *f, subject what)
{
    separator *known = &f->separator[what == OF_GRAM];
    if (known->size > 0)
        return *known;
    const double start = wall_seconds();
    *known = estimate_separator(f->T, what == OF_GRAM, f->form[what == OF_GRAM].is_border);
    /* It needs no more unknowns than the graph has cycles. */
    const double n = (double)f->sizes.nonempty, entries = (double)f->T->entries,
                 edges = what == OF_GRAM ? entries - (double)rows_of(f->T) : (entries - n) / 2;
    known->size = fmin(known->size, fmax(1, edges - n));
    f->seconds_analysing += wall_seconds() - start;
    return *known;
}

factoring factoring_for(facts *f, arena *pool, const analysis *structure)
{
    return (factoring){.pool = pool,
                       .sizes = &f->sizes,
                       .analysis = structure,
                       .cut = f->cut,
                       .cut_is_given = f->cut_is_given,
                       .data_rounding = f->data_rounding,
                       .entry_error = f->entry_error,
                       .memory_limit = f->memory_limit,
                       .seed = f->seed,
                       .is_wide = f->A != f->T,
                       .for_blocks = f->for_blocks,
                       .exact_pivots = option_integer(f->options, OPT_PIVOT, PIVOT_FAST) == PIVOT_EXACT};
}
