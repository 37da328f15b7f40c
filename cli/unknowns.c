/* x and its errors, for a file, a person or JSON. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "problem.h"

/* A name goes before a number; -1 if it is neither. */
static int64_t find_unknown(const problem *p, const char *word, size_t length, bool has_intercept)
{
    /* Only with an intercept would the table's own names be out of step, and then p->names has them. */
    const char *const *names = p->names ? p->names : krylsq_reader_contents(p->A.reader)->names;
    char *end = NULL;
    for (int64_t j = 0; j < p->n; j++) {
        const char *name = names ? names[j] : j == 0 && has_intercept ? "intercept" : NULL;
        if (name && strlen(name) == length && strncmp(name, word, length) == 0)
            return j;
    }
    const long long number = strtoll(word, &end, 10);
    return end == word + length && number >= 1 && number <= p->n ? number - 1 : -1;
}

int leave_undamped(const problem *p, const char *list, bool has_intercept)
{
    int64_t count = 0, *index = calloc(strlen(list) + 1, sizeof *index);
    int status = index ? EXIT_SOLVED : complain("out of memory");
    for (const char *word = list; index && word && status == EXIT_SOLVED; count++) {
        const size_t length = strcspn(word, ",");
        if ((index[count] = find_unknown(p, word, length, has_intercept)) < 0)
            status =
                complain("--undamped: '%.*s' is neither the name of an unknown nor a number from 1 to %lld",
                         (int)length, word, (long long)p->n);
        word = word[length] ? word + length + 1 : NULL;
    }
    if (status == EXIT_SOLVED && krylsq_set_undamped(p->solver, count, index) != KRYLSQ_OK)
        status = complain_of_library();
    free(index);
    return status;
}

/* A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first. */
static void print_cell(FILE *to, const char *name)
{
    fputs(*name && strchr("=+-@\t\r", *name) ? "\"'" : "\"", to);
    for (; *name; name++)
        fprintf(to, *name == '"' ? "\"%c" : "%c", *name);
    fputc('"', to);
}

static int write_labelled(const problem *p, const double *values, int64_t count, int64_t parts,
                          const char *title, const char *path)
{
    char *text = NULL;
    size_t size = 0;
    FILE *to = open_memstream(&text, &size);
    for (int64_t i = -1; to && i < p->n; i++) {
        print_cell(to, i < 0 ? "" : p->names[i]);
        for (int64_t k = 0; k < count; k++) {
            fputc(',', to);
            if (i < 0) {
                print_cell(to, title ? title : p->names[k]);
                continue;
            }
            const double *value = values + (i + k * p->n) * parts;
            fprintf(to, "%.17g", value[0]);
            if (parts == 2)
                fprintf(to, "%+.17gj", value[1]);
        }
        fputc('\n', to);
    }
    const int status = to && fclose(to) == 0 ? krylsq_write_text(text, path)
                                             : krylsq_fail(KRYLSQ_ERROR_MEMORY, "out of memory");
    free(text);
    return status;
}

int write_unknowns(const problem *p, const double *values, int64_t count, int64_t parts, const char *title,
                   const char *path)
{
    const int status = p->names && strstr(path, ".csv")
                           ? write_labelled(p, values, count, parts, title, path)
                           : krylsq_write_array(p->n, count, values, parts == 2, path);
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

static void list_array(listing *out, const char *key, int64_t count, const double *values, int64_t parts)
{
    list_key(out, key);
    for (int64_t k = 0; k < count; k++) {
        const double *value = values + k * parts;
        fputs(k ? ", " : "[", stdout);
        if (parts == 2)
            printf("[%.17g, %.17g]", value[0], value[1]);
        else if (isfinite(*value))
            printf("%.17g", *value);
        else
            fputs("null", stdout);
    }
    fputs(count ? "]" : "[]", stdout);
}

static void list_as_json(listing *out, const problem *p, const double *errors)
{
    list_key(out, "names");
    putchar('[');
    for (int64_t j = 0; j < p->n; j++) {
        fputs(j ? ", " : "", stdout);
        print_json_string(p->names[j]);
    }
    putchar(']');
    list_array(out, "x", p->n, p->X, p->parts);
    if (errors)
        list_array(out, "std_errors", p->n, errors, 1);
}

static void print_row(const problem *p, int64_t j, const double *errors)
{
    for (int64_t k = 0; k < p->count; k++) {
        const double *value = p->X + (j + k * p->n) * p->parts;
        printf("%s% -*.9g", k ? " " : "", p->parts == 1 && (errors || k + 1 < p->count) ? 16 : 0, value[0]);
        if (p->parts == 2)
            printf("%+.9gj", value[1]);
    }
    if (errors)
        printf(isnan(errors[j]) ? " not determined" : " %.6g", errors[j]);
}

void list_unknowns(listing *out, const problem *p, const double *errors, bool is_saved)
{
    enum { MOST_SHOWN = 20, MOST_NAMED = 100, MOST_COLUMNS = 4 };
    if (out->json) {
        if (p->names && p->count == 1)
            list_as_json(out, p, errors);
        return;
    }
    if (p->n > (p->names ? MOST_NAMED : MOST_SHOWN) || p->count > MOST_COLUMNS || (is_saved && !p->names)) {
        if (!is_saved)
            list_text(out, "x", "not shown; save it with -o x.csv, x.npy or x.mtx");
        return;
    }
    if (p->names)
        printf("\n\n%-*s %-16s%s", KEY_WIDTH, "name", "estimate", errors ? "std_error" : "");
    for (int64_t j = 0; j < p->n; j++) {
        char label[KEY_WIDTH * 4];
        snprintf(label, sizeof label, "%s ", p->names ? p->names[j] : j == 0 ? "x" : "");
        for (char *at = label; *at; at++) /* a name must not steer the terminal */
            *at = (char)((unsigned char)*at < ' ' ? '?' : *at);
        list_key(out, label);
        print_row(p, j, errors);
    }
}
