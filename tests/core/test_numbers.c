/* Numbers as text, against libc; and the option table. */
#include "core/number.h"
#include "support.h"

static void assert_parses_as_libc(const char *digits)
{
    double value = 0;
    const char *end = parse_real(digits, '.', &value);
    if (!end || *end || value != strtod(digits, NULL))
        ck_abort_msg("%s was read as %.17g", digits, value);
}

START_TEST(parsing_is_correctly_rounded)
{
    static const char *const hard[] = {"9007199254740993",
                                       "9007199254740993.0000000000000000000001",
                                       "2.2250738585072011e-308",
                                       "4.9e-324",
                                       "1e23",
                                       "1e-400",
                                       "0e999999999999",
                                       "1.7976931348623157e308",
                                       "0.000000000000000000000000000123456789012345678",
                                       "123456789012345678901234567890",
                                       "-0.0"};
    char digits[2048];
    for (int k = 0; k < LENGTH(hard); k++)
        assert_parses_as_libc(hard[k]);
    for (int k = 0; k < 200000; k++) {
        snprintf(digits, sizeof digits, "%.*e", k % 21, uniform() * pow(10, (k % 2 ? 12 : 300) * uniform()));
        assert_parses_as_libc(digits);
    }
    snprintf(digits, sizeof digits, "9007199254740993.%01000d", 1);
    assert_parses_as_libc(digits);
}
END_TEST

START_TEST(formatting_round_trips)
{
    for (int k = 0; k < 20000; k++) {
        char digits[NUMBER_LENGTH];
        const double value = uniform() * pow(10, 308 * uniform());
        format_real(value, digits);
        if (strtod(digits, NULL) != value)
            ck_abort_msg("%a was written as %s", value, digits);
    }
}
END_TEST

START_TEST(fortran_exponents_and_overflow)
{
    double value = 0;
    ck_assert(parse_real("1.5D2", '.', &value) && value == 150);
    ck_assert(parse_real("0.25-100", '.', &value) && value == 0.25e-100);
    ck_assert(parse_real("-2,5", ',', &value) && value == -2.5);
    ck_assert(!parse_real("1e999", '.', &value) && !parse_real(".", '.', &value));
}
END_TEST

START_TEST(bad_options_are_refused)
{
    static const char *const bad[][2] = {
        {"tol", "-1"},  {"tol", "nan"}, {"tol", "1e-3x"},   {"tol", ""},     {"max-iter", "1.5"},
        {"omega", "2"}, {"omega", "0"}, {"method", "gmre"}, {"sweeps", "0"}, {"damp", "inf"}};
    krylsq_solver *solver = solver_for(as_matrix(identity(2), DENSE), "");
    for (int k = 0; k < LENGTH(bad); k++)
        assert_error(krylsq_set_string(solver, bad[k][0], bad[k][1]), KRYLSQ_ERROR_OPTION, bad[k][0]);
    assert_error(krylsq_set_real(solver, "tolerance", 1), KRYLSQ_ERROR_OPTION, "unknown option 'tolerance'");
    assert_error(krylsq_set_int(solver, "rows", 1), KRYLSQ_ERROR_OPTION, "unknown option");
    ck_assert_int_eq(krylsq_set_string(solver, "max-iter", "1e6"), KRYLSQ_OK);
    ck_assert_int_eq(krylsq_set_int(solver, "seed", INT64_MAX), KRYLSQ_OK);
}
END_TEST

/* The names in the option table, and the rows of the solver's own table, are in the same order. */
START_TEST(every_method_reports_its_own_name)
{
    char *names = text("%s", krylsq_option_at(0)->values + strlen("auto "));
    for (const char *name = strtok(names, " "); name; name = strtok(NULL, " "))
        ck_assert_str_eq(solve(identity(2), DENSE, ones(2), text("method=%s", name)).report.method, name);
}
END_TEST

void register_tests(void)
{
    add_test(parsing_is_correctly_rounded, 1);
    add_test(formatting_round_trips, 1);
    add_test(fortran_exponents_and_overflow, 1);
    add_test(bad_options_are_refused, 1);
    add_test(every_method_reports_its_own_name, 1);
}
