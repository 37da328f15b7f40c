#include "precond/estimate.h"

double top_eigenvalue(const space *s, product_fn product, void *context, int steps, uint64_t seed,
                      block vectors)
{
    scalar *v = column_of(vectors, 0), *w = column_of(vectors, 1);
    double growth = 0;
    randomize(s, seed, v);
    normalize(s, v);
    for (int step = 0; step < steps; step++) {
        product(context, v, w);
        growth = safe_norm(s, w);
        if (!(growth > 0 && growth < INFINITY))
            return growth == 0 ? 0 : INFINITY;
        scale_into(s, 1 / growth, w, v);
    }
    return growth;
}

typedef struct scaled_gram {
    linop *A;
    const double *scale;
    scalar *scaled, *image;
} scaled_gram;

static void scaled_gram_product(void *context, const scalar *v, scalar *w)
{
    const scaled_gram *G = context;
    for (int64_t j = 0; G->scale && j < columns_of(G->A); j++)
        G->scaled[j] = G->scale[j] * v[j];
    apply_twice(G->A, 1, G->scale ? G->scaled : v, 0, G->image, w);
    for (int64_t j = 0; G->scale && j < columns_of(G->A); j++)
        w[j] *= G->scale[j];
}

int estimate_norm(linop *A, const double *scale, int steps, uint64_t seed, double *estimate)
{
    arena scratch = {0};
    const block vectors = take_block(&scratch, columns_of(A), 2);
    scaled_gram G = {A, scale, take_vector(&scratch, &A->domain), take_vector(&scratch, &A->range)};
    if (team_agree(A->domain.team, arena_status(&scratch)) == KRYLSQ_OK)
        *estimate = sqrt(top_eigenvalue(&A->domain, scaled_gram_product, &G, steps, seed, vectors));
    return arena_finish(&scratch, team_agree(A->domain.team, KRYLSQ_OK));
}

typedef struct inverse_gram {
    precond *K;
    bool of_square;
    const double *scale; /* NULL for the matrix as it is */
    scalar *first, *second;
} inverse_gram;

static void inverse_gram_product(void *context, const scalar *v, scalar *w)
{
    const inverse_gram *G = context;
    const int64_t n = G->K->space->length;
    for (int64_t j = 0; j < n; j++)
        G->first[j] = !G->scale ? v[j] : G->scale[j] > 0 ? v[j] / G->scale[j] : 0;
    if (G->of_square)
        G->K->apply(G->K, true, G->first, G->second);
    G->K->apply(G->K, false, G->of_square ? G->second : G->first, w);
    for (int64_t j = 0; G->scale && j < n; j++)
        w[j] = G->scale[j] > 0 ? w[j] / G->scale[j] : 0;
}

int estimate_least_singular_value(precond *K, bool of_square, const double *scale, int steps, uint64_t seed,
                                  double *estimate)
{
    arena scratch = {0};
    const block vectors = take_block(&scratch, K->space->length, 4);
    TRY(arena_status(&scratch));
    inverse_gram G = {K, of_square, scale, column_of(vectors, 2), column_of(vectors, 3)};
    *estimate = 1 / sqrt(top_eigenvalue(K->space, inverse_gram_product, &G, steps, seed, vectors));
    return arena_finish(&scratch, KRYLSQ_OK);
}

int scale_columns(arena *pool, linop *T, column_scaling *out)
{
    double *scale = TAKE(pool, double, columns_of(T)), sum = 0, largest = 0, smallest = INFINITY;
    if (!scale)
        return OUT_OF_MEMORY();
    *out = (column_scaling){.scale = scale};
    column_squares(T, scale);
    for (int64_t j = 0; j < columns_of(T); j++) {
        const double squares = scale[j];
        scale[j] = 0;
        if (squares < 0x1p-900) /* its weight would overflow */
            continue;
        sum += squares;
        largest = squares > largest ? squares : largest;
        smallest = squares < smallest ? squares : smallest;
        scale[j] = ldexp(1, -ilogb(sqrt(2 * squares)));
        out->live++;
    }
    out->largest = sqrt(largest);
    out->smallest = sqrt(smallest);
    out->frobenius = sqrt(sum);
    return KRYLSQ_OK;
}
