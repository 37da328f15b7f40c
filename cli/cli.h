/* The krylsq program. It uses the public API and nothing else. */
#ifndef KRYLSQ_CLI_H
#define KRYLSQ_CLI_H

#include <stdbool.h>
#include <stdio.h>

#include "krylsq.h"

enum { EXIT_SOLVED = 0, EXIT_UNSOLVED = 1, EXIT_BAD_INPUT = 2 };
enum { MOST_OPERANDS = 2, MOST_SETTINGS = 128 };

typedef struct setting {
    const char *name, *value;
} setting;

typedef struct arguments {
    const char *operand[MOST_OPERANDS];
    const char *output, *guess, *history, *plot;
    const char *header, *index_column, *format, *response, *columns, *factors,
        *comments; /* how to read a table */
    const char *weights, *sigma, *lower, *upper, *equal_matrix, *equal_rhs, *inequal_matrix, *inequal_rhs,
        *penalty_matrix, *undamped;
    const char *std_errors, *covariance, *multipliers, *active, *singular_values;
    const char *methods, *true_x, *time_limit; /* of a comparison */
    bool json, regularize, intercept, drops_missing;
    bool only_reads;                 /* the command solves nothing */
    setting settings[MOST_SETTINGS]; /* options of the library */
    int setting_count;
} arguments;

/* The last value that an option was given, as a number; `otherwise` if that is none, or not positive. */
double setting_of(const arguments *args, const char *name, double otherwise);

int command_solve(const arguments *args);
int command_compare(const arguments *args);
int command_generate(const arguments *args);
int command_sdp(const arguments *args);
int command_info(const arguments *args);
int command_convert(const arguments *args);

/* Each prints a message, and returns EXIT_BAD_INPUT. */
__attribute__((format(printf, 1, 2))) int complain(const char *format, ...);
int complain_of_library(void);

/* Creates the folder and its parents. Returns an exit status, as does the next. */
int make_folder(const char *path);
int write_in_folder(const char *folder, const char *name, const krylsq_matrix *A);

double seconds_now(void);

/* Progress on a terminal, and Ctrl-C. */
void watch_start(void);
int watch_step(void *context, const krylsq_progress *progress);
/* Starts the progress alone. `share` may be NaN. */
void watch_clock(void);
void watch_pass(int pass, long long rows, double share);
void watch_end(void);
bool was_interrupted(void);

/* A list of named results, as one JSON object or as lines for a person. */
typedef struct listing {
    bool json;
    int count;
} listing;

enum { KEY_WIDTH = 22 };

/* What a reader skipped, for the next list_notes. */
void note_for_summary(const char *path, const char *text);
void list_notes(listing *out);
void list_key(listing *out, const char *key);
/* Of the UTF-8 character there; 0 if it is not valid in XML. */
int character_length(const unsigned char *text);
void print_json_string(const char *text);
void list_text(listing *out, const char *key, const char *text);
void list_real(listing *out, const char *key, double value);       /* not finite: null, or left out */
void list_integer(listing *out, const char *key, long long value); /* negative: the same */

enum { MOST_ROUTES = 40 };

typedef struct route_taken {
    const char *name, *outcome;
    char reason[128];
    double seconds;
} route_taken;

void list_flag(listing *out, const char *key, bool value); /* false: left out, unless as JSON */
void list_routes(listing *out, const route_taken *routes, int count);
route_taken copy_of_route(const krylsq_route *route);
/* All of it but the status. */
void list_report(listing *out, const krylsq_report *r, double seconds_read, const route_taken *routes,
                 int route_count);
void list_end(const listing *out);

/* The history of the solver's last solve as CSV, and its picture as SVG. x has n real numbers, `stride`
 * apart. */
void print_history(FILE *to, const krylsq_solver *solver);
void print_plot(FILE *to, const krylsq_solver *solver, const char *title, const double *x, int64_t n,
                int64_t stride, const char *const *names);
void print_comparison_plot(FILE *to, const krylsq_comparison *results, const char *title);

#endif
