#include "stream/state.h"

#include "dense/block.h"

static void write_last_row(const summary *s, const double *outside, double rows, block row)
{
    for (int64_t c = 0; c < s->columns; c++)
        *entry(row, 0, s->n + c) = outside[c];
    *entry(row, 0, s->n + s->columns + STATE_COUNT) = rows;
}

void write_state(const summary *s, bool has_sigma, block state)
{
    const int64_t n = s->n, extra = n + s->columns;
    double rows_left = s->rows;
    zero_block(state);
    for (int k = 0; k < s->count; k++) {
        const class_of_rows *c = &s->classes[k];
        const block own = some_rows(state, k * (n + 1), n + 1), R = sub_block(own, 0, 0, n, n);
        copy_block(c->T.R, false, R);
        shift_block(R, c->level);
        copy_block(c->T.C, false, sub_block(own, 0, n, n, s->columns));
        write_last_row(s, c->T.outside, c->rows, some_rows(own, n, 1));
        for (int64_t i = 0; i <= n; i++) {
            *entry(own, i, extra + STATE_SIZE) = c->size;
            *entry(own, i, extra + STATE_DEPTH) = c->depth;
        }
        rows_left -= c->rows;
    }
    write_last_row(s, s->outside, rows_left, some_rows(state, state.rows - 1, 1));
    for (int64_t i = 0; i < state.rows; i++)
        *entry(state, i, extra + STATE_SIGMA) = has_sigma;
}
