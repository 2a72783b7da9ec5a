/* Written by daec: a model F(t, y, y') = 0 of index 1, with a consistent start. C99; link with -lm. */
#ifndef MODEL_H_INCLUDED
#define MODEL_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

/* sizes */

/* One instance of the model. Threads may each use their own. It is large if the model is, so allocate it. */
typedef struct model_data {
    /* Read these, and change them with model_set_parameter. */
    double parameters[MODEL_PARAMETERS + 1];
    /* Set these to their values at t before each call. */
    double inputs[MODEL_INPUTS + 1];
    unsigned char is_set[MODEL_PARAMETERS + 1];
    double conditions[MODEL_ASSERTIONS + 1];
    double work[MODEL_WORK + 1];
} model_data;

/* Text is UTF-8, and each list of it ends with a null pointer. */
extern const char *const model_variable_names[];
extern const char *const model_variable_descriptions[];
extern const char *const model_parameter_names[];
extern const char *const model_parameter_descriptions[];
extern const char *const model_input_names[];
extern const char *const model_equation_origins[];
extern const char *const model_assertion_messages[];
extern const int model_assertion_is_warning[];
extern const int model_parameter_is_tunable[];

/* The indices of the MODEL_STATES differential variables. */
extern const int model_states[];

/* Gives parameters and inputs the values that the model was compiled with. Call this first. */
void model_reset(model_data *m);

/* Changes a parameter, and those that are bound to it. Returns 0, or -1 if there is no tunable one of that name.
   The start is then no longer consistent: solve the initialization system again. */
int model_set_parameter(model_data *m, const char *name, double value);

/* The consistent y and y' at MODEL_START_TIME, for the parameters as compiled. */
void model_start(model_data *m, double *y, double *yp);

/* 1 for each differential variable and 0 for each algebraic one, as IDASetId takes them. */
void model_differential(double *id);

void model_residual(model_data *m, double t, const double *y, const double *yp, double *residual);

/* dF/dy + cj*dF/dy', in compressed columns: the entries of column j are those from starts[j] to before starts[j + 1]. */
extern const int model_jacobian_starts[];
extern const int model_jacobian_rows[];
void model_jacobian(model_data *m, double t, double cj, const double *y, const double *yp, double *entries);

/* The index of an assertion that fails, errors before warnings, or -1. */
int model_failed_assertion(model_data *m, double t, const double *y, const double *yp);

/* The initialization system G(x) = 0. x holds y, then the derivatives of the states, then the parameters with
   fixed = false. Its solution for the parameters as compiled is a good guess for others. */
extern const double model_init_solution[];
extern const int model_init_jacobian_starts[];
extern const int model_init_jacobian_rows[];
void model_init_residual(model_data *m, const double *x, double *residual);
void model_init_jacobian(model_data *m, const double *x, double *entries);

/* Takes y, y' and the parameters with fixed = false from a solution x. */
void model_init_apply(model_data *m, const double *x, double *y, double *yp);

#ifdef __cplusplus
}
#endif

#endif
