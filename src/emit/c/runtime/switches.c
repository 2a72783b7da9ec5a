/* Relations and step functions: their values at events, their margins in between, and the search for values that agree
 * with a mixed system. */

static double daec_switch_value(int kind, double a, double b) {
    switch (kind) {
    case DAEC_LESS: return a < b;
    case DAEC_AT_MOST: return a <= b;
    case DAEC_GREATER: return a > b;
    case DAEC_AT_LEAST: return a >= b;
    case DAEC_FLOOR: return floor(a);
    case DAEC_CEIL: return ceil(a);
    default: return trunc(a);
    }
}

/* How far the operands are inside the range in which a switch keeps its value. */
static double daec_clearance(int kind, double held, double a, double b) {
    if (kind < DAEC_FLOOR) return (kind >= DAEC_GREATER) == (held != 0.0) ? a - b : b - a;
    double low = kind == DAEC_FLOOR || (kind == DAEC_TRUNCATE && held > 0.0) ? held : held - 1.0;
    double high = kind == DAEC_TRUNCATE && held == 0.0 ? 1.0 : low + 1.0;
    return isnan(a) ? a : fmin(a - low, high - a);
}

/* The value for the operand slope * time + offset, and when it changes. Both rest on the same rounded instants. */
static double daec_scheduled(int kind, double slope, double offset, double time, int looks_ahead, double *due) {
    double now = slope * time + offset, root = -offset / slope;
    *due = INFINITY;
    if (slope == 0.0 || !isfinite(now)) return daec_switch_value(kind, now, 0.0);
    if (kind < DAEC_FLOOR) {
        if (time < root) *due = root;
        return daec_switch_value(kind, time < root ? -slope : time > root || looks_ahead ? slope : 0.0, 0.0);
    }
    if (kind == DAEC_CEIL || (kind == DAEC_TRUNCATE && (time < root) == (slope > 0.0)))
        return 0.0 - daec_scheduled(DAEC_FLOOR, -slope, -offset, time, looks_ahead, due);
    for (int shift = -1; shift <= 1; shift++) {
        double value = floor(now) + (slope > 0.0 ? shift : -shift);
        double end = ((slope > 0.0 ? value + 1.0 : value) - offset) / slope;
        if (end < time || (end == time && (looks_ahead || slope > 0.0))) continue;
        if (end > time) *due = end;
        return value;
    }
    return floor(now);
}

/* Negative once a switch is past its threshold by a share of its hysteresis. A switch with no value stays as it is. */
static double daec_margin(daec_instance *m, int at, double a, double b, double share) {
    const daec_switch *it = &daec_model.switches[at];
    daec_position *position = &m->positions[at];
    double held = m->v[it->value], clearance = daec_clearance(it->kind, held, a, b);
    position->distance = fabs(clearance);
    if (isnan(clearance)) return INFINITY;
    /* What lands exactly on its threshold does not do so by rounding, unless that has been seen to happen. */
    if (clearance == 0.0 && position->least_hysteresis == 0.0 && daec_switch_value(it->kind, a, b) != held)
        return -DBL_MIN;
    double hysteresis = 1e-12 * position->peak + 4.0 * DBL_EPSILON * fmin(fabs(a), fabs(b));
    return clearance + share * fmax(hysteresis, position->least_hysteresis);
}

void daec_watch(daec_instance *m, int at, double a, double b) {
    m->positions[at].margin = m->v[daec_model.switches[at].guard] != 0.0 ? daec_margin(m, at, a, b, 1.0) : INFINITY;
}

void daec_update(daec_instance *m, int at, double a, double b) {
    const daec_switch *it = &daec_model.switches[at];
    if (it->is_scheduled) {
        m->v[it->value] = daec_scheduled(it->kind, a, b, m->v[DAEC_TIME], m->run.looks_ahead, &m->positions[at].due);
    } else if (daec_margin(m, at, a, b, 0.5) < 0.0 || m->v[DAEC_INITIAL] != 0.0) {
        /* With half the hysteresis, the switch that caused the event changes even if rounding differs now. */
        m->v[it->value] = daec_switch_value(it->kind, a, b);
    }
}

/* Widens the hysteresis past the present distance, if that can be put down to rounding. */
int daec_widen(daec_position *position) {
    int is_rounding = position->distance <= 1e-9 * fmax(position->peak, 1.0);
    if (is_rounding) position->least_hysteresis = fmax(position->least_hysteresis, 4.0 * position->distance + DBL_MIN);
    return is_rounding;
}

/* Whether a discrete value is unchanged, but for the rounding in a Real that is solved for again. */
int daec_is_same(double before, double now) {
    return before == now || (fabs(before - now) < 1e-14 * fabs(now) && now != floor(now)) ||
           (isnan(before) && isnan(now));
}

static int daec_are_equal(const double *first, const double *second, int count) {
    for (int k = 0; k < count; k++)
        if (first[k] != second[k]) return 0;
    return 1;
}

static int daec_is_tried(const daec_list *tried, const double *combination, int count) {
    for (int at = 0; count > 0 && at + count <= tried->count; at += count)
        if (daec_are_equal(tried->items + at, combination, count)) return 1;
    return 0;
}

/* Makes `next` differ from `before` in one switch, in a way not yet tried: in one that wants to change, or else in any
 * relation, since with positive feedback the next branch can be a dead end. Failing that, it differs so from an earlier
 * combination. `before` is changed only for a moment. */
static int daec_find_neighbour(const daec_mixed *mixed, const daec_list *tried, double *before, double *next) {
    int count = mixed->switch_count;
    for (int move = 0; move < 2 * count; move++) {
        int k = move % count;
        if (move >= count && daec_model.switches[mixed->switches[k]].kind >= DAEC_FLOOR) continue;
        double kept = before[k];
        before[k] = move < count ? next[k] : 1.0 - kept;
        int is_new = !daec_is_tried(tried, before, count);
        if (is_new) memcpy(next, before, (size_t)count * sizeof *next);
        before[k] = kept;
        if (is_new) return 1;
    }
    for (int at = 0; at < tried->count; at++) {
        int k = at % count;
        if (daec_model.switches[mixed->switches[k]].kind >= DAEC_FLOOR) continue;
        memcpy(next, tried->items + at - k, (size_t)count * sizeof *next);
        next[k] = 1.0 - next[k];
        if (!daec_is_tried(tried, next, count)) return 1;
    }
    return 0;
}

/* Solves and switches in turn. If that goes round in a circle, only one switch changes at a time (Murty's rule for
 * complementarity problems), and never to a combination that has been tried. */
static int daec_iterate(daec_instance *m, const daec_mixed *mixed, daec_list *tried, double *before) {
    int count = mixed->switch_count, raised = m->raised.count, reinits = m->reinits.count, is_careful = 0;
    double *next = before + count, *known = next + count;
    if (mixed->discrete(m, m->v)) return 1;
    for (int round = 0; round < 100 + 10 * (count + mixed->variable_count); round++) {
        for (int k = 0; k < count; k++) before[k] = m->v[daec_model.switches[mixed->switches[k]].value];
        for (int k = 0; k < mixed->variable_count; k++) known[k] = m->v[mixed->variables[k]];
        m->epoch++;
        int is_unsolved = mixed->continuous(m, m->v);
        if (mixed->updates(m, m->v)) return 1;
        for (int k = 0; k < count; k++) next[k] = m->v[daec_model.switches[mixed->switches[k]].value];
        if (is_careful || daec_is_tried(tried, next, count)) {
            for (int k = 0; k < count; k++)
                if (next[k] != before[k] && daec_widen(&m->positions[mixed->switches[k]])) next[k] = before[k];
            is_careful |= !daec_are_equal(next, before, count);
        }
        for (int k = 0; k < count; k++) daec_append(m, tried, before[k]);
        int is_stuck = daec_are_equal(next, before, count) ? is_unsolved : is_careful;
        if (is_stuck && !daec_find_neighbour(mixed, tried, before, next)) {
            if (is_unsolved) return 1;
            break;
        }
        for (int k = 0; k < count; k++) m->v[daec_model.switches[mixed->switches[k]].value] = next[k];
        m->raised.count = raised;
        m->reinits.count = reinits;
        if (mixed->discrete(m, m->v)) return 1;
        int is_settled = daec_are_equal(next, before, count);
        for (int k = 0; k < mixed->variable_count; k++) is_settled &= daec_is_same(known[k], m->v[mixed->variables[k]]);
        if (is_settled) return is_unsolved;
    }
    return daec_fault(m, "%s come to no rest", mixed->description);
}

int daec_settle(daec_instance *m, int at) {
    const daec_mixed *mixed = &daec_model.mixed[at];
    daec_list tried = {NULL, 0, 0};
    double *room = calloc(2 * (size_t)mixed->switch_count + (size_t)mixed->variable_count + 1, sizeof *room);
    m->is_out_of_memory |= !room;
    int has_failed = !room || daec_iterate(m, mixed, &tried, room);
    free(tried.items);
    free(room);
    return has_failed;
}
