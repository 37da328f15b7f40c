/* One fit through the public API, in any storage and by any entry point. */
#include "posing.h"

static number phase(bool as_complex, int k)
{
    static const number powers[] = {1, I, -1, -I};
    return as_complex ? powers[(k * k + k / 3) % 4] : 1;
}

/* Entry (i, j) is turned by the phase of its row and, if M has a column for each unknown, by that of x(j). */
posed pose(array M, bool as_complex, bool turns_columns, bool by_rows)
{
    const posed P = {M.m, M.n, 1 + as_complex, temporary((size_t)M.m * M.n, sizeof(number)), .count = 0};
    for (int j = 0; j < M.n; j++)
        for (int i = 0; i < M.m; i++) {
            const number turn = phase(as_complex, i + 1) * phase(as_complex && turns_columns, j);
            double *to = P.values + P.parts * (by_rows ? j + (size_t)i * M.n : i + (size_t)j * M.m);
            for (int part = 0; part < P.parts; part++) {
                const double sign = part == 0 ? creal(turn) : cimag(turn);
                to[part] = sign == 0 ? 0 : sign * AT(M, i, j);
            }
        }
    return P;
}

static number rounded(number value, bool to_single)
{
    return to_single ? (float complex)value : value;
}

/* Rounding is no linear function of x. */
static void add_stray_rounding(const posed *P, bool adjoint, const double *x, double *y)
{
    const double *of_input = P->largest[!adjoint], *of_output = P->largest[adjoint];
    for (int from = 0; from < P->parts * (adjoint ? P->m : P->n); from++)
        for (int to = 0; to < P->parts * (adjoint ? P->n : P->m) && x[from] != 0; to++) {
            const double a = of_input[from / P->parts], b = of_output[to / P->parts];
            if (a == 0 || b == 0)
                y[to] += DBL_EPSILON * (a + b) * x[from] * sin(1e9 * frexp(x[from], &(int){0}) + to);
        }
}

int product(const posed *P, bool adjoint, const double *x, double *y)
{
    const int length = P->parts * (adjoint ? P->n : P->m);
    const bool is_inexact = P->products >= STORED_IN_SINGLE, rounds_sums = P->products == IN_SINGLE;
    memset(y, 0, sizeof *y * length);
    for (int q = 0, j = 0; q < P->count; q++) {
        const int k = P->nonzeros[q];
        while (k >= (j + 1) * P->m)
            j++;
        const int i = k - j * P->m;
        const size_t from = adjoint ? i : j, to = adjoint ? j : i;
        const number *entry = (const number *)P->values + k;
        if (x[P->parts * from] == 0 && x[P->parts * from + P->parts - 1] == 0)
            continue; /* so a missing row adds no NaN */
        const number a = P->parts == 1 ? P->values[k]
                         : adjoint     ? conj(*entry)
                                       : *entry,
                     by = P->parts == 1 ? x[from] : ((const number *)x)[from],
                     term = rounded(a, is_inexact) * rounded(by, is_inexact);
        if (P->parts == 1)
            y[to] = creal(rounded(y[to] + rounded(term, rounds_sums), rounds_sums));
        else
            ((number *)y)[to] = rounded(((number *)y)[to] + rounded(term, rounds_sums), rounds_sums);
    }
    for (int k = 0; k < length && is_inexact; k++)
        y[k] = (float)y[k];
    if (P->products == AS_TRANSFORM)
        add_stray_rounding(P, adjoint, x, y);
    return 0;
}

static int apply(void *P, const double *x, double *y)
{
    return product(P, false, x, y);
}

static int apply_adjoint(void *P, const double *x, double *y)
{
    return product(P, true, x, y);
}

static int apply_z(void *P, const number *x, number *y)
{
    return product(P, false, (const double *)x, (double *)y);
}

static int apply_adjoint_z(void *P, const number *x, number *y)
{
    return product(P, true, (const double *)x, (double *)y);
}

/* Packs the values of P in place. */
static void compress(krylsq_matrix **A, posed *P, storage kind, int flags)
{
    const int lines = kind == CSR ? P->m : P->n, length = kind == CSR ? P->n : P->m;
    int32_t *start = temporary(lines + 1, sizeof *start),
            *index = temporary((size_t)lines * length, sizeof *index);
    for (int line = 0, count = 0; line < lines; start[++line] = count)
        for (int k = 0; k < length; k++) {
            const double *value = P->values + P->parts * (k + (size_t)line * length);
            if (value[0] == 0 && value[P->parts - 1] == 0)
                continue;
            memmove(P->values + (size_t)P->parts * count, value, P->parts * sizeof *value);
            index[count++] = k;
        }
    if (P->parts == 1)
        (kind == CSR ? krylsq_matrix_csr : krylsq_matrix_csc)(A, P->m, P->n, start, index, P->values, flags);
    else
        (kind == CSR ? krylsq_matrix_csr_z : krylsq_matrix_csc_z)(A, P->m, P->n, start, index,
                                                                  (number *)P->values, flags);
}

krylsq_matrix *store(array M, storage kind, bool as_complex, int flags, posed *P)
{
    const int layout = flags + (kind == BY_ROWS ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR),
              leading = kind == BY_ROWS ? M.n : M.m;
    krylsq_matrix *A = NULL;
    if (!M.a)
        return NULL;
    *P = pose(M, as_complex, true, kind == BY_ROWS || kind == CSR);
    P->nonzeros = kind == OPERATOR ? temporary((size_t)M.m * M.n, sizeof(int)) : NULL;
    for (int k = 0; P->nonzeros && k < M.m * M.n; k++)
        if (M.a[k] != 0)
            P->nonzeros[P->count++] = k;
    for (int side = 0; side < 2 && kind == OPERATOR; side++) {
        P->largest[side] = temporary(side == 0 ? M.m : M.n, sizeof(double));
        for (int k = 0; k < M.m * M.n; k++) {
            double *largest = &P->largest[side][side == 0 ? k % M.m : k / M.m];
            *largest = isfinite(M.a[k]) ? fmax(*largest, fabs(M.a[k])) : *largest;
        }
    }
    if (kind == CSR || kind == CSC)
        compress(&A, P, kind, flags);
    else if (kind == OPERATOR && as_complex)
        krylsq_matrix_callback_z(&A, M.m, M.n, apply_z, apply_adjoint_z, P);
    else if (kind == OPERATOR)
        krylsq_matrix_callback(&A, M.m, M.n, apply, apply_adjoint, P);
    else if (as_complex)
        krylsq_matrix_dense_z(&A, layout, M.m, M.n, (number *)P->values, leading);
    else
        krylsq_matrix_dense(&A, layout, M.m, M.n, P->values, leading);
    return A;
}

/* An imaginary part that remains is an error, and shows as one. */
void turn_back(const double *values, int parts, int down, int across, array X)
{
    for (size_t c = 0; c < (size_t)X.n; c++)
        for (size_t j = 0; j < (size_t)X.m; j++) {
            const double *value = values + parts * (j * down + c * across);
            const number x = parts == 1 ? *value : *(const number *)value * phase(true, (int)j);
            AT(X, j, c) = creal(x) + cimag(x);
        }
}

partners store_partners(const fit *f, call how)
{
    const storage of_parts = how.storage == OPERATOR ? (storage)(f->A.m % OPERATOR) : how.storage;
    posed unused;
    return (partners){store(how.as_complex && f->order > 0 ? penalty_of(f) : f->L,
                            f->A.n % 2 ? CSR : of_parts, how.as_complex, 0, &unused),
                      store(f->C, f->A.n % 3 ? of_parts : BY_COLUMNS, how.as_complex, 0, &unused),
                      store(f->G, f->G.m % 3 ? of_parts : CSR, false, 0, &unused)};
}

void free_partners(partners others)
{
    krylsq_matrix_free(others.L);
    krylsq_matrix_free(others.C);
    krylsq_matrix_free(others.G);
}

void note_report(const krylsq_solver *solver, int status, outcome *out)
{
    const krylsq_report *report = krylsq_solver_report(solver);
    out->status = status;
    out->rank = (int)report->rank;
    out->estimate = report->error_estimate <= out->estimate ? out->estimate : report->error_estimate;
    snprintf(out->route, sizeof out->route, "%.200s; %.190s", report->route,
             status == KRYLSQ_OK ? "" : krylsq_last_error());
}

void set_up(krylsq_solver *solver, const fit *f, bool as_complex, partners others)
{
    const krylsq_matrix *L = others.L, *C = others.C, *G = others.G;
    const double *d = pose(f->d, as_complex, false, false).values;
    krylsq_set_bounds(solver, f->lower.a, f->upper.a);
    krylsq_set_penalty(solver, L);
    krylsq_set_inequalities(solver, G, f->h.a);
    krylsq_set_undamped(solver, L ? 0 : f->undamped, (int64_t[]){0});
    if (as_complex)
        krylsq_set_equalities_z(solver, C, (const number *)d);
    else
        krylsq_set_equalities(solver, C, d);
    if (f->damp > 0)
        krylsq_set_real(solver, "damp", f->damp);
    if (f->order > 0 && !L)
        krylsq_set_string(solver, "penalty", f->order == 1 ? "first-difference" : "second-difference");
    if (f->rcond > 0)
        krylsq_set_real(solver, "rank-tol", f->rcond);
}

static int solve_columns(krylsq_solver *solver, posed B, int first, int count, int n, double *x)
{
    const double *b = B.values + (size_t)B.parts * first * B.m;
    x += (size_t)B.parts * first * n;
    return B.parts == 1 ? krylsq_solve_many(solver, KRYLSQ_COLUMN_MAJOR, count, b, B.m, x, n)
                        : krylsq_solve_many_z(solver, KRYLSQ_COLUMN_MAJOR, count, (const number *)b, B.m,
                                              (number *)x, n);
}

static void scale_values(posed P, krylsq_matrix *A, double factor)
{
    for (int k = 0; k < P.parts * P.m * P.n; k++)
        P.values[k] *= k % 3 == 0 && fabs(P.values[k]) < 1e300 ? factor : 1;
    krylsq_matrix_changed(A);
}

static void by_solver(const fit *f, call how, outcome *out)
{
    posed of_A = {0};
    krylsq_matrix *A = store(f->A, how.storage, how.as_complex, f->w.a ? KRYLSQ_MISSING_ROWS : 0, &of_A);
    const partners others = store_partners(f, how);
    const posed B = pose(f->B, how.as_complex, false, false);
    const int n = f->A.n, width = how.entry == EACH_COLUMN ? 1 : B.n;
    double *x = temporary((size_t)n * B.n, sizeof(number));
    krylsq_solver *solver = NULL;
    of_A.products = how.products;
    out->status = krylsq_solver_new(&solver, A);
    if (how.is_tight)
        krylsq_set_real(solver, "memory-limit", 3.0 * sizeof(double) * of_A.parts * of_A.m * of_A.n);
    krylsq_set_weights(solver, f->w.a);
    set_up(solver, f, how.as_complex, others);
    if (how.by_multigrid)
        krylsq_set_string(solver, "precond", "amg");
    krylsq_set_string(solver, "method", how.method);
    krylsq_set_string(solver, "expect-singular-values", how.wants_values && f->A.m % 2 ? "yes" : NULL);
    if (solver && (how.entry == SECOND_SOLVE || how.entry == AFTER_CHANGE)) {
        const array other = zeros(f->A.m, 1);
        for (int i = 0; i < other.m; i++)
            other.a[i] = i % 3 - 0.5;
        if (how.entry == AFTER_CHANGE)
            scale_values(of_A, A, 2);
        solve_columns(solver, pose(other, how.as_complex, false, false), 0, 1, n, x);
        if (how.entry == AFTER_CHANGE)
            scale_values(of_A, A, 0.5);
    }
    out->estimate = 0;
    for (int first = 0; solver && first < B.n && out->status == KRYLSQ_OK; first += width)
        note_report(solver, solve_columns(solver, B, first, width, n, x), out);
    if (out->sigma.a && out->status >= 0 && krylsq_solver_singular_values(solver, out->sigma.a) != KRYLSQ_OK)
        out->sigma.a[0] = NAN;
    turn_back(x, B.parts, 1, n, out->X);
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    free_partners(others);
}

/* A batch has enough copies to fill the lanes of a vector, and the answer is that of the first. */
static void by_lstsq(const fit *f, call how, outcome *out)
{
    const bool by_rows = how.storage == BY_ROWS;
    const int m = f->A.m, n = f->A.n, count = how.entry == BATCH && m * n < 1000 ? 17 : 2,
              layout = by_rows ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR, lda = by_rows ? n : m;
    const posed A = pose(f->A, how.as_complex, true, by_rows),
                B = pose(above(f->B, zeros(n > m ? n - m : 0, f->B.n)), how.as_complex, false, by_rows);
    const int ldb = by_rows ? B.n : B.m, stride = B.m * B.n;
    const double rcond = f->rcond > 0 ? f->rcond : -1;
    double *b = temporary((size_t)count * stride, sizeof(number));
    int32_t ranks[17] = {0};
    for (size_t k = 0; k < (size_t)count; k++)
        memcpy(b + k * B.parts * stride, B.values, sizeof *b * B.parts * stride);
    if (out->sigma.a)
        out->status = how.as_complex ? krylsq_zlstsq_sv(layout, m, n, B.n, (number *)A.values, lda,
                                                        (number *)b, ldb, out->sigma.a, rcond, ranks)
                                     : krylsq_dlstsq_sv(layout, m, n, B.n, A.values, lda, b, ldb,
                                                        out->sigma.a, rcond, ranks);
    else if (how.entry == LSTSQ)
        out->status = how.as_complex ? krylsq_zlstsq(layout, m, n, B.n, (number *)A.values, lda, (number *)b,
                                                     ldb, rcond, ranks)
                                     : krylsq_dlstsq(layout, m, n, B.n, A.values, lda, b, ldb, rcond, ranks);
    else
        out->status = how.as_complex
                          ? krylsq_zlstsq_batch(layout, m, n, B.n, (number *)A.values, lda, 0, (number *)b,
                                                ldb, stride, rcond, count, ranks, NULL)
                          : krylsq_dlstsq_batch(layout, m, n, B.n, A.values, lda, 0, b, ldb, stride, rcond,
                                                count, ranks, NULL);
    out->rank = ranks[0];
    snprintf(out->route, sizeof out->route, "%s", out->status == KRYLSQ_OK ? "" : krylsq_last_error());
    turn_back(b, B.parts, by_rows ? ldb : 1, by_rows ? 1 : ldb, out->X);
}

outcome run_fit(const fit *f, call how)
{
    outcome out = {.X = zeros(f->A.n, f->B.n), .estimate = NAN};
    if (how.wants_values && how.entry != BATCH)
        out.sigma = zeros(f->A.m < f->A.n ? f->A.m : f->A.n, 1);
    (how.ranks > 0         ? by_operator_on_ranks
     : how.entry == RANKS  ? by_ranks
     : how.entry >= STREAM ? by_stream
     : how.entry >= LSTSQ  ? by_lstsq
                           : by_solver)(f, how, &out);
    out.sigma.a = out.status >= 0 ? out.sigma.a : NULL;
    return out;
}
