/* What is known about a problem before any route runs. A fact that is dear is found when it is first asked
 * for, and never changes. */
#ifndef KRYLSQ_AUTO_FACTS_H
#define KRYLSQ_AUTO_FACTS_H

#include "auto/survey.h"
#include "core/options.h"
#include "factor/factor.h"
#include "multigrid/form.h"
#include "multigrid/memory.h"

/* Analyses, which outlive a change of the values. */
typedef struct pattern_memory {
    arena pool;
    uint64_t hash; /* of the pattern; 0 until there is an analysis */
    bool is_known[SUBJECTS];
    bool prefers_factor;         /* one has solved a problem with this pattern */
    analysis analysis[SUBJECTS]; /* its bytes are Inf if none could be made */
    multigrid_memory multigrid;
} pattern_memory;

static inline void pattern_free(pattern_memory *pattern)
{
    arena_free(&pattern->pool);
    arena_free(&pattern->multigrid.pool);
    *pattern = (pattern_memory){0};
}

typedef struct facts {
    linop *A, *adjoint;
    linop *T; /* whichever of the two is tall */
    const options *options;
    precond_id precond; /* the caller's choice, or PRECOND_AUTO */
    double cut, memory_limit;
    bool cut_is_given;
    bool is_ill_conditioned;           /* by what the caller has tried already */
    double data_rounding, entry_error; /* as in factor/factor.h */
    double damp;               /* if A is [A₀, damp I], so that the length of x counts in the fit; else 0 */
    bool has_heavy_equalities; /* as rows of A, so that the fit lies in its light rows */
    uint64_t seed;
    bool for_blocks;
    int64_t expected_columns; /* right-hand sides */

    bool is_stored, is_dense;
    bool is_square;                /* and with no empty column */
    bool is_hermitian;             /* not known of a dense A that goes to LU, or that has an empty column */
    double *symmetric_scale;       /* NULL unless it is Hermitian, with a positive diagonal */
    sizes sizes;                   /* of T, if it is stored or has been sampled */
    double rough_spread;           /* of the rows or the columns of a matrix-free A, by a few products */
    bool looks_badly_scaled;       /* that is far more than chance would make it */
    double gram_terms, gram_edges; /* 0 until a cost needs them */
    separator separator[2];        /* likewise: of A and of TᴴT */
    graph_form form[2];            /* M is NULL until it is asked for */
    double seconds_analysing;      /* since the last route that did not pass them on */
    arena *pool;
    pattern_memory *pattern;
    struct strategy *owner;
} facts;

/* The first group, for A as the options ask. The default cut-off is that for the shape of `original`. */
facts facts_from_options(const options *set, linop *A, const linop *original, int64_t expected_columns,
                         pattern_memory *pattern) TYPED(facts_from_options);
/* Fills in the second group. Collective. */
int find_facts(arena *pool, facts *f) TYPED(find_facts);
/* Sampled lengths can differ by nearly this factor where the true ones are equal. */
enum { ALIKE_IF_SAMPLED = 32 };

/* Sets the sizes of a matrix-free T whose units may matter. That takes some tens of products. */
int sample_sizes(facts *f) TYPED(sample_sizes);
/* Whether the rows, or with `or_columns` also the columns, of T are known to differ much in size. */
bool is_badly_scaled(facts *f, bool or_columns) TYPED(is_badly_scaled);
const analysis *analysis_of(facts *f, subject what) TYPED(analysis_of);
/* For a stored T, or a Hermitian A. If memory is lacking, multigrid does not suit it. */
const graph_form *graph_form_of(facts *f, subject what) TYPED(graph_form_of);
separator separator_of(facts *f, subject what) TYPED(separator_of);
factoring factoring_for(facts *f, arena *pool, const analysis *structure) TYPED(factoring_for);

/* Exactly for a sparse matrix; by a random product otherwise. Collective. */
int is_hermitian(linop *A, uint64_t seed, bool *hermitian) TYPED(is_hermitian);
/* For a stored A. Each entry is compared with its mirror, in its own units. */
int is_hermitian_by_entries(linop *A, bool *hermitian) TYPED(is_hermitian_by_entries);

static inline subject square_subject(const facts *f)
{
    return f->symmetric_scale ? OF_HERMITIAN : OF_SQUARE;
}

/* A cut-off far above rounding drops singular values that an iteration would resolve. */
static inline bool truncates(const facts *f)
{
    return f->cut > fmax(1e3 * EPS * (double)f->T->range.dimension, f->entry_error * CUT_OVER_PRECISION);
}

#endif
