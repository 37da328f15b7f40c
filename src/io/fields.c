#include "io/fields.h"

/* Past such an error, or NULL. */
static const char *after_spreadsheet_error(const char *at)
{
    static const char *const errors[] = {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"};
    for (int k = 0; k < COUNT_OF(errors); k++)
        if (after_word(at, errors[k]))
            return after_word(at, errors[k]);
    return NULL;
}

bool is_comment(const char *at)
{
    return (*at == '#' && !after_spreadsheet_error(at)) || *at == '%' || *at == '!' ||
           (at[0] == '/' && at[1] == '/');
}

bool hide_marks(const char *at)
{
    bool has_mark = false;
    for (char *mark = (char *)at; !ends_line(*(mark += strcspn(mark, COMMENT_MARKS "\n"))); mark++)
        if (is_comment(mark)) {
            *mark = (char)(1 + strcspn(COMMENT_MARKS, (const char[]){*mark, 0}));
            has_mark = true;
        } else if (*mark == '#') { /* such as #REF!, whose last character is no mark either */
            mark += after_spreadsheet_error(mark) - mark - 1;
        }
    return has_mark;
}

void show_marks(const char *at)
{
    for (char *mark = (char *)at; !ends_line(*mark); mark++)
        *mark = shown_mark(*mark);
}

/* Past a quoted or parenthesized text, if it is closed on this line; otherwise NULL. */
static const char *after_enclosed(const char *at)
{
    if (*at != '"' && *at != '\'' && *at != '(')
        return NULL;
    const char *end = at + 1 + strcspn(at + 1, *at == '(' ? ")\n" : *at == '"' ? "\"\n" : "'\n");
    while (*at == '"' && end[0] == '"' && end[1] == '"') /* a quote within quotes */
        end += 2 + strcspn(end + 2, "\"\n");
    return ends_line(*end) ? NULL : end + 1;
}

/* The quote that ends the cell which starts with the quote at `at`, on whatever line (RFC 4180); or NULL. */
static char *closing_quote(char *at)
{
    char *end = strchr(at + 1, '"');
    while (end && end[1] == '"')
        end = strchr(end + 2, '"');
    return end && strchr(",;| \t\n", end[1]) ? end : NULL;
}

/* Counts the line ends within cells; with room for their places, also removes them. */
static int64_t find_joints(input *in, int64_t *joints)
{
    int64_t count = 0;
    for (char *at = in->bytes; *at; at += *at == '\n') {
        const char *line = at;
        at += is_comment(after_blanks(line)) ? strcspn(at, "\n") : 0;
        for (; *(at += strcspn(at, "\"\n")) == '"'; at++) {
            const char *end = at == line || strchr(",;| \t", at[-1]) ? closing_quote(at) : NULL;
            for (; end && at < end; at++) {
                if (*at != '\n')
                    continue;
                if (joints) {
                    joints[count] = at - in->bytes;
                    *at = ' ';
                }
                count++;
            }
        }
    }
    return count;
}

int join_quoted_lines(arena *pool, input *in)
{
    const int64_t count = strchr(in->bytes, '"') ? find_joints(in, NULL) : 0;
    int64_t *joints = count > 0 ? TAKE(pool, int64_t, count) : NULL;
    in->joints = joints;
    in->joint_count = joints ? find_joints(in, joints) : 0;
    return arena_status(pool);
}

static bool is_separator(char c, char separator)
{
    return separator == ' ' ? is_blank(c) : c == separator;
}

bool next_field(const char **at, char separator, field *out)
{
    const char *rest = *at, *start = *at;
    while (is_blank(*rest) || *rest == separator || (rest[0] == '"' && rest[1] == '"'))
        rest += *rest == '"' ? 2 : 1;
    if (ends_line(*rest) || is_comment(rest))
        return false;
    while (is_blank(*start) && !(separator == '\t' && *start == '\t'))
        start++;
    const char *closed = after_enclosed(start), *end = closed ? closed : start;
    while (!ends_line(*end) && !is_separator(*end, separator) &&
           !(end > start && is_blank(end[-1]) && is_comment(end)))
        end++;
    *at = end + (*end == separator);
    while (end > start && is_blank(end[-1]))
        end--;
    out->parenthesized = end == closed && *start == '(';
    if (end == closed)
        for (start = after_blanks(start + 1), end--; end > start && is_blank(end[-1]);)
            end--;
    out->at = start;
    out->length = (int)min64(end - start, INT32_MAX);
    return true;
}

bool reaches_cell(const char *line, char separator, int64_t k)
{
    field f;
    if (separator == ' ')
        return false;
    while (k > 0 && next_field(&line, separator, &f))
        k -= line[-1] == separator;
    for (; k > 0 && (*line == separator || *line == '"' || is_blank(*line)); line++)
        k -= *line == separator;
    return k == 0;
}

char separator_of(const char *line)
{
    bool comma = false, tab = false, lone_blank = false;
    for (const char *at = after_blanks(line), *last = ","; !ends_line(*at) && !is_comment(at);) {
        const char *next = after_enclosed(at) ? after_enclosed(at)
                           : is_blank(*at)    ? after_blanks(at)
                                              : at + 1;
        if (*at == ';' || *at == '|')
            return *at;
        if (is_blank(*at) && *last != ',' && *next != ',' && !ends_line(*next) && !is_comment(next)) {
            tab |= next - at == 1 && *at == '\t';
            lone_blank |= next - at > 1 || *at == ' ';
        }
        comma |= *at == ',';
        last = at;
        at = next;
    }
    return (char)(lone_blank ? ' ' : tab ? '\t' : comma ? ',' : 0);
}

int truth_of(field f)
{
    return after_word(f.at, "true") == f.at + f.length    ? 1
           : after_word(f.at, "false") == f.at + f.length ? 0
                                                          : -1;
}

int parse_field(field f, char point, double value[2])
{
    const char *limit = f.at + f.length,
               *end =
                   f.length > 0 ? parse_real(f.at, (char)(f.parenthesized ? '.' : point), &value[0]) : NULL;
    value[1] = 0;
    if (!end && truth_of(f) >= 0) {
        value[0] = truth_of(f);
        return 1;
    }
    if (!end || end >= limit)
        return end == limit;
    if (*end == 'j' || *end == 'i') {
        value[1] = value[0];
        value[0] = 0;
        return end + 1 == limit ? 2 : 0;
    }
    if (f.parenthesized && *after_blanks(end) == ',')
        return parse_real(after_blanks(after_blanks(end) + 1), '.', &value[1]) == limit ? 2 : 0;
    end = *end == '+' || *end == '-' ? parse_real(end + (end[0] == '+' && end[1] == '-'), point, &value[1])
                                     : NULL;
    return end && end + 1 == limit && (*end == 'j' || *end == 'i') ? 2 : 0;
}

static bool is_one_of(field f, const char *const *words)
{
    for (; *words; words++)
        if (after_word(f.at, *words) == f.at + f.length)
            return true;
    return false;
}

static const char *const NOT_AVAILABLE[] = {"na", "n/a", "nan", "null", "#n/a", NULL};

bool is_missing_level(field f)
{
    return f.length == 0 || (f.at[f.length] != '"' && is_one_of(f, NOT_AVAILABLE));
}

bool is_missing_number(field f)
{
    return f.length == 0 || is_one_of(f, NOT_AVAILABLE) ||
           is_one_of(f, (const char *const[]){"none", "-", "?", ".", "-nan", NULL});
}

bool has_name(field own, const char *name, int64_t length, bool in_any_case)
{
    bool is_same = length > 0 && own.length == length;
    for (int64_t k = 0; is_same && k < length; k++) {
        const char letter = shown_mark(own.at[k]);
        is_same = in_any_case ? lower_case(letter) == lower_case(name[k]) : letter == name[k];
    }
    return is_same;
}

bool looks_numeric(field f)
{
    if (f.length > 0 && (is_missing_number(f) ||
                         is_one_of(f, (const char *const[]){"inf", "-inf", "+inf", "infinity", NULL})))
        return true;
    size_t prefix = 0;
    while (f.at[prefix] &&
           (strchr("+-.,$?*~<>=", f.at[prefix]) || (unsigned char)f.at[prefix] > '~')) /* such as € */
        prefix++;
    return f.length > 0 && (after_spreadsheet_error(f.at) || *f.at == '*' ||
                            ((int64_t)prefix < f.length && is_digit(f.at[prefix])));
}
