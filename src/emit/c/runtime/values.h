/* The values that the model's functions compute with, and the standard library's external functions. */
#ifndef DAEC_VALUES_H
#define DAEC_VALUES_H

enum { DAEC_MOST_DIMENSIONS = 8, DAEC_MOST_DEPTH = 1000 };

typedef struct daec_node daec_node;

/* A scalar has no node. */
typedef struct {
    double x;
    daec_node *node;
} daec_value;

typedef void daec_function(daec_instance *m, const daec_value *in, daec_value *out);

/* An array with its items row by row, a record, or a function with its inputs, of which the open ones are daec_open.
 * A node that two places may hold is marked as shared, and is copied before it is changed. */
struct daec_node {
    int is_shared, rank, count, capacity, sizes[DAEC_MOST_DIMENSIONS];
    daec_value *items;
    daec_function *function;
};

/* One step to a part of a value: a field, or if that is -1, subscripts. The subscript `:` is daec_open. */
typedef struct {
    int field, count;
    const daec_value *subscripts;
} daec_part;

extern const daec_node daec_open_node;
extern const daec_value daec_open;

#define DAEC_N(number) ((daec_value){number, NULL})
#define DAEC_RANK(value) ((value).node ? (value).node->rank : 0)
#define DAEC_COUNT(value) (DAEC_RANK(value) ? (value).node->count : 1)

/* Item k of an array. A scalar goes with every item. */
#define DAEC_AT(value, k) (DAEC_RANK(value) ? (value).node->items[k] : (value))

daec_value daec_keep(daec_value value);
daec_value daec_array(daec_instance *m, int rank, const int *sizes, const daec_value *items);
daec_value daec_record(daec_instance *m, int count, const daec_value *fields);
daec_value daec_closure(daec_instance *m, daec_function *function, int count, const daec_value *inputs);
daec_value daec_bind(daec_instance *m, daec_value closure, int count, const daec_value *inputs);
daec_value daec_stack(daec_instance *m, int depth, const int *outer, const daec_value *parts, int rank);
daec_value daec_like(daec_instance *m, int count, const daec_value *operands);
daec_value daec_select(daec_instance *m, daec_value whole, int length, const daec_part *path, int rank);
void daec_store(daec_instance *m, daec_value *whole, int length, const daec_part *path, daec_value value,
                unsigned fixed);
void daec_put(daec_instance *m, daec_value *whole, int position, double x);
int daec_item(daec_instance *m, daec_value vector, double subscript);
int daec_cell(daec_instance *m, daec_value matrix, double row, double column);
void daec_push(daec_instance *m, daec_value *list, daec_value row);
void daec_check(daec_instance *m, daec_value array, int dimension, double size, const char *name);
void daec_invoke(daec_instance *m, daec_value closure, const daec_value *in, daec_value *out);
daec_value daec_map(daec_instance *m, daec_value closure, int count, const daec_value *in, const int *depths,
                    int outputs, int rank);
void daec_drain(daec_instance *m, daec_value value, double *results, int count, const char *name);
void daec_mismatch(daec_instance *m);
void daec_assertion(daec_instance *m, double message, int is_warning);
void daec_difference(daec_instance *m, daec_routine *routine, const double *x, int count, int position, double *y,
                     int results);

/* operators.c */
typedef daec_value daec_operator(daec_instance *m, int count, const daec_value *x, int rank);
daec_operator daec_range, daec_size, daec_fill, daec_identity, daec_diagonal, daec_linspace, daec_transpose,
    daec_symmetric, daec_cross, daec_skew, daec_outer_product, daec_reshape, daec_sum, daec_product, daec_sum_of_rows,
    daec_multiply, daec_matrix_power;
daec_value daec_concatenate(daec_instance *m, int count, const daec_value *x, int along);
double daec_extreme(daec_value array, double sign, double otherwise);
double daec_range_length(daec_instance *m, double start, double step, double stop);
double daec_quotient(daec_instance *m, double a, double b);
double daec_defined(daec_instance *m, double value, double a, double b, const char *name);
double daec_literal(daec_instance *m, double ordinal, int count);
double daec_join(daec_instance *m, int count, const double *parts);
double daec_format(daec_instance *m, double value, const char *format);
double daec_digits(daec_instance *m, double value, double digits);
double daec_pad(daec_instance *m, const char *text, double length, double is_left);

/* Arguments of external functions: C has matrices row by row, and FORTRAN column by column. */
typedef enum { DAEC_DOUBLES, DAEC_INTS, DAEC_TEXTS } daec_element;
void *daec_export(daec_instance *m, daec_value array, daec_element element, int is_fortran);
daec_value daec_import(daec_instance *m, daec_value like, const void *items, daec_element element, int is_fortran);
void *daec_pointer(daec_instance *m, double handle);
double daec_handle(daec_instance *m, void *pointer, daec_routine *destructor);

/* A table as values and slopes on a grid. In two dimensions a node has four numbers: the value, its slope along the
 * second axis, and the slopes of these two along the first. */
typedef struct {
    int count;
    enum { DAEC_STEPS, DAEC_LINES, DAEC_CUBICS } pieces;
    enum { DAEC_HOLD, DAEC_SLOPE, DAEC_PERIODIC, DAEC_REFUSE } outside;
    const double *points;
} daec_axis;

typedef struct {
    daec_axis axes[2];
    int output_count, event_count;
    const double *nodes, *events;
    double start, shift;
} daec_table;

/* The objects that daec has made while compiling, by their handles from 1. */
extern const daec_table *const daec_objects[];
extern const int daec_object_count;

/* library.c */
double daec_curve(daec_instance *m, const daec_table *table, int order, int output, double u, double rate,
                  double second);
double daec_surface(daec_instance *m, const daec_table *table, int order, const double *path);
double daec_in_time(daec_instance *m, const daec_table *table, int order, int output, const double *path);
double daec_table_event(const daec_table *table, double time);
double daec_bound(const daec_table *table, int axis, int is_upper);
double daec_xorshift(const int *in, int *out, int size);
double daec_impure_random(daec_instance *m, int id);
int daec_fourier(daec_instance *m, const double *signal, int length, double *amplitudes, double *phases);
int daec_gauss(int size, int sides, double *matrix, int stride, double *solution, int side_stride);
const char *daec_substring(daec_instance *m, const char *text, int first, int last);
int daec_compare(const char *first, const char *second, int is_case_sensitive);
int daec_hash(const char *text);
int daec_skip_space(const char *text, int first);
void daec_print(daec_instance *m, const char *text, const char *file);
const char *daec_full_path(daec_instance *m, const char *name);
int daec_file_type(const char *file);
int daec_write_matrix(daec_instance *m, const char *file, const char *name, const double *matrix, int rows, int columns,
                      int appends);

/* What ModelicaError and its like act on, while one of the model's own C functions runs. */
void daec_enter_external(daec_instance *m);

#endif
