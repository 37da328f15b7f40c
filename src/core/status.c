#include "core/status.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char last_message[MESSAGE_LENGTH];
static _Thread_local bool is_allocation;

void set_message(const char *format, ...)
{
    char text[MESSAGE_LENGTH]; /* an argument may be the last message itself */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    memcpy(last_message, text, strlen(text) + 1);
    is_allocation = false;
}

void note_failed_allocation(void)
{
    set_message("out of memory");
    is_allocation = true;
}

bool last_was_allocation(void)
{
    return is_allocation;
}

const char *krylsq_last_error(void)
{
    return last_message;
}

int krylsq_fail(int status, const char *message)
{
    return FAIL(status, "%s", message ? message : "");
}

const char *krylsq_version(void)
{
    return KRYLSQ_VERSION;
}

const char *krylsq_status_name(int status)
{
    static const char *const outcomes[] = {
        "converged",       "iteration-limit", "stagnated",  "breakdown",         "stopped",
        "noise-unreached", "no-parameter",    "inaccurate", "primal-infeasible", "dual-infeasible"};
    static const char *const errors[] = {"bad-argument", "bad-option",    "not-finite",
                                         "unsupported",  "out-of-memory", "callback-failed",
                                         "file-error",   "bad-format",    "numerical-error"};
    if (status >= 0 && status < COUNT_OF(outcomes))
        return outcomes[status];
    if (status < 0 && status >= -COUNT_OF(errors))
        return errors[-status - 1];
    return "unknown";
}
