/* Forward differentiation of a program that has just run, in the direction that m->rates holds. */

/* The derivatives of a step's result by its three operands. */
static void daec_partials(const double *v, const daec_step *step, double slopes[3]) {
    double a = v[step->a], b = v[step->b], y = v[step->to], da = 0.0, db = 0.0, dc = 0.0;
    switch (step->op) {
    case DAEC_COPY: da = 1.0; break;
    case DAEC_ADD: da = db = 1.0; break;
    case DAEC_SUBTRACT: da = 1.0, db = -1.0; break;
    case DAEC_MULTIPLY: da = b, db = a; break;
    case DAEC_MULTIPLY_ADD: da = b, db = a, dc = 1.0; break;
    case DAEC_DIVIDE: da = 1.0 / b, db = -y / b; break;
    case DAEC_SELECT: db = a != 0.0, dc = a == 0.0; break;
    case DAEC_SIN: da = cos(a); break;
    case DAEC_COS: da = -sin(a); break;
    case DAEC_TAN: da = 1.0 + y * y; break;
    case DAEC_ASIN: da = 1.0 / sqrt(1.0 - a * a); break;
    case DAEC_ACOS: da = -1.0 / sqrt(1.0 - a * a); break;
    case DAEC_ATAN: da = 1.0 / (1.0 + a * a); break;
    case DAEC_SINH: da = cosh(a); break;
    case DAEC_COSH: da = sinh(a); break;
    case DAEC_TANH: da = 1.0 / (cosh(a) * cosh(a)); break;
    case DAEC_EXP: da = y; break;
    case DAEC_LOG: da = 1.0 / a; break;
    case DAEC_LOG10: da = 1.0 / (a * log(10.0)); break;
    case DAEC_SQRT: da = 0.5 / y; break;
    case DAEC_ABS: da = a < 0.0 ? -1.0 : 1.0; break;
    case DAEC_ATAN2: da = b / (a * a + b * b), db = -a / (a * a + b * b); break;
    case DAEC_MINIMUM: da = a == b ? 0.5 : a < b, db = 1.0 - da; break;
    case DAEC_MAXIMUM: da = a == b ? 0.5 : a > b, db = 1.0 - da; break;
    case DAEC_MOD: da = 1.0, db = -floor(a / b); break;
    case DAEC_REM: da = 1.0, db = -trunc(a / b); break;
    case DAEC_POWER: da = b * pow(a, b - 1.0), db = y * log(a); break;
    default: break;
    }
    /* An infinite slope, as of a root at 0, tells a solver nothing. */
    slopes[0] = isfinite(da) ? da : 0.0;
    slopes[1] = isfinite(db) ? db : 0.0;
    slopes[2] = dc;
}

/* The next step that the last run has carried out. */
static const daec_step *daec_taken(const double *v, const daec_step *step) {
    while (step->op == DAEC_JUMP || step->op == DAEC_SKIP_UNLESS)
        step += 1 + (step->op == DAEC_JUMP || v[step->a] == 0.0 ? step->b : 0);
    return step;
}

/* By a difference quotient, backwards at the edge of the function's domain. */
static void daec_differentiate_call(daec_instance *m, const daec_site *site) {
    double *operands = m->scratch, *results = m->scratch + daec_model.widest_call, step = INFINITY;
    for (int k = 0; k < site->operand_count; k++) {
        double value = m->v[site->operands[k]], rate = m->rates[site->operands[k]];
        if (rate != 0.0) step = fmin(step, 1e-7 * (value == 0.0 ? 1e-2 : fmax(fabs(value), 1e-6)) / fabs(rate));
    }
    for (int k = 0; k < site->result_count; k++) m->rates[site->first_result + k] = 0.0;
    for (int attempt = 0; attempt < 2 && site->is_pure && isfinite(step); attempt++, step = -step) {
        char failure = m->failure[0];
        for (int k = 0; k < site->operand_count; k++)
            operands[k] = m->v[site->operands[k]] + step * m->rates[site->operands[k]];
        results[0] = 0.0;
        int has_failed = daec_guarded(m, site->routine, operands, results);
        m->failure[0] = failure;
        if (has_failed) continue;
        for (int k = 0; k < site->result_count; k++)
            m->rates[site->first_result + k] = (results[k] - m->v[site->first_result + k]) / step;
        return;
    }
}

/* By the implicit function theorem. The block's factors must be those of the present point. */
static void daec_differentiate_block(daec_instance *m, int at) {
    const daec_block *block = &daec_model.blocks[at];
    double *change = m->solvers[at].vectors;
    if (!change) return;
    daec_differentiate(m, block->steps);
    for (int k = 0; k < block->size; k++) change[k] = -m->rates[block->residuals[k]];
    daec_substitute(m, at, change);
    for (int k = 0; k < block->size; k++) m->rates[block->unknowns[k]] = change[k];
    daec_differentiate(m, block->steps);
}

void daec_differentiate(daec_instance *m, const daec_step *step) {
    double *rates = m->rates, slopes[3];
    for (; (step = daec_taken(m->v, step))->op != DAEC_DONE; step++) {
        if (step->op == DAEC_CALL) {
            daec_differentiate_call(m, &daec_model.sites[step->a]);
        } else if (step->op == DAEC_SOLVE) {
            daec_differentiate_block(m, step->a);
        } else if (rates[step->a] == 0.0 && rates[step->b] == 0.0 && rates[step->c] == 0.0) {
            rates[step->to] = 0.0;
        } else {
            daec_partials(m->v, step, slopes);
            rates[step->to] = slopes[0] * rates[step->a] + slopes[1] * rates[step->b] + slopes[2] * rates[step->c];
        }
    }
}

/* Puts in m->rates, for each result of a block's steps, the size of the greatest term that went into it. */
void daec_measure_terms(daec_instance *m, const daec_step *step) {
    for (; (step = daec_taken(m->v, step))->op != DAEC_DONE; step++) {
        if (step->op < DAEC_COPY) continue;
        double slopes[3], size = fabs(m->v[step->to]);
        int operands[3] = {step->a, step->b, step->c};
        daec_partials(m->v, step, slopes);
        for (int k = 0; k < 3; k++) {
            double term = fabs(slopes[k]) * fmax(m->rates[operands[k]], fabs(m->v[operands[k]]));
            if (operands[k] != DAEC_TIME && isfinite(term)) size = fmax(size, term);
        }
        m->rates[step->to] = size;
    }
}

void daec_clear_rates(daec_instance *m, const daec_step *step) {
    for (; step->op != DAEC_DONE; step++) {
        m->rates[step->to] = 0.0;
        for (int k = 0; step->op == DAEC_CALL && k < daec_model.sites[step->a].result_count; k++)
            m->rates[daec_model.sites[step->a].first_result + k] = 0.0;
    }
}
