#include "core/number.h"

#include <stdio.h>
#include <stdlib.h>

enum { EXACT_DIGITS = 19, KEPT_DIGITS = 780, EXPONENT_CAP = 100000000 };

/* digits 10^exponent, if one rounding in hardware gives the correctly rounded result. */
static bool convert_quickly(uint64_t digits, int64_t exponent, double *value)
{
    static const long double powers[] = {1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,  1e7L,  1e8L,  1e9L,
                                         1e10L, 1e11L, 1e12L, 1e13L, 1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L,
                                         1e20L, 1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};
    const int64_t size = exponent < 0 ? -exponent : exponent;
    if (digits <= (uint64_t)1 << 53 && size <= 22) {
        *value = exponent < 0 ? (double)digits / (double)powers[size] : (double)digits * (double)powers[size];
        return true;
    }
    if (LDBL_MANT_DIG != 64 || size >= COUNT_OF(powers))
        return false;
    /* Both operands are exact in 64 bits. A second rounding, to 53, is wrong only from a midpoint. */
    const long double wide =
        exponent < 0 ? (long double)digits / powers[size] : (long double)digits * powers[size];
    uint64_t significand = 0;
    memcpy(&significand, &wide, sizeof significand);
    *value = (double)wide;
    return (significand & 0x7ff) != 0x400;
}

/* strtod on the digits alone: without a decimal mark, no locale can misread them. */
static double convert_slowly(const char *text, const char *end, int64_t exponent)
{
    char plain[KEPT_DIGITS + 32];
    size_t length = 0;
    for (; text < end; text++) {
        if (!is_digit(*text) || (length == 0 && *text == '0'))
            continue;
        if (length < KEPT_DIGITS) {
            plain[length++] = *text;
            continue;
        }
        exponent++;
        if (*text != '0')
            plain[KEPT_DIGITS - 1] = '1'; /* far digits only break a tie */
    }
    snprintf(plain + length, sizeof plain - length, "e%" PRId64, exponent);
    return length ? strtod(plain, NULL) : 0;
}

static const char *parse_special(const char *text, double *value)
{
    const char *end = after_word(text, "nan");
    *value = end ? NAN : INFINITY;
    if (!end)
        end = after_word(text, "infinity");
    return end ? end : after_word(text, "inf");
}

/* Fortran drops the letter from an exponent of three digits: 0.1-100. */
static const char *parse_exponent(const char *text, bool has_point, int64_t *exponent)
{
    const char letter = lower_case(*text);
    const bool bare = has_point && (letter == '+' || letter == '-') && is_digit(text[1]) &&
                      is_digit(text[2]) && is_digit(text[3]) && (unsigned char)text[4] <= ' ';
    if (letter != 'e' && letter != 'd' && !bare)
        return text;
    const char *at = bare ? text : text + 1;
    const bool negative = *at == '-';
    at += *at == '-' || *at == '+';
    if (!is_digit(*at))
        return text;
    int64_t size = 0;
    for (; is_digit(*at); at++)
        size = min64(10 * size + (*at - '0'), EXPONENT_CAP);
    *exponent += negative ? -size : size;
    return at;
}

static const char *parse_unsigned(const char *text, char point, double *value)
{
    const char *at = text;
    uint64_t digits = 0; /* wraps past EXACT_DIGITS, and then is not used */
    int64_t exponent = 0;
    for (; is_digit(*at); at++)
        digits = 10 * digits + (uint64_t)(*at - '0');
    const bool has_point = *at == point;
    if (has_point)
        for (at++; is_digit(*at); at++, exponent--)
            digits = 10 * digits + (uint64_t)(*at - '0');
    int64_t count = at - text - has_point;
    if (count == 0)
        return parse_special(text, value);
    for (const char *lead = text; count > EXACT_DIGITS && (*lead == '0' || *lead == point); lead++)
        count -= *lead == '0';
    const char *end = parse_exponent(at, has_point, &exponent);
    if (count > EXACT_DIGITS || !convert_quickly(digits, exponent, value))
        *value = convert_slowly(text, at, exponent);
    return isfinite(*value) ? end : NULL;
}

const char *parse_real(const char *text, char point, double *value)
{
    const bool negative = *text == '-';
    const char *end = parse_unsigned(text + (negative || *text == '+'), point, value);
    *value = copysign(*value, negative ? -1 : 1);
    return end;
}

const char *parse_integer(const char *text, int64_t *value)
{
    const bool negative = *text == '-';
    text += negative || *text == '+';
    if (!is_digit(*text))
        return NULL;
    int64_t size = 0;
    for (; is_digit(*text); text++) {
        if (size > (INT64_MAX - 9) / 10)
            return NULL;
        size = 10 * size + (*text - '0');
    }
    *value = negative ? -size : size;
    return text;
}

static int format_digits(double value, int digits, char *text)
{
    char local[NUMBER_LENGTH];
    snprintf(local, sizeof local, "%.*g", digits, value);
    int length = 0;
    for (const char *at = local; *at; at++) { /* the locale's mark may be several bytes long */
        if (!isfinite(value) || is_digit(*at) || strchr("+-e", *at))
            text[length++] = *at;
        else if (length == 0 || text[length - 1] != '.')
            text[length++] = '.';
    }
    text[length] = '\0';
    return length;
}

int format_real(double value, char text[NUMBER_LENGTH])
{
    double back = 0;
    const int length = format_digits(value, 15, text);
    return parse_real(text, '.', &back) && back == value ? length : format_digits(value, 17, text);
}
