static void take_free_parameters(model_data *m, const double *x)
{
    for (int k = 0; k < MODEL_INIT_UNKNOWNS - MODEL_VARIABLES - MODEL_STATES; k++)
        m->parameters[free_parameters[k]] = x[MODEL_VARIABLES + MODEL_STATES + k];
    parameter_values(m, MODEL_START_TIME, 0.0, 0, 0, 0);
}

void model_reset(model_data *m)
{
    memset(m, 0, sizeof *m);
    memcpy(m->inputs, input_starts, sizeof m->inputs);
    take_free_parameters(m, model_init_solution);
}

int model_set_parameter(model_data *m, const char *name, double value)
{
    for (int k = 0; k < MODEL_PARAMETERS; k++) {
        if (model_parameter_is_tunable[k] && strcmp(model_parameter_names[k], name) == 0) {
            m->parameters[k] = value;
            m->is_set[k] = 1;
            parameter_values(m, MODEL_START_TIME, 0.0, 0, 0, 0);
            return 0;
        }
    }
    return -1;
}

void model_init_apply(model_data *m, const double *x, double *y, double *yp)
{
    for (int k = 0; k < MODEL_VARIABLES; k++) {
        y[k] = x[k];
        yp[k] = 0.0;
    }
    for (int k = 0; k < MODEL_STATES; k++)
        yp[model_states[k]] = x[MODEL_VARIABLES + k];
    take_free_parameters(m, x);
}

void model_start(model_data *m, double *y, double *yp)
{
    model_init_apply(m, model_init_solution, y, yp);
}

void model_differential(double *id)
{
    for (int k = 0; k < MODEL_VARIABLES; k++)
        id[k] = 0.0;
    for (int k = 0; k < MODEL_STATES; k++)
        id[model_states[k]] = 1.0;
}

void model_residual(model_data *m, double t, const double *y, const double *yp, double *residual)
{
    residual_values(m, t, 0.0, y, yp, residual);
}

void model_jacobian(model_data *m, double t, double cj, const double *y, const double *yp, double *entries)
{
    jacobian_values(m, t, cj, y, yp, entries);
}

int model_failed_assertion(model_data *m, double t, const double *y, const double *yp)
{
    assertion_values(m, t, 0.0, y, yp, m->conditions);
    for (int warning = 0; warning <= 1; warning++)
        for (int k = 0; k < MODEL_ASSERTIONS; k++)
            if (m->conditions[k] == 0.0 && model_assertion_is_warning[k] == warning)
                return k;
    return -1;
}

void model_init_residual(model_data *m, const double *x, double *residual)
{
    init_residual_values(m, MODEL_START_TIME, 0.0, x, 0, residual);
}

void model_init_jacobian(model_data *m, const double *x, double *entries)
{
    init_jacobian_values(m, MODEL_START_TIME, 0.0, x, 0, entries);
}
