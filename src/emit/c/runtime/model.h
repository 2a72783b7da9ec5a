/* A model that daec has compiled, with the operations of FMI's Model Exchange.
 *
 * Make an instance, set parameters and inputs, and call daec_initialize and daec_event. Then integrate: set the time
 * and the states, ask for derivatives and indicators, and call daec_accept at each point that is kept. Call daec_event
 * where that asks for it, where an indicator is no longer positive, and at the time that daec_next_event gives.
 *
 * A function that returns an int returns 0 for success. Otherwise daec_error says what is wrong, and where in the
 * model. Instances share nothing that changes, so each can have a thread of its own. */
#ifndef DAEC_MODEL_H
#define DAEC_MODEL_H

#ifdef __cplusplus
extern "C" {
#endif

typedef struct daec_instance daec_instance;

/* Gets warnings, and what the model prints. */
typedef void daec_logger(void *context, int is_warning, const char *message);

typedef enum { DAEC_REAL, DAEC_INTEGER, DAEC_BOOLEAN, DAEC_ENUMERATION, DAEC_STRING } daec_type;

/* A parameter can be set before daec_initialize, and an input at any time. */
typedef enum { DAEC_COMPUTED, DAEC_PARAMETER, DAEC_INPUT } daec_access;

typedef struct {
    const char *name;
    daec_type type;
    daec_access access;
    /* Where its value is kept. Event indicators count down from -1. */
    int slot;
} daec_variable;

extern const int daec_variable_count, daec_state_count, daec_indicator_count;
extern const daec_variable daec_variables[];
extern const double daec_start_time, daec_stop_time;

/* Gives NULL if there is no memory. The logger may be NULL. */
daec_instance *daec_new(daec_logger *logger, void *context);
void daec_free(daec_instance *m);
const char *daec_error(const daec_instance *m);

/* Gives an instance the whole state of another, but for the external objects of the model's own C functions. */
int daec_copy(daec_instance *to, const daec_instance *from);

/* The number of a variable in daec_variables, or -1. */
int daec_find(const char *name);

/* Booleans are 0 and 1, and enumerations count from 1. */
int daec_get(daec_instance *m, int variable, double *value);
int daec_set(daec_instance *m, int variable, double value);
int daec_get_string(daec_instance *m, int variable, const char **value);

/* Solves for the start again if a parameter, an input or the time has been changed. */
int daec_initialize(daec_instance *m);

void daec_set_time(daec_instance *m, double time);
void daec_set_states(daec_instance *m, const double *states);
void daec_get_states(const daec_instance *m, double *states);

/* The size of each state, for its absolute tolerance. It is known after the first event. */
void daec_get_nominals(const daec_instance *m, double *nominals);

int daec_derivatives(daec_instance *m, double *derivatives);

/* All are positive until an event is due. */
int daec_indicators(daec_instance *m, double *indicators);

/* How some variables change if states and inputs change by the seeds. */
int daec_directional(daec_instance *m, int count, const int *variables, double *changes, int seed_count,
                     const int *seeded, const double *seeds);

/* Makes the present point part of the solution, and says whether an event is due. */
int daec_accept(daec_instance *m, int *has_event);

/* Iterates until nothing discrete changes. The states may jump. At the stop time, is_last should be 1. */
int daec_event(daec_instance *m, int is_last);

/* The time of the next scheduled event, or INFINITY. */
double daec_next_event(const daec_instance *m);

/* Whether the model has called terminate. */
int daec_is_terminated(const daec_instance *m);

/* The last event, in which terminal() holds. */
int daec_finish(daec_instance *m);

#ifdef __cplusplus
}
#endif
#endif
