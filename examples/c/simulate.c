/* Integrates a model with events by the classical Runge-Kutta method, and prints where it ends, a variable a line.
   Arguments of the form NAME=VALUE set parameters and inputs.

       daec models/events/thermostat.mo --emit c -o model.c
       cc -I. examples/c/simulate.c model.c -lm -o simulate && ./simulate lift=30 */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

enum { STEPS = 2000 };

static model_instance *m;
static double *states, *trial, *rates[4], *indicators;

static void require(int status)
{
    if (status != 0) {
        fprintf(stderr, "simulate: %s\n", model_error(m));
        exit(1);
    }
}

static void show(void *context, int is_warning, const char *message)
{
    (void)context;
    fprintf(stderr, "%s%s\n", is_warning ? "warning: " : "", message);
}

static void move_to(double time, double length, const double *slopes)
{
    for (int k = 0; k < model_state_count; k++)
        trial[k] = states[k] + length * slopes[k];
    model_set_time(m, time);
    model_set_states(m, trial);
}

/* Leaves the model at the end of a step from `states`, and says whether an indicator has changed its sign. */
static int step(double from, double to)
{
    const double shares[4] = {0, 0.5, 0.5, 1}, length = to - from;
    for (int stage = 0; stage < 4; stage++) {
        move_to(from + shares[stage] * length, shares[stage] * length, rates[stage > 0 ? stage - 1 : 0]);
        require(model_derivatives(m, rates[stage]));
    }
    for (int k = 0; k < model_state_count; k++)
        rates[0][k] = (rates[0][k] + 2 * rates[1][k] + 2 * rates[2][k] + rates[3][k]) / 6;
    move_to(to, length, rates[0]);
    require(model_indicators(m, indicators));
    for (int k = 0; k < model_indicator_count; k++)
        if (indicators[k] <= 0)
            return 1;
    return 0;
}

/* Steps to `to`, or by bisection to just after the first crossing, and returns the time reached. */
static double advance(double from, double to)
{
    model_get_states(m, states);
    if (!step(from, to))
        return to;
    for (double before = from, middle; (middle = (before + to) / 2) > before && middle < to;)
        *(step(from, middle) ? &to : &before) = middle;
    step(from, to);
    return to;
}

int main(int count, char **arguments)
{
    size_t n = (size_t)model_state_count;
    states = calloc(6 * n + (size_t)model_indicator_count + 1, sizeof *states);
    m = model_new(show, NULL);
    if (!states || !m)
        return 1;
    trial = states + n;
    for (size_t stage = 0; stage < 4; stage++)
        rates[stage] = states + (2 + stage) * n;
    indicators = states + 6 * n;

    for (int k = 1; k < count; k++) {
        char *sign = strrchr(arguments[k], '=');
        if (sign)
            *sign = '\0';
        require(model_set(m, model_find(arguments[k]), sign ? atof(sign + 1) : NAN));
    }
    require(model_initialize(m) || model_event(m, 0));
    for (double time = model_start_time; time < model_stop_time && !model_is_terminated(m);) {
        double scheduled = model_next_event(m), longest = (model_stop_time - model_start_time) / STEPS;
        int has_event;
        time = advance(time, fmin(fmin(time + longest, scheduled), model_stop_time));
        require(model_accept(m, &has_event));
        if (has_event || time == scheduled)
            require(model_event(m, time == model_stop_time));
    }
    require(model_finish(m));

    for (int k = 0; k < model_variable_count; k++) {
        const char *text;
        double value;
        if (model_variables[k].type == MODEL_STRING) {
            require(model_get_string(m, k, &text));
            printf("%s = %s\n", model_variables[k].name, text);
        } else {
            require(model_get(m, k, &value));
            printf("%s = %.17g\n", model_variables[k].name, value);
        }
    }
    model_free(m);
    free(states);
    return 0;
}
