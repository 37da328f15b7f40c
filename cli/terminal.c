/* Messages, results and progress. */
#include <math.h>
#include <signal.h>
#include <stdarg.h>
#include <time.h>
#include <unistd.h>

#include "cli.h"

int complain(const char *format, ...)
{
    va_list values;
    watch_end();
    va_start(values, format);
    fputs("krylsq: ", stderr);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
    va_end(values);
    return EXIT_BAD_INPUT;
}

int complain_of_library(void)
{
    return complain("%s", krylsq_last_error());
}

double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static volatile sig_atomic_t interrupted;
static double next_showing;
static bool has_shown;

static void on_interrupt(int signal_number)
{
    (void)signal_number;
    interrupted = 1;
}

/* A second Ctrl-C ends the program at once. */
void watch_start(void)
{
    const struct sigaction once = {.sa_handler = on_interrupt, .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
    sigaction(SIGINT, &once, NULL);
    watch_clock();
}

void watch_clock(void)
{
    next_showing = isatty(STDERR_FILENO) ? seconds_now() + 1 : INFINITY;
}

static bool is_due(void)
{
    if (next_showing == INFINITY || seconds_now() < next_showing)
        return false;
    next_showing = seconds_now() + 0.2;
    return has_shown = true;
}

int watch_step(void *context, const krylsq_progress *progress)
{
    (void)context;
    if (is_due())
        fprintf(stderr, "\rstep %lld: %.2e\033[K", (long long)progress->iteration, progress->estimate);
    return interrupted;
}

/* A file in pieces is a long one, so its first piece shows at once. */
void watch_pass(int pass, long long rows, double share)
{
    next_showing = !has_shown && next_showing < INFINITY ? 0 : next_showing;
    if (is_due())
        fprintf(stderr, isnan(share) ? "\rpass %d: %lld rows\033[K" : "\rpass %d: %lld rows, %.0f%%\033[K",
                pass, rows, 100 * share);
}

void watch_end(void)
{
    if (has_shown)
        fputs("\r\033[K", stderr);
    has_shown = false;
}

bool was_interrupted(void)
{
    return interrupted;
}

enum { MOST_NOTES = 8 };

static char notes[MOST_NOTES][400];
static int note_count;

void note_for_summary(const char *path, const char *text)
{
    if (note_count < MOST_NOTES)
        snprintf(notes[note_count++], sizeof notes[0], "%s in %.220s", text, path);
}

void list_notes(listing *out)
{
    for (int k = 0; k < note_count && !out->json; k++)
        list_text(out, "skipped", notes[k]);
}

void list_key(listing *out, const char *key)
{
    if (out->json)
        printf("%s\"%s\": ", out->count++ ? ", " : "{", key);
    else
        printf("%s%-*s", out->count++ ? "\n" : "", KEY_WIDTH, key);
}

int character_length(const unsigned char *text)
{
    const int length = *text < 0x20   ? 0
                       : *text < 0x7f ? 1
                       : *text < 0xc2 ? 0
                       : *text < 0xe0 ? 2
                       : *text < 0xf0 ? 3
                       : *text < 0xf5 ? 4
                                      : 0;
    unsigned code = *text & (0xffU >> (length + 1));
    for (int k = 1; k < length; k++) {
        if ((text[k] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[k] & 0x3fU);
    }
    if (length == 3)
        return code < 0x800 || (code >= 0xd800 && code < 0xe000) || code >= 0xfffe ? 0 : 3;
    return length == 4 && (code < 0x10000 || code > 0x10ffff) ? 0 : length;
}

void print_json_string(const char *text)
{
    putchar('"');
    for (int length = 0; *text; text += length ? length : 1) {
        length = (unsigned char)*text < ' ' ? 0 : character_length((const unsigned char *)text);
        if (length == 0) /* other bytes count as Latin-1 */
            printf("\\u%04x", (unsigned char)*text);
        else
            printf("%s%.*s", *text == '"' || *text == '\\' ? "\\" : "", length, text);
    }
    putchar('"');
}

void list_text(listing *out, const char *key, const char *text)
{
    list_key(out, key);
    if (out->json)
        print_json_string(text);
    else
        fputs(text, stdout);
}

void list_routes(listing *out, const route_taken *routes, int count)
{
    list_key(out, "route");
    for (const route_taken *r = routes; r < routes + count && !out->json; r++)
        printf("%s%*s%s: %s in %.3g s%s%s", r > routes ? "\n" : "", r > routes ? KEY_WIDTH : 0, "", r->name,
               r->outcome, r->seconds, *r->reason ? "; " : "", r->reason);
    if (!out->json)
        return;
    putchar('[');
    for (const route_taken *r = routes; r < routes + count; r++) {
        printf("%s{\"name\": \"%s\", \"outcome\": \"%s\", \"reason\": ", r > routes ? ", " : "", r->name,
               r->outcome);
        print_json_string(r->reason);
        printf(", \"seconds\": %.9g}", r->seconds);
    }
    putchar(']');
}

static void list_null(listing *out, const char *key)
{
    if (!out->json)
        return;
    list_key(out, key);
    fputs("null", stdout);
}

void list_real(listing *out, const char *key, double value)
{
    if (!isfinite(value)) {
        list_null(out, key);
        return;
    }
    list_key(out, key);
    printf("%.*g", out->json ? 17 : 9, value);
}

void list_integer(listing *out, const char *key, long long value)
{
    if (value < 0) {
        list_null(out, key);
        return;
    }
    list_key(out, key);
    printf("%lld", value);
}

void list_flag(listing *out, const char *key, bool value)
{
    if (!value && !out->json)
        return;
    list_key(out, key);
    fputs(value ? "true" : "false", stdout);
}

void list_end(const listing *out)
{
    puts(out->json ? "}" : "");
}
