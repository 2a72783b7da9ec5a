/* Instances: their memory, their variables, their start, and what an integrator asks between events. */

int daec_fault(daec_instance *m, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(m->error, sizeof m->error, format, arguments);
    va_end(arguments);
    return 1;
}

void daec_log(daec_instance *m, int is_warning, const char *format, ...) {
    char message[4 * DAEC_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (m->logger) m->logger(m->context, is_warning, message);
}

const char *daec_error(const daec_instance *m) { return m->error; }

/* Blames the first variable that has no value, and the call that made it so. */
int daec_undefined(daec_instance *m, int slot) {
    const daec_computed *first = daec_model.computed, *end = first + daec_model.computed_count;
    while (first < end && isfinite(m->v[first->slot])) first++;
    if (daec_require(m, m->v[first < end ? first->slot : slot])) return 1;
    return daec_fault(m, "%s is infinite or undefined", first < end ? first->description : "a result");
}

void daec_append(daec_instance *m, daec_list *list, double item) {
    if (list->count == list->capacity) {
        double *items = realloc(list->items, (2 * (size_t)list->capacity + 8) * sizeof *items);
        if (!items) {
            m->is_out_of_memory = 1;
            return;
        }
        list->items = items;
        list->capacity = 2 * list->capacity + 8;
    }
    list->items[list->count++] = item;
}

int daec_evaluate(daec_instance *m, daec_program *program) {
    m->failure[0] = 0;
    int has_failed = program(m, m->v);
    return m->is_out_of_memory ? daec_fault(m, "there is not enough memory") : has_failed;
}

/* The arrays from v to guesses are one allocation of so many numbers. */
static size_t daec_state_size(void) {
    return 4 * (size_t)daec_model.slot_count +
           (size_t)(daec_model.sample_count + daec_model.report_count + daec_state_count);
}

daec_instance *daec_new(daec_logger *logger, void *context) {
    size_t slots = (size_t)daec_model.slot_count;
    daec_instance *m = calloc(1, sizeof *m);
    if (!m) return NULL;
    m->v = calloc(daec_state_size(), sizeof *m->v);
    m->rates = calloc(slots + 2 * (size_t)daec_model.widest_call, sizeof *m->rates);
    m->positions = calloc((size_t)daec_model.switch_count + 1, sizeof *m->positions);
    m->histories = calloc((size_t)daec_model.delay_count + 1, sizeof *m->histories);
    m->solvers = calloc((size_t)daec_model.block_count + 1, sizeof *m->solvers);
    if (!m->v || !m->rates || !m->positions || !m->histories || !m->solvers) {
        daec_free(m);
        return NULL;
    }
    m->peaks = m->v + slots;
    m->guesses[0] = m->peaks + slots;
    m->guesses[1] = m->guesses[0] + slots;
    m->ticks = m->guesses[1] + slots;
    m->is_reported = m->ticks + daec_model.sample_count;
    m->scales = m->is_reported + daec_model.report_count;
    m->scratch = m->rates + slots;
    memcpy(m->v, daec_model.values, slots * sizeof *m->v);
    for (int k = 0; k < daec_model.switch_count; k++) m->positions[k].margin = m->positions[k].due = INFINITY;
    for (int k = 0; k < daec_model.delay_count; k++) m->histories[k].released = -INFINITY;
    m->run.event_time = -INFINITY;
    m->run.is_changed = daec_model.is_unsolved;
    m->epoch = 1;
    m->is_persistent = 1;
    m->logger = logger;
    m->context = context;
    return m;
}

void daec_free(daec_instance *m) {
    if (!m) return;
    daec_free_calls(m);
    for (int k = 0; m->histories && k < daec_model.delay_count; k++) {
        free(m->histories[k].points.items);
        free(m->histories[k].jumps.items);
    }
    for (int k = 0; m->solvers && k < daec_model.block_count; k++) {
        free(m->solvers[k].matrix);
        free(m->solvers[k].order);
    }
    free(m->raised.items);
    free(m->reinits.items);
    free(m->solvers);
    free(m->histories);
    free(m->positions);
    free(m->rates);
    free(m->v);
    free(m);
}

static void daec_copy_list(daec_instance *m, daec_list *to, const daec_list *from) {
    to->count = 0;
    for (int k = 0; k < from->count; k++) daec_append(m, to, from->items[k]);
}

int daec_copy(daec_instance *to, const daec_instance *from) {
    if (to == from) return 0;
    memcpy(to->v, from->v, daec_state_size() * sizeof *to->v);
    memcpy(to->positions, from->positions, (size_t)daec_model.switch_count * sizeof *to->positions);
    for (int k = 0; k < daec_model.delay_count; k++) {
        daec_copy_list(to, &to->histories[k].points, &from->histories[k].points);
        daec_copy_list(to, &to->histories[k].jumps, &from->histories[k].jumps);
        to->histories[k].released = from->histories[k].released;
    }
    daec_copy_list(to, &to->raised, &from->raised);
    daec_copy_list(to, &to->reinits, &from->reinits);
    /* Strings get their handles in order, so adding the same ones gives the same handles. */
    while (to->string_count > 0) free(to->strings[--to->string_count]);
    to->index_size = 0;
    for (int k = 0; k < from->string_count; k++) daec_intern(to, from->strings[k]);
    memcpy(to->constant_failure, from->constant_failure, sizeof to->constant_failure);
    to->run = from->run;
    to->has_outputs = 0;
    to->epoch++;
    return to->is_out_of_memory ? daec_fault(to, "there is not enough memory") : 0;
}

int daec_find(const char *name) {
    for (int k = 0; k < daec_variable_count; k++)
        if (strcmp(daec_variables[k].name, name) == 0) return k;
    return -1;
}

static int daec_is_unknown(daec_instance *m, int variable) {
    return (variable < 0 || variable >= daec_variable_count) && daec_fault(m, "there is no variable %d", variable);
}

static int daec_compute_constants(daec_instance *m) {
    m->constant_failure[0] = 0;
    m->epoch++;
    if (daec_evaluate(m, daec_run_constants)) return 1;
    memcpy(m->constant_failure, m->failure, sizeof m->failure);
    return 0;
}

/* Solves the initialization with the Real parameters, inputs and time a share of the way from their compiled values to
 * the wanted ones. */
static int daec_solve_part_way(daec_instance *m, const double *wanted, double share) {
    for (int k = 0; k < daec_variable_count; k++) {
        int slot = daec_variables[k].slot;
        if (daec_variables[k].type != DAEC_REAL || (daec_variables[k].access == DAEC_COMPUTED && slot != DAEC_TIME))
            continue;
        m->v[slot] =
            share == 1.0 ? wanted[slot] : daec_model.values[slot] + share * (wanted[slot] - daec_model.values[slot]);
    }
    return daec_compute_constants(m) || daec_evaluate(m, daec_run_initial);
}

/* Follows the compiled solution to the wanted values in ever smaller steps, and only then tries other guesses. */
static int daec_solve_again(daec_instance *m) {
    size_t size = (size_t)daec_model.slot_count * sizeof *m->v;
    double *wanted = m->guesses[0], *last = m->guesses[1], reached = 0.0, step = 1.0;
    memcpy(wanted, m->v, size);
    memcpy(last, m->v, size);
    m->is_persistent = 0;
    for (int attempt = 0; attempt < 200 && reached < 1.0 && step > 1e-4; attempt++) {
        double share = fmin(1.0, reached + step);
        if (daec_solve_part_way(m, wanted, share)) {
            memcpy(m->v, last, size);
            step /= 4.0;
        } else {
            memcpy(last, m->v, size);
            reached = share;
            step *= 2.0;
        }
    }
    m->is_persistent = 1;
    return reached < 1.0 && daec_solve_part_way(m, wanted, 1.0);
}

int daec_solve_start(daec_instance *m) {
    if (m->run.is_solved) return 0;
    if (m->run.is_changed && daec_solve_again(m)) return 1;
    if ((!m->run.is_changed || daec_model.solves_parameters) && daec_compute_constants(m)) return 1;
    m->run.is_solved = 1;
    return 0;
}

static int daec_compute_outputs(daec_instance *m) {
    if (!m->run.is_started) return daec_solve_start(m);
    if (!m->has_outputs && daec_evaluate(m, daec_run_outputs)) return 1;
    m->has_outputs = 1;
    return 0;
}

int daec_get(daec_instance *m, int variable, double *value) {
    if (daec_is_unknown(m, variable)) return 1;
    int slot = daec_variables[variable].slot;
    if (slot < 0) {
        int has_failed = m->run.is_started && daec_evaluate(m, daec_run_indicators);
        *value = daec_indicator(m, -1 - slot);
        return has_failed;
    }
    if (daec_variables[variable].access == DAEC_COMPUTED && daec_compute_outputs(m)) return 1;
    *value = m->v[slot];
    return isnan(*value) ? daec_undefined(m, slot) : 0;
}

int daec_get_string(daec_instance *m, int variable, const char **value) {
    double handle;
    if (daec_get(m, variable, &handle)) return 1;
    if (daec_variables[variable].type != DAEC_STRING)
        return daec_fault(m, "`%s` is no string", daec_variables[variable].name);
    *value = daec_text(m, handle);
    return 0;
}

static void daec_change(daec_instance *m, int slot, double value) {
    if (m->v[slot] == value) return;
    m->v[slot] = value;
    m->has_outputs = 0;
    if (!m->run.is_started) {
        m->run.is_changed = 1;
        m->run.is_solved = 0;
    }
}

int daec_set(daec_instance *m, int variable, double value) {
    if (daec_is_unknown(m, variable)) return 1;
    const daec_variable *it = &daec_variables[variable];
    for (int k = 0; m->run.is_started && it->access == DAEC_COMPUTED && k < daec_state_count; k++) {
        if (daec_model.states[k].value != it->slot) continue;
        daec_change(m, it->slot, value);
        return 0;
    }
    if (it->access == DAEC_COMPUTED) return daec_fault(m, "`%s` cannot be set", it->name);
    if (it->access == DAEC_PARAMETER && m->run.is_started)
        return daec_fault(m, "the parameter `%s` cannot be set after the initialization", it->name);
    if (isnan(value)) return daec_fault(m, "`%s` cannot be set to NaN", it->name);
    daec_change(m, it->slot, value);
    return 0;
}

void daec_set_time(daec_instance *m, double time) {
    /* A solution must stay on its branch if time goes back, so its guess comes from an accepted point. */
    int earlier = time < m->run.guess_times[0];
    double now = m->v[DAEC_TIME];
    if (m->run.is_started && time != now && (time < now || now < m->run.guess_times[earlier])) {
        for (const daec_block *block = daec_model.blocks; block < daec_model.blocks + daec_model.block_count; block++)
            for (int k = 0; block->linearity == DAEC_NONLINEAR && k < block->size; k++)
                m->v[block->unknowns[k]] = m->guesses[earlier][block->unknowns[k]];
    }
    daec_change(m, DAEC_TIME, time);
}

void daec_set_states(daec_instance *m, const double *states) {
    for (int k = 0; k < daec_state_count; k++) daec_change(m, daec_model.states[k].value, states[k]);
}

void daec_get_states(const daec_instance *m, double *states) {
    for (int k = 0; k < daec_state_count; k++) states[k] = m->v[daec_model.states[k].value];
}

int daec_derivatives(daec_instance *m, double *derivatives) {
    int has_failed = m->run.is_started ? daec_evaluate(m, daec_run_derivatives) : daec_solve_start(m);
    for (int k = 0; k < daec_state_count && !has_failed; k++) {
        derivatives[k] = m->v[daec_model.states[k].derivative];
        if (!isfinite(derivatives[k])) has_failed = daec_undefined(m, daec_model.states[k].derivative);
    }
    for (int k = 0; k < daec_state_count && has_failed; k++) derivatives[k] = NAN;
    return has_failed;
}

static int daec_linearize(daec_instance *m) {
    if (daec_evaluate(m, daec_run_outputs)) return 1;
    for (const daec_step *step = daec_model.output_steps; step->op != DAEC_DONE; step++)
        if (step->op == DAEC_SOLVE) daec_refresh(m, step->a);
    return 0;
}

/* A state that a variable magnifies a millionfold, as a voltage does a small charge, is that much smaller than 1. The
 * search takes a pass for each state, so it is left out for large models. */
void daec_find_scales(daec_instance *m) {
    if ((double)daec_state_count * daec_model.slot_count > 1e8 || daec_linearize(m)) return;
    for (int k = 0; k < daec_state_count; k++) {
        double gain = 0.0;
        m->rates[daec_model.states[k].value] = 1.0;
        daec_differentiate(m, daec_model.output_steps);
        for (int state = 0; state < daec_state_count; state++) m->rates[daec_model.states[state].derivative] = 0.0;
        for (const daec_variable *it = daec_variables; it < daec_variables + daec_variable_count; it++)
            if (it->slot >= 0) gain = fmax(gain, fabs(m->rates[it->slot]) / fmax(1.0, fabs(m->v[it->slot])));
        m->scales[k] = gain > 1e6 ? 1.0 / gain : 1.0;
        memset(m->rates, 0, (size_t)daec_model.slot_count * sizeof *m->rates);
    }
}

void daec_get_nominals(const daec_instance *m, double *nominals) {
    for (int k = 0; k < daec_state_count; k++) {
        double nominal = daec_model.states[k].nominal < 0 ? m->scales[k] : fabs(m->v[daec_model.states[k].nominal]);
        nominals[k] = nominal > 0.0 && isfinite(nominal) ? nominal : 1.0;
    }
}

int daec_directional(daec_instance *m, int count, const int *variables, double *changes, int seed_count,
                     const int *seeded, const double *seeds) {
    for (int k = 0; k < count + seed_count; k++) {
        int variable = k < count ? variables[k] : seeded[k - count];
        if (daec_is_unknown(m, variable)) return 1;
        if (daec_variables[variable].slot < 0 || daec_variables[variable].access == DAEC_PARAMETER)
            return daec_fault(m, "there is no directional derivative with `%s`", daec_variables[variable].name);
    }
    if (!m->run.is_started) return daec_fault(m, "directional derivatives are given only after the initialization");
    if (daec_linearize(m)) return 1;
    for (int k = 0; k < seed_count; k++) m->rates[daec_variables[seeded[k]].slot] = seeds[k];
    daec_differentiate(m, daec_model.output_steps);
    for (int k = 0; k < count; k++) changes[k] = m->rates[daec_variables[variables[k]].slot];
    memset(m->rates, 0, (size_t)daec_model.slot_count * sizeof *m->rates);
    return 0;
}
