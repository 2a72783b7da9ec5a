/* What FMI 2 and FMI 3 have in common: an instance of the model, its mode, and how faults reach the importer.
 *
 * A value reference is the number of a variable. Both versions number the statuses alike. */

#ifdef _WIN32
#define DAEC_EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define DAEC_EXPORT __attribute__((visibility("default")))
#else
#define DAEC_EXPORT
#endif

#define DAEC_PASTE(prefix, name) prefix##name
#define DAEC_PREFIXED(prefix, name) DAEC_PASTE(prefix, name)

typedef enum { DAEC_OK, DAEC_WARNED, DAEC_DISCARD, DAEC_FAILED } daec_status;

enum {
    DAEC_INSTANTIATED = 1,
    DAEC_INITIALIZING = 2,
    DAEC_EVENT_MODE = 4,
    DAEC_CONTINUOUS = 8,
    DAEC_ENDED = 16,
    DAEC_RUNNING = DAEC_EVENT_MODE | DAEC_CONTINUOUS,
    DAEC_ANY_MODE = 31
};

typedef struct daec_component daec_component;

struct daec_component {
    daec_instance *m;
    int mode;
    double stop_time;
    /* The importer's logger, which `send` calls in the way of its version. */
    void (*send)(const daec_component *c, daec_status status, const char *category, const char *message);
    void (*logger)(void);
    void *environment;
    char *name;
};

static daec_status daec_report_to(const daec_component *c, daec_status status, const char *message) {
    static const char *const categories[] = {"logEvents", "logStatusWarning", "logStatusDiscard", "logStatusError"};
    if (c->logger) c->send(c, status, categories[status], message);
    return status;
}

static void daec_forward(void *context, int is_warning, const char *message) {
    daec_report_to(context, is_warning ? DAEC_WARNED : DAEC_OK, message);
}

/* The status after an operation of the model. In continuous time, a smaller step may avoid a fault. */
static daec_status daec_outcome(daec_component *c, int has_failed, int is_trial) {
    if (!has_failed) return DAEC_OK;
    char message[DAEC_MESSAGE_SIZE + 64];
    snprintf(message, sizeof message, "%s (at time %.9g)", daec_error(c->m), c->m->v[DAEC_TIME]);
    return daec_report_to(c, is_trial && c->mode == DAEC_CONTINUOUS ? DAEC_DISCARD : DAEC_FAILED, message);
}

/* Whether a call is allowed: in one of these modes, and with arrays of the right length. */
static int daec_allows(daec_component *c, int modes, const char *function, size_t given, int expected) {
    if (!c) return 0;
    if (!(c->mode & modes)) daec_outcome(c, daec_fault(c->m, "%s is not allowed in the present mode", function), 0);
    else if (given != (size_t)expected) daec_outcome(c, daec_fault(c->m, "%s takes %d values", function, expected), 0);
    return c->mode & modes && given == (size_t)expected;
}

#define DAEC_REQUIRE_SIZE(modes, given, expected) \
    if (!daec_allows(c, modes, __func__, given, expected)) return DAEC_FAILED
#define DAEC_REQUIRE(modes) DAEC_REQUIRE_SIZE(modes, 0, 0)

static daec_status daec_refuse(daec_component *c, const char *function) {
    return c ? daec_outcome(c, daec_fault(c->m, "this FMU does not support %s", function), 0) : DAEC_FAILED;
}

static void daec_release(daec_component *c) {
    if (!c) return;
    daec_free(c->m);
    free(c->name);
    free(c);
}

static daec_status daec_reset(daec_component *c) {
    daec_instance *m = c ? daec_new(daec_forward, c) : NULL;
    if (!m) return DAEC_FAILED;
    daec_free(c->m);
    c->m = m;
    c->mode = DAEC_INSTANTIATED;
    c->stop_time = INFINITY;
    return DAEC_OK;
}

/* `draft` has the logger. */
static daec_component *daec_instantiate(daec_component draft, const char *name, const char *token,
                                        int is_model_exchange) {
    const char *fault = "there is not enough memory";
    daec_component *c = NULL;
    draft.name = (char *)(name ? name : "");
    if (!is_model_exchange) {
        fault = "this FMU is only for Model Exchange";
    } else if (!token || strcmp(token, DAEC_TOKEN) != 0) {
        fault = "the model description does not belong to this binary";
    } else if ((c = malloc(sizeof *c))) {
        *c = draft;
        if ((c->name = malloc(strlen(draft.name) + 1)) && daec_reset(c) == DAEC_OK)
            return strcpy(c->name, draft.name), c;
    }
    daec_report_to(&draft, DAEC_FAILED, fault);
    daec_release(c);
    return NULL;
}

static daec_status daec_enter(daec_component *c, int mode, int has_failed) {
    c->mode = has_failed ? DAEC_ENDED : mode;
    return daec_outcome(c, has_failed, 0);
}

/* `types` has a bit for each type that the function is for. */
static int daec_is_mistyped(daec_component *c, unsigned reference, int types) {
    if (reference < (unsigned)daec_variable_count && types >> daec_variables[reference].type & 1) return 0;
    return daec_fault(c->m, "there is no variable of this type with the value reference %u", reference);
}

/* The body of a function that gets or sets variables through doubles. */
#define DAEC_GET(types, type)                                                         \
    for (size_t k = 0; k < count; k++) {                                              \
        double value;                                                                 \
        if (daec_is_mistyped(c, references[k], types)) return daec_outcome(c, 1, 0);  \
        if (daec_get(c->m, (int)references[k], &value)) return daec_outcome(c, 1, 1); \
        values[k] = (type)value;                                                      \
    }                                                                                 \
    return DAEC_OK

#define DAEC_PUT(types, value)                                                                                \
    for (size_t k = 0; k < count; k++)                                                                        \
        if (daec_is_mistyped(c, references[k], types) || daec_set(c->m, (int)references[k], (double)(value))) \
            return daec_outcome(c, 1, 0);                                                                     \
    return DAEC_OK

static daec_status daec_get_strings(daec_component *c, const unsigned *references, size_t count, const char **values) {
    for (size_t k = 0; k < count; k++)
        if (daec_is_mistyped(c, references[k], 1 << DAEC_STRING) ||
            daec_get_string(c->m, (int)references[k], &values[k]))
            return daec_outcome(c, 1, 0);
    return DAEC_OK;
}

/* A saved state is a component that only holds a model and a mode. */
static daec_status daec_save(daec_component *c, void **state) {
    daec_component *saved = *state ? *state : calloc(1, sizeof *saved);
    if (saved && !saved->m) saved->m = daec_new(NULL, NULL);
    if (!saved || !saved->m || daec_copy(saved->m, c->m)) {
        daec_release(saved);
        *state = NULL;
        return daec_report_to(c, DAEC_FAILED, "there is not enough memory");
    }
    saved->mode = c->mode;
    saved->stop_time = c->stop_time;
    *state = saved;
    return DAEC_OK;
}

static daec_status daec_restore(daec_component *c, const daec_component *saved) {
    if (!saved) return daec_report_to(c, DAEC_FAILED, "there is no state to restore");
    c->stop_time = saved->stop_time;
    return daec_enter(c, saved->mode, daec_copy(c->m, saved->m));
}

static daec_status daec_discard(void **state) {
    if (state) daec_release(*state), *state = NULL;
    return DAEC_OK;
}

static daec_status daec_change_along(daec_component *c, const unsigned *unknowns, size_t count, const unsigned *knowns,
                                     size_t seed_count, const double *seeds, double *changes) {
    return daec_outcome(
        c,
        daec_directional(c->m, (int)count, (const int *)unknowns, changes, (int)seed_count, (const int *)knowns, seeds),
        0);
}

/* One call does the whole event iteration. */
static daec_status daec_iterate_event(daec_component *c, double *next_event) {
    int has_failed = daec_event(c->m, c->m->v[DAEC_TIME] >= c->stop_time);
    *next_event = daec_next_event(c->m);
    return daec_enter(c, DAEC_EVENT_MODE, has_failed);
}
