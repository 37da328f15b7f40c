#include "io/layout.h"

static char or_blanks(char separator)
{
    return (char)(separator ? separator : ' ');
}

typedef struct census {
    int64_t fields, numeric, words;
    bool starts_empty, starts_numeric;
} census;

static census survey(const char *line, char separator)
{
    census seen = {0};
    int64_t truths = 0;
    field f;
    for (; next_field(&line, or_blanks(separator), &f); seen.fields++) {
        const bool numeric = looks_numeric(f);
        seen.starts_empty |= seen.fields == 0 && f.length == 0;
        seen.starts_numeric |= seen.numeric + seen.words == 0 && numeric;
        seen.numeric += numeric;
        seen.words += !numeric && f.length > 0;
        truths += truth_of(f) >= 0;
    }
    if (truths > 0 && truths == seen.words) /* beside other words they are names */
        seen = (census){seen.fields, seen.numeric + truths, 0, seen.starts_empty, true};
    else if (truths + 1 == seen.words && seen.numeric > 0 &&
             !seen.starts_numeric) /* or they follow a label */
        seen = (census){seen.fields, seen.numeric + truths, 1, seen.starts_empty, false};
    return seen;
}

int64_t count_fields(const char *line, char separator)
{
    int64_t count = 0;
    for (field f; next_field(&line, separator, &f);)
        count++;
    return count;
}

static void take_header(layout *t)
{
    t->above = t->header;
    t->header = t->data;
    t->header_rows++;
    next_line(&t->data);
    t->body = t->data;
    next_row(&t->data);
}

/* Titles and column names come first. A line that starts with a number and has few words is data. */
static int find_data(layout *t)
{
    for (; next_row(&t->data); take_header(t)) {
        const char separator = or_blanks(separator_of(t->data.at));
        const census seen = survey(t->data.at, separator);
        if (seen.starts_numeric && (seen.words < 2 || seen.words <= seen.numeric))
            return KRYLSQ_OK;
        if (seen.words == 1 && !seen.starts_numeric && seen.numeric > 0 &&
            (t->has_index || (t->header.at && count_fields(t->header.at, separator) == seen.numeric)))
            return KRYLSQ_OK;
        if (seen.words == 1 && seen.numeric > 1)
            return BAD_LINE(
                &t->data,
                "the row starts with a label; if the first column holds labels, say --index-column");
    }
    return FAIL(KRYLSQ_ERROR_FORMAT,
                "%.280s holds no rows of numbers, and is not Matrix Market, .npy or Harwell-Boeing",
                t->data.in->path);
}

/* A line such as 1,5 is two integers or one decimal number. */
static int settle_lone_commas(layout *t, bool as_columns)
{
    int64_t longest[2] = {0}, without_comma = 0;
    bool decimal = false;
    for (cursor c = t->data; next_row(&c); next_line(&c)) {
        const char *at = after_blanks(c.at), *whole = at + (*at == '-' || *at == '+'),
                   *comma = whole + strspn(whole, "0123456789");
        double value = 0;
        const char *end = parse_real(at, ',', &value);
        if (!end || !ends_line(*after_blanks(end)) || (*comma == ',' && !is_digit(comma[1])))
            return KRYLSQ_OK;
        const int64_t digits = *comma == ',' ? (int64_t)strspn(comma + 1, "0123456789") : 0;
        without_comma += digits == 0;
        decimal |= digits > 0 && ((digits > 1 && comma[1] == '0') || end > comma + 1 + digits);
        longest[0] = max64(longest[0], comma - whole);
        longest[1] = max64(longest[1], digits);
    }
    const int64_t names = t->header.at ? survey(t->header.at, ',').fields : 0;
    if (names == 2)
        return KRYLSQ_OK;
    if (decimal || (without_comma > 0 && (as_columns || names == 1 || without_comma > 1)))
        t->separator = ' ';
    else if (as_columns || (longest[1] > 3 && longest[1] > longest[0]))
        return BAD_LINE(&t->data, "this is one column with decimal commas, or two columns of integers; write "
                                  "points, or a blank after each comma");
    return KRYLSQ_OK;
}

static int find_separator(layout *t, bool as_columns)
{
    for (cursor c = t->data; next_row(&c); next_line(&c)) {
        const char suggested = separator_of(c.at);
        if (!t->separator || (t->separator == '\t' && suggested == ' '))
            t->separator = suggested;
        if (t->separator && t->separator != '\t')
            break;
    }
    t->separator = or_blanks(t->separator);
    return t->separator == ',' ? settle_lone_commas(t, as_columns) : KRYLSQ_OK;
}

char separator_of_names(const char *line)
{
    static const char candidates[] = ",;\t|";
    int64_t counts[4] = {0};
    int best = 0;
    for (bool quoted = false; !ends_line(*line); line++) {
        const char *which = strchr(candidates, *line);
        quoted ^= *line == '"';
        if (which && !quoted && ++counts[which - candidates] > counts[best])
            best = (int)(which - candidates);
    }
    return (char)(counts[best] > 0 ? candidates[best] : ' ');
}

static bool as_integer(field f, int64_t *value)
{
    return f.length > 0 && parse_integer(f.at, value) == f.at + f.length;
}

/* How many fields the line has if they are 0, 1, … after `skipped` others; else 0. */
static int64_t count_numbered(const char *line, char separator, int skipped)
{
    int64_t count = -skipped, value = 0;
    for (field f; next_field(&line, separator, &f); count++)
        if (count >= 0 && !(as_integer(f, &value) && value == count && (f.length == 1 || *f.at != '0')))
            return 0;
    return max64(count, 0);
}

/* Whether the first column is 0, 1, 2, … for enough rows to be no accident. */
static bool counts_from_zero(cursor c, char separator)
{
    int64_t rows = 0, value = 0;
    for (field f; next_row(&c); next_line(&c), rows++)
        if (!next_field(&(const char *){c.at}, separator, &f) || !as_integer(f, &value) || value != rows)
            return false;
    return rows > 2;
}

/* pandas and R leave the name of their index empty. Beside numbers, that could also be a missing value. */
static bool starts_with_index(cursor c, char separator, bool is_header)
{
    cursor below = c;
    field name, first;
    next_line(&below);
    if (!next_field(&(const char *){c.at}, separator, &name) || !next_row(&below))
        return false;
    const census seen = survey(c.at, separator);
    return (name.length == 0 || after_word(name.at, "unnamed: 0") == name.at + name.length) &&
           next_field(&(const char *){below.at}, separator, &first) && first.length > 0 &&
           (separator != '\t' || count_fields(below.at, separator) == seen.fields) &&
           (is_header || seen.words > 0 || count_numbered(c.at, separator, 1) > 0 ||
            counts_from_zero(below, separator));
}

/* Under a header that is one short, the first column holds row names, unless that header is a title. */
static int look_for_row_names(layout *t)
{
    bool counts = true, rises = true, are_labels = true;
    int64_t before = -1, value = 0, rows = 0;
    for (cursor c = t->data; next_row(&c) && (counts || rises || are_labels); next_line(&c), rows++) {
        const char *line = c.at;
        field f = {0};
        next_field(&line, t->separator, &f);
        const bool is_integer = as_integer(f, &value);
        counts &= is_integer && (rows == 0 ? value == 0 || value == 1 : value - 1 == before);
        rises &= is_integer && value > before;
        are_labels &= !looks_numeric(f) || (*after_blanks(c.at) == '"' && *after_blanks(line) != '"');
        before = is_integer ? value : before;
    }
    t->has_index = are_labels || counts;
    const bool has_r_names = after_word(t->header.at + strspn(t->header.at, " \""), "v1") != NULL;
    t->has_index |= has_r_names;
    return !t->has_index && rises && rows > 2
               ? BAD_LINE(&t->header,
                          "this line has one name too few, so the first column may hold row names; say "
                          "--index-column or --no-index-column")
               : KRYLSQ_OK;
}

/* pandas writes each floating-point number with a point or an exponent, and its column numbers without. */
static int look_for_column_numbers(layout *t, krylsq_reader *how)
{
    const int64_t count = count_numbered(t->data.at, t->separator, 0);
    bool are_pointed = true, has_whole = false;
    int64_t rows = 0, value = 0;
    cursor c = t->data;
    if (count == 0)
        return KRYLSQ_OK;
    for (next_line(&c); next_row(&c) && (are_pointed || how->as_columns); next_line(&c), rows++) {
        field f;
        for (const char *line = c.at; next_field(&line, t->separator, &f);) {
            are_pointed &= !as_integer(f, &value);
            has_whole |= f.length > 2 && memcmp(f.at + f.length - 2, ".0", 2) == 0;
        }
    }
    c = t->data;
    next_line(&c);
    if ((how->as_columns && rows == how->rows && rows > 0 && are_pointed && count > 1) ||
        (next_row(&c) && t->separator == ' ' && is_blank(*t->data.at) &&
         count_fields(c.at, ' ') == count + 1)) {
        take_header(t);
        return KRYLSQ_OK;
    }
    how->numbered_line = t->data.line;
    how->looks_written = are_pointed && has_whole;
    return are_pointed && rows > 0 && count > 1 && !how->as_columns ? BAD_LINE(&t->data, NUMBERED_HEADER)
                                                                    : KRYLSQ_OK;
}

static int64_t count_rows(cursor c)
{
    int64_t rows = 0;
    for (; next_row(&c); next_line(&c))
        rows++;
    return rows;
}

/* With named columns the cells may hold text, so the header is the first line that is as wide as the next. */
static void find_named_columns(layout *t)
{
    for (bool is_title = true; is_title && next_row(&t->data);) {
        t->separator = separator_of_names(t->data.at);
        const census seen = survey(t->data.at, t->separator);
        if (seen.words <= seen.numeric && !starts_with_index(t->data, t->separator, false))
            return;
        take_header(t);
        is_title =
            count_fields(t->data.at, separator_of_names(t->data.at)) > seen.fields + 1 ||
            (t->separator == ' ' && separator_of_names(t->data.at) != ' ' && separator_of(t->data.at) != ' ');
    }
}

/* Under a full row of names, an empty first cell is a missing unit. */
static bool is_below_names(cursor line, cursor above, char separator)
{
    const census names = above.at ? survey(above.at, separator) : (census){0};
    return names.words > 1 && names.words == names.fields && names.fields >= count_fields(line.at, separator);
}

/* Titles may come before it. */
static void find_indexed_header(layout *t)
{
    for (layout ahead = *t; *ahead.data.at; take_header(&ahead)) {
        const char separator = separator_of_names(ahead.data.at);
        if (starts_with_index(ahead.data, separator, false) &&
            !is_below_names(ahead.data, ahead.header, separator)) {
            take_header(&ahead);
            *t = ahead;
            return;
        }
        if (survey(ahead.data.at, separator_of(ahead.data.at)).numeric > 1 ||
            is_digit(*after_blanks(ahead.data.at)))
            return;
    }
}

/* A file of right-hand sides need not have the header that the matrix has. Where its length cannot tell, only
 * column numbers are sure to be one; a wrong guess shows in the end, as a row too many or too few. */
static bool may_lack_header(const layout *t, const krylsq_reader *how)
{
    return how->rows == UNSAID ? count_numbered(t->data.at, or_blanks(separator_of(t->data.at)), 0) == 0
                               : count_rows(t->data) == how->rows;
}

static int find_header(layout *t, krylsq_reader *how)
{
    const bool is_named = chooses_columns(how);
    next_row(&t->data);
    const int64_t given =
        how->as_columns && how->header > 0 && may_lack_header(t, how) ? UNSAID : how->header;
    for (int64_t k = 0; k < given && *t->data.at; k++)
        take_header(t);
    if (is_named && how->header != 0 && find_line_of_names(how, t) && t->is_header_commented)
        return KRYLSQ_OK;
    if (given == UNSAID && is_named)
        find_named_columns(t);
    else if (given == UNSAID)
        find_indexed_header(t);
    if (t->header.at && *t->data.at) {
        const char separator = separator_of_names(t->header.at);
        t->names_index =
            starts_with_index(t->header, separator, true) && !is_below_names(t->header, t->above, separator);
        t->separator =
            (char)(is_named || t->names_index || (t->has_index && separator != ' ') ? separator : 0);
    }
    if (!*t->data.at || (given == UNSAID && !is_named && !t->header.at))
        TRY(find_data(t));
    if (!t->separator)
        TRY(find_separator(t, how->as_columns));
    return given == UNSAID && !t->header.at && !t->has_index && !how->as_triplets
               ? look_for_column_numbers(t, how)
               : KRYLSQ_OK;
}

int find_layout(const input *in, krylsq_reader *how, layout *t)
{
    *t = (layout){.data = start_of(in), .body = start_of(in), .has_index = how->index_column == 1};
    if (how->comments == UNSAID)
        protect_first_rows(in);
    TRY(find_header(t, how));
    t->names_separator = (char)(t->is_header_commented ? t->names_separator : t->separator);
    const int64_t columns = count_fields(t->data.at, t->separator);
    const census names = t->header.at ? survey(t->header.at, t->names_separator) : (census){0};
    t->has_index = how->index_column == UNSAID ? t->names_index
                                               : how->index_column == 1 && (columns > 1 || !how->as_columns);
    if (!t->header.at)
        return KRYLSQ_OK;
    if (how->index_column == UNSAID && !t->has_index && names.fields + 1 == columns &&
        (!reaches_cell(t->header.at, t->separator, names.fields) ||
         reaches_cell(t->data.at, t->separator, columns)))
        TRY(look_for_row_names(t));
    if (how->header == UNSAID && !t->has_index && !chooses_columns(how) && names.fields == columns &&
        names.numeric > 0 && how->index_column == UNSAID &&
        count_numbered(t->header.at, t->separator, 0) == 0 && (t->separator != ' ' || names.words <= 1))
        return BAD_LINE(&t->header,
                        "this line is neither a row of numbers nor a row of names; if it is names or units, "
                        "say --header %" PRId64,
                        t->header_rows);
    t->names_index = t->has_index && names.fields >= columns;
    return KRYLSQ_OK;
}
