/* Commands, flags and help. */
#include <signal.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

enum {
    FLAG_OUTPUT = 1,
    FLAG_JSON = 2,
    FLAG_SOLVING = 4, /* the parts of a problem, and its picture */
    FLAG_READING = 8,
    FLAG_ONE_SOLVE = 16,
    FLAG_COMPARING = 32
};
enum { SOLVE_FLAGS = FLAG_OUTPUT | FLAG_JSON | FLAG_SOLVING | FLAG_ONE_SOLVE };

/* The flags that take a word or a file, and are not options of the library. */
static const struct {
    const char *name;
    size_t offset;
    int needs;
    const char *help;
} data_flags[] = {
    {"-o", offsetof(arguments, output), FLAG_OUTPUT, NULL},
    {"--output", offsetof(arguments, output), FLAG_OUTPUT, NULL},
    {"--x0", offsetof(arguments, guess), FLAG_ONE_SOLVE, NULL},
    {"--history", offsetof(arguments, history), FLAG_ONE_SOLVE, NULL},
    {"--plot", offsetof(arguments, plot), FLAG_SOLVING, NULL},
    {"--header", offsetof(arguments, header), FLAG_READING,
     "[LINES], or --no-header: a table starts with a header, or does not"},
    {"--index-column", offsetof(arguments, index_column), FLAG_READING,
     "or --no-index-column: its first column labels the rows, or does not"},
    {"--format", offsetof(arguments, format), FLAG_READING,
     "triplets: each line of A is a row, a column and a value"},
    {"--columns", offsetof(arguments, columns), FLAG_READING,
     "NAME,...: the table's columns that make A, by name or number; --drop-missing drops incomplete rows"},
    {"--factors", offsetof(arguments, factors), FLAG_READING,
     "NAME,...: those of them that become a dummy for each value, as a column of text does by itself"},
    {"--comments", offsetof(arguments, comments), FLAG_READING,
     "or --no-comments: #, %, ! and // always start a comment, or never; by default not within a label"},
    {"--response", offsetof(arguments, response), FLAG_SOLVING,
     "NAME: its column that makes b; --intercept adds a column of ones"},
    {"--weights", offsetof(arguments, weights), FLAG_SOLVING,
     "FILE, COLUMN or NUMBER: minimise the sum of w r^2"},
    {"--sigma", offsetof(arguments, sigma), FLAG_SOLVING,
     "FILE, COLUMN or NUMBER: known standard deviations of b"},
    {"--lower", offsetof(arguments, lower), FLAG_SOLVING, "FILE or NUMBER: a bound on x from below"},
    {"--upper", offsetof(arguments, upper), FLAG_SOLVING, "FILE or NUMBER: one from above"},
    {"--equal-matrix", offsetof(arguments, equal_matrix), FLAG_SOLVING, "FILE: C, of the equalities C x = d"},
    {"--equal-rhs", offsetof(arguments, equal_rhs), FLAG_SOLVING, "FILE: d"},
    {"--inequal-matrix", offsetof(arguments, inequal_matrix), FLAG_SOLVING,
     "FILE: G, of the inequalities G x >= h"},
    {"--inequal-rhs", offsetof(arguments, inequal_rhs), FLAG_SOLVING, "FILE or NUMBER: h"},
    {"--undamped", offsetof(arguments, undamped), FLAG_SOLVING,
     "NAME,...: unknowns that damp and the rules leave out, by name or number"},
    {"--penalty-matrix", offsetof(arguments, penalty_matrix), FLAG_SOLVING,
     "FILE: L, for damp and the rules to penalise the norm of L x"},
    {"--std-errors", offsetof(arguments, std_errors), FLAG_ONE_SOLVE, "OUT: writes the standard errors of x"},
    {"--covariance", offsetof(arguments, covariance), FLAG_ONE_SOLVE, "OUT: writes its covariance"},
    {"--multipliers", offsetof(arguments, multipliers), FLAG_ONE_SOLVE,
     "OUT: writes those of the bounds, then the equalities, then the inequalities"},
    {"--active", offsetof(arguments, active), FLAG_ONE_SOLVE,
     "OUT: writes, in that order, -1 at a lower bound, 1 for any other active constraint, or 0"},
    {"--singular-values", offsetof(arguments, singular_values), FLAG_ONE_SOLVE,
     "OUT: writes those of A, descending"},
    {"--methods", offsetof(arguments, methods), FLAG_COMPARING, "METHOD[:PRECOND],...: those to compare"},
    {"--true-x", offsetof(arguments, true_x), FLAG_COMPARING,
     "FILE: distances are from this x, and not from gelsd's"},
    {"--time-limit", offsetof(arguments, time_limit), FLAG_COMPARING,
     "SECONDS: for each method compared; 10, and 30 for gelsd, by default"},
};

enum { DATA_FLAGS = sizeof data_flags / sizeof *data_flags };

typedef struct command {
    const char *name, *usage;
    int (*run)(const arguments *args);
    int least_operands, most_operands, flags, scope;
} command;

static const command commands[] = {
    {"solve", "A [b] [-o X] [--x0 FILE] [--json] [--history CSV] [--plot SVG] [--OPTION VALUE]...",
     command_solve, 1, 2, SOLVE_FLAGS | FLAG_READING, KRYLSQ_SCOPE_SOLVER},
    {"regularize", "A b ...            solve, with --rule auto as the default", command_solve, 1, 2,
     SOLVE_FLAGS | FLAG_READING, KRYLSQ_SCOPE_SOLVER},
    {"compare",
     "A [b] [--methods LIST] [--true-x FILE] [--json] [--plot SVG] ...   our methods beside LAPACK's",
     command_compare, 1, 2, FLAG_JSON | FLAG_SOLVING | FLAG_READING | FLAG_COMPARING, KRYLSQ_SCOPE_SOLVER},
    {"generate",
     "NAME -o DIR [--OPTION VALUE]...   writes A, b and the true x; NAME is one of\n           sparse dense "
     "poisson convection hosoda foxgood baart gravity shaw phillips deriv2 heat",
     command_generate, 1, 1, FLAG_OUTPUT, KRYLSQ_SCOPE_GENERATE},
    {"sdp", "FILE [-o DIR] [--json] [--OPTION VALUE]...   an SDPA file; DIR gets X, y and Z", command_sdp, 1,
     1, FLAG_OUTPUT | FLAG_JSON, KRYLSQ_SCOPE_SDP},
    {"info", "A [--json]               shape, entries, symmetry, empty rows and columns", command_info, 1, 1,
     FLAG_JSON | FLAG_READING, 0},
    {"convert", "IN OUT", command_convert, 2, 2, FLAG_READING, 0},
};

enum { COMMANDS = sizeof commands / sizeof *commands };

static int print_help(FILE *to, const command *only)
{
    for (const command *c = commands; c < commands + COMMANDS; c++)
        if (!only || c == only)
            fprintf(to, "%s krylsq %s %s\n", c == commands || only ? "usage:" : "      ", c->name, c->usage);
    fputs("\nFiles are Matrix Market, .npy, Harwell-Boeing, Octave's text or plain tables, gzipped or not;\n"
          "and .npz or .mat, where FILE:NAME picks a variable. - is standard input.\n"
          "A tall .npy file or table that does not fit within --memory-limit is read in passes.\n"
          "Exit status: 0 solved, 1 ran but did not get there, 2 bad usage or input.\n",
          to);
    for (int k = 0, shown = 0; k < DATA_FLAGS && to == stdout; k++)
        if (data_flags[k].help && (!only || (only->flags & data_flags[k].needs)))
            fprintf(to, "%s    %s %s\n", shown++ ? "" : "\nData:\n", data_flags[k].name, data_flags[k].help);
    const krylsq_option *option = NULL;
    for (int64_t k = 0; to == stdout && (option = krylsq_option_at(k)); k++)
        if (!only || (option->scopes & only->scope))
            fprintf(to, "\n  --%s  %s\n      %s Default: %s.\n", option->name, option->values, option->help,
                    option->default_value);
    return to == stdout ? EXIT_SOLVED : EXIT_BAD_INPUT;
}

double setting_of(const arguments *args, const char *name, double otherwise)
{
    double value = 0;
    for (const setting *s = args->settings; s < args->settings + args->setting_count; s++)
        value = strcmp(s->name, name) == 0 ? strtod(s->value, NULL) : value;
    return value > 0 ? value : otherwise;
}

static bool is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0;
}

static const char **file_flag(const command *c, const char *flag, arguments *args)
{
    for (int k = 0; k < DATA_FLAGS; k++)
        if ((c->flags & data_flags[k].needs) && strcmp(flag, data_flags[k].name) == 0)
            return (const char **)((char *)args + data_flags[k].offset);
    return NULL;
}

/* --header, --index-column and --comments need no value, and have opposites. Returns whether the word was one
 * of them. */
static bool take_switch(const command *c, char ***word, arguments *args)
{
    const char *flag = **word, *next = (*word)[1];
    const bool is_negated = strncmp(flag, "--no-", 5) == 0;
    const char *name = flag + (is_negated ? 5 : 2),
               **value = flag[1] != '-'                      ? NULL
                         : strcmp(name, "header") == 0       ? &args->header
                         : strcmp(name, "comments") == 0     ? &args->comments
                         : strcmp(name, "index-column") == 0 ? &args->index_column
                                                             : NULL;
    if ((c->flags & FLAG_SOLVING) && strcmp(flag, "--intercept") == 0)
        return args->intercept = true;
    if ((c->flags & FLAG_READING) && strcmp(flag, "--drop-missing") == 0)
        return args->drops_missing = true;
    if (!value || !(c->flags & FLAG_READING))
        return false;
    const bool has_value = !is_negated && next && *next &&
                           (!next[strspn(next, "0123456789")] || strcmp(next, "yes") == 0 ||
                            strcmp(next, "no") == 0 || strcmp(next, "auto") == 0);
    *value = has_value ? *++*word : is_negated ? "no" : "yes";
    return true;
}

static bool is_option(const command *c, const char *flag)
{
    const krylsq_option *option = NULL;
    for (int64_t k = 0; flag[1] == '-' && (option = krylsq_option_at(k)); k++)
        if ((option->scopes & c->scope) && strcmp(option->name, flag + 2) == 0)
            return true;
    return false;
}

/* Takes the flag at **word, and its value. */
static int take_flag(const command *c, char ***word, arguments *args)
{
    char *flag = **word, *equals = strchr(flag, '=');
    if ((c->flags & FLAG_JSON) && strcmp(flag, "--json") == 0) {
        args->json = true;
        return EXIT_SOLVED;
    }
    if (take_switch(c, word, args))
        return EXIT_SOLVED;
    if (equals)
        *equals = '\0';
    const char **file = file_flag(c, flag, args);
    if (!file && !is_option(c, flag))
        return complain("unknown option %s for %s; see krylsq %s --help", flag, c->name, c->name);
    const char *value = equals ? equals + 1 : *++*word;
    if (!value)
        return complain("%s needs a value", flag);
    if (file)
        *file = value;
    else if (args->setting_count < MOST_SETTINGS)
        args->settings[args->setting_count++] = (setting){flag + 2, value};
    else
        return complain("too many options");
    return EXIT_SOLVED;
}

static int run_command(const command *c, char **word)
{
    arguments args = {.regularize = strcmp(c->name, "regularize") == 0,
                      .only_reads = !(c->flags & FLAG_SOLVING)};
    int operands = 0;
    for (bool flags_ended = false; *word; word++) {
        if (flags_ended || (*word)[0] != '-' || !(*word)[1]) {
            if (operands == c->most_operands)
                return complain("unexpected argument '%s'; usage: krylsq %s %s", *word, c->name, c->usage);
            args.operand[operands++] = *word;
        } else if (strcmp(*word, "--") == 0) {
            flags_ended = true;
        } else if (is_help(*word)) {
            return print_help(stdout, c);
        } else if (take_flag(c, &word, &args) != EXIT_SOLVED) {
            return EXIT_BAD_INPUT;
        }
    }
    return operands < c->least_operands ? print_help(stderr, c) : c->run(&args);
}

static int dispatch(int argc, char **argv)
{
    if (argc < 2 || is_help(argv[1]))
        return print_help(argc < 2 ? stderr : stdout, NULL);
    if (strcmp(argv[1], "--version") == 0) {
        printf("krylsq %s\n", krylsq_version());
        return EXIT_SOLVED;
    }
    for (const command *c = commands; c < commands + COMMANDS; c++)
        if (strcmp(argv[1], c->name) == 0)
            return run_command(c, argv + 2);
    return complain("unknown command '%s'; see krylsq --help", argv[1]);
}

int main(int argc, char **argv)
{
    signal(SIGXFSZ, SIG_IGN); /* a file-size limit then is an error like a full disk, and is cleaned up */
    const int status = dispatch(argc, argv);
    return fflush(stdout) != 0 || ferror(stdout) ? complain("cannot write to standard output") : status;
}
