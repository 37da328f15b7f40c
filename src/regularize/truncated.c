#include "dense/dense.h"
#include "dense/kernels.h"
#include "regularize/filtered.h"

typedef struct truncations {
    const decomposition *F;
    scalar *c, *y, *step; /* y: the coordinates in V of the last candidate */
    double *data, *tail;  /* |c_i|², and the squared residual of each truncation */
} truncations;

/* Brings y to truncation n, and returns ‖x_n - x_{n-1}‖². */
static double add_term(const truncations *t, int64_t n)
{
    if (!t->F->R.at) {
        t->y[n - 1] = t->c[n - 1] / t->F->D[n - 1];
        return squared(t->y[n - 1]);
    }
    zero_scalars(n, t->step);
    t->step[n - 1] = t->c[n - 1];
    solve_core(t->F, as_column(t->step, n));
    t->y[n - 1] = 0;
    dense_kernels()->linear(n, 1, t->step, 1, t->y, t->y);
    return real_part(dense_kernels()->dot(n, t->step, t->step));
}

/* The norms of the candidates cost n³ where R is a triangle, so without a rule they are left out. */
static int fill_path(const truncations *t, const double *signal, bool with_norms, path *p)
{
    double risk = 0;
    path_clear(p);
    for (int64_t n = 0; n <= t->F->rank; n++) {
        const double step = n > 0 && with_norms ? add_term(t, n) : 0;
        const double solution = with_norms ? sqrt(real_part(dense_kernels()->dot(n, t->y, t->y))) : NAN;
        risk += n > 0 && signal ? (1 - 2 * signal[n - 1]) * t->data[n - 1] / square(t->F->D[n - 1]) : 0;
        /* One coefficient may vanish by symmetry, so a candidate's change spans the next two. */
        if (!path_append(p, (candidate){(double)n, sqrt(t->tail[n]), solution, (double)n, INFINITY, risk}))
            return OUT_OF_MEMORY();
        if (n >= 3)
            p->change.values[n - 2] = sqrt(p->change.values[n - 2] + step);
        if (n >= 2)
            p->change.values[n - 1] = n < t->F->rank ? step : sqrt(2 * step);
    }
    return KRYLSQ_OK;
}

int solve_truncated(arena *work, const decomposition *F, const scalar *b, rule_request request, path *p,
                    choice *chosen, scalar *x)
{
    const int64_t k = F->rank;
    const truncations t = {F,
                           TAKE(work, scalar, k),
                           TAKE(work, scalar, k),
                           TAKE(work, scalar, k),
                           TAKE(work, double, k),
                           TAKE(work, double, k + 1)};
    scalar *rotated = TAKE(work, scalar, F->U.length);
    double *signal = request.rule == RULE_AUTO && k > 0 ? TAKE(work, double, k) : NULL;
    TRY(arena_status(work));
    copy_scalars(F->U.length, b, rotated);
    t.tail[k] = square(contract_vector(&F->U, k, rotated, t.c));
    for (int64_t i = k - 1; i >= 0; i--) {
        t.data[i] = squared(t.c[i]);
        t.tail[i] = t.tail[i + 1] + t.data[i];
    }
    *chosen = (choice){.noise = request.noise};
    if (signal)
        TRY(separate_noise(work,
                           &(spectrum){.count = k,
                                       .sigma = F->D,
                                       .data = t.data,
                                       .rest = t.tail[k],
                                       .rows = request.rows,
                                       .signal = signal},
                           &chosen->noise));
    TRY(fill_path(&t, signal, request.rule != RULE_NONE || !F->R.at, p));
    const int64_t n = request.rule == RULE_NONE ? k : choose_candidate(p, request);
    chosen->status = n < 0 ? no_candidate(request.rule) : KRYLSQ_OK;
    chosen->parameter = (double)(n < 0 ? k : n);
    truncated_solution(F, n < 0 ? k : n, t.c, x);
    return KRYLSQ_OK;
}
