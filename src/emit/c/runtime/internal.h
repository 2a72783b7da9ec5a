/* What the generated code and the fixed code share.
 *
 * Every value is a double in a numbered slot of the array v. What has no value is NaN, and a string or an external
 * object is a handle. Programs compute slots from slots, and return 1 after a fault. */
#ifndef DAEC_INTERNAL_H
#define DAEC_INTERNAL_H

#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { DAEC_TIME = 2, DAEC_INITIAL = 3, DAEC_TERMINAL = 4, DAEC_MESSAGE_SIZE = 1024 };

typedef int daec_program(daec_instance *m, double *v);

/* One instruction of a program, as data from which its derivatives are computed. */
typedef struct {
    enum {
        DAEC_DONE,
        DAEC_SKIP_UNLESS,
        DAEC_JUMP,
        DAEC_CALL,
        DAEC_SOLVE,
        DAEC_COPY,
        DAEC_ADD,
        DAEC_SUBTRACT,
        DAEC_MULTIPLY,
        DAEC_DIVIDE,
        DAEC_MULTIPLY_ADD,
        DAEC_SELECT,
        DAEC_SIN,
        DAEC_COS,
        DAEC_TAN,
        DAEC_ASIN,
        DAEC_ACOS,
        DAEC_ATAN,
        DAEC_SINH,
        DAEC_COSH,
        DAEC_TANH,
        DAEC_EXP,
        DAEC_LOG,
        DAEC_LOG10,
        DAEC_SQRT,
        DAEC_ABS,
        DAEC_ATAN2,
        DAEC_MINIMUM,
        DAEC_MAXIMUM,
        DAEC_MOD,
        DAEC_REM,
        DAEC_POWER,
        DAEC_STEPWISE
    } op;
    int to, a, b, c;
} daec_step;

/* Equations that are solved together. The program computes the residuals from the unknowns. */
typedef struct {
    int size;
    enum { DAEC_CONSTANT, DAEC_LINEAR, DAEC_NONLINEAR } linearity;
    daec_program *program;
    const daec_step *steps;
    const int *unknowns, *nominals, *residuals;
    /* The Jacobian's columns, row by row. No row has two columns of one group. */
    const int *starts, *columns, *groups;
    int group_count;
    const char *description;
} daec_block;

/* A loop through discrete values. */
typedef struct {
    daec_program *continuous, *updates, *discrete;
    int switch_count, variable_count;
    const int *switches, *variables;
    const char *description;
} daec_mixed;

typedef void daec_routine(daec_instance *m, const double *operands, double *results);

typedef struct {
    daec_routine *routine;
    int is_pure, operand_count, first_result, result_count;
    const int *operands;
} daec_site;

/* A relation or a step function, whose value is held between events. */
typedef struct {
    enum { DAEC_LESS, DAEC_AT_MOST, DAEC_GREATER, DAEC_AT_LEAST, DAEC_FLOOR, DAEC_CEIL, DAEC_TRUNCATE } kind;
    int value, guard, is_scheduled;
} daec_switch;

typedef struct {
    int value, derivative, nominal;
} daec_state;
typedef struct {
    int now, before;
} daec_pair;
typedef struct {
    int value, start, interval;
    const char *place;
} daec_sample;
typedef struct {
    int operand, lag, most, is_varying;
    const char *place;
} daec_delay;
typedef struct {
    int slot;
    const char *description;
} daec_computed;

typedef struct {
    enum { DAEC_ERROR, DAEC_WARNING, DAEC_TERMINATE } kind;
    /* Whether it counts in any round of an event iteration, and not only in the last. */
    int is_immediate;
    const char *place;
} daec_report;

typedef struct {
    int slot_count, block_count, switch_count, discrete_count, latch_count, sample_count, delay_count, report_count,
        computed_count, widest_call;
    /* Whether the compiled start values are only guesses, and whether the initialization sets parameters. */
    int is_unsolved, solves_parameters;
    const double *values;
    const daec_state *states;
    const daec_block *blocks;
    const daec_mixed *mixed;
    const daec_site *sites;
    const daec_switch *switches;
    /* The switch behind each event indicator. */
    const int *watched;
    const daec_pair *discretes, *latches;
    const daec_sample *samples;
    const daec_delay *delays;
    const daec_report *reports;
    const daec_computed *computed;
    const daec_step *output_steps;
} daec_tables;

extern const daec_tables daec_model;
extern const char *const daec_strings[];
extern const int daec_string_count;
daec_program daec_run_constants, daec_run_initial, daec_run_start, daec_run_event, daec_run_latch, daec_run_derivatives,
    daec_run_indicators, daec_run_checks, daec_run_outputs;

/* A list that grows. */
typedef struct {
    double *items;
    int count, capacity;
} daec_list;

/* Where a switch stands: how far its operands are from its threshold, and the farthest at any accepted point. */
typedef struct {
    double distance, peak, least_hysteresis, margin, due;
} daec_position;

/* The past of a delayed expression: pairs of a time and a value, and the times of jumps that have yet to come out. */
typedef struct {
    daec_list points, jumps;
    double released;
} daec_history;

/* The LU factors of a block. They are of no use once the epoch has passed. */
typedef struct {
    double *matrix, *vectors;
    int *order, rank;
    unsigned long epoch;
} daec_solver;

typedef struct daec_chunk daec_chunk;
typedef struct {
    void *pointer;
    daec_routine *destructor;
} daec_object;

struct daec_instance {
    /* The state, which daec_copy copies. */
    double *v, *ticks, *is_reported, *scales;
    /* For the unknowns of nonlinear blocks, by slot: their greatest sizes, and their values at the last two accepted
     * points, the later first. */
    double *peaks, *guesses[2];
    daec_position *positions;
    daec_history *histories;
    /* Pairs of a report and its message, and of a state and its new value. */
    daec_list raised, reinits;
    struct {
        double guess_times[2], event_time;
        int is_changed, is_solved, is_started, is_terminated, looks_ahead;
        int generator[33], generator_id;
    } run;
    /* The strings that functions have made, and a hash table of the handles of all strings. */
    char **strings;
    int string_count, *string_index, index_size;

    int has_outputs, is_persistent, is_out_of_memory;
    unsigned long epoch;
    daec_solver *solvers;
    /* A derivative for each slot, all zero between uses; and room for the operands and results of a call. */
    double *rates, *scratch;
    daec_logger *logger;
    void *context;
    /* The fault, and the first call that has failed in the present evaluation and among the constants. */
    char error[DAEC_MESSAGE_SIZE], failure[DAEC_MESSAGE_SIZE], constant_failure[DAEC_MESSAGE_SIZE];

    /* While a function runs: where a failure goes on, the place in the model, and the memory for arrays. */
    jmp_buf escape;
    const char *place;
    int depth;
    /* The places of the assertions that have warned. */
    const char *warned[64];
    daec_chunk *memory;
    daec_object *objects;
    int object_count;
};

/* instance.c */
int daec_fault(daec_instance *m, const char *format, ...);
int daec_undefined(daec_instance *m, int slot);
int daec_evaluate(daec_instance *m, daec_program *program);
void daec_append(daec_instance *m, daec_list *list, double item);
void daec_log(daec_instance *m, int is_warning, const char *format, ...);
int daec_solve_start(daec_instance *m);
void daec_find_scales(daec_instance *m);

/* calls.c */
const char *daec_text(const daec_instance *m, double handle);
double daec_intern(daec_instance *m, const char *text);
int daec_guarded(daec_instance *m, daec_routine *routine, const double *operands, double *results);
void daec_call(daec_instance *m, int site);
int daec_require(daec_instance *m, double value);
void daec_fail(daec_instance *m, const char *format, ...);
void *daec_allocate(daec_instance *m, size_t count, size_t size);
void daec_free_calls(daec_instance *m);

/* solve.c */
int daec_solve(daec_instance *m, int block);
void daec_refresh(daec_instance *m, int block);
void daec_substitute(daec_instance *m, int block, double *sides);

/* tangent.c */
void daec_differentiate(daec_instance *m, const daec_step *steps);
void daec_clear_rates(daec_instance *m, const daec_step *steps);
void daec_measure_terms(daec_instance *m, const daec_step *steps);

/* switches.c */
void daec_watch(daec_instance *m, int at, double a, double b);
void daec_update(daec_instance *m, int at, double a, double b);
int daec_widen(daec_position *position);
int daec_settle(daec_instance *m, int mixed);
int daec_is_same(double before, double now);

/* events.c */
double daec_indicator(const daec_instance *m, int indicator);
void daec_reinit(daec_instance *m, int state, double value);
void daec_raise(daec_instance *m, int report, double message);
double daec_delayed(const daec_instance *m, int delay, double lag);

/* Operators that pass on a missing value. One operand that decides is enough. */
#define DAEC_COMPARE(a, relation, b) (isnan(a) || isnan(b) ? (double)NAN : (double)((a)relation(b)))
#define DAEC_AND(a, b) ((a) == 0.0 || (b) == 0.0 ? 0.0 : (a) * (b))
#define DAEC_OR(a, b) ((a) == 1.0 || (b) == 1.0 ? 1.0 : (a) + (b))
#define DAEC_IF(condition, a, b) ((condition) == 0.0 ? (b) : isnan(condition) ? (double)NAN : (a))
#define DAEC_LESSER(a, b) ((b) < (a) || isnan(b) ? (b) : (a))
#define DAEC_GREATEST(a, b) ((b) > (a) || isnan(b) ? (b) : (a))
#define DAEC_SIGN(a) ((a) > 0.0 ? 1.0 : (a) < 0.0 ? -1.0 : (a) * 0.0)

#endif
