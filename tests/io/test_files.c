/* Files as people save them, and files that are wrong. */
#include <glob.h>
#include <locale.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "support.h"

#define BANNER "%%MatrixMarket matrix "
#define TABLE by_rows(2, 3, NUMBERS(1.5, -2, 300, 0.25, 0, -0.006))

static const char *file_of(const char *name, const void *bytes, size_t size)
{
    FILE *file = fopen(temporary(name), "wb");
    ck_assert(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    return temporary(name);
}

static mat read_text(const char *content)
{
    return entries_of(read_matrix(file_of("file", content, strlen(content))));
}

static const char *const tables[] = {
    "1.5 -2 300\n0.25 0 -0.006\n",
    "1.5,-2,300\r\n.25,0,-6e-3",
    "1.5\t-2\t300\r0.25\t0\t-0.006\r",
    "1,5;-2;300\n0,25;0;-0,006\n",
    "1,5\t-2\t300\n0,25\t0\t-0,006\n",
    "1,5 -2 300\n0,25 0 -0,006\n",
    "\"1,5\",\"-2\",\"300\"\n\"0,25\",\"0\",\"-0,006\"\n",
    "\xef\xbb\xbf"
    "a,b,c\n1.5, -2, 300,\n,,\n0.25, 0, -0.006,\n",
    "Design matrix, run 3 of 2026\n\nx 1;x 2;x 3\n1.5;-2;300\n0.25;0;-0.006\n",
    "# saved by savetxt\n  0.15D+01 -0.2d1  3.0E+02 # first\n 2.5D-1 +0. \xe2\x88\x92.6D-2\n\x1a",
    "\"length\r\n(m)\",\"a \"\"b\"\"\n\n\",c\n1.5,-2,300\n0.25,0,-0.006\n",
    "Runs, by day, hour, site, and depth\n1.5,-2,300\n0.25,0,-0.006\n",
    "\"An open quote\n# and \"another\n1.5,-2,300\n0.25,0,-0.006\n",
    "sep=;\n1.5;-2;300\n0.25;0;-0.006\n",
    BANNER "array real general\n2 3\n1.5\n.25\n-2\n0\n3D2\n-6e-3",
    " %matrixmarket MATRIX Coordinate Real General\r\n\r\n% c\r\n2 3 6\r\n2 3 -.6E-2\r\n% late\r\n\r\n1 1 "
    "1\r\n1 1 .5\r\n1 2 -.2E+1\r\n1 3 3D2\r\n2 1 0.25",
    "title\n 4 1 1 2\nrra 2 3 5 0\n(4I2) (5I1) (1P,3D10.3)\n 1 3 4 6\n12112\n 1.500D+00 "
    "2.500D-01-2.000D+00\n 3.000D 02-6.000D-03\n"};

START_TEST(loose_files_read_as_the_clean_one)
{
    assert_near(read_text(tables[_i]), TABLE, 0, tables[_i]);
}
END_TEST

START_TEST(utf_16_in_either_order)
{
    char wide[128] = {0};
    const size_t length = strlen(tables[1]), mark = _i & 2 ? 2 : 0;
    memcpy(wide, _i & 1 ? "\xfe\xff" : "\xff\xfe", mark);
    for (size_t k = 0; k < length; k++)
        wide[mark + 2 * k + (_i & 1)] = tables[1][k];
    assert_near(entries_of(read_matrix(file_of("wide", wide, mark + 2 * length))), TABLE, 0, "UTF-16");
}
END_TEST

START_TEST(symmetries_and_complex_entries)
{
    const mat hermitian = by_rows(2, 2, NUMBERS(1, 2 - 3 * I, 2 + 3 * I, 4));
    assert_near(product(read_text(BANNER "array real skew-symmetric\n3 3\n1\n2\n3\n"), ones(3)),
                column(3, NUMBERS(-3, -2, 5)), 0, "skew");
    assert_near(read_text(BANNER "array complex hermitian\n2 2\n1 0\n2 3\n4 0\n"), hermitian, 0, "array");
    assert_near(read_text(BANNER "coordinate complex hermitian\n2 2 3\n1 1 1 0\n2 1 2 3\n2 2 4 0\n"),
                hermitian, 0, "coordinate");
    assert_near(read_text(BANNER "coordinate pattern symmetric\n2 2 1\n2 1\n"),
                by_rows(2, 2, NUMBERS(0, 1, 1, 0)), 0, "pattern");
    assert_near(read_text(" (1+0j) (2-3j)\n (2+3j) (4+0j)\n"), hermitian, 0, "savetxt");
    assert_near(read_text("1,2-3i\n2+3i,4\n"), hermitian, 0, "MATLAB");
    assert_near(read_text("(1.0,0.0) ( 2.0, -3.0)\n(2.0,3.0) (4.0,0.0)\n"), hermitian, 0, "Fortran");
    assert_near(
        read_text(
            "t\n 3 1 1 1 0\nCHA 2 2 3 0\n(3I2) (3I2) (6F4.1)\n 1 3 4\n 1 2 2\n 1.0 0.0 2.0 3.0 4.0 0.0\n"),
        hermitian, 0, "Harwell-Boeing");
    int symmetry = 0;
    int64_t rows = 0, columns = 0;
    ck_assert(krylsq_matrix_structure(as_matrix(hermitian, CSR), &symmetry, &rows, &columns) == KRYLSQ_OK &&
              symmetry == KRYLSQ_HERMITIAN);
    ck_assert(krylsq_matrix_structure(as_matrix(by_rows(3, 3, NUMBERS(0, 1, 0, -1, 0, 0, 0, 0, 0)), DENSE),
                                      &symmetry, &rows, &columns) == KRYLSQ_OK);
    ck_assert(symmetry == KRYLSQ_SKEW_SYMMETRIC && rows == 1 && columns == 1);
}
END_TEST

START_TEST(right_hand_sides)
{
    static const char *const forms[] = {"1.5 2 3\n",
                                        "b\n1,5\n2\n3\n",
                                        "1,5e0\n2,0e0\n3,0e0\n",
                                        (BANNER "coordinate real general\n3 1 3\n1 1 1.5\n2 1 2\n3 1 3\n"),
                                        "1,5\n2,0\n3,0\n",
                                        "1\n2\n",
                                        "1\nnan\n3\n"};
    static const char *const complaints[] = {"decimal commas, or two columns", "3 rows are needed",
                                             "(2,1) is NaN"};
    krylsq_matrix *b = NULL;
    const int status = krylsq_matrix_read_columns(&b, 3, file_of("b", forms[_i], strlen(forms[_i])));
    if (_i < 4) {
        const mat read = entries_of(owned(b));
        assert_near(read, column(3, NUMBERS(1.5, 2, 3)), 0, forms[_i]);
    } else {
        assert_error(status, _i == 6 ? KRYLSQ_ERROR_NOT_FINITE : KRYLSQ_ERROR_FORMAT, complaints[_i - 4]);
    }
}
END_TEST

START_TEST(harwell_boeing_brings_its_right_hand_side)
{
    const char content[] = "t\n 4 1 1 1 1\nRUA 2 2 2 0\n(3I2) (2I2) (2F4.1) (2E8.1)\nF 1 0\n 1 2 3\n 1 2\n "
                           "2.0 4.0\n 6.0E+00-8.0E+00\n";
    krylsq_matrix *A = NULL, *b = NULL;
    krylsq_matrix_read(&A, &b, file_of("f.rua", content, sizeof content - 1));
    const mat side = entries_of(owned(b));
    assert_solves(solve_on(owned(A), side, ""), column(2, NUMBERS(3, -2)), 1e-15, "x");
}
END_TEST

static const char *const wrong[][2] = {
    {BANNER "coordinate real general\n2 2 2\n1 1 1\n", "line 4: the file ends after 1 of its 2"},
    {BANNER "coordinate real general\n2 2 1\n1 1\n", "line 3: expected a number"},
    {BANNER "coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "line 4: more entries"},
    {BANNER "coordinate real general\n2 2 1\n0 1 1\n", "line 3: entry (0,1)"},
    {BANNER "coordinate real general\n2 2 1\n1 1 2,5\n", "'2,5'"},
    {BANNER "coordinate real general\n2 2 1\n1 1 1 7\n", "the end of the line"},
    {BANNER "coordinate real general\n1 1 1\n1 1 1e999\n", "fits a double"},
    {BANNER "coordinate real general\n9 9 2000000000\n", "more than the file can hold"},
    {BANNER "coordinate real general\n2000000000 2000000000 1\n1 1 1\n", "too large"},
    {BANNER "coordinate real general\n3000000000 1 1\n1 1 1\n", "32-bit"},
    {BANNER "array real general\n100000 100000\n1\n", "more than the file can hold"},
    {BANNER "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "line 4: a symmetric file"},
    {BANNER "coordinate real symmetric\n2 3 0\n", "square"},
    {BANNER "list real general\n", "coordinate or array"},
    {"1 2 3\n4 5\n", "line 2: this row has 2"},
    {"1,,3\n4,5,6\n", "line 1: column 2 is empty"},
    {"a,b,c\n1.5,2,\n4,5,\n", "line 2: column 3 is empty"},
    {"a\tb\tc\td\n1.5\t2\t\t\n4\t5\t\t\n", "line 2: column 3 is empty"},
    {"a;b;c\n1;2;3\n4;5;\"\"\n", "line 3: column 3 is empty"},
    {"\"a\nb\",c\n1.5,2\n3,x\n", "line 4: 'x'"},
    {"a,b\n1.5,\"2\n3\"\n", "'2 3' in column 2"},
    {"1 2\n3 x\n", "line 2: 'x'"},
    {"1.2x\n3\n", "line 1"},
    {"NA\n3\n", "line 1"},
    {"1\n#N/A\n3\n", "line 2"},
    {"1.234,5;2\n", "decimal mark"},
    {"1,234\t5\n", "thousands"},
    {"0,1\n1.0,0.5\n", "--header"},
    {"r1,1,2\nr2,3,4\n", "label"},
    {"1.5,2\n(8.125),4\n", "line 2: the brackets in column 1"},
    {"saved by hand\n" BANNER "coordinate real general\n2 2 1\n1 1 5\n", "line 1: expected the banner"},
    {"x,2\n3,4\n", "neither"},
    {"", "no rows"},
    {"1,2345\n2,5\n", "decimal commas"},
    {"t\n 3 1 1 1\nRUE 2 2 2 0\n(3I2) (2I2) (2F4.1)\n", "elemental"},
    {"t\n 3 1 1 1\nRUA 2 2 2 0\n(3I2) (2I2) (2F4.1)\n 1 4 3\n 1 2\n 1.0 2.0\n",
     "line 5: the column pointers"},
    {"t\n 3 1 1 1\nRUA 2 2 2 0\n(3I2) (2I2) (2A4)\n", "Fortran format"},
    {"\x93NUMPY\x07", "header"}};

START_TEST(wrong_files_name_the_cause)
{
    krylsq_matrix *A = NULL;
    assert_error(krylsq_matrix_read(&A, NULL, file_of("wrong", wrong[_i][0], strlen(wrong[_i][0]))),
                 KRYLSQ_ERROR_FORMAT, wrong[_i][1]);
    ck_assert_ptr_null(A);
}
END_TEST

static const char *npy_file(const char *type, const char *rest, const char *data, size_t size)
{
    char bytes[256] = "\x93NUMPY\x01";
    bytes[8] = (char)snprintf(bytes + 10, 120, "{'descr': '%s', 'fortran_order': %s, }\n", type, rest);
    memcpy(bytes + 10 + bytes[8], data, size);
    return file_of("a.npy", bytes, 10 + bytes[8] + size);
}

START_TEST(npy_of_every_type)
{
    static const struct {
        const char *type, *bytes;
        size_t size;
        number value;
    } cases[] = {{"|b1", "\1", 1, 1},
                 {"|i1", "\xfe", 1, -2},
                 {"|u1", "\xfe", 1, 254},
                 {">i2", "\xff\xfd", 2, -3},
                 {"<u2", "\1\1", 2, 257},
                 {"<i4", "\xff\xff\xff\xff", 4, -1},
                 {">u4", "\0\1\0\0", 4, 65536},
                 {">i8", "\0\0\0\1\0\0\0\0", 8, 4294967296.0},
                 {"<u8", "\0\0\0\0\0\0\0\x80", 8, 0x1p63},
                 {"<f2", "\0\xbe", 2, -1.5},
                 {">f4", "\x3f\xc0\0\0", 4, 1.5},
                 {">f8", "\x40\x04\0\0\0\0\0\0", 8, 2.5},
                 {">c8", "\x3f\x80\0\0\xc0\0\0\0", 8, 1 - 2 * I}};
    krylsq_matrix *A = NULL;
    for (int k = 0; k < LENGTH(cases); k++)
        ck_assert_msg(entries_of(read_matrix(npy_file(cases[k].type, "False, 'shape': (1,)", cases[k].bytes,
                                                      cases[k].size)))
                              .a[0] == cases[k].value,
                      "%s", cases[k].type);
    const mat by_row = entries_of(read_matrix(npy_file("|u1", "False, 'shape': (2, 3)", "\1\2\3\4\5\6", 6))),
              by_column =
                  entries_of(read_matrix(npy_file("|u1", "True, 'shape': (2, 3)", "\1\4\2\5\3\6", 6)));
    assert_near(by_row, by_rows(2, 3, NUMBERS(1, 2, 3, 4, 5, 6)), 0, "C order");
    assert_near(by_column, by_row, 0, "Fortran order");
    assert_error(krylsq_matrix_read(&A, NULL, npy_file("<f8", "False, 'shape': (100000, 100000)", "", 0)),
                 KRYLSQ_ERROR_FORMAT, "the file holds 0");
    assert_error(krylsq_matrix_read(&A, NULL, npy_file("|O", "False, 'shape': (1,)", "", 0)),
                 KRYLSQ_ERROR_FORMAT, "numeric");
    assert_error(krylsq_matrix_read(&A, NULL, npy_file("|u1", "False, 'shape': (1, 1, 1)", "\1", 1)),
                 KRYLSQ_ERROR_FORMAT, "dimensions");
}
END_TEST

START_TEST(every_format_round_trips_every_double)
{
    static const char *const names[] = {"a.mtx", "a.npy", "a.csv", "a.tsv", "a.txt", "a.MTX.gz", "a.npy.gz"};
    for (int variant = 0; variant < 12; variant++) {
        const mat M = thinned(random_mat(5, 1 + variant / 4, variant & 1), 0.7);
        M.a[0] = DBL_MAX, M.a[1] = DBL_TRUE_MIN, M.a[2] = 1e-5, M.a[3] = 12;
        ck_assert_int_eq(
            krylsq_matrix_write(as_matrix(M, variant & 2 ? CSR : ROW_MAJOR), temporary(names[_i])),
            KRYLSQ_OK);
        const mat back = entries_of(read_matrix(temporary(names[_i])));
        ck_assert(back.m == M.m && back.n == M.n);
        for (int k = 0; k < M.m * M.n; k++)
            ck_assert(back.a[k] == M.a[k]);
    }
}
END_TEST

START_TEST(output_is_whole_or_absent)
{
    const krylsq_matrix *large = as_matrix(random_mat(300, 30, false), DENSE);
    const char *path = temporary("x.mtx");
    struct rlimit before, small;
    glob_t files;
    krylsq_matrix *A = NULL;
    ck_assert(krylsq_matrix_write(as_matrix(ones(2), DENSE), path) == KRYLSQ_OK &&
              getrlimit(RLIMIT_FSIZE, &before) == 0);
    small = (struct rlimit){20000, before.rlim_max};
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &small);
    const int status = krylsq_matrix_write(large, path);
    setrlimit(RLIMIT_FSIZE, &before);
    assert_error(status, KRYLSQ_ERROR_FILE, "cannot write");
    ck_assert_int_eq(entries_of(read_matrix(path)).m, 2);
    ck_assert(krylsq_check_output(temporary("y.npy")) == KRYLSQ_OK &&
              glob(temporary("*"), 0, NULL, &files) == 0 && files.gl_pathc == 1);
    globfree(&files);
    assert_error(krylsq_matrix_write(large, "/dev/full"), KRYLSQ_ERROR_FILE, "space");
    assert_error(krylsq_check_output(temporary("x.xlsx")), KRYLSQ_ERROR_FILE, "extension");
    assert_error(krylsq_check_output(temporary("missing/x.mtx")), KRYLSQ_ERROR_FILE, "cannot write");
    ck_assert(krylsq_matrix_write(large, temporary("cut.mtx.gz")) == KRYLSQ_OK &&
              truncate(temporary("cut.mtx.gz"), 5000) == 0);
    assert_error(krylsq_matrix_read(&A, NULL, temporary("cut.mtx.gz")), KRYLSQ_ERROR_FILE, "cut short");
    assert_error(krylsq_matrix_read(&A, NULL, temporary("")), KRYLSQ_ERROR_FILE, "cannot read");
    assert_error(krylsq_matrix_read(&A, NULL, file_of("no-banner.mtx", "1 1 1\n1 1 2\n", 12)),
                 KRYLSQ_ERROR_FORMAT, "banner");
}
END_TEST

/* The build makes this locale, in LOCPATH. */
START_TEST(a_decimal_comma_locale_changes_nothing)
{
    char content[128] = "";
    ck_assert_ptr_nonnull(setlocale(LC_NUMERIC, "de_DE.UTF-8"));
    const char source[] =
        BANNER "coordinate real general\n1 2 2\n1 1 2.5\n1 2 2.5000000000000000000000000001e-50\n";
    const krylsq_matrix *A = read_matrix(file_of("a.mtx", source, sizeof source - 1));
    ck_assert(entries_of(A).a[0] == 2.5 && entries_of(A).a[1] == 2.5e-50 &&
              krylsq_matrix_write(A, temporary("b.mtx")) == KRYLSQ_OK);
    FILE *file = fopen(temporary("b.mtx"), "r");
    ck_assert(file && fread(content, 1, sizeof content - 1, file) > 0 && fclose(file) == 0 &&
              strstr(content, "\n1 1 2.5\n"));
    ck_assert_int_eq(krylsq_set_real(solver_for(A, "tol=0.5"), "damp", 0.25), KRYLSQ_OK);
    ck_assert_str_eq(text("%g", 2.5), "2,5");
    setlocale(LC_NUMERIC, "C");
}
END_TEST

/* Every file opens, and those that hold one matrix in two forms agree. */
START_TEST(the_public_format_samples)
{
    glob_t files;
    int twins = 0;
    ck_assert_int_eq(glob(data_file("formats/*"), 0, NULL, &files), 0);
    for (size_t k = 0; k < files.gl_pathc; k++) {
        const char *path = files.gl_pathv[k];
        const mat M = entries_of(read_matrix(path));
        const char *twin =
            strstr(path, "nist_ex1_") ? data_file("formats/nist_ex1.mtx")
            : strstr(path, "illc1033")
                ? data_file("lsq/illc1033.mtx")
                : text(strstr(path, ".rra") ? "%.*s.mtx" : "%.*s_general.mtx", (int)strlen(path) - 4, path);
        if (access(twin, R_OK) == 0 && ++twins)
            assert_near(M, entries_of(read_matrix(twin)), 0, path);
    }
    globfree(&files);
    ck_assert_int_ge(twins, 13);
}
END_TEST

void register_tests(void)
{
    add_test(loose_files_read_as_the_clean_one, LENGTH(tables));
    add_test(utf_16_in_either_order, 4);
    add_test(symmetries_and_complex_entries, 1);
    add_test(right_hand_sides, 7);
    add_test(harwell_boeing_brings_its_right_hand_side, 1);
    add_test(wrong_files_name_the_cause, LENGTH(wrong));
    add_test(npy_of_every_type, 1);
    add_test(every_format_round_trips_every_double, 7);
    add_test(output_is_whole_or_absent, 1);
    add_test_if(getenv("LOCPATH") != NULL, a_decimal_comma_locale_changes_nothing, 1);
    add_data_test(the_public_format_samples, 1);
}
