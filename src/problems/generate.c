#include <stdio.h>

#include "problems/problems.h"

#define SHAPED (ONLY(OPT_SIZE) | ONLY(OPT_ROWS) | ONLY(OPT_COLS))
#define SPECTRAL (SHAPED | ONLY(OPT_COND) | ONLY(OPT_RANK))

typedef struct generator {
    const char *name;
    int (*generate)(problem *p);
    option_set options;
    int64_t size; /* the default */
} generator;

static const generator generators[] = {
    {"sparse", generate_sparse, SPECTRAL | ONLY(OPT_DENSITY), 100},
    {"dense", generate_dense, SPECTRAL, 100},
    {"poisson", generate_grid, ONLY(OPT_SIZE), 20},
    {"convection", generate_grid, ONLY(OPT_SIZE) | ONLY(OPT_PECLET), 20},
    {"hosoda", generate_hosoda, SHAPED, 100},
    {"foxgood", generate_ill_posed, SHAPED, 512},
    {"baart", generate_ill_posed, SHAPED, 512},
    {"gravity", generate_ill_posed, SHAPED, 512},
    {"shaw", generate_ill_posed, SHAPED, 512},
    {"phillips", generate_ill_posed, SHAPED, 512},
    {"deriv2", generate_ill_posed, SHAPED, 512},
    {"heat", generate_ill_posed, SHAPED, 512},
};

static int find_generator(const char *name, const generator **found)
{
    char names[256] = "";
    REQUIRE(name);
    for (int k = 0; k < COUNT_OF(generators); k++) {
        *found = &generators[k];
        if (strcmp(name, generators[k].name) == 0)
            return KRYLSQ_OK;
        snprintf(names + strlen(names), sizeof names - strlen(names), " %s", generators[k].name);
    }
    return FAIL(KRYLSQ_ERROR_ARGUMENT, "unknown problem '%.100s'; there are:%s", name, names);
}

static int parse_options(const char *text, options *set)
{
    for (text += strspn(text, " "); *text; text += strspn(text, " ")) {
        char pair[128];
        const size_t length = strcspn(text, " ");
        snprintf(pair, sizeof pair, "%.*s", (int)min64((int64_t)length, sizeof pair), text);
        char *equals = strchr(pair, '=');
        option_id id = OPT_SIZE;
        if (!equals || length >= sizeof pair)
            return FAIL(KRYLSQ_ERROR_OPTION, "'%s' is not of the form name=value", pair);
        *equals = '\0';
        TRY(option_find(KRYLSQ_SCOPE_GENERATE, pair, &id));
        TRY(option_set_text(set, id, equals + 1));
        text += length;
    }
    return KRYLSQ_OK;
}

static int find_shape(problem *p, const generator *g)
{
    const options *set = &p->options;
    const int64_t size =
        option_integer(set, OPT_SIZE, option_integer(set, OPT_ROWS, option_integer(set, OPT_COLS, g->size)));
    TRY(options_check_used(set, g->options | ONLY(OPT_SEED) | ONLY(OPT_NOISE_SD) | ONLY(OPT_NOISE_LEVEL),
                           g->name));
    if (option_given(set, OPT_NOISE_SD) && option_given(set, OPT_NOISE_LEVEL))
        return FAIL(KRYLSQ_ERROR_OPTION, "give noise-sd or noise-level, not both");
    if (g->generate == generate_grid && 7 * pow((double)size, 3) >= INT32_MAX)
        return FAIL(KRYLSQ_ERROR_OPTION, "a grid of size %" PRId64 " is too large for 32-bit indices", size);
    p->m = g->generate == generate_grid ? size * size * size : option_integer(set, OPT_ROWS, size);
    p->n = g->generate == generate_grid ? p->m : option_integer(set, OPT_COLS, size);
    if (rank_of(p) > min64(p->m, p->n))
        return FAIL(KRYLSQ_ERROR_OPTION, "the rank %" PRId64 " exceeds the smaller side", rank_of(p));
    return check_memory("the problem", 64 * (double)(p->m + p->n), default_memory_limit());
}

static int add_noise(problem *p)
{
    double *noise = TAKE(&p->scratch, double, p->m), noise_square = 0, b_square = 0;
    TRY(arena_status(&p->scratch));
    for (int64_t i = 0; i < p->m; i++) {
        noise[i] = random_normal(&p->stream);
        noise_square += square(noise[i]);
        b_square += square(p->b[i]);
    }
    const double size =
        option_real(&p->options, OPT_NOISE_SD,
                    option_real(&p->options, OPT_NOISE_LEVEL, 0) * sqrt(b_square / noise_square));
    for (int64_t i = 0; i < p->m; i++)
        p->b[i] += size * noise[i];
    return KRYLSQ_OK;
}

static int generate(problem *p, const char *text, arena *b_pool, arena *x_pool)
{
    const generator *g = NULL;
    TRY(find_generator(p->name, &g));
    TRY(parse_options(text ? text : "", &p->options));
    TRY(find_shape(p, g));
    /* Not the solver's stream for the same seed, or its probes would repeat the noise. */
    p->stream = random_start(~option_seed(&p->options), 0);
    p->b = TAKE(b_pool, double, p->m);
    p->x = ZEROS(x_pool, double, p->n);
    if (!p->b || !p->x)
        return OUT_OF_MEMORY();
    TRY(g->generate(p));
    if (!p->has_b)
        TRY(krylsq_matrix_apply(p->A, KRYLSQ_PLAIN, p->x, p->b));
    return add_noise(p);
}

int krylsq_generate(const char *name, const char *text, krylsq_matrix **A, krylsq_matrix **b,
                    krylsq_matrix **x)
{
    REQUIRE(A);
    problem p = {.name = name, .options.scope = KRYLSQ_SCOPE_GENERATE};
    arena b_pool = {0}, x_pool = {0};
    *A = NULL;
    if (b)
        *b = NULL;
    if (x)
        *x = NULL;
    int status = arena_finish(&p.scratch, generate(&p, text, &b_pool, &x_pool));
    if (status == KRYLSQ_OK && b)
        status = matrix_from_dense(b, KRYLSQ_COLUMN_MAJOR, p.m, 1, false, p.b, &b_pool);
    if (status == KRYLSQ_OK && x)
        status = matrix_finish(b, matrix_from_dense(x, KRYLSQ_COLUMN_MAJOR, p.n, 1, false, p.x, &x_pool));
    arena_free(&b_pool);
    arena_free(&x_pool);
    *A = p.A;
    return matrix_finish(A, status);
}
