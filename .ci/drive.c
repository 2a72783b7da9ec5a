/* Takes the thermostat's FMU through events, saved states, a reset, wrong calls and a failure, for the sanitizers. */
#include <assert.h>

#include "Thermostat_fmi.c"

static void count(void *faults, Thermostat_status status, const char *category, const char *message) {
    *(int *)faults += status == THERMOSTAT_FAILED && *category && *message;
}

static Thermostat_status update(void *c) {
    bool flags[5];
    double next;
    return fmi3UpdateDiscreteStates(c, flags, flags + 1, flags + 2, flags + 3, flags + 4, &next) ||
           fmi3EnterContinuousTimeMode(c);
}

/* Euler's method, with a state that is saved and restored at every step. */
static Thermostat_status run(void *c, double outside) {
    unsigned input = (unsigned)Thermostat_find("outside");
    void *saved = NULL;
    int status = fmi3SetFloat64(c, &input, 1, &outside, 1) || fmi3EnterInitializationMode(c, false, 0, 0, false, 0) ||
                 fmi3ExitInitializationMode(c) || update(c);
    for (int step = 1; step <= 500 && !status; step++) {
        double T, rate;
        bool has_event, ends;
        status = fmi3GetFMUState(c, &saved) || fmi3SetFMUState(c, saved) || fmi3GetContinuousStates(c, &T, 1) ||
                 fmi3GetContinuousStateDerivatives(c, &rate, 1) || fmi3SetTime(c, 0.01 * step) ||
                 fmi3SetContinuousStates(c, &(double){T + 0.01 * rate}, 1) ||
                 fmi3CompletedIntegratorStep(c, true, &has_event, &ends) ||
                 (has_event && (fmi3EnterEventMode(c) || update(c)));
    }
    fmi3FreeFMUState(c, &saved);
    return status || fmi3Terminate(c);
}

int main(void) {
    int faults = 0;
    double value;
    void *c = fmi3InstantiateModelExchange("room", THERMOSTAT_TOKEN, NULL, false, false, &faults, count);
    assert(c && !fmi3InstantiateModelExchange("room", "another", NULL, false, false, &faults, count));
    assert(fmi3GetFloat64(c, &(unsigned){9999}, 1, &value, 1) && fmi3GetContinuousStates(c, &value, 2) &&
           fmi3Terminate(c));
    assert(!run(c, 10) && !fmi3Reset(c) && run(c, -50) && faults == 5);
    fmi3FreeInstance(c);
    return 0;
}
