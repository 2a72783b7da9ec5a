/* Solves blocks: linear ones directly, and others by Newton's method with Deuflhard's damping. */

/* A solution is accepted once its correction is this small, relative to its size. */
#define DAEC_ACCURACY 1e-12

/* If the corrections stop shrinking below this, rounding or an iteration inside a function is taken to be the cause. */
#define DAEC_NOISE 1e-7

/* The residuals must then be as small as this, relative to their terms. Just past a fold, only the corrections are. */
#define DAEC_RESIDUE 1e-9

/* The vectors of a solver, each as long as its block. */
enum { DAEC_STEP, DAEC_NEXT_STEP, DAEC_POINT, DAEC_GUESS, DAEC_ROW_SCALES, DAEC_WORK, DAEC_VECTORS };

static double *daec_vector(daec_instance *m, int at, int which) {
    return m->solvers[at].vectors + which * daec_model.blocks[at].size;
}

static int daec_has_room(daec_instance *m, int at) {
    daec_solver *solver = &m->solvers[at];
    size_t size = (size_t)daec_model.blocks[at].size;
    if (!solver->matrix) solver->matrix = calloc(size * (size + DAEC_VECTORS), sizeof *solver->matrix);
    if (!solver->order) solver->order = calloc(2 * size, sizeof *solver->order);
    if (solver->matrix && solver->order) solver->vectors = solver->matrix + size * size;
    else m->is_out_of_memory = 1;
    return solver->vectors != NULL;
}

/* Gaussian elimination with scaled partial pivoting. The order has the rows, and then the column of each pivot. */
static void daec_factor(daec_solver *solver, size_t size, double *scales) {
    int *rows = solver->order, *pivots = rows + size;
    for (size_t row = 0; row < size; row++) {
        double *entries = solver->matrix + row * size, largest = 0.0;
        for (size_t k = 0; k < size; k++) largest = fabs(entries[k]) > largest ? fabs(entries[k]) : largest;
        scales[row] = largest >= DBL_MIN ? 1.0 / largest : 1.0;
        for (size_t k = 0; k < size; k++) entries[k] *= scales[row];
        rows[row] = (int)row;
    }
    size_t step = 0;
    for (size_t column = 0; column < size; column++) {
        size_t best = step;
        for (size_t k = step; k < size; k++)
            if (fabs(solver->matrix[rows[k] * size + column]) > fabs(solver->matrix[rows[best] * size + column]))
                best = k;
        int row = rows[best];
        const double *pivot = solver->matrix + row * size;
        if (pivot[column] == 0.0) continue;
        rows[best] = rows[step];
        rows[step] = row;
        pivots[step++] = (int)column;
        for (size_t below = step; below < size; below++) {
            double *entries = solver->matrix + rows[below] * size;
            if (entries[column] == 0.0) continue;
            double share = entries[column] /= pivot[column];
            for (size_t k = column + 1; k < size; k++) entries[k] -= share * pivot[k];
        }
    }
    solver->rank = (int)step;
}

/* Where the matrix is singular, this ignores the dependent rows, and leaves as many unknowns at zero. */
void daec_substitute(daec_instance *m, int at, double *sides) {
    const daec_solver *solver = &m->solvers[at];
    size_t size = (size_t)daec_model.blocks[at].size;
    const int *rows = solver->order, *pivots = rows + size;
    double *work = daec_vector(m, at, DAEC_WORK), *scales = daec_vector(m, at, DAEC_ROW_SCALES);
    for (int step = 0; step < solver->rank; step++) {
        const double *entries = solver->matrix + rows[step] * size;
        work[step] = scales[rows[step]] * sides[rows[step]];
        for (int k = 0; k < step; k++) work[step] -= entries[pivots[k]] * work[k];
    }
    memset(sides, 0, size * sizeof *sides);
    for (int step = solver->rank; step-- > 0;) {
        const double *entries = solver->matrix + rows[step] * size;
        for (size_t k = (size_t)pivots[step] + 1; k < size; k++) work[step] -= entries[k] * sides[k];
        sides[pivots[step]] = work[step] / entries[pivots[step]];
    }
}

/* Makes the factors those of the present point. */
void daec_refresh(daec_instance *m, int at) {
    const daec_block *block = &daec_model.blocks[at];
    daec_solver *solver = &m->solvers[at];
    size_t size = (size_t)block->size;
    if (!daec_has_room(m, at) || (block->linearity == DAEC_CONSTANT && solver->epoch == m->epoch)) return;
    memset(solver->matrix, 0, size * size * sizeof *solver->matrix);
    for (int group = 0; group < block->group_count; group++) {
        for (size_t k = 0; k < size; k++) m->rates[block->unknowns[k]] = block->groups[k] == group;
        daec_differentiate(m, block->steps);
        for (size_t row = 0; row < size; row++) {
            double rate = m->rates[block->residuals[row]];
            for (int k = block->starts[row]; k < block->starts[row + 1] && isfinite(rate); k++)
                if (block->groups[block->columns[k]] == group) solver->matrix[row * size + block->columns[k]] = rate;
        }
    }
    for (size_t k = 0; k < size; k++) m->rates[block->unknowns[k]] = 0.0;
    daec_clear_rates(m, block->steps);
    daec_factor(solver, size, daec_vector(m, at, DAEC_ROW_SCALES));
    solver->epoch = m->epoch;
}

static int daec_is_regular(const daec_instance *m, int at) { return m->solvers[at].rank == daec_model.blocks[at].size; }

/* Computes the residuals at a point less a share of a step, and says whether they have values. */
static int daec_try(daec_instance *m, const daec_block *block, const double *point, double share, const double *step) {
    for (int k = 0; k < block->size; k++) m->v[block->unknowns[k]] = step ? point[k] - share * step[k] : point[k];
    if (block->program(m, m->v)) return 0;
    for (int k = 0; k < block->size; k++)
        if (!isfinite(m->v[block->residuals[k]])) return 0;
    return 1;
}

/* What Newton's method would subtract from the present point. */
static void daec_correction(daec_instance *m, int at, double *step) {
    for (int k = 0; k < daec_model.blocks[at].size; k++) step[k] = m->v[daec_model.blocks[at].residuals[k]];
    daec_substitute(m, at, step);
}

/* One step from zero, so that the result does not depend on the last one, and another if rounding calls for it. */
static int daec_solve_linear(daec_instance *m, int at) {
    const daec_block *block = &daec_model.blocks[at];
    double *point = daec_vector(m, at, DAEC_POINT), *step = daec_vector(m, at, DAEC_STEP);
    memset(point, 0, (size_t)block->size * sizeof *point);
    if (!daec_try(m, block, point, 0.0, NULL)) return 0;
    daec_refresh(m, at);
    for (int round = 0; round < 2; round++) {
        int is_accurate = round > 0;
        daec_correction(m, at, step);
        for (int k = 0; k < block->size; k++) is_accurate &= fabs(step[k]) <= DAEC_ACCURACY * fabs(point[k]);
        if (is_accurate) break;
        for (int k = 0; k < block->size; k++) point[k] -= step[k];
        if (!daec_is_regular(m, at) || !daec_try(m, block, point, 0.0, NULL)) return 0;
    }
    return 1;
}

static double daec_typical(const daec_instance *m, const daec_block *block, int k) {
    return fmax(m->peaks[block->unknowns[k]], fabs(m->v[block->nominals[k]]));
}

/* The size of a step relative to the unknowns' typical sizes, and strictly, to the sizes that they have really had. */
static double daec_length(const daec_instance *m, const daec_block *block, const double *point, const double *step,
                          double *strict) {
    double squares = 0.0;
    *strict = 0.0;
    for (int k = 0; k < block->size; k++) {
        double relative = step[k] / (fabs(point[k]) + daec_typical(m, block, k));
        squares += relative * relative;
        *strict = fmax(*strict, fabs(step[k]) / (fabs(point[k]) + 1e-3 * m->peaks[block->unknowns[k]] + DBL_MIN));
    }
    if (isnan(squares)) *strict = INFINITY;
    return sqrt(squares);
}

/* Whether each residual is no greater than a share of its greatest term. */
static int daec_is_within(daec_instance *m, const daec_block *block, double share) {
    int holds = 1;
    daec_measure_terms(m, block->steps);
    for (int k = 0; k < block->size; k++)
        holds &= fabs(m->v[block->residuals[k]]) <= share * m->rates[block->residuals[k]];
    daec_clear_rates(m, block->steps);
    return holds;
}

/* Iterates from the solver's point. Factors from an earlier point serve as long as they shrink the steps quickly. A
 * step must make the next one shorter, or if is_bold, only stay where the equations have values. */
static int daec_newton(daec_instance *m, int at, int is_bold) {
    const daec_block *block = &daec_model.blocks[at];
    double *point = daec_vector(m, at, DAEC_POINT), *step = daec_vector(m, at, DAEC_STEP);
    double *next = daec_vector(m, at, DAEC_NEXT_STEP), strict, next_strict;
    if (!daec_try(m, block, point, 0.0, NULL)) return 0;
    int is_exact = 1, is_fresh = m->solvers[at].epoch != m->epoch || !daec_is_regular(m, at);
    for (int k = 0; k < block->size; k++) is_exact &= m->v[block->residuals[k]] == 0.0;
    if (is_exact) return 1;
    for (int iteration = 0; iteration < 100; iteration++) {
        if (is_fresh) daec_refresh(m, at);
        daec_correction(m, at, step);
        double length = daec_length(m, block, point, step, &strict), share = 1.0, ratio = NAN;
        /* Old factors may be those of a wild trial, so they are not trusted with a long step. */
        if (!is_fresh && !(length <= 1.0)) {
            is_fresh = 1;
            continue;
        }
        if (strict <= DAEC_ACCURACY && is_fresh)
            return daec_is_regular(m, at) || daec_is_within(m, block, DAEC_ACCURACY);
        int is_taken = 0;
        for (;;) {
            if (daec_try(m, block, point, share, step)) {
                daec_correction(m, at, next);
                ratio = daec_length(m, block, point, next, &next_strict) / length;
                is_taken = ratio <= 1.0 - 0.25 * share || (is_bold && is_fresh && length > DAEC_NOISE);
            }
            if (is_taken) break;
            share *= share > 0.1 ? 0.5 : 0.2;
            if (!is_fresh || length <= DAEC_NOISE || share * length < 1e-12 || !isfinite(length)) break;
        }
        if (!is_taken) {
            daec_try(m, block, point, 0.0, NULL);
            int is_close = length <= DAEC_NOISE && daec_is_regular(m, at);
            if (is_fresh && is_close && length <= 0.1 * DAEC_ACCURACY) return 1;
            if (is_fresh) return daec_is_within(m, block, is_close ? DAEC_RESIDUE : DAEC_ACCURACY);
            is_fresh = 1;
            continue;
        }
        if (next_strict <= DAEC_ACCURACY && ratio < 0.5)
            return daec_is_regular(m, at) || daec_is_within(m, block, DAEC_ACCURACY);
        for (int k = 0; k < block->size; k++) point[k] -= share * step[k];
        /* A multiple root at 0 is approached for ever, and never gets a size of its own. */
        if (length <= 1e-3 * DAEC_ACCURACY * DAEC_ACCURACY) return 1;
        is_fresh = ratio > 0.02 || share < 1.0;
    }
    daec_correction(m, at, step);
    return daec_length(m, block, point, step, &strict) <= DAEC_NOISE && daec_is_within(m, block, DAEC_RESIDUE);
}

/* Newton's method from the guess, and if need be from points ever farther from it. */
static int daec_search(daec_instance *m, int at) {
    static const double shifts[] = {0.0, 1e-8, 1e-4, 1e-2, 0.1, 0.5, 1.0, 3.0, 10.0, 100.0};
    const daec_block *block = &daec_model.blocks[at];
    double *point = daec_vector(m, at, DAEC_POINT), *guess = daec_vector(m, at, DAEC_GUESS);
    memcpy(point, guess, (size_t)block->size * sizeof *point);
    if (daec_newton(m, at, 0)) return 1;
    /* Each shift is tried both ways, and each of these with careful and with bold steps. */
    for (int attempt = 3; m->is_persistent && block->linearity == DAEC_NONLINEAR && attempt < 40; attempt++) {
        double shift = attempt & 2 ? -shifts[attempt / 4] : shifts[attempt / 4];
        for (int k = 0; k < block->size; k++) {
            double scattered = sin(1.0 + 12.9898 * k * (k + attempt / 4)),
                   size = fmax(fabs(guess[k]), daec_typical(m, block, k));
            point[k] = guess[k] + 0.5 * shift * (scattered + copysign(1.0, scattered)) * size;
        }
        m->solvers[at].epoch = 0;
        if (daec_newton(m, at, attempt & 1)) return 1;
    }
    return 0;
}

int daec_solve(daec_instance *m, int at) {
    const daec_block *block = &daec_model.blocks[at];
    if (!daec_has_room(m, at)) return 1;
    double *guess = daec_vector(m, at, DAEC_GUESS);
    for (int k = 0; k < block->size; k++) guess[k] = m->v[block->unknowns[k]];
    if ((block->linearity != DAEC_NONLINEAR && daec_solve_linear(m, at)) || daec_search(m, at)) return 0;
    m->solvers[at].epoch = 0;
    if (!daec_try(m, block, guess, 0.0, NULL) && daec_require(m, NAN)) return 1;
    return daec_fault(m, "no solution is found for %s", block->description);
}
