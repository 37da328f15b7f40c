/* The refiner's decision after one round, as a table. */
#include <check.h>

#include "refine/decision.h"

void add_test(const TTest *test, int count);

#define RULES(...)                                                                                           \
    {                                                                                                        \
        .allowed = 1e-14, .contraction = 1e-6, .sigma_min = 1, __VA_ARGS__                                   \
    }
#define EASY RULES(.doubling = DOUBLING_ON_DEMAND)
#define HARD RULES(.doubling = DOUBLING_EXPECTED)
/* For an x of size 1. */
#define ROUND(backward, change, floor)                                                                       \
    {                                                                                                        \
        backward, change, change, 1, 1e-6, floor, floor, 0, NAN, change, false                               \
    }

enum { KEEPS = 0, APPLIES = 1, STOPS = 2, DOUBLES = 4 };

static const struct {
    const char *name;
    refinement_rules rules;
    refinement_state state;
    correction now;
    int expected;
} rows[] = {
    {"a first solve is always checked",
     EASY,
     {0, false, false, INFINITY, 0},
     ROUND(INFINITY, 1, 1e-16),
     APPLIES},
    {"a correction at the floor is not applied",
     EASY,
     {1, true, false, 1, 0},
     ROUND(1e-16, 2e-16, 1e-16),
     KEEPS | STOPS},
    {"nor one that would spoil the report's norms",
     RULES(.source = BY_SEMINORMAL_SOLVE, .doubling = DOUBLING_ON_DEMAND),
     {1, true, false, 1, 0},
     {1e-16, 2e-16, 2e-16, 1, 1e-6, 1e-16, 1e-16, 0, 1e-17, 2e-16, false},
     KEEPS | STOPS},
    {"unless the caller ignores those",
     RULES(.source = BY_SEMINORMAL_SOLVE, .doubling = DOUBLING_ON_DEMAND, .ignores_norms = true),
     {1, true, false, 1, 0},
     {1e-16, 2e-16, 2e-16, 1, 1e-6, 1e-16, 1e-16, 0, 1e-17, 2e-16, false},
     APPLIES | STOPS},
    {"a small one is the last", EASY, {1, true, false, 1, 0}, ROUND(1e-15, 1e-13, 1e-16), APPLIES | STOPS},
    {"unless x was not yet certified", EASY, {1, true, false, 1, 0}, ROUND(1e-13, 1e-13, 1e-16), APPLIES},
    {"a high floor calls for doubling",
     EASY,
     {1, true, false, 1, 0},
     ROUND(1e-16, 1e-10, 1e-10),
     APPLIES | DOUBLES},
    {"so does a stall", EASY, {1, true, false, 1e-9, 0}, ROUND(1e-12, 1e-9, 1e-16), KEEPS | DOUBLES},
    {"and a backward error that stays",
     EASY,
     {2, true, false, 1e-3, 0},
     ROUND(1e-9, 1e-6, 1e-16),
     APPLIES | DOUBLES},
    {"and a known condition",
     HARD,
     {0, false, false, INFINITY, 0},
     ROUND(INFINITY, 1, 1e-15),
     APPLIES | DOUBLES},
    {"slow corrections double only near the floor",
     RULES(.doubling = DOUBLING_EXPECTED, .source = BY_SEMINORMAL_SOLVE),
     {0, false, false, INFINITY, 0},
     ROUND(INFINITY, 1, 1e-15),
     APPLIES},
    {"a stall in doubled precision ends it",
     HARD,
     {3, true, true, 1e-9, 0},
     ROUND(1e-12, 1e-9, 1e-9),
     KEEPS | STOPS},
    {"doubled precision goes below the floor",
     HARD,
     {2, true, true, 1e-6, 0},
     ROUND(1e-16, 1e-9, 1e-6),
     APPLIES | DOUBLES},
    {"until eps", HARD, {3, true, true, 1e-9, 0}, ROUND(1e-16, 1e-14, 1e-6), APPLIES | STOPS},
    {"but not while the caller's units show a slower fall",
     HARD,
     {3, true, true, 1e-9, 1e-13},
     ROUND(1e-16, 1e-14, 1e-6),
     APPLIES | DOUBLES},
    {"a first correction in doubled precision can be the last",
     HARD,
     {2, true, true, INFINITY, 0},
     ROUND(1e-16, 1e-11, 1e-6),
     APPLIES | STOPS},
    {"unless a short column could hold its error",
     HARD,
     {2, true, true, INFINITY, 0},
     {1e-16, 1e-11, 1e-11, 1, 1e-6, 1e-6, 1e-6, 0, NAN, 1e-6, false},
     APPLIES | DOUBLES},
    {"where it is useless, a stall ends it",
     RULES(.doubling = DOUBLING_USELESS),
     {2, true, false, 1e-9, 0},
     ROUND(1e-12, 1e-9, 1e-16),
     KEEPS | STOPS},
    {"without a gap nothing is corrected",
     RULES(.has_no_gap = true),
     {1, true, false, 1, 0},
     ROUND(1e-16, 0.1, 1),
     KEEPS | STOPS},
    {"a tolerance spares the correction",
     RULES(.tol = 1e-6, .doubling = DOUBLING_ON_DEMAND),
     {1, true, false, 1, 0},
     ROUND(1e-15, 1e-8, 1e-9),
     KEEPS | STOPS},
    {"an inner stage needs no certificate",
     RULES(.tol = 1e-5, .is_inner = true),
     {0, false, false, INFINITY, 0},
     ROUND(INFINITY, 1, 1e-16),
     APPLIES | STOPS},
    {"NaN is never applied", HARD, {2, true, true, 1e-9, 0}, ROUND(NAN, NAN, 1e-16), KEEPS | STOPS}};

START_TEST(the_decision_follows_the_table)
{
    const decision d = decide_refinement(&rows[_i].rules, rows[_i].state, &rows[_i].now);
    const int found = d.applies * APPLIES + d.stops * STOPS + (!d.stops && d.next.doubled) * DOUBLES;
    ck_assert_msg(found == rows[_i].expected, "%s: %d", rows[_i].name, found);
}
END_TEST

void register_tests(void)
{
    add_test(the_decision_follows_the_table, COUNT_OF(rows));
}
