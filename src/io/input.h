/* A file in memory, and a cursor over its text. */
#ifndef KRYLSQ_IO_INPUT_H
#define KRYLSQ_IO_INPUT_H

#include "core/arena.h"
#include "core/number.h"

/* `bytes` comes from malloc, and has a NUL after its last byte. */
typedef struct input {
    const char *path;
    char *bytes;
    int64_t size;
    const int64_t *joints; /* where a line end has become a blank, in rising order */
    int64_t joint_count;
    int64_t lines_before; /* if it is a piece of a file */
} input;

/* Reads a whole file, through zlib if it is gzipped. */
int input_load(const char *path, input *in) INTERNAL(input_load);
/* Turns any encoding into UTF-8 or its own single bytes, and any line end into \n. Refuses what is not text.
 */
int input_decode(input *in) INTERNAL(input_decode);

typedef struct cursor {
    const input *in;
    const char *at;
    int64_t line;
} cursor;

static inline cursor start_of(const input *in)
{
    return (cursor){in, in->bytes, 1};
}

static inline bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline bool ends_line(char c)
{
    return c == '\n' || c == '\0';
}

/* A mark that would start a comment, but is part of a cell, is hidden as the control character of its place
 * in this list, from 1. */
#define COMMENT_MARKS "#%!/"

static inline char shown_mark(char c)
{
    return (char)(c >= 1 && c < (int)sizeof COMMENT_MARKS ? COMMENT_MARKS[c - 1] : c);
}

static inline const char *after_blanks(const char *at)
{
    while (is_blank(*at))
        at++;
    return at;
}

static inline void next_line(cursor *c)
{
    while (!ends_line(*c->at))
        c->at++;
    if (*c->at) {
        c->at++;
        c->line++;
    }
}

/* To the first character of the next line that is neither empty nor starts with one of `comments`. False at
 * the end of the text. */
static inline bool next_content(cursor *c, const char *comments)
{
    for (c->at = after_blanks(c->at);
         *c->at && !is_digit(*c->at) && (*c->at == '\n' || strchr(comments, *c->at));
         c->at = after_blanks(c->at))
        next_line(c);
    return *c->at != '\0';
}

static inline int64_t bytes_left(const cursor *c)
{
    return c->in->bytes + c->in->size - c->at;
}

/* The line as the file has it. */
int64_t line_in_file(const cursor *c) INTERNAL(line_in_file);

__attribute__((format(printf, 2, 3))) void set_message_at(const cursor *c, const char *format, ...)
    INTERNAL(set_message_at);

/* A format error that names the file and the line. */
#define BAD_LINE(c, ...) (set_message_at(c, __VA_ARGS__), KRYLSQ_ERROR_FORMAT)

/* The error for something else where `wanted` should be. */
static inline int expected(const cursor *c, const char *wanted)
{
    const char *at = after_blanks(c->at);
    const int length = (int)min64(40, (int64_t)strcspn(at, " \t\n"));
    if (length == 0)
        return BAD_LINE(c, "expected %s, found the end of the %s", wanted, *at ? "line" : "file");
    return BAD_LINE(c, "expected %s, found '%.*s'", wanted, length, at);
}

/* Each reads one blank-delimited number of the current line. */
static inline int read_integer(cursor *c, const char *wanted, int64_t *value)
{
    const char *end = parse_integer(after_blanks(c->at), value);
    if (!end || !(is_blank(*end) || ends_line(*end)))
        return expected(c, wanted);
    c->at = end;
    return KRYLSQ_OK;
}

static inline int read_real(cursor *c, const char *wanted, double *value)
{
    const char *end = parse_real(after_blanks(c->at), '.', value);
    if (!end || !(is_blank(*end) || ends_line(*end)))
        return expected(c, wanted);
    c->at = end;
    return KRYLSQ_OK;
}

#endif
