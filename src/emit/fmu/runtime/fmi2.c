/* FMI 2.0 for Model Exchange. The types are those of the standard's default platform, with Booleans as int. */

#ifdef FMI2_FUNCTION_PREFIX
#define DAEC_API(type, name) type DAEC_PREFIXED(FMI2_FUNCTION_PREFIX, name)
#else
#define DAEC_API(type, name) DAEC_EXPORT type name
#endif
#define DAEC_FUNCTION(name) DAEC_API(daec_status, name)

typedef void daec_log_callback(void *environment, const char *instance, daec_status status, const char *category,
                               const char *format, ...);

typedef struct {
    daec_log_callback *logger;
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *memory);
    void (*step_finished)(void *environment, daec_status status);
    void *environment;
} daec_callbacks;

typedef struct {
    int needs_iteration, terminates, has_new_nominals, has_new_states, has_next_event;
    double next_event;
} daec_event_info;

/* A message is a format, in which `#` also begins a reference to a variable. Not every importer applies the format. */
static void daec_send(const daec_component *c, daec_status status, const char *category, const char *message) {
    char escaped[8 * DAEC_MESSAGE_SIZE + 2], *end = escaped;
    for (; *message && end < escaped + sizeof escaped - 2; message++) {
        if (*message == '%' || *message == '#') *end++ = *message;
        *end++ = *message;
    }
    *end = 0;
    ((daec_log_callback *)c->logger)(c->environment, c->name, status, category, escaped);
}

DAEC_API(const char *, fmi2GetTypesPlatform)(void) { return "default"; }
DAEC_API(const char *, fmi2GetVersion)(void) { return "2.0"; }

DAEC_FUNCTION(fmi2SetDebugLogging)(daec_component *c, int is_on, size_t count, const char *const *categories) {
    (void)is_on, (void)count, (void)categories;
    return c ? DAEC_OK : DAEC_FAILED;
}

DAEC_API(void *, fmi2Instantiate)(const char *name, int interface_type, const char *guid, const char *resources,
                                  const daec_callbacks *callbacks, int is_visible, int is_logging) {
    (void)resources, (void)is_visible, (void)is_logging;
    daec_component draft = {NULL,
                            0,
                            0.0,
                            daec_send,
                            callbacks ? (void (*)(void))callbacks->logger : NULL,
                            callbacks ? callbacks->environment : NULL,
                            NULL};
    return daec_instantiate(draft, name, guid, interface_type == 0);
}

DAEC_API(void, fmi2FreeInstance)(daec_component *c) { daec_release(c); }
DAEC_FUNCTION(fmi2Reset)(daec_component *c) { return daec_reset(c); }

DAEC_FUNCTION(fmi2SetupExperiment)(daec_component *c, int has_tolerance, double tolerance, double start, int has_stop,
                                   double stop) {
    (void)has_tolerance, (void)tolerance;
    DAEC_REQUIRE(DAEC_INSTANTIATED);
    daec_set_time(c->m, start);
    c->stop_time = has_stop ? stop : INFINITY;
    return DAEC_OK;
}

DAEC_FUNCTION(fmi2EnterInitializationMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_INSTANTIATED);
    return daec_enter(c, DAEC_INITIALIZING, 0);
}

DAEC_FUNCTION(fmi2ExitInitializationMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_INITIALIZING);
    return daec_enter(c, DAEC_EVENT_MODE, daec_initialize(c->m));
}

DAEC_FUNCTION(fmi2Terminate)(daec_component *c) {
    DAEC_REQUIRE(DAEC_RUNNING);
    return daec_enter(c, DAEC_ENDED, daec_finish(c->m));
}

#define DAEC_ACCESSORS(name, type, types, value)                                                                     \
    DAEC_FUNCTION(fmi2Get##name)(daec_component *c, const unsigned *references, size_t count, type *values) {       \
        DAEC_REQUIRE(DAEC_ANY_MODE);                                                                                 \
        DAEC_GET(types, type);                                                                                       \
    }                                                                                                                \
    DAEC_FUNCTION(fmi2Set##name)(daec_component *c, const unsigned *references, size_t count, const type *values) { \
        DAEC_REQUIRE(DAEC_ANY_MODE & ~DAEC_ENDED);                                                                   \
        DAEC_PUT(types, value);                                                                                      \
    }

DAEC_ACCESSORS(Real, double, 1 << DAEC_REAL, values[k])
DAEC_ACCESSORS(Integer, int, 1 << DAEC_INTEGER | 1 << DAEC_ENUMERATION, values[k])
DAEC_ACCESSORS(Boolean, int, 1 << DAEC_BOOLEAN, values[k] != 0)

DAEC_FUNCTION(fmi2GetString)(daec_component *c, const unsigned *references, size_t count, const char **values) {
    DAEC_REQUIRE(DAEC_ANY_MODE);
    return daec_get_strings(c, references, count, values);
}

DAEC_FUNCTION(fmi2SetString)(daec_component *c, const unsigned *references, size_t count, const char *const *values) {
    DAEC_REQUIRE(DAEC_ANY_MODE & ~DAEC_ENDED);
    DAEC_PUT(1 << DAEC_STRING, daec_intern(c->m, values[k] ? values[k] : ""));
}

DAEC_FUNCTION(fmi2GetFMUstate)(daec_component *c, void **state) { return c ? daec_save(c, state) : DAEC_FAILED; }
DAEC_FUNCTION(fmi2SetFMUstate)(daec_component *c, void *state) { return c ? daec_restore(c, state) : DAEC_FAILED; }
DAEC_FUNCTION(fmi2FreeFMUstate)(daec_component *c, void **state) { return c ? daec_discard(state) : DAEC_FAILED; }

DAEC_FUNCTION(fmi2SerializedFMUstateSize)(daec_component *c, void *state, size_t *size) {
    return (void)state, (void)size, daec_refuse(c, __func__);
}

DAEC_FUNCTION(fmi2SerializeFMUstate)(daec_component *c, void *state, char *bytes, size_t size) {
    return (void)state, (void)bytes, (void)size, daec_refuse(c, __func__);
}

DAEC_FUNCTION(fmi2DeSerializeFMUstate)(daec_component *c, const char *bytes, size_t size, void **state) {
    return (void)state, (void)bytes, (void)size, daec_refuse(c, __func__);
}

DAEC_FUNCTION(fmi2GetDirectionalDerivative)(daec_component *c, const unsigned *unknowns, size_t count,
                                            const unsigned *knowns, size_t seed_count, const double *seeds,
                                            double *changes) {
    DAEC_REQUIRE(DAEC_ANY_MODE);
    return daec_change_along(c, unknowns, count, knowns, seed_count, seeds, changes);
}

DAEC_FUNCTION(fmi2EnterEventMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_RUNNING);
    return daec_enter(c, DAEC_EVENT_MODE, 0);
}

DAEC_FUNCTION(fmi2NewDiscreteStates)(daec_component *c, daec_event_info *info) {
    DAEC_REQUIRE(DAEC_EVENT_MODE);
    double next_event;
    int is_first = c->m->run.event_time == -INFINITY;
    daec_status status = daec_iterate_event(c, &next_event);
    *info = (daec_event_info){0, daec_is_terminated(c->m), is_first, 1, next_event < INFINITY, next_event};
    return status;
}

DAEC_FUNCTION(fmi2EnterContinuousTimeMode)(daec_component *c) {
    DAEC_REQUIRE(DAEC_EVENT_MODE);
    return daec_enter(c, DAEC_CONTINUOUS, 0);
}

DAEC_FUNCTION(fmi2CompletedIntegratorStep)(daec_component *c, int is_final, int *has_event, int *terminates) {
    (void)is_final;
    DAEC_REQUIRE(DAEC_CONTINUOUS);
    *has_event = *terminates = 0;
    return daec_outcome(c, daec_accept(c->m, has_event), 0);
}

DAEC_FUNCTION(fmi2SetTime)(daec_component *c, double time) {
    DAEC_REQUIRE(DAEC_ANY_MODE);
    daec_set_time(c->m, time);
    return DAEC_OK;
}

DAEC_FUNCTION(fmi2SetContinuousStates)(daec_component *c, const double *states, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_RUNNING, count, daec_state_count);
    daec_set_states(c->m, states);
    return DAEC_OK;
}

DAEC_FUNCTION(fmi2GetContinuousStates)(daec_component *c, double *states, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_state_count);
    int has_failed = daec_solve_start(c->m);
    daec_get_states(c->m, states);
    return daec_outcome(c, has_failed, 0);
}

DAEC_FUNCTION(fmi2GetNominalsOfContinuousStates)(daec_component *c, double *nominals, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_state_count);
    daec_get_nominals(c->m, nominals);
    return DAEC_OK;
}

DAEC_FUNCTION(fmi2GetDerivatives)(daec_component *c, double *derivatives, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_state_count);
    return daec_outcome(c, daec_derivatives(c->m, derivatives), 1);
}

DAEC_FUNCTION(fmi2GetEventIndicators)(daec_component *c, double *indicators, size_t count) {
    DAEC_REQUIRE_SIZE(DAEC_ANY_MODE, count, daec_indicator_count);
    return daec_outcome(c, daec_indicators(c->m, indicators), 1);
}
