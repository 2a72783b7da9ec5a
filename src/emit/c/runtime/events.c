/* The start, the event iteration of the Modelica specification's appendix B, the schedule of events, and delays. */

/* The first point of a history that is later than a time, or with `or_at` that is not earlier. */
static int daec_first_after(const daec_list *points, double time, int or_at) {
    int low = 0, high = points->count / 2;
    while (low < high) {
        int middle = (low + high) / 2;
        if (points->items[2 * middle] < time || (!or_at && points->items[2 * middle] == time)) low = middle + 1;
        else high = middle;
    }
    return low;
}

static void daec_drop_first(daec_list *list, int count) {
    list->count -= count;
    memmove(list->items, list->items + count, (size_t)list->count * sizeof *list->items);
}

/* By a polynomial through up to four points. An event has two points at one time, and no polynomial reaches across it.
 */
double daec_delayed(const daec_instance *m, int delay, double lag) {
    const daec_history *history = &m->histories[delay];
    const double *p = history->points.items;
    int count = history->points.count / 2;
    double time = fmax(m->v[DAEC_TIME] - lag, history->released);
    if (count == 0) return m->v[daec_model.delays[delay].operand];
    if (history->jumps.count > 0 && history->jumps.items[0] <= time)
        return p[2 * daec_first_after(&history->points, history->jumps.items[0], 1) + 1];
    int high = daec_first_after(&history->points, time, 0);
    if (high == 0) return p[1];
    if (high == count) high--;
    int low = high > 0 ? high - 1 : 0;
    double width = p[2 * high] - p[2 * low], base = p[2 * low + 1], value = base;
    /* Points that are much closer together than the others would magnify their errors. */
    if (time - p[2 * high] >= 20.0 * width) return p[2 * high + 1];
    if (low > 0 && p[2 * low] - p[2 * low - 2] > 0.05 * width) low--;
    if (high + 1 < count && p[2 * high + 2] - p[2 * high] > 0.05 * width) high++;
    for (int k = low; k <= high; k++) {
        double term = p[2 * k + 1] - base;
        for (int other = low; other <= high; other++)
            if (other != k) term *= (time - p[2 * other]) / (p[2 * k] - p[2 * other]);
        value += term;
    }
    return value;
}

static int daec_remember(daec_instance *m, int at) {
    const daec_delay *delay = &daec_model.delays[at];
    daec_list *points = &m->histories[at].points, *jumps = &m->histories[at].jumps;
    double time = m->v[DAEC_TIME], value = m->v[delay->operand], lag = m->v[delay->lag], most = m->v[delay->most];
    if (lag < 0.0 || lag > most)
        return daec_fault(m, "%s: the delay time is negative, or greater than its maximum", delay->place);
    if (points->count > 0 && points->items[points->count - 2] >= time) {
        double before = points->items[points->count - 1];
        time = points->items[points->count - 2];
        int has_jumped = fabs(value - before) > 1e-9 * fmax(fabs(value), fabs(before));
        if (has_jumped && !delay->is_varying && (jumps->count == 0 || jumps->items[jumps->count - 1] != time))
            daec_append(m, jumps, time);
    }
    daec_append(m, points, time);
    daec_append(m, points, value);
    int unneeded = daec_first_after(points, m->run.guess_times[1] - most, 1) - 4;
    if (4 * unneeded > points->count && (!delay->is_varying || delay->most != delay->lag))
        daec_drop_first(points, 2 * unneeded);
    return 0;
}

/* Makes the present point part of the solution. */
static int daec_keep_point(daec_instance *m) {
    m->run.guess_times[1] = m->run.guess_times[0];
    m->run.guess_times[0] = m->v[DAEC_TIME];
    for (const daec_block *block = daec_model.blocks; block < daec_model.blocks + daec_model.block_count; block++) {
        for (int k = 0; block->linearity == DAEC_NONLINEAR && k < block->size; k++)
            m->guesses[1][block->unknowns[k]] = m->guesses[0][block->unknowns[k]];
    }
    for (const daec_block *block = daec_model.blocks; block < daec_model.blocks + daec_model.block_count; block++) {
        for (int k = 0; block->linearity == DAEC_NONLINEAR && k < block->size; k++) {
            int slot = block->unknowns[k];
            m->guesses[0][slot] = m->v[slot];
            m->peaks[slot] = fmax(m->peaks[slot], fabs(m->v[slot]));
        }
    }
    for (daec_position *it = m->positions; it < m->positions + daec_model.switch_count; it++) {
        /* Models give a huge threshold where they mean none. */
        if (it->distance < 1e15) it->peak = fmax(it->peak, it->distance);
    }
    for (int k = 0; k < daec_model.delay_count; k++)
        if (daec_remember(m, k)) return 1;
    return 0;
}

void daec_reinit(daec_instance *m, int state, double value) {
    daec_append(m, &m->reinits, state);
    daec_append(m, &m->reinits, value);
}

static int daec_apply_reinits(daec_instance *m) {
    int has_any = m->reinits.count > 0;
    for (int k = 0; k + 1 < m->reinits.count; k += 2) m->v[(int)m->reinits.items[k]] = m->reinits.items[k + 1];
    m->reinits.count = 0;
    return has_any;
}

void daec_raise(daec_instance *m, int report, double message) {
    if (m->is_reported[report] != 0.0) return;
    daec_append(m, &m->raised, report);
    daec_append(m, &m->raised, message);
}

/* Acts on the assertions that have failed, and on `terminate`. */
static int daec_deliver(daec_instance *m) {
    int count = m->raised.count;
    m->raised.count = 0;
    for (int k = 0; k + 1 < count; k += 2) {
        int at = (int)m->raised.items[k];
        const daec_report *report = &daec_model.reports[at];
        const char *text = daec_text(m, m->raised.items[k + 1]);
        if (report->kind == DAEC_ERROR) return daec_fault(m, "%s: an assertion fails: %s", report->place, text);
        if (m->is_reported[at] == 0.0) daec_log(m, report->kind == DAEC_WARNING, "%s: %s", report->place, text);
        m->is_reported[at] = 1.0;
        m->run.is_terminated |= report->kind == DAEC_TERMINATE;
    }
    return 0;
}

int daec_is_terminated(const daec_instance *m) { return m->run.is_terminated; }

int daec_initialize(daec_instance *m) {
    if (m->run.is_started) return daec_fault(m, "the instance is initialized already");
    if (daec_solve_start(m) || daec_evaluate(m, daec_run_start)) return 1;
    double time = m->v[DAEC_TIME];
    daec_apply_reinits(m);
    m->v[DAEC_INITIAL] = 0.0;
    m->run.is_started = 1;
    m->run.guess_times[0] = m->run.guess_times[1] = time;
    for (int k = 0; k < 2; k++) memcpy(m->guesses[k], m->v, (size_t)daec_model.slot_count * sizeof *m->v);
    for (int k = 0; k < daec_model.delay_count; k++) {
        daec_append(m, &m->histories[k].points, time);
        daec_append(m, &m->histories[k].points, m->v[daec_model.delays[k].operand]);
    }
    for (int k = 0; k < daec_model.sample_count; k++) {
        const daec_sample *sample = &daec_model.samples[k];
        if (!(m->v[sample->interval] > 0.0))
            return daec_fault(m, "%s: the interval of `sample` is not positive", sample->place);
        m->ticks[k] = fmax(0.0, ceil((time - m->v[sample->start]) / m->v[sample->interval] - 1e-9));
    }
    return daec_deliver(m);
}

static double daec_tick(const daec_instance *m, int k) {
    return m->v[daec_model.samples[k].start] + m->ticks[k] * m->v[daec_model.samples[k].interval];
}

/* The time of each thing that is scheduled: switches, then samples, then the jumps in delays. */
static double daec_due(const daec_instance *m, int k) {
    if (k < daec_model.switch_count) return m->v[daec_model.switches[k].guard] != 0.0 ? m->positions[k].due : INFINITY;
    if ((k -= daec_model.switch_count) < daec_model.sample_count) return daec_tick(m, k);
    k -= daec_model.sample_count;
    return m->histories[k].jumps.count > 0 ? m->histories[k].jumps.items[0] + m->v[daec_model.delays[k].lag] : INFINITY;
}

/* Instants that differ only by rounding, as 3 * 0.1 and 0.3 do, are one event, at the last of them. */
double daec_next_event(const daec_instance *m) {
    int count = daec_model.switch_count + daec_model.sample_count + daec_model.delay_count;
    double first = INFINITY, last = -INFINITY;
    for (int k = 0; k < count; k++) first = fmin(first, daec_due(m, k));
    for (int k = 0; k < count; k++)
        if (daec_due(m, k) <= first + 1e-13 * fabs(first)) last = fmax(last, daec_due(m, k));
    return first < DBL_MAX / 2.0 ? last : INFINITY;
}

static int daec_watch_all(daec_instance *m) {
    return daec_evaluate(m, daec_run_indicators) || daec_run_checks(m, m->v);
}

/* Root finders pass over an indicator that starts at zero, and need finite ones. */
double daec_indicator(const daec_instance *m, int k) {
    double margin = fmax(-1e100, fmin(m->positions[daec_model.watched[k]].margin, 1e100));
    return margin + (margin < 0.0 ? -1e-100 : 1e-100);
}

int daec_indicators(daec_instance *m, double *indicators) {
    if (daec_solve_start(m)) return 1;
    int has_failed = m->run.is_started && daec_evaluate(m, daec_run_indicators);
    for (int k = 0; k < daec_indicator_count; k++) indicators[k] = daec_indicator(m, k);
    return has_failed;
}

int daec_accept(daec_instance *m, int *has_event) {
    /* The solutions of the nonlinear blocks here are the next guesses. If one fails, whoever reads it will be told. */
    for (int k = 0; k < daec_model.block_count; k++) {
        if (daec_model.blocks[k].linearity != DAEC_NONLINEAR) continue;
        (void)daec_compute_outputs(m);
        break;
    }
    m->raised.count = 0;
    if (daec_watch_all(m)) return 1;
    *has_event = m->raised.count > 0;
    for (int k = 0; k < daec_model.switch_count; k++) *has_event |= m->positions[k].margin < 0.0;
    return daec_keep_point(m);
}

/* Gives each `pre` the present value. Returns the slot of a value that has changed, or 0. */
static int daec_advance(daec_instance *m) {
    double *v = m->v;
    int changed = 0;
    for (const daec_pair *it = daec_model.discretes; it < daec_model.discretes + daec_model.discrete_count; it++) {
        if (!changed && !daec_is_same(v[it->before], v[it->now])) changed = it->now;
        v[it->before] = v[it->now];
    }
    if (daec_run_latch(m, v)) return changed;
    /* One latch may read another, so all are read before any is set. */
    for (int k = 0; k < daec_model.latch_count; k++)
        m->rates[daec_model.latches[k].before] = v[daec_model.latches[k].now];
    for (const daec_pair *it = daec_model.latches; it < daec_model.latches + daec_model.latch_count; it++) {
        double now = m->rates[it->before];
        if (!changed && fabs(v[it->before] - now) > 1e-6 * fabs(now) + 1e-12) changed = it->before;
        v[it->before] = now;
        m->rates[it->before] = 0.0;
    }
    return changed;
}

/* Requires that every discrete variable has a value, and that no variable lacks one because a call has failed. */
static int daec_require_values(daec_instance *m) {
    for (int k = 0; k < daec_model.discrete_count; k++)
        if (isnan(m->v[daec_model.discretes[k].now])) return daec_undefined(m, daec_model.discretes[k].now);
    for (int k = 0; m->failure[0] && k < daec_model.computed_count; k++)
        if (isnan(m->v[daec_model.computed[k].slot])) return daec_undefined(m, daec_model.computed[k].slot);
    return 0;
}

static void daec_forget_passing_reports(daec_instance *m) {
    int kept = 0;
    for (int k = 0; k + 1 < m->raised.count; k += 2) {
        if (!daec_model.reports[(int)m->raised.items[k]].is_immediate) continue;
        m->raised.items[kept++] = m->raised.items[k];
        m->raised.items[kept++] = m->raised.items[k + 1];
    }
    m->raised.count = kept;
}

static int daec_restless(daec_instance *m, int slot) {
    for (int k = 0; k < daec_model.computed_count; k++)
        if (daec_model.computed[k].slot == slot)
            return daec_fault(m, "%s comes to no rest", daec_model.computed[k].description);
    return daec_fault(m, "the event iteration does not end");
}

int daec_event(daec_instance *m, int is_last) {
    if (!m->run.is_started) return daec_fault(m, "the instance is not initialized");
    /* An integrator may take an event a rounding error early, to put it on a point of its own grid. */
    double time = fmax(m->v[DAEC_TIME], m->run.event_time), due = daec_next_event(m);
    if (due > time && due - time <= 1e-9 * fabs(time)) time = due;
    /* A switch that comes again as soon as the integrator has started may flip on rounding errors. */
    for (int k = 0; k < daec_model.switch_count && time - m->run.event_time <= 1e-12 * fabs(time); k++)
        if (m->positions[k].margin < 0.0) daec_widen(&m->positions[k]);
    int is_first = m->run.event_time == -INFINITY;
    m->v[DAEC_TIME] = m->run.event_time = time;
    m->run.looks_ahead = !is_last;
    m->has_outputs = m->raised.count = m->reinits.count = 0;
    daec_advance(m);
    for (int k = 0; k < daec_model.delay_count; k++) {
        daec_history *history = &m->histories[k];
        while (history->jumps.count > 0 && history->jumps.items[0] + m->v[daec_model.delays[k].lag] <= time) {
            history->released = history->jumps.items[0];
            daec_drop_first(&history->jumps, 1);
        }
    }
    for (int k = 0; k < daec_model.sample_count; k++)
        m->ticks[k] += m->v[daec_model.samples[k].value] = daec_tick(m, k) <= time;
    for (int round = 0, goes_on = 1; goes_on; round++) {
        m->epoch++;
        daec_forget_passing_reports(m);
        if (daec_evaluate(m, daec_run_event) || daec_require_values(m)) return 1;
        m->epoch++;
        int changed = daec_advance(m);
        goes_on = daec_apply_reinits(m) || changed;
        for (int k = 0; k < daec_model.sample_count; k++) {
            goes_on |= m->v[daec_model.samples[k].value] != 0.0;
            m->v[daec_model.samples[k].value] = 0.0;
        }
        if (goes_on && round > 1000 + daec_model.discrete_count) return daec_restless(m, changed);
    }
    if (is_first) daec_find_scales(m);
    return daec_watch_all(m) || daec_keep_point(m) || daec_deliver(m);
}

int daec_finish(daec_instance *m) {
    m->v[DAEC_TERMINAL] = 1.0;
    return daec_event(m, 1);
}
