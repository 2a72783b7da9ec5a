/* FMI 3.0 for Model Exchange. The standard asks for all functions, also those of other interfaces and types. */

#include <stdbool.h>

#ifdef FMI3_FUNCTION_PREFIX
#define DAEC_API(type, name) type DAEC_PREFIXED(FMI3_FUNCTION_PREFIX, name)
#else
#define DAEC_API(type, name) DAEC_EXPORT type name
#endif
#define DAEC_FUNCTION(name) DAEC_API(daec_status, name)

typedef void daec_log_callback(void *environment, daec_status status, const char *category, const char *message);

static void daec_send(const daec_component *c, daec_status status, const char *category, const char *message) {
    ((daec_log_callback *)c->logger)(c->environment, status, category, message);
}

DAEC_API(const char *, fmi3GetVersion)(void) { return "3.0"; }

DAEC_FUNCTION(fmi3SetDebugLogging)(daec_component *c, bool is_on, size_t count, const char *const *categories) {
    (void)is_on, (void)count, (void)categories;
    return c ? DAEC_OK : DAEC_FAILED;
}

DAEC_API(void *, fmi3InstantiateModelExchange)(const char *name, const char *token, const char *resources,
                                               bool is_visible, bool is_logging, void *environment,
                                               daec_log_callback *logger) {
    (void)resources, (void)is_visible, (void)is_logging;
    return daec_instantiate((daec_component){NULL, 0, 0.0, daec_send, (void (*)(void))logger, environment, NULL}, name,
                            token, 1);
}

DAEC_API(void, fmi3FreeInstance)(daec_component *c) { daec_release(c); }
DAEC_FUNCTION(fmi3Reset)(daec_component *c) { return daec_reset(c); }

DAEC_FUNCTION(fmi3EnterInitializationMode)(daec_component *c, bool has_tolerance, double tolerance, double start,
                                           bool has_stop, double stop) {
    (void)has_tolerance, (void)tolerance;
    DAEC_REQUIRE(DAEC_INSTANTIATED);
    daec_set_time(c->m, start);
    c->stop_time = has_stop ? stop : INFINITY;
    return daec_enter(c, DAEC_INITIALIZING, 0);
}

DAEC_FUNCTION(fmi3ExitInitializationMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_INITIALIZING);
    return daec_enter(c, DAEC_EVENT_MODE, daec_initialize(c->m));
}

DAEC_FUNCTION(fmi3Terminate)(daec_component *c) {
    DAEC_REQUIRE(DAEC_RUNNING);
    return daec_enter(c, DAEC_ENDED, daec_finish(c->m));
}

#define DAEC_ACCESSORS(name, type, types)                                                                          \
    DAEC_FUNCTION(fmi3Get##name)(daec_component *c, const unsigned *references, size_t count, type *values,       \
                                 size_t size) {                                                                    \
        DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, size, (int)count);                                                        \
        DAEC_GET(types, type);                                                                                     \
    }                                                                                                              \
    DAEC_FUNCTION(fmi3Set##name)(daec_component *c, const unsigned *references, size_t count, const type *values, \
                                 size_t size) {                                                                    \
        DAEC_REQUIRE_SIZE(DAEC_ANY_MODE & ~DAEC_ENDED, size, (int)count);                                          \
        DAEC_PUT(types, values[k]);                                                                                \
    }

DAEC_ACCESSORS(Float64, double, 1 << DAEC_REAL)
DAEC_ACCESSORS(Int32, int32_t, 1 << DAEC_INTEGER)
DAEC_ACCESSORS(Int64, int64_t, 1 << DAEC_ENUMERATION)
DAEC_ACCESSORS(Boolean, bool, 1 << DAEC_BOOLEAN)

DAEC_FUNCTION(fmi3GetString)(daec_component *c, const unsigned *references, size_t count, const char **values,
                             size_t size) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, size, (int)count);
    return daec_get_strings(c, references, count, values);
}

DAEC_FUNCTION(fmi3SetString)(daec_component *c, const unsigned *references, size_t count, const char *const *values,
                             size_t size) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE & ~DAEC_ENDED, size, (int)count);
    DAEC_PUT(1 << DAEC_STRING, daec_intern(c->m, values[k] ? values[k] : ""));
}

DAEC_FUNCTION(fmi3GetFMUState)(daec_component *c, void **state) { return c ? daec_save(c, state) : DAEC_FAILED; }
DAEC_FUNCTION(fmi3SetFMUState)(daec_component *c, void *state) { return c ? daec_restore(c, state) : DAEC_FAILED; }
DAEC_FUNCTION(fmi3FreeFMUState)(daec_component *c, void **state) { return c ? daec_discard(state) : DAEC_FAILED; }

DAEC_FUNCTION(fmi3GetDirectionalDerivative)(daec_component *c, const unsigned *unknowns, size_t count,
                                            const unsigned *knowns, size_t known_count, const double *seeds,
                                            size_t seed_count, double *changes, size_t change_count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, seed_count, (int)known_count);
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, change_count, (int)count);
    return daec_change_along(c, unknowns, count, knowns, seed_count, seeds, changes);
}

DAEC_FUNCTION(fmi3EnterEventMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_RUNNING);
    return daec_enter(c, DAEC_EVENT_MODE, 0);
}

DAEC_FUNCTION(fmi3UpdateDiscreteStates)(daec_component *c, bool *needs_iteration, bool *terminates,
                                        bool *has_new_nominals, bool *has_new_states, bool *has_next_event,
                                        double *next_event) {
    DAEC_REQUIRE(DAEC_EVENT_MODE);
    *has_new_nominals = c->m->run.event_time == -INFINITY;
    daec_status status = daec_iterate_event(c, next_event);
    *needs_iteration = false;
    *has_new_states = true;
    *terminates = daec_is_terminated(c->m);
    *has_next_event = *next_event < INFINITY;
    return status;
}

DAEC_FUNCTION(fmi3EnterContinuousTimeMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_EVENT_MODE);
    return daec_enter(c, DAEC_CONTINUOUS, 0);
}

DAEC_FUNCTION(fmi3CompletedIntegratorStep)(daec_component *c, bool is_final, bool *has_event, bool *terminates) {
    (void)is_final;
    DAEC_REQUIRE(DAEC_CONTINUOUS);
    int is_due = 0, has_failed = daec_accept(c->m, &is_due);
    *has_event = is_due;
    *terminates = false;
    return daec_outcome(c, has_failed, 0);
}

DAEC_FUNCTION(fmi3SetTime)(daec_component *c, double time) {
    DAEC_REQUIRE(DAEC_ANY_MODE);
    daec_set_time(c->m, time);
    return DAEC_OK;
}

DAEC_FUNCTION(fmi3SetContinuousStates)(daec_component *c, const double *states, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_RUNNING, count, daec_state_count);
    daec_set_states(c->m, states);
    return DAEC_OK;
}

DAEC_FUNCTION(fmi3GetContinuousStates)(daec_component *c, double *states, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_state_count);
    int has_failed = daec_solve_start(c->m);
    daec_get_states(c->m, states);
    return daec_outcome(c, has_failed, 0);
}

DAEC_FUNCTION(fmi3GetNominalsOfContinuousStates)(daec_component *c, double *nominals, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_state_count);
    daec_get_nominals(c->m, nominals);
    return DAEC_OK;
}

DAEC_FUNCTION(fmi3GetContinuousStateDerivatives)(daec_component *c, double *derivatives, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_state_count);
    return daec_outcome(c, daec_derivatives(c->m, derivatives), 1);
}

DAEC_FUNCTION(fmi3GetEventIndicators)(daec_component *c, double *indicators, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_indicator_count);
    return daec_outcome(c, daec_indicators(c->m, indicators), 1);
}

DAEC_FUNCTION(fmi3GetNumberOfContinuousStates)(daec_component *c, size_t *count) {
    *count = (size_t)daec_state_count;
    return c ? DAEC_OK : DAEC_FAILED;
}

DAEC_FUNCTION(fmi3GetNumberOfEventIndicators)(daec_component *c, size_t *count) {
    *count = (size_t)daec_indicator_count;
    return c ? DAEC_OK : DAEC_FAILED;
}

/* What follows reads none of its further arguments, so it does not declare them. In C, the caller removes them. */
DAEC_API(void *, fmi3InstantiateCoSimulation)(void) { return NULL; }
DAEC_API(void *, fmi3InstantiateScheduledExecution)(void) { return NULL; }

#define DAEC_UNSUPPORTED(name) \
    DAEC_FUNCTION(fmi3##name)(daec_component *c) { return daec_refuse(c, __func__); }
#define DAEC_UNUSED_TYPE(name)                                                                   \
    DAEC_FUNCTION(fmi3Get##name)(daec_component *c, const unsigned *references, size_t count) { \
        return (void)references, count ? daec_refuse(c, __func__) : DAEC_OK;                     \
    }                                                                                            \
    DAEC_FUNCTION(fmi3Set##name)(daec_component *c, const unsigned *references, size_t count) { \
        return (void)references, count ? daec_refuse(c, __func__) : DAEC_OK;                     \
    }

DAEC_UNUSED_TYPE(Float32)
DAEC_UNUSED_TYPE(Int8)
DAEC_UNUSED_TYPE(UInt8)
DAEC_UNUSED_TYPE(Int16)
DAEC_UNUSED_TYPE(UInt16)
DAEC_UNUSED_TYPE(UInt32)
DAEC_UNUSED_TYPE(UInt64)
DAEC_UNUSED_TYPE(Binary)
DAEC_UNUSED_TYPE(Clock)
DAEC_UNUSED_TYPE(IntervalDecimal)
DAEC_UNUSED_TYPE(IntervalFraction)
DAEC_UNUSED_TYPE(ShiftDecimal)
DAEC_UNUSED_TYPE(ShiftFraction)
DAEC_UNSUPPORTED(GetNumberOfVariableDependencies)
DAEC_UNSUPPORTED(GetVariableDependencies)
DAEC_UNSUPPORTED(SerializedFMUStateSize)
DAEC_UNSUPPORTED(SerializeFMUState)
DAEC_UNSUPPORTED(DeserializeFMUState)
DAEC_UNSUPPORTED(GetAdjointDerivative)
DAEC_UNSUPPORTED(EnterConfigurationMode)
DAEC_UNSUPPORTED(ExitConfigurationMode)
DAEC_UNSUPPORTED(EvaluateDiscreteStates)
DAEC_UNSUPPORTED(EnterStepMode)
DAEC_UNSUPPORTED(GetOutputDerivatives)
DAEC_UNSUPPORTED(DoStep)
DAEC_UNSUPPORTED(ActivateModelPartition)
