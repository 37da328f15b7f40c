/* The fields of one line of a plain table. */
#ifndef KRYLSQ_IO_FIELDS_H
#define KRYLSQ_IO_FIELDS_H

#include "io/input.h"

/* Without its quotes, parentheses and surrounding blanks. */
typedef struct field {
    const char *at;
    int length;
    bool parenthesized;
} field;

/* Takes the next field of the line at *at. The separator ' ' means any run of blanks. False at the end of
 * the line, at a comment, or where only empty fields remain. */
bool next_field(const char **at, char separator, field *out) INTERNAL(next_field);
/* Whether the line has a separator before cell `k`, which may be empty. */
bool reaches_cell(const char *line, char separator, int64_t k) INTERNAL(reaches_cell);
/* The separator that this line alone suggests; 0 if it has a single field. */
char separator_of(const char *line) INTERNAL(separator_of);
/* A real number, or a complex one as a+bj, a+bi or (a,b). Returns its parts: 0 if it is no number. */
int parse_field(field f, char point, double value[2]) INTERNAL(parse_field);
/* 1 or 0 for true or false in any case; else -1. */
int truth_of(field f) INTERNAL(truth_of);
/* Whether it was meant as a number, even if it is a damaged or missing one. */
bool looks_numeric(field f) INTERNAL(looks_numeric);
/* Turns the line ends within quoted cells into blanks, so that each row is one line. */
int join_quoted_lines(arena *pool, input *in) INTERNAL(join_quoted_lines);
bool is_comment(const char *at) INTERNAL(is_comment);
/* Both write to the rest of the line. The first returns whether there was a mark. */
bool hide_marks(const char *at) INTERNAL(hide_marks);
void show_marks(const char *at) INTERNAL(show_marks);
/* Whether it is empty, or a word that stands for a missing number. */
bool is_missing_number(field f) INTERNAL(is_missing_number);
/* Among words fewer do, and none in quotes: "NA" may be Namibia. */
bool is_missing_level(field f) INTERNAL(is_missing_level);
bool has_name(field own, const char *name, int64_t length, bool in_any_case) INTERNAL(has_name);

#endif
