/* Answers that owe nothing to the library.
 *
 * The shortest minimiser is the limit of the one minimiser of μ²‖C x - d‖² + ‖b - A x‖² + δ²‖x‖² within the
 * bounds. With μ = 1 / δ = 2⁵⁰⁰ and numbers of 3200 bits, that is exact to double precision and needs no
 * decision on rank. Active sets are tried in the order of Murty's least-index rule, which ends at the one
 * that satisfies the optimality conditions. */
#include <gmp.h>
#include <lapacke.h>

#include "laws.h"

enum { BITS = 3200, LIMIT_EXPONENT = 1000 };

/* Each has n rows, and a last column for the right-hand side. */
typedef struct normal_equations {
    int n;
    mpf_t *H, *face, *x;
    mpf_t term, weight;
} normal_equations;

static mpf_t *numbers(int count)
{
    mpf_t *all = temporary(count, sizeof(mpf_t));
    for (int k = 0; k < count; k++)
        mpf_init2(all[k], BITS);
    return all;
}

static void clear(mpf_t *all, int count)
{
    for (int k = 0; k < count; k++)
        mpf_clear(all[k]);
}

/* Adds row i of [M, rhs], with e->weight. */
static void add_row(normal_equations *e, array M, int i, double rhs)
{
    const int n = e->n;
    for (int j = 0; j <= n; j++)
        mpf_set_d(e->x[j], j < n ? AT(M, i, j) : rhs);
    for (int j = 0; j <= n; j++)
        for (int k = 0; k < n; k++) {
            mpf_mul(e->term, e->x[j], e->x[k]);
            mpf_mul(e->term, e->term, e->weight);
            mpf_add(e->H[k + j * n], e->H[k + j * n], e->term);
        }
}

/* Only the first `unknowns` count in the norm. */
static void form(normal_equations *e, const fit *f, int unknowns, int column, double damping)
{
    const array L = penalty_of(f);
    for (int i = 0; i < f->A.m; i++) {
        mpf_set_d(e->weight, f->w.a ? f->w.a[i] : 1);
        add_row(e, f->A, i, AT(f->B, i, column));
    }
    mpf_set_d(e->weight, f->damp);
    mpf_mul(e->weight, e->weight, e->weight);
    for (int i = 0; i < L.m; i++)
        add_row(e, L, i, 0);
    for (int j = 0; j < unknowns; j++) {
        mpf_ptr diagonal = e->H[j + j * e->n];
        mpf_set_d(e->term, damping * damping);
        mpf_mul(e->term, e->term, diagonal);
        mpf_add(diagonal, diagonal, e->term);
        mpf_set_d(e->term, ldexp(1, -LIMIT_EXPONENT));
        mpf_add(diagonal, diagonal, e->term);
    }
    mpf_set_d(e->weight, ldexp(1, LIMIT_EXPONENT));
    for (int i = 0; i < f->C.m; i++)
        add_row(e, f->C, i, f->d.a[i]);
}

static void subtract_product(normal_equations *e, mpf_t from, const mpf_t a, const mpf_t b)
{
    mpf_mul(e->term, a, b);
    mpf_sub(from, from, e->term);
}

/* held[j] is NaN for a free unknown. */
static void solve_face(normal_equations *e, const double *held)
{
    const int n = e->n;
    mpf_t *F = e->face;
    for (int k = 0; k < n * (n + 1); k++)
        mpf_set(F[k], e->H[k]);
    for (int k = 0; k < n; k++)
        for (int i = k + 1; i < n && isnan(held[k]); i++) {
            mpf_div(e->weight, F[i + k * n], F[k + k * n]);
            for (int j = 0; j <= n && isnan(held[i]); j++)
                if (j > k || !isnan(held[j]))
                    subtract_product(e, F[i + j * n], e->weight, F[k + j * n]);
        }
    for (int j = 0; j < n; j++)
        mpf_set_d(e->x[j], isnan(held[j]) ? 0 : held[j]);
    for (int k = n - 1; k >= 0; k--) {
        for (int j = 0; j < n && isnan(held[k]); j++)
            if (j > k || !isnan(held[j]))
                subtract_product(e, F[k + n * n], F[k + j * n], e->x[j]);
        if (isnan(held[k]))
            mpf_div(e->x[k], F[k + n * n], F[k + k * n]);
    }
}

/* Changes the first unknown that breaks the optimality conditions, and returns whether there was one. */
static bool exchange(normal_equations *e, const fit *f, double *held)
{
    for (int j = 0; j < e->n && f->lower.a; j++) {
        const double lower = f->lower.a[j], upper = f->upper.a[j];
        if (isnan(held[j])) {
            held[j] = mpf_cmp_d(e->x[j], lower) < 0 ? lower : mpf_cmp_d(e->x[j], upper) > 0 ? upper : NAN;
            if (!isnan(held[j]))
                return true;
            continue;
        }
        mpf_set(e->weight, e->H[j + e->n * e->n]);
        for (int k = 0; k < e->n; k++)
            subtract_product(e, e->weight, e->H[j + k * e->n], e->x[k]);
        if (mpf_sgn(e->weight) != 0 && (mpf_sgn(e->weight) > 0 ? held[j] < upper : held[j] > lower)) {
            held[j] = NAN;
            return true;
        }
    }
    return false;
}

static double solve_in_box(const fit *f, int unknowns, int column, double damping, const double *hint,
                           double *x)
{
    /* Slacks make each face far dearer. */
    const int n = f->A.n, most_faces = n == unknowns ? 3000 : 50 + 2000000 / (n * n * n + 600);
    normal_equations e = {n, numbers(n * (n + 1)), numbers(n * (n + 1)), .x = numbers(n + 1)};
    double *held = temporary(n, sizeof *held), unmet = 0;
    int faces = 0;
    mpf_init2(e.term, BITS);
    mpf_init2(e.weight, BITS);
    form(&e, f, unknowns, column, damping);
    for (int j = 0; j < n; j++)
        held[j] = f->lower.a && (hint[j] == f->lower.a[j] || hint[j] == f->upper.a[j]) ? hint[j] : NAN;
    do
        solve_face(&e, held);
    while (exchange(&e, f, held) && ++faces < most_faces);
    for (int j = 0; j < unknowns; j++) /* what the limit would remove */
        x[j] = fabs(mpf_get_d(e.x[j])) < 1e-120 ? 0 : mpf_get_d(e.x[j]);
    for (int i = 0; i < f->C.m; i++) {
        mpf_set_d(e.weight, f->d.a[i]);
        for (int j = 0; j < n; j++) {
            mpf_set_d(e.x[n], AT(f->C, i, j));
            subtract_product(&e, e.weight, e.x[n], e.x[j]);
        }
        unmet = fmax(unmet, fabs(mpf_get_d(e.weight)));
    }
    clear(e.H, n * (n + 1));
    clear(e.face, n * (n + 1));
    clear(e.x, n + 1);
    mpf_clears(e.term, e.weight, NULL);
    return faces == most_faces ? NAN : unmet < 1e-120 ? 0 : unmet;
}

static array widened(array M, int columns)
{
    return transposed(above(transposed(M), zeros(columns, M.m)));
}

/* An inequality is an equality with one more unknown, which is not negative. */
double exact_answer(const fit *f, int column, double damping, const double *hint, double *x)
{
    const int n = f->A.n, p = f->G.m;
    if (p == 0)
        return solve_in_box(f, n, column, damping, hint, x);
    fit wider = *f;
    const array start = zeros(n + p, 1);
    wider.A = widened(f->A, p);
    wider.L = widened(penalty_of(f), p);
    wider.C = widened(above(f->G, f->C), p);
    wider.d = above(f->h, f->d);
    wider.lower = zeros(n + p, 1);
    wider.upper = zeros(n + p, 1);
    for (int j = 0; j < n + p; j++) {
        double terms = 0;
        wider.lower.a[j] = j >= n ? 0 : f->lower.a ? f->lower.a[j] : -INFINITY;
        wider.upper.a[j] = j < n && f->upper.a ? f->upper.a[j] : INFINITY;
        start.a[j] = j < n ? hint[j] : excess_of_row(f->G, f->h, j - n, hint, &terms);
        start.a[j] = j < n || start.a[j] > 1e-12 * terms ? start.a[j] : 0;
        if (j >= n)
            AT(wider.C, j - n, j) = -1;
    }
    return solve_in_box(&wider, n, column, damping, start.a, x);
}

/* A double is a fraction, so its rank can be counted modulo a large prime. Near a power of two, such as 2³² -
 * 5, a change of units would look like a small whole factor. */
static const uint64_t PRIME = 3141592661U;

static uint64_t power(uint64_t base, uint64_t exponent)
{
    uint64_t result = 1;
    for (; exponent > 0; exponent /= 2, base = base * base % PRIME)
        result = exponent % 2 ? result * base % PRIME : result;
    return result;
}

static int exact_rank(array M)
{
    uint64_t *R = temporary((size_t)M.m * M.n, sizeof *R);
    uint64_t powers_of_two[2200] = {1};
    int rank = 0;
    for (int k = 1; k < LENGTH(powers_of_two); k++)
        powers_of_two[k] = 2 * powers_of_two[k - 1] % PRIME;
    for (int k = 0; k < M.m * M.n; k++) {
        int exponent = 0;
        const uint64_t size = (uint64_t)ldexp(frexp(fabs(M.a[k]), &exponent), 53) % PRIME;
        R[k] = (M.a[k] < 0 ? PRIME - size : size) * powers_of_two[exponent + 1100] % PRIME;
    }
    for (size_t j = 0; j < (size_t)M.n; j++) {
        const uint64_t *own = R + j * M.m;
        int pivot = 0;
        while (pivot < M.m && own[pivot] == 0)
            pivot++;
        rank += pivot < M.m;
        const uint64_t inverse = pivot < M.m ? power(own[pivot], PRIME - 2) : 0;
        for (size_t k = j + 1; k < (size_t)M.n && pivot < M.m; k++) {
            uint64_t *other = R + k * M.m;
            const uint64_t multiple = (PRIME - other[pivot]) * inverse % PRIME;
            for (int i = pivot; i < M.m && multiple > 0; i++)
                other[i] = (other[i] + multiple * own[i]) % PRIME;
        }
    }
    return rank;
}

static double condition_at(array M, int rank)
{
    const array sigma = zeros(M.n + M.m, 2);
    if (rank == 0)
        return 1;
    LAPACKE_dgesvd(LAPACK_COL_MAJOR, 'N', 'N', M.m, M.n, copy_of(M).a, M.m, sigma.a, NULL, 1, NULL, 1,
                   &AT(sigma, 0, 1));
    return sigma.a[0] / sigma.a[rank - 1];
}

/* Each column of M over the length of that of `by`. */
static array columns_over(array M, array by)
{
    const array result = copy_of(M);
    for (int j = 0; j < M.n; j++) {
        const double length = length_of(by.m, &AT(by, 0, j));
        for (int i = 0; i < M.m && length > 0; i++)
            AT(result, i, j) /= length;
    }
    return result;
}

static array unit_rows(array M)
{
    return transposed(columns_over(transposed(M), transposed(M)));
}

/* [√w top; damp bottom] */
static array weighted(const fit *f, array top, array bottom)
{
    const array S = above(top, bottom);
    for (int j = 0; j < S.n; j++)
        for (int i = 0; i < S.m; i++)
            AT(S, i, j) *= i >= top.m ? f->damp : f->w.a ? sqrt(f->w.a[i]) : 1;
    return S;
}

double growth_of(const fit *f, int column, const double *x)
{
    const array S = weighted(f, f->A, penalty_of(f)),
                rows = transposed(columns_over(above(f->C, f->G.a ? f->G : zeros(0, S.n)), S));
    double data = 0, answer = 0;
    for (int i = 0; i < f->A.m; i++)
        data = hypot(data, AT(f->B, i, column) * (f->w.a ? sqrt(f->w.a[i]) : 1));
    for (int i = 0; i < rows.n; i++) {
        const double own =
            fabs(i < f->C.m ? f->d.a[i] : f->h.a[i - f->C.m]) / length_of(S.n, &AT(rows, 0, i));
        data = isfinite(own) ? fmax(data, own) : data;
    }
    for (int j = 0; j < S.n; j++) {
        const double own = length_of(S.m, &AT(S, 0, j)) * fabs(x[j]);
        answer = hypot(answer, own);
        data = f->lower.a && (x[j] == f->lower.a[j] || x[j] == f->upper.a[j]) ? fmax(data, own) : data;
    }
    return answer > 0 ? answer / data : 0;
}

conditioning conditioning_of(const fit *f)
{
    const array S = weighted(f, f->A, penalty_of(f)), present = above(above(f->A, penalty_of(f)), f->C),
                whole = above(S, f->C.a ? unit_rows(f->C) : f->C);
    double largest = 0, least = INFINITY;
    for (int j = 0; j < S.n; j++) {
        const double length = length_of(S.m, &AT(S, 0, j));
        largest = fmax(largest, length);
        least = length > 0 ? fmin(least, length) : least;
    }
    for (int j = 0; j < S.n; j++) {
        for (int i = 0; i < f->w.m; i++)
            AT(present, i, j) *= f->w.a[i] > 0;
        for (int i = S.m; i < whole.m && largest > 0; i++)
            AT(whole, i, j) *= largest;
    }
    const int rank = exact_rank(present);
    const array rows = unit_rows(whole);
    const double given = condition_at(whole, rank),
                 by_columns = fmin(given, condition_at(columns_over(whole, whole), rank));
    return (conditioning){rank,
                          given,
                          by_columns,
                          fmin(by_columns, condition_at(columns_over(rows, rows), rank)),
                          fmax(1, largest / least),
                          f->C.a ? condition_at(unit_rows(columns_over(f->C, S)), exact_rank(f->C)) : 1,
                          largest};
}

int truncated_answer(const fit *f, array X, double *condition)
{
    enum { GAP = 4 };
    const array L = penalty_of(f), S = weighted(f, f->A, L), sigma = zeros(S.n + 1, 1),
                B = above(weighted(f, f->B, zeros(L.m, X.n)), zeros(S.n, X.n));
    lapack_int rank = 0;
    LAPACKE_dgelsd(LAPACK_COL_MAJOR, S.m, S.n, B.n, S.a, S.m, B.a, B.m, sigma.a, f->rcond, &rank);
    for (int c = 0; c < X.n; c++)
        memcpy(&AT(X, 0, c), &AT(B, 0, c), X.m * sizeof(double));
    if (rank == 0)
        return -1;
    *condition = sigma.a[0] / sigma.a[rank - 1];
    return *condition * f->rcond * GAP < 1 && sigma.a[rank] * GAP < f->rcond * sigma.a[0] ? rank : -1;
}
