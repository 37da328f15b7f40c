#include "io/cards.h"

#include <stdio.h>

enum { WIDEST_FIELD = 80, DEEPEST = 4, MOST_STEPS = 4096 };

typedef struct format_parser {
    const char *at;
    cards *format;
    int64_t skip, scale, steps;
} format_parser;

static int64_t optional_count(format_parser *p, int64_t otherwise)
{
    int64_t count = 0;
    const char *end = parse_integer(p->at = after_blanks(p->at), &count);
    p->at = end ? after_blanks(end) : p->at;
    return !end ? otherwise : count < -1000 || count > 1000 ? 1000 : count;
}

static bool parse_edit(format_parser *p, char letter, int64_t repeats)
{
    p->at += letter == 'e' && (lower_case(*p->at) == 's' || lower_case(*p->at) == 'n');
    const int64_t width = optional_count(p, 0),
                  decimals = *p->at == '.' ? (p->at++, optional_count(p, -1)) : 0;
    if (lower_case(*p->at) == 'e' &&
        is_digit(p->at[1])) /* the digits of the exponent, which only WRITE uses */
        p->at++, optional_count(p, 0);
    if (repeats < 1 || width < 1 || width > WIDEST_FIELD || decimals < 0 || decimals > WIDEST_FIELD ||
        p->format->count + repeats > MOST_EDITS)
        return false;
    for (; repeats > 0; repeats--, p->skip = 0)
        p->format->edits[p->format->count++] =
            (edit){(uint8_t)p->skip, (uint8_t)width, (uint8_t)decimals, (int8_t)p->scale};
    return true;
}

/* From after an opening bracket to after its closing one. */
static bool parse_group(format_parser *p, int depth) /* NOLINT(misc-no-recursion) */
{
    while (*(p->at += strspn(p->at, " ,")) != ')') {
        const int64_t count = optional_count(p, 1);
        const char letter = lower_case(*p->at);
        if (ends_line(letter) || depth == DEEPEST || ++p->steps > MOST_STEPS)
            return false;
        const char *body = ++p->at;
        if (letter == '(' && depth == 0)
            p->format->again = p->format->count, p->format->again_skip = (int)p->skip;
        for (int64_t k = 0; letter == '(' && k < count; k++) {
            p->at = body;
            if (!parse_group(p, depth + 1))
                return false;
        }
        p->skip += letter == 'x' ? count : 0;
        p->scale = letter == 'p' ? count : p->scale;
        if (strchr("iedfg", letter) ? !parse_edit(p, letter, count)
                                    : !strchr("(xp", letter) || p->skip < 0 || p->skip > WIDEST_FIELD ||
                                          p->scale > 9 || p->scale < -9)
            return false;
    }
    p->at++;
    return true;
}

int read_format(cursor *c, cards *format)
{
    *format = (cards){0};
    c->at = after_blanks(c->at);
    format_parser p = {c->at + (*c->at == '('), format, 0, 0, 0};
    if (*c->at != '(' || !parse_group(&p, 0) || format->again >= format->count)
        return expected(c, "a Fortran format such as (4E20.12)");
    c->at = p.at;
    return KRYLSQ_OK;
}

/* Many files were written by C programs that separate their numbers and ignore the columns. */
static bool is_free_form(const char *line, const cards *f)
{
    bool strays = false;
    int64_t words = 0, end = 0;
    double value = 0;
    for (const char *at = after_blanks(line); !ends_line(*at); at = after_blanks(at), words++) {
        const int64_t first = at - line;
        at = parse_real(at, '.', &value);
        if (!at || !(is_blank(*at) || ends_line(*at)) || f->next + words >= f->count)
            return false;
        const edit e = f->edits[f->next + words];
        end += e.skip + e.width;
        strays |= first < end - e.width || at - line > end;
    }
    return strays && words == min64(f->count - f->next, f->left);
}

static void start_line(cursor *c, cards *f)
{
    next_line(c);
    f->next = f->has_begun ? f->again : 0;
    if (f->has_begun) {
        f->edits[f->again].skip = (uint8_t)(f->edits[f->again].skip - f->again_skip);
        f->again_skip = 0;
    }
    f->has_begun = true;
    f->by_blanks = is_free_form(c->at, f);
}

/* Fortran's rules for a field that has no point, or no exponent. They move the exponent, which rounds once.
 */
static void apply_edit(edit e, bool implies_point, char *text, size_t room)
{
    char *mark = strpbrk(text + 1, "eEdD+-");
    int64_t exponent = -e.scale;
    if (!strpbrk(text, "0123456789") || (mark && !parse_integer(mark + !strchr("+-", *mark), &exponent)) ||
        exponent > 9999 || exponent < -9999)
        return;
    exponent -= implies_point && !strchr(text, '.') ? e.decimals : 0;
    mark = mark ? mark : text + strlen(text);
    snprintf(mark, room - (size_t)(mark - text), "e%d", (int)exponent);
}

int read_field(cursor *c, cards *f, bool is_integer, double *value)
{
    char text[WIDEST_FIELD + 16];
    if (f->next == f->count)
        start_line(c, f);
    const edit e = f->edits[f->next++];
    for (int k = 0; f->by_blanks ? is_blank(*c->at) : k < e.skip && !ends_line(*c->at); k++)
        c->at++;
    const cursor start = *c;
    size_t length = 0;
    for (int64_t k = 0; k < (f->by_blanks ? WIDEST_FIELD : e.width) && !ends_line(*c->at) &&
                        !(f->by_blanks && is_blank(*c->at));
         k++, c->at++)
        if (!is_blank(*c->at))
            text[length++] = *c->at;
    text[length] = '\0';
    const char *end = parse_real(text, '.', value);
    if (end && !*end && !is_integer && (e.scale != 0 || !strchr(text, '.'))) {
        apply_edit(e, !f->by_blanks, text, sizeof text);
        end = parse_real(text, '.', value);
    }
    if (!end || *end || (is_integer && !(*value == floor(*value) && fabs(*value) <= INT32_MAX)))
        return expected(&start, is_integer ? "an index" : "a number");
    f->left--;
    return KRYLSQ_OK;
}
