#include "constrain/working.h"

#include "core/twofold.h"
#include "dense/dense.h"
#include "sparse/structure.h"

/* What a unit of slack costs the fit, where the columns are orthogonal: 1 / ‖row D⁻¹‖ for their lengths D. */
int measure_slacks(arena *pool, fit_system *s)
{
    const int64_t n = columns_of(s->M);
    const csr *C = &s->C;
    double *length = s->slacks > 0 ? TAKE(pool, double, unknowns_of(s)) : s->length;
    TRY(arena_status(pool));
    copy_scalars(n, s->length, length);
    for (int64_t i = 0; i < s->slacks; i++) {
        double of_row = 0;
        for (int32_t k = C->start[i]; k < C->start[i + 1] - 1; k++)
            of_row = C->value[k] != 0 ? hypot(of_row, C->value[k] / length[C->index[k]]) : of_row;
        length[n + i] = of_row > 0 ? 1 / of_row : 0;
    }
    s->length = length;
    return KRYLSQ_OK;
}

int add_slacks(arena *pool, const fit_system *s, const csr *G, fit_system *out)
{
    const int64_t n = columns_of(s->M), p = G->rows;
    csr *C = &out->C;
    *out = *s;
    if (p == 0)
        return KRYLSQ_OK;
    out->slacks = p;
    TRY(take_csr(pool, p + s->C.rows, n + p, csr_entries(G) + p + (s->C.rows > 0 ? csr_entries(&s->C) : 0),
                 C));
    for (int32_t i = 0, filled = 0; i < C->rows; C->start[++i] = filled) {
        const csr *from = i < p ? G : &s->C;
        const int64_t own = i < p ? i : i - p;
        for (int32_t k = from->start[own]; k < from->start[own + 1]; k++, filled++) {
            C->index[filled] = from->index[k];
            C->value[filled] = from->value[k];
        }
        if (i < p) {
            C->index[filled] = (int32_t)n + i;
            C->value[filled++] = -1;
        }
    }
    TRY(measure_slacks(pool, out));
    return rows_as_operator(pool, s->M->domain.team, C, &out->of_C);
}

void find_slacks(const fit_system *s, const double *d, double *x)
{
    const csr *C = &s->C;
    for (int64_t i = 0; i < s->slacks; i++) {
        double high = -d[i], low = 0;
        for (int32_t k = C->start[i]; k < C->start[i + 1] - 1; k++)
            twofold_add_product(C->value[k], x[C->index[k]], &high, &low);
        x[columns_of(s->M) + i] = high + low;
    }
}

static bool is_held_row(const fit_system *s, const bool *is_free, int64_t i)
{
    return i >= s->slacks || !is_free[columns_of(s->M) + i];
}

static bool has_same_rows(const working_set *ws, const bool *is_free)
{
    int64_t count = 0;
    for (int64_t i = 0; ws->d && i < ws->whole->C.rows; i++)
        if (is_held_row(ws->whole, is_free, i) && (count == ws->held.C.rows || ws->row[count++] != i))
            return false;
    return ws->d && count == ws->held.C.rows;
}

static int gather_rows(working_set *ws, const bool *is_free)
{
    const fit_system *s = ws->whole;
    int64_t count = 0, entries = 0;
    for (int64_t i = 0; i < s->C.rows; i++)
        if (is_held_row(s, is_free, i)) {
            count++;
            entries += csr_row_length(&s->C, i);
        }
    ws->face.is_ready = false;
    ws->face.system = &ws->held;
    ws->held = *s;
    ws->held.slacks = 0;
    ws->d = NULL;
    arena_rewind(&ws->pool, NULL);
    csr *C = &ws->held.C;
    double *d = TAKE(&ws->pool, double, count);
    ws->row = TAKE(&ws->pool, int32_t, count);
    TRY(take_csr(&ws->pool, count, columns_of(s->M), entries, C));
    TRY(arena_status(&ws->pool));
    for (int32_t i = 0, kept = 0, filled = 0; i < s->C.rows; i++) {
        if (!is_held_row(s, is_free, i))
            continue;
        for (int32_t k = s->C.start[i]; k < s->C.start[i + 1] - (i < s->slacks); k++, filled++) {
            C->index[filled] = s->C.index[k];
            C->value[filled] = s->C.value[k];
        }
        ws->row[kept++] = i;
        C->start[kept] = filled;
    }
    ws->held.of_C = NULL;
    if (count > 0)
        TRY(rows_as_operator(&ws->pool, s->M->domain.team, C, &ws->held.of_C));
    ws->d = d;
    return KRYLSQ_OK;
}

int select_working(working_set *ws, const bool *is_free)
{
    if (ws->whole->slacks > 0 && !has_same_rows(ws, is_free))
        TRY(gather_rows(ws, is_free));
    return face_select(&ws->face, is_free);
}

static fit_columns held_columns(const working_set *ws, fit_columns c)
{
    const int64_t rows = ws->held.C.rows;
    if (ws->whole->slacks == 0)
        return c;
    for (int64_t k = 0; k < rows; k++)
        ws->d[k] = c.D.at[ws->row[k]];
    return (fit_columns){c.B,
                         as_column(ws->d, rows),
                         some_rows(c.X, 0, columns_of(ws->held.M)),
                         some_rows(c.U, 0, rows),
                         c.error,
                         {0}};
}

int minimize_on_working(working_set *ws, fit_columns c, minimiser which)
{
    const fit_system *s = ws->whole;
    const int status = minimize_on_face(&ws->face, held_columns(ws, c), which);
    if (status >= 0)
        find_slacks(s, c.D.at, c.X.at);
    for (int64_t k = 0; s->slacks > 0 && k < ws->held.C.rows && ws->row[k] < s->slacks; k++)
        c.X.at[columns_of(s->M) + ws->row[k]] = 0;
    return status;
}

/* The entries of a gradient for the held rows go to the places of those among all rows, and back. */
static void spread_rows(const working_set *ws, double *g)
{
    double *of_rows = g + columns_of(ws->whole->M);
    for (int64_t i = ws->whole->C.rows - 1, k = ws->held.C.rows - 1; ws->whole->slacks > 0 && i >= 0; i--)
        of_rows[i] = k >= 0 && ws->row[k] == i ? of_rows[k--] : 0;
}

static void pack_rows(const working_set *ws, double *g)
{
    double *of_rows = g + columns_of(ws->whole->M);
    for (int64_t k = 0; ws->whole->slacks > 0 && k < ws->held.C.rows; k++)
        of_rows[k] = of_rows[ws->row[k]];
}

int find_working_gradients(working_set *ws, fit_columns c, gradients out)
{
    const fit_system *s = ws->whole;
    TRY(find_gradients(&ws->face, held_columns(ws, c), out));
    if (s->slacks == 0)
        return KRYLSQ_OK;
    spread_rows(ws, out.G.at);
    spread_rows(ws, out.noise);
    const unmet h = take_unmet(&ws->face.work, s);
    TRY(arena_status(&ws->face.work));
    out.each->equality = find_unmet(s, c.D.at, c.X.at, h) / equality_rounding(&s->C);
    return KRYLSQ_OK;
}

int sharpen_working_gradient(working_set *ws, fit_columns c, gradients out)
{
    pack_rows(ws, out.noise);
    TRY(sharpen_gradient(&ws->face, held_columns(ws, c), out));
    spread_rows(ws, out.G.at);
    spread_rows(ws, out.noise);
    return KRYLSQ_OK;
}

int find_shift_to_hint(working_set *ws, const double *G, double *shift, double *noise)
{
    const int64_t n = columns_of(ws->whole->M);
    if (!ws->hint || ws->face.system->C.rows == 0)
        return DECLINED;
    for (int64_t i = 0; i < ws->whole->C.rows; i++)
        shift[n + i] = -ws->hint[i] - G[n + i];
    pack_rows(ws, shift);
    TRY(keep_free_multipliers(&ws->face, shift, noise));
    spread_rows(ws, shift);
    spread_rows(ws, noise);
    return KRYLSQ_OK;
}
