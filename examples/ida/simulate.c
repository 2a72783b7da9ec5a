/* Integrates the model in model.c with SUNDIALS IDA 6 or 7, and prints the trajectory as CSV.
   Arguments of the form NAME=VALUE change parameters. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <ida/ida.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <sunmatrix/sunmatrix_sparse.h>

#include "model.h"

#if SUNDIALS_VERSION_MAJOR < 7
#define SUN_COMM_NULL NULL
#endif

enum { INTERVALS = 500 };

static void require(int holds, const char *complaint, const char *subject)
{
    if (!holds) {
        fprintf(stderr, "simulate: %s%s\n", complaint, subject);
        exit(1);
    }
}

static void set_pattern(SUNMatrix matrix, int size, const int *starts, const int *rows)
{
    for (int column = 0; column <= size; column++)
        SM_INDEXPTRS_S(matrix)[column] = starts[column];
    for (int entry = 0; entry < starts[size]; entry++)
        SM_INDEXVALS_S(matrix)[entry] = rows[entry];
}

static int residual(double t, N_Vector y, N_Vector yp, N_Vector r, void *model)
{
    model_residual(model, t, NV_DATA_S(y), NV_DATA_S(yp), NV_DATA_S(r));
    /* A positive result makes IDA try a shorter step. */
    return !isfinite(N_VL1Norm(r));
}

static int jacobian(double t, double cj, N_Vector y, N_Vector yp, N_Vector r, SUNMatrix matrix, void *model,
                    N_Vector spare1, N_Vector spare2, N_Vector spare3)
{
    (void)r, (void)spare1, (void)spare2, (void)spare3;
    set_pattern(matrix, MODEL_VARIABLES, model_jacobian_starts, model_jacobian_rows);
    model_jacobian(model, t, cj, NV_DATA_S(y), NV_DATA_S(yp), SM_DATA_S(matrix));
    return 0;
}

/* Newton's method on the initialization system, from its solution for the parameters as compiled. */
static void solve_start(model_data *model, N_Vector y, N_Vector yp, SUNContext context)
{
    N_Vector x = N_VNew_Serial(MODEL_INIT_UNKNOWNS, context), step = N_VClone(x);
    SUNMatrix matrix = SUNSparseMatrix(MODEL_INIT_UNKNOWNS, MODEL_INIT_UNKNOWNS, MODEL_INIT_JACOBIAN_ENTRIES, CSC_MAT, context);
    SUNLinearSolver solver = SUNLinSol_KLU(x, matrix, context);
    set_pattern(matrix, MODEL_INIT_UNKNOWNS, model_init_jacobian_starts, model_init_jacobian_rows);
    memcpy(NV_DATA_S(x), model_init_solution, MODEL_INIT_UNKNOWNS * sizeof(double));
    int rounds = 0;
    do {
        model_init_residual(model, NV_DATA_S(x), NV_DATA_S(step));
        model_init_jacobian(model, NV_DATA_S(x), SM_DATA_S(matrix));
        require(rounds++ < 50 && SUNLinSolSetup(solver, matrix) == 0 && SUNLinSolSolve(solver, matrix, step, step, 0) == 0,
                "no consistent start for these parameters", "");
        N_VLinearSum(1, x, -1, step, x);
    } while (!(N_VL1Norm(step) <= 1e-12 * (1 + N_VL1Norm(x))));
    model_init_apply(model, NV_DATA_S(x), NV_DATA_S(y), NV_DATA_S(yp));
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    N_VDestroy(step);
    N_VDestroy(x);
}

static void print_header(void)
{
    printf("time");
    for (int k = 0; k < MODEL_VARIABLES; k++) {
        /* A spreadsheet takes a leading apostrophe to mean text, not a formula. */
        printf(strchr("=+-@", model_variable_names[k][0]) ? ",\"'" : ",\"");
        for (const char *c = model_variable_names[k]; *c; c++)
            printf(*c == '"' ? "\"%c" : "%c", *c);
        printf("\"");
    }
    printf("\n");
}

int main(int count, char **arguments)
{
    static model_data model;
    SUNContext context;
    require(SUNContext_Create(SUN_COMM_NULL, &context) == 0, "cannot start SUNDIALS", "");
    N_Vector y = N_VNew_Serial(MODEL_VARIABLES, context), yp = N_VClone(y);

    model_reset(&model);
    model_start(&model, NV_DATA_S(y), NV_DATA_S(yp));
    for (int k = 1; k < count; k++) {
        char *sign = strrchr(arguments[k], '='), *end;
        require(sign != NULL, "expected NAME=VALUE: ", arguments[k]);
        double value = strtod(sign + 1, &end);
        require(end != sign + 1 && *end == '\0', "not a number: ", arguments[k]);
        *sign = '\0';
        require(model_set_parameter(&model, arguments[k], value) == 0, "no tunable parameter: ", arguments[k]);
    }
    if (count > 1)
        solve_start(&model, y, yp, context);

    void *ida = IDACreate(context);
    SUNMatrix matrix = SUNSparseMatrix(MODEL_VARIABLES, MODEL_VARIABLES, MODEL_JACOBIAN_ENTRIES, CSC_MAT, context);
    SUNLinearSolver solver = SUNLinSol_KLU(y, matrix, context);
    int fault = IDAInit(ida, residual, MODEL_START_TIME, y, yp)
        || IDASetUserData(ida, &model)
        || IDASStolerances(ida, MODEL_TOLERANCE / 100, MODEL_TOLERANCE / 100)
        || IDASetLinearSolver(ida, solver, matrix)
        || IDASetJacFn(ida, jacobian)
        || IDASetMaxNumSteps(ida, 1000000)
        || IDASetStopTime(ida, MODEL_STOP_TIME);
    require(!fault, "cannot set IDA up", "");

    print_header();
    for (int row = 0; row <= INTERVALS; row++) {
        double t = row == INTERVALS ? MODEL_STOP_TIME : MODEL_START_TIME + (MODEL_STOP_TIME - MODEL_START_TIME) * row / INTERVALS;
        require(row == 0 || IDASolve(ida, t, &t, y, yp, IDA_NORMAL) >= 0, "IDA failed", "");
        int failed = model_failed_assertion(&model, t, NV_DATA_S(y), NV_DATA_S(yp));
        if (failed >= 0)
            require(model_assertion_is_warning[failed], "an assertion fails: ", model_assertion_messages[failed]);
        printf("%.12g", t);
        for (int k = 0; k < MODEL_VARIABLES; k++)
            printf(",%.12g", NV_Ith_S(y, k));
        printf("\n");
    }

    IDAFree(&ida);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    N_VDestroy(yp);
    N_VDestroy(y);
    SUNContext_Free(&context);
    return 0;
}
