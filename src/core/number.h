/* Numbers to and from text, correctly rounded and whatever the locale. */
#ifndef KRYLSQ_CORE_NUMBER_H
#define KRYLSQ_CORE_NUMBER_H

#include "core/base.h"

enum { NUMBER_LENGTH = 40 };

/* Reads a number with the decimal mark `point`, an E or D exponent, or nan or inf, from text that ends in
 * a NUL. Returns the first character after it, or NULL if there is none or it overflows. */
const char *parse_real(const char *text, char point, double *value) INTERNAL(parse_real);
/* Likewise for digits with an optional sign. */
const char *parse_integer(const char *text, int64_t *value) INTERNAL(parse_integer);
/* Text that reads back as the same double. Returns its length. */
int format_real(double value, char text[NUMBER_LENGTH]) INTERNAL(format_real);

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline char lower_case(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

/* The text after `word`, which is in lower case, or NULL if text does not start with it in any case. */
static inline const char *after_word(const char *text, const char *word)
{
    for (; *word; text++, word++)
        if (lower_case(*text) != *word)
            return NULL;
    return text;
}

#endif
