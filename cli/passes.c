#include "passes.h"

#include <complex.h>
#include <math.h>
#include <stdlib.h>

#include "missing.h"

/* What goes with one piece of A. */
typedef struct sides {
    krylsq_complex *b, *weights;
    int64_t first, rows;
} sides;

static int take_side(const passes *all, feed *f, const sides *s, krylsq_complex *to)
{
    int64_t taken = 0;
    if (!f->file.path || feed_take(f, s->rows, to, &taken) != EXIT_SOLVED)
        return f->file.path ? EXIT_BAD_INPUT : EXIT_SOLVED;
    return taken == s->rows ? EXIT_SOLVED
                            : complain("%s ends after %lld rows, and %s has more", f->file.path,
                                       (long long)f->total, all->A->path);
}

static int check_end(const passes *all, feed *f)
{
    const krylsq_contents *of_A = krylsq_reader_contents(all->A->reader);
    krylsq_complex *row = calloc((size_t)f->columns + 1, sizeof *row);
    int64_t taken = 0;
    const int status = !row           ? complain("out of memory")
                       : f->file.path ? feed_take(f, 1, row, &taken)
                                      : EXIT_SOLVED;
    free(row);
    if (status != EXIT_SOLVED || !f->file.path)
        return status;
    if (taken > 0)
        return complain("%s has more than the %lld rows of %s; if its first line is a header, say --header",
                        f->file.path, (long long)of_A->rows, all->A->path);
    if (all->done == 0 && is_in_pieces(&f->file))
        note_skipped(&f->file);
    return krylsq_reader_contents(f->file.reader)->rows != of_A->rows ||
                   krylsq_reader_check_rows(all->A->reader, f->file.reader) == KRYLSQ_OK
               ? EXIT_SOLVED
               : complain_of_library();
}

/* From the table itself, or else A times ones. */
static int find_own_b(const source *A, krylsq_complex *b)
{
    const krylsq_info *info = krylsq_matrix_info(A->A);
    krylsq_complex *ones = calloc((size_t)info->columns + 1, sizeof *ones);
    for (int64_t j = 0; ones && j < info->columns; j++)
        ones[j] = 1;
    const int status = !ones  ? krylsq_fail(KRYLSQ_ERROR_MEMORY, "out of memory")
                       : A->b ? krylsq_matrix_get_dense_z(A->b, b, info->rows)
                              : krylsq_matrix_apply_z(A->A, KRYLSQ_PLAIN, ones, b);
    free(ones);
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

/* Here the rows still have their numbers in the file. */
static int check_sides(const passes *all, const sides *s, const double *weights)
{
    const bool has_sigma = all->args->sigma != NULL;
    if (all->weights.is_complex)
        return complain("%s must be one real column", all->weights.file.path);
    if (all->parts == 1 && (all->b.is_complex || krylsq_matrix_info(all->A->A)->is_complex))
        return complain(
            "complex numbers begin after row %lld; in a file that is read in pieces, write the first "
            "row as complex too",
            (long long)s->first);
    for (int64_t i = 0; i < s->rows; i++) {
        const double w = weights[i];
        if (!(has_sigma ? w > 0 : w >= 0 && isfinite(w)))
            return complain("the %s of row %lld is %g (counting from 1); it must be %s",
                            has_sigma ? "sigma" : "weight", (long long)(s->first + i) + 1, w,
                            has_sigma ? "positive" : "finite and not negative");
        for (int64_t c = 0; c < all->count && w != (has_sigma ? INFINITY : 0); c++)
            if (!isfinite(creal(s->b[i + c * s->rows])) || !isfinite(cimag(s->b[i + c * s->rows])))
                return complain("%s: entry (%lld,%lld) is NaN or Inf%s",
                                all->b.file.path ? all->b.file.path : all->A->path,
                                (long long)(s->first + i) + 1, (long long)c + 1,
                                missing_hint(all->b.file.path ? &all->b.file : all->A));
    }
    return EXIT_SOLVED;
}

static double *real_parts(krylsq_complex *values, int64_t count)
{
    double *parts = (double *)values;
    for (int64_t k = 0; k < count; k++)
        parts[k] = parts[2 * k];
    return parts;
}

/* From their own file, from the table, or one number; else 1. */
static double *own_weights(const passes *all, const sides *s)
{
    const double *column = krylsq_reader_contents(all->A->reader)->weights;
    double *weights = real_parts(s->weights, s->rows), value = 0;
    value = has_constant_weight(all->args, &value) ? value : 1;
    for (int64_t i = 0; !all->weights.file.path && i < s->rows; i++)
        weights[i] = column ? column[i] : value;
    return weights;
}

static int add_sides(passes *all, const sides *s, krylsq_stream *to)
{
    int64_t dropped = 0;
    if (take_side(all, &all->b, s, s->b) || take_side(all, &all->weights, s, s->weights) ||
        (!all->b.file.path && find_own_b(all->A, s->b)))
        return EXIT_BAD_INPUT;
    double *w = own_weights(all, s);
    if ((all->args->drops_missing &&
         weigh_out_missing(all->A->A, (row_sides){(double *)s->b, all->count, 2, w, all->args->sigma != NULL},
                           &dropped)) ||
        check_sides(all, s, w))
        return EXIT_BAD_INPUT;
    all->weighed_out += all->done == 0 ? dropped : 0;
    const double *sigma = all->args->sigma ? w : NULL,
                 *weights = !sigma && (all->args->weights || dropped > 0) ? w : NULL, start = seconds_now();
    const int status = all->parts == 2
                           ? krylsq_stream_add_z(to, all->A->A, s->b, s->rows, weights, sigma)
                           : krylsq_stream_add(to, all->A->A, real_parts(s->b, s->rows * all->count), s->rows,
                                               weights, sigma);
    all->seconds_summing += all->done == 0 ? seconds_now() - start : 0;
    return status == KRYLSQ_OK ? EXIT_SOLVED
                               : complain("%s, in the rows after the first %lld: %s", all->A->path,
                                          (long long)s->first, krylsq_last_error());
}

static int add_piece(passes *all, krylsq_stream *to)
{
    const krylsq_contents *found = krylsq_reader_contents(all->A->reader);
    const int64_t rows = krylsq_matrix_info(all->A->A)->rows;
    const sides s = {calloc((size_t)(rows * all->count) + 1, sizeof *s.b),
                     calloc((size_t)rows + 1, sizeof *s.b), found->rows - rows, rows};
    const int status = s.b && s.weights ? add_sides(all, &s, to) : complain("out of memory");
    free(s.b), free(s.weights);
    watch_pass(all->done + 1, found->rows, found->share_read);
    return status;
}

static int next_piece(const passes *all)
{
    return source_next(all->A) || (all->A->A && all->args->intercept && add_intercept(all->A))
               ? EXIT_BAD_INPUT
               : EXIT_SOLVED;
}

static int add_all_pieces(passes *all, krylsq_stream *to)
{
    while (all->A->A)
        if (was_interrupted() || add_piece(all, to) || next_piece(all))
            return EXIT_BAD_INPUT;
    if (check_end(all, &all->b) || check_end(all, &all->weights))
        return EXIT_BAD_INPUT;
    all->done++;
    return EXIT_SOLVED;
}

static int replay(void *context, krylsq_stream *again)
{
    passes *all = context;
    all->has_complained = (krylsq_reader_rewind(all->A->reader) != KRYLSQ_OK && complain_of_library()) ||
                          feed_rewind(&all->b) || feed_rewind(&all->weights) || next_piece(all) ||
                          add_all_pieces(all, again);
    return all->has_complained;
}

int passes_open(passes *all, source *A, const arguments *args)
{
    /* The files beside A have few columns, and hold them as complex numbers. */
    const double memory = setting_of(args, "memory-limit", krylsq_memory_limit()) / 8;
    *all = (passes){args, .A = A};
    if (!args->operand[1] && !A->b && args->regularize)
        return complain("regularize needs a right-hand side: krylsq regularize A b");
    if (!args->operand[1] && !A->b)
        fputs("krylsq: no b given; using b = A*ones\n", stderr);
    if (feed_open(&all->b, args->operand[1], args, memory) ||
        feed_open(&all->weights,
                  A->weights_column || has_constant_weight(args, &(double){0}) ? NULL : weights_operand(args),
                  args, memory))
        return EXIT_BAD_INPUT;
    if (all->weights.file.path && all->weights.columns != 1)
        return complain("%s must be one real column", all->weights.file.path);
    all->count = args->operand[1] ? all->b.columns : 1;
    return krylsq_stream_new(&all->stream, krylsq_matrix_info(A->A)->columns, all->count) ||
                   krylsq_stream_set_threads(all->stream,
                                             (int)fmin(setting_of(args, "threads", 0), INT32_MAX))
               ? complain_of_library()
               : EXIT_SOLVED;
}

int passes_sum_rows(passes *all)
{
    /* Each column that is refined takes passes of its own. */
    enum { MOST_REFINED_COLUMNS = 8 };
    watch_clock();
    const int status = add_all_pieces(all, all->stream);
    watch_end();
    if (status != EXIT_SOLVED)
        return status;
    note_skipped(all->A);
    if (krylsq_reader_contents(all->A->reader)->can_rewind && feed_can_rewind(&all->b) &&
        feed_can_rewind(&all->weights) && all->count <= MOST_REFINED_COLUMNS)
        krylsq_stream_set_replay(all->stream, replay, all);
    return EXIT_SOLVED;
}

void passes_free(passes *all)
{
    krylsq_stream_free(all->stream);
    feed_free(&all->b);
    feed_free(&all->weights);
}
