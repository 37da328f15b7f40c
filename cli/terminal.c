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
    next_showing = isatty(STDERR_FILENO) ? seconds_now() + 1 : INFINITY;
}

int watch_step(void *context, const krylsq_progress *progress)
{
    (void)context;
    if (next_showing < INFINITY && seconds_now() >= next_showing) {
        fprintf(stderr, "\rstep %lld: %.2e\033[K", (long long)progress->iteration, progress->estimate);
        next_showing = seconds_now() + 0.2;
        has_shown = true;
    }
    return interrupted;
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

static void list_key(listing *out, const char *key)
{
    if (out->json)
        printf("%s\"%s\": ", out->count++ ? ", " : "{", key);
    else
        printf("%s%-22s", out->count++ ? "\n" : "", key);
}

/* Every text here is a name of the library's own, so none needs escaping. */
void list_text(listing *out, const char *key, const char *text)
{
    list_key(out, key);
    printf(out->json ? "\"%s\"" : "%s", text);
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

void list_end(const listing *out)
{
    puts(out->json ? "}" : "");
}
