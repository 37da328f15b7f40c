/* Commands, flags and help. */
#include <signal.h>
#include <string.h>

#include "cli.h"

enum { FLAG_OUTPUT = 1, FLAG_JSON = 2, FLAG_SOLVING = 4 };

typedef struct command {
    const char *name, *usage;
    int (*run)(const arguments *args);
    int least_operands, most_operands, flags, scope;
} command;

static const command commands[] = {
    {"solve", "A [b] [-o X] [--x0 FILE] [--json] [--history CSV] [--plot SVG] [--OPTION VALUE]...",
     command_solve, 1, 2, FLAG_OUTPUT | FLAG_JSON | FLAG_SOLVING, KRYLSQ_SCOPE_SOLVER},
    {"regularize", "A b ...            solve, with --rule auto as the default", command_solve, 1, 2,
     FLAG_OUTPUT | FLAG_JSON | FLAG_SOLVING, KRYLSQ_SCOPE_SOLVER},
    {"generate",
     "NAME -o DIR [--OPTION VALUE]...   writes A, b and the true x; NAME is one of\n           sparse dense "
     "poisson convection hosoda foxgood baart gravity shaw phillips deriv2 heat",
     command_generate, 1, 1, FLAG_OUTPUT, KRYLSQ_SCOPE_GENERATE},
    {"sdp", "FILE [-o DIR] [--json] [--OPTION VALUE]...   an SDPA file; DIR gets X, y and Z", command_sdp, 1,
     1, FLAG_OUTPUT | FLAG_JSON, KRYLSQ_SCOPE_SDP},
    {"info", "A [--json]               shape, entries, symmetry, empty rows and columns", command_info, 1, 1,
     FLAG_JSON, 0},
    {"convert", "IN OUT", command_convert, 2, 2, 0, 0},
};

enum { COMMANDS = sizeof commands / sizeof *commands };

static int print_help(FILE *to, const command *only)
{
    for (const command *c = commands; c < commands + COMMANDS; c++)
        if (!only || c == only)
            fprintf(to, "%s krylsq %s %s\n", c == commands || only ? "usage:" : "      ", c->name, c->usage);
    fputs("\nFiles are Matrix Market, .npy, Harwell-Boeing or plain tables, gzipped or not.\n"
          "Exit status: 0 solved, 1 ran but did not get there, 2 bad usage or input.\n",
          to);
    const krylsq_option *option = NULL;
    for (int64_t k = 0; to == stdout && (option = krylsq_option_at(k)); k++)
        if (!only || (option->scopes & only->scope))
            fprintf(to, "\n  --%s  %s\n      %s Default: %s.\n", option->name, option->values, option->help,
                    option->default_value);
    return to == stdout ? EXIT_SOLVED : EXIT_BAD_INPUT;
}

static bool is_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0;
}

static const char **file_flag(const command *c, const char *flag, arguments *args)
{
    if ((c->flags & FLAG_OUTPUT) && (strcmp(flag, "-o") == 0 || strcmp(flag, "--output") == 0))
        return &args->output;
    if (!(c->flags & FLAG_SOLVING))
        return NULL;
    return strcmp(flag, "--x0") == 0        ? &args->guess
           : strcmp(flag, "--history") == 0 ? &args->history
           : strcmp(flag, "--plot") == 0    ? &args->plot
                                            : NULL;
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
    arguments args = {.regularize = strcmp(c->name, "regularize") == 0};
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
