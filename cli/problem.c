#include "problem.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "missing.h"

enum { B, GUESS, WEIGHTS, LOWER, UPPER, EQUAL_RHS, INEQUAL_RHS, SIDES };

/* Columns from a file. */
typedef struct side {
    source file;
    const krylsq_matrix *M;
    int64_t count;
    double *values;
} side;

static bool is_complex(const krylsq_matrix *M)
{
    return M && krylsq_matrix_info(M)->is_complex;
}

/* A single row counts as a column. */
static int check_length(const problem *p, side *s, int64_t length, bool is_b)
{
    const krylsq_info *info = krylsq_matrix_info(s->M), *of_A = krylsq_matrix_info(p->A.A);
    const bool is_row = info->rows == 1 && info->columns == length && length != 1,
               is_table =
                   is_b && s->file.reader && krylsq_reader_contents(p->A.reader)->rows == p->m && !is_row;
    if (is_table && krylsq_reader_contents(s->file.reader)->rows == info->rows &&
        krylsq_reader_check_rows(p->A.reader, s->file.reader) != KRYLSQ_OK)
        return complain_of_library();
    s->count = is_row ? 1 : info->columns;
    if (info->rows == length || is_row)
        return EXIT_SOLVED;
    return complain("%s is %lld x %lld, and %lld rows are needed%s", s->file.path ? s->file.path : "b",
                    (long long)info->rows, (long long)info->columns, (long long)length,
                    is_b && of_A->storage == KRYLSQ_DENSE && of_A->columns == 3
                        ? "; if A lists row, column and value, say --format triplets"
                    : info->rows == length + 1 ? "; if its first line is a header, say --header"
                                               : "");
}

static int read_side(const problem *p, const char *operand, const arguments *args, int64_t length, side *s)
{
    if (!operand)
        return EXIT_SOLVED;
    if (source_read(&s->file, operand, args, length) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    s->M = s->file.b ? s->file.b : s->file.A;
    return check_length(p, s, length, args != NULL);
}

static int fill_side(side *s, int64_t length, double value)
{
    s->count = 1;
    s->values = calloc((size_t)length + 1, sizeof *s->values);
    for (int64_t j = 0; s->values && j < length; j++)
        s->values[j] = value;
    return s->values ? EXIT_SOLVED : complain("out of memory");
}

/* One number stands for all entries. */
static int read_bound(const problem *p, const char *operand, int64_t length, side *s)
{
    double value = 0;
    return is_one_number(operand, &value) ? fill_side(s, length, value)
                                          : read_side(p, operand, NULL, length, s);
}

static int read_weights(const problem *p, const arguments *args, side *s)
{
    const double *column = krylsq_reader_contents(p->A.reader)->weights;
    double value = 0;
    if (!column && !has_constant_weight(args, &value))
        return read_side(p, weights_operand(args), args, p->m, s);
    if (fill_side(s, p->m, value) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    if (column)
        memcpy(s->values, column, (size_t)p->m * sizeof *column);
    return EXIT_SOLVED;
}

/* A fit without weights gets none unless a row is dropped. */
static int drop_missing(problem *p, const arguments *args, side *s)
{
    const bool had_weights = s[WEIGHTS].values != NULL;
    if ((!had_weights && fill_side(&s[WEIGHTS], p->m, 1)) ||
        weigh_out_missing(
            p->A.A, (row_sides){s[B].values, s[B].count, p->parts, s[WEIGHTS].values, args->sigma != NULL},
            &p->weighed_out))
        return EXIT_BAD_INPUT;
    if (p->weighed_out > 0 && p->weighed_out == p->m)
        return complain("each of the %lld rows has a missing value", (long long)p->m);
    if (!had_weights && p->weighed_out == 0) {
        free(s[WEIGHTS].values);
        s[WEIGHTS].values = NULL;
    }
    return EXIT_SOLVED;
}

static int read_matrices(problem *p, const arguments *args, double memory)
{
    if (args->response && args->operand[1])
        return complain("--response takes b from the table, so no second file is needed");
    if ((args->weights && args->sigma) || !args->equal_matrix != !args->equal_rhs)
        return complain(args->weights && args->sigma ? "--weights and --sigma do not combine"
                                                     : "--equal-matrix and --equal-rhs need each other");
    if (!args->inequal_matrix != !args->inequal_rhs)
        return complain("--inequal-matrix and --inequal-rhs need each other");
    if (source_start(&p->A, args->operand[0], args, -1, memory) ||
        (args->intercept && add_intercept(&p->A)) ||
        (args->equal_matrix && source_read(&p->equal, args->equal_matrix, NULL, -1)) ||
        (args->inequal_matrix && source_read(&p->inequal, args->inequal_matrix, NULL, -1)) ||
        (args->penalty_matrix && source_read(&p->penalty, args->penalty_matrix, NULL, -1)))
        return EXIT_BAD_INPUT;
    if (is_in_pieces(&p->A) && passes_open(&p->passes, &p->A, args) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    if ((p->passes.stream ? krylsq_solver_for_stream(&p->solver, p->passes.stream)
                          : krylsq_solver_new(&p->solver, p->A.A)) != KRYLSQ_OK)
        return complain("%s: %s%s", args->operand[0], krylsq_last_error(),
                        strstr(krylsq_last_error(), "NaN") ? missing_hint(&p->A) : "");
    p->m = krylsq_matrix_info(p->A.A)->rows;
    p->n = krylsq_matrix_info(p->A.A)->columns;
    const char *const *names = args->response || args->columns || args->factors || args->intercept
                                   ? krylsq_reader_contents(p->A.reader)->names
                                   : NULL;
    p->names = names ? calloc((size_t)p->n + 1, sizeof *p->names) : NULL;
    for (int64_t j = 0; p->names && j < p->n; j++)
        p->names[j] = j < args->intercept ? "intercept" : names[j - args->intercept];
    return EXIT_SOLVED;
}

/* A row whose weight or sigma is `absent` may hold anything; `weights` may be NULL. */
static int check_finite(const problem *p, const side *s, bool is_b, const double *weights, double absent)
{
    const int64_t length = is_b ? p->m : p->n;
    for (int64_t q = 0; s->values && q < length * s->count * p->parts; q++) {
        const int64_t row = q / p->parts % length;
        if (!isfinite(s->values[q]) && (!weights || weights[row] != absent))
            return complain("%s: entry (%lld,%lld) is NaN or Inf%s", s->file.path ? s->file.path : p->A.path,
                            (long long)row + 1, (long long)(q / p->parts / length) + 1,
                            is_b ? missing_hint(s->file.path ? &s->file : &p->A) : "");
    }
    return EXIT_SOLVED;
}

static int read_sides(problem *p, const arguments *args, side *s)
{
    const bool is_held = !p->passes.stream;
    if (is_held && p->A.b && !args->operand[1]) {
        if (!args->response)
            fprintf(stderr, "krylsq: using the right-hand side in %s\n", args->operand[0]);
        s[B].M = p->A.b;
        if (check_length(p, &s[B], p->m, false) != EXIT_SOLVED)
            return EXIT_BAD_INPUT;
    }
    if ((is_held && read_side(p, args->operand[1], args, p->m, &s[B])) ||
        read_side(p, args->guess ? args->guess : args->true_x, NULL, p->n, &s[GUESS]) ||
        (is_held && read_weights(p, args, &s[WEIGHTS])) || read_bound(p, args->lower, p->n, &s[LOWER]) ||
        read_bound(p, args->upper, p->n, &s[UPPER]) ||
        read_bound(p, args->inequal_rhs, rows_in(&p->inequal), &s[INEQUAL_RHS]) ||
        (p->equal.A &&
         read_side(p, args->equal_rhs, NULL, krylsq_matrix_info(p->equal.A)->rows, &s[EQUAL_RHS])))
        return EXIT_BAD_INPUT;
    p->parts =
        1 + (is_complex(p->A.A) || is_complex(p->equal.A) || is_complex(p->penalty.A) || is_complex(s[B].M) ||
             is_complex(s[GUESS].M) || is_complex(s[EQUAL_RHS].M) || p->passes.b.is_complex);
    p->passes.parts = p->parts;
    for (int k = 0; k < SIDES; k++) {
        const bool is_real = k == WEIGHTS || k == LOWER || k == UPPER || k == INEQUAL_RHS;
        if (!s[k].M)
            continue;
        if ((k > GUESS && s[k].count != 1) || (is_real && is_complex(s[k].M)))
            return complain("%s must be one %scolumn", s[k].file.path, is_real ? "real " : "");
        if (!(s[k].values = dense_copy_of(s[k].M, is_real ? 1 : p->parts)))
            return EXIT_BAD_INPUT;
    }
    if (is_held && args->drops_missing && drop_missing(p, args, s) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    return check_finite(p, &s[B], true, s[WEIGHTS].values, args->sigma ? INFINITY : 0) ||
                   check_finite(p, &s[GUESS], false, NULL, 0)
               ? EXIT_BAD_INPUT
               : EXIT_SOLVED;
}

static int multiply_by_ones(problem *p)
{
    fputs("krylsq: no b given; using b = A*ones\n", stderr);
    double *ones = calloc((size_t)(p->n * p->parts + 1), sizeof *ones);
    p->B = calloc((size_t)(p->m * p->parts + 1), sizeof *p->B);
    for (int64_t i = 0; ones && i < p->n; i++)
        ones[i * p->parts] = 1;
    const int status = !ones || !p->B  ? krylsq_fail(KRYLSQ_ERROR_MEMORY, "out of memory")
                       : p->parts == 2 ? krylsq_matrix_apply_z(p->A.A, KRYLSQ_PLAIN, (krylsq_complex *)ones,
                                                               (krylsq_complex *)p->B)
                                       : krylsq_matrix_apply(p->A.A, KRYLSQ_PLAIN, ones, p->B);
    free(ones);
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

static int use_sides(problem *p, const arguments *args, side *s)
{
    if (!s[B].M && !p->passes.stream && args->regularize)
        return complain("regularize needs a right-hand side: krylsq regularize A b");
    p->count = p->passes.stream ? p->passes.count : s[B].M ? s[B].count : 1;
    p->has_guess = s[GUESS].values != NULL;
    const int64_t guesses = p->has_guess ? s[GUESS].count : 1, length = p->n * p->parts;
    const char *name = args->true_x ? "the true x" : "x0";
    if (p->count == 0 || (guesses != 1 && guesses != p->count))
        return complain("b has %lld columns, and %s %lld; b needs at least one, and %s one or as many",
                        (long long)p->count, name, (long long)guesses, name);
    p->B = s[B].values;
    s[B].values = NULL;
    p->X = calloc((size_t)(length * p->count + 1), sizeof *p->X);
    if (!p->X)
        return complain("out of memory");
    for (int64_t k = 0; s[GUESS].values && k < p->count; k++)
        memcpy(p->X + k * length, s[GUESS].values + k % guesses * length, (size_t)length * sizeof *p->X);
    if ((args->sigma ? krylsq_set_sigma : krylsq_set_weights)(p->solver, s[WEIGHTS].values) ||
        krylsq_set_bounds(p->solver, s[LOWER].values, s[UPPER].values) ||
        krylsq_set_penalty(p->solver, p->penalty.A) ||
        krylsq_set_inequalities(p->solver, p->inequal.A, s[INEQUAL_RHS].values) ||
        (p->parts == 2 ? krylsq_set_equalities_z(p->solver, p->equal.A, (krylsq_complex *)s[EQUAL_RHS].values)
                       : krylsq_set_equalities(p->solver, p->equal.A, s[EQUAL_RHS].values)))
        return complain_of_library();
    if (args->undamped && leave_undamped(p, args->undamped, args->intercept) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    return p->B || p->passes.stream ? EXIT_SOLVED : multiply_by_ones(p);
}

int problem_read(problem *p, const arguments *args, double memory)
{
    side sides[SIDES] = {0};
    const bool failed =
        read_matrices(p, args, memory) || read_sides(p, args, sides) || use_sides(p, args, sides);
    for (int k = 0; k < SIDES; k++) {
        source_free(&sides[k].file);
        free(sides[k].values);
    }
    return failed ? EXIT_BAD_INPUT : EXIT_SOLVED;
}

void list_rows_left_out(listing *out, const problem *p, const arguments *args)
{
    const krylsq_contents *found = krylsq_reader_contents(p->A.reader);
    if (args->drops_missing)
        list_integer(out, "dropped_rows",
                     found->dropped_rows + found->empty_rows + p->weighed_out + p->passes.weighed_out);
    if (out->json && found->commented_rows > 0)
        list_integer(out, "commented_rows", found->commented_rows);
}

void problem_free(problem *p)
{
    krylsq_solver_free(p->solver);
    passes_free(&p->passes);
    source_free(&p->A), source_free(&p->equal), source_free(&p->inequal), source_free(&p->penalty);
    free(p->B), free(p->X), free(p->names);
}
