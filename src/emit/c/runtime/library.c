/* The standard library's external functions that a simulation calls. daec has turned each table into a daec_table. */

/* Two grid points, and for each order of derivative the weights of the rise between them and of their slopes. */
typedef struct {
    int ends[2];
    double weights[3][3];
} daec_stencil;

static double daec_weigh(const daec_stencil *stencil, int order, const double first[2], const double second[2]) {
    const double *weights = stencil->weights[order];
    return (order == 0 ? first[0] : 0.0) +
           (weights[0] * (second[0] - first[0]) + weights[1] * first[1] + weights[2] * second[1]);
}

/* How many of some ascending points, each moved by an offset, are not past a place. */
static int daec_passed(const double *points, int count, double offset, double place) {
    int low = 0;
    while (low < count) {
        int middle = (low + count) / 2;
        if (points[middle] + offset <= place) low = middle + 1;
        else count = middle;
    }
    return low;
}

double daec_bound(const daec_table *table, int axis, int is_upper) {
    return table->axes[axis].points[is_upper ? table->axes[axis].count - 1 : 0];
}

static int daec_is_outside(const daec_axis *axis, double place, double slack) {
    return axis->count > 1 && (place < axis->points[0] - slack || place > axis->points[axis->count - 1] + slack);
}

static double daec_period(const daec_axis *axis) {
    return axis->outside == DAEC_PERIODIC ? axis->points[axis->count - 1] - axis->points[0] : 0.0;
}

/* The whole periods between the table and a place, as a length. */
static double daec_periods_before(const daec_axis *axis, double place) {
    double period = daec_period(axis);
    return period > 0.0 && daec_is_outside(axis, place, 0.0) ? period * floor((place - axis->points[0]) / period) : 0.0;
}

/* The stencil at `place` of the piece that holds `probe`. */
static daec_stencil daec_locate(daec_instance *m, const daec_axis *axis, int pieces, double place, double probe,
                                double slack) {
    const double *points = axis->points, periods = daec_periods_before(axis, probe);
    int last = axis->count - 1;
    if (axis->outside == DAEC_REFUSE && daec_is_outside(axis, probe, slack))
        daec_fail(m, "%g is outside the table, which covers %g to %g and has `NoExtrapolation`", probe, points[0],
                  points[last]);
    if (axis->outside == DAEC_PERIODIC) probe = fmax(points[0], fmin(probe - periods, points[last]));
    int passed = daec_passed(points, axis->count, 0.0, probe), from = passed > 0 ? passed - 1 : 0;
    int to = last == 0 ? 0 : from == last ? last - 1 : from + 1, is_outside = daec_is_outside(axis, probe, 0.0);
    double width = points[to] - points[from], distance = place - periods - points[from], s = distance / width;
    if (width == 0.0 || (is_outside ? axis->outside != DAEC_SLOPE : pieces == DAEC_STEPS))
        return (daec_stencil){{from, from}, {{0.0}}};
    if (pieces != DAEC_CUBICS) return (daec_stencil){{from, to}, {{s}, {1.0 / width}}};
    if (is_outside) return (daec_stencil){{from, to}, {{0.0, distance}, {0.0, 1.0}}};
    return (daec_stencil){{from, to},
                          {{s * s * (3.0 - 2.0 * s), distance * (1.0 - s) * (1.0 - s), distance * s * (s - 1.0)},
                           {6.0 * s * (1.0 - s) / width, (1.0 - s) * (1.0 - 3.0 * s), s * (3.0 * s - 2.0)},
                           {(6.0 - 12.0 * s) / (width * width), (6.0 * s - 4.0) / width, (6.0 * s - 2.0) / width}}};
}

/* An output's derivative in time, given the first two of the table's input. */
static double daec_along(daec_instance *m, const daec_table *table, daec_stencil stencil, int order, int output,
                         double rate, double second) {
    if (output < 1 || output > table->output_count) daec_fail(m, "the table has no output %d", output);
    const double *nodes = table->nodes + 2 * (output - 1) * table->axes[0].count;
    const double *from = nodes + 2 * stencil.ends[0], *to = nodes + 2 * stencil.ends[1];
    double own = daec_weigh(&stencil, order, from, to);
    return order == 0 ? own : order == 1 ? own * rate : own * rate * rate + daec_weigh(&stencil, 1, from, to) * second;
}

double daec_curve(daec_instance *m, const daec_table *table, int order, int output, double u, double rate,
                  double second) {
    return daec_along(m, table, daec_locate(m, table->axes, table->axes[0].pieces, u, u, 0.0), order, output, rate,
                      second);
}

/* How far scaling, shifting and periods can round a time. A time that is so close before an event has reached it. */
static double daec_rounding(const daec_table *table, double time) {
    double extent =
        daec_period(table->axes) > 0.0 ? fmax(fabs(daec_bound(table, 0, 0)), fabs(daec_bound(table, 0, 1))) : 0.0;
    return fmax(8.0 * DBL_EPSILON * (fabs(time) + fabs(table->shift) + extent), DBL_MIN);
}

/* The path is the time, the next event, its `pre`, and the first two derivatives of the time. */
double daec_in_time(daec_instance *m, const daec_table *table, int order, int output, const double *path) {
    double time = path[0], event = path[1], rounding = daec_rounding(table, time), probe = time + rounding;
    if (event == path[2] && probe >= event) probe = event - daec_rounding(table, event);
    if (probe < table->start) return 0.0;
    daec_stencil stencil =
        daec_locate(m, table->axes, table->axes[0].pieces, time - table->shift, probe - table->shift, 4.0 * rounding);
    return daec_along(m, table, stencil, order, output, path[3], path[4]);
}

double daec_table_event(const daec_table *table, double time) {
    double probe = time + daec_rounding(table, time),
           offset = table->shift + daec_periods_before(table->axes, probe - table->shift);
    if (probe < table->start) return table->start;
    for (int turn = 0; turn < 2; turn++, offset += daec_period(table->axes)) {
        int passed = daec_passed(table->events, table->event_count, offset, probe);
        if (passed < table->event_count) return table->events[passed] + offset;
    }
    return DBL_MAX;
}

static double daec_partial(const daec_table *table, const daec_stencil stencils[2], int first, int second) {
    double rows[2][2];
    for (int k = 0; k < 4; k++) {
        const double *row = table->nodes + 4 * stencils[0].ends[k / 2] * table->axes[1].count + 2 * (k % 2);
        rows[k / 2][k % 2] =
            daec_weigh(&stencils[1], second, row + 4 * stencils[1].ends[0], row + 4 * stencils[1].ends[1]);
    }
    return daec_weigh(&stencils[0], first, rows[0], rows[1]);
}

/* The path is the two inputs, their first derivatives, and their second ones. */
double daec_surface(daec_instance *m, const daec_table *table, int order, const double *path) {
    const daec_axis *axes = table->axes;
    int is_sloped = axes->outside == DAEC_SLOPE &&
                    (daec_is_outside(&axes[0], path[0], 0.0) || daec_is_outside(&axes[1], path[1], 0.0));
    int pieces = axes->pieces == DAEC_STEPS && is_sloped ? DAEC_LINES : axes->pieces;
    daec_stencil at[2];
    for (int k = 0; k < 2; k++) at[k] = daec_locate(m, &axes[k], pieces, path[k], path[k], 0.0);
    if (order == 0) return daec_partial(table, at, 0, 0);
    double u = path[2], v = path[3],
           directed =
               daec_partial(table, at, 1, 0) * path[2 * order] + daec_partial(table, at, 0, 1) * path[2 * order + 1];
    if (order == 1) return directed;
    return daec_partial(table, at, 2, 0) * u * u + 2.0 * daec_partial(table, at, 1, 1) * u * v +
           daec_partial(table, at, 0, 2) * v * v + directed;
}

static uint64_t daec_word(const int *state, int at) {
    return (uint32_t)state[2 * at] | (uint64_t)(uint32_t)state[2 * at + 1] << 32;
}

static uint64_t daec_set_word(int *state, int at, uint64_t word) {
    state[2 * at] = (int32_t)(uint32_t)word;
    state[2 * at + 1] = (int32_t)(uint32_t)(word >> 32);
    return word;
}

/* Vigna's xorshift64*, xorshift128+ or xorshift1024*, for a state of 2, 4 or 33 Integers. */
double daec_xorshift(const int *in, int *out, int size) {
    uint64_t x = daec_word(in, 0), y;
    memmove(out, in, (size_t)size * sizeof *out);
    if (size == 2) {
        x ^= x >> 12;
        x ^= x << 25;
        x = daec_set_word(out, 0, (x ^ x >> 27) * UINT64_C(2685821657736338717));
    } else if (size == 4) {
        y = daec_set_word(out, 0, daec_word(out, 1));
        x ^= x << 23;
        x = daec_set_word(out, 1, (x ^ y ^ x >> 17 ^ y >> 26) + y);
    } else {
        x = daec_word(out, out[32] & 15);
        out[32] = ((out[32] & 15) + 1) % 16;
        y = daec_word(out, out[32]);
        y ^= y << 31;
        x = daec_set_word(out, out[32], x ^ x >> 30 ^ y ^ y >> 11) * UINT64_C(1181783497276652981);
    }
    return ldexp((double)(int64_t)x, -64) + 0.5;
}

double daec_impure_random(daec_instance *m, int id) {
    if (id == 0 || id != m->run.generator_id)
        daec_fail(m, "`impureRandom` needs the `id` that `initializeImpureRandom` returns");
    return daec_xorshift(m->run.generator, m->run.generator, 33);
}

/* Cooley and Tukey's algorithm on every so many samples. Complex numbers are pairs. */
static double *daec_transform(daec_instance *m, const double *samples, int stride, int length) {
    double *lines = daec_allocate(m, 2 * (size_t)length, sizeof *lines);
    int radix = 2;
    memset(lines, 0, 2 * (size_t)length * sizeof *lines);
    if (length == 1) return lines[0] = samples[0], lines;
    while (length % radix) radix++;
    for (int j = 0; j < radix; j++) {
        const double *part = daec_transform(m, samples + j * stride, stride * radix, length / radix);
        for (int k = 0; k < length; k++) {
            const double angle = -2.0 * acos(-1.0) * fmod((double)j * k, length) / length,
                         *z = part + 2 * (k % (length / radix));
            lines[2 * k] += z[0] * cos(angle) - z[1] * sin(angle);
            lines[2 * k + 1] += z[0] * sin(angle) + z[1] * cos(angle);
        }
    }
    return lines;
}

int daec_fourier(daec_instance *m, const double *signal, int length, double *amplitudes, double *phases) {
    if (length % 2 || length <= 0) return 1;
    double *lines = daec_transform(m, signal, 1, length);
    lines[length + 1] = 0.0;
    for (int k = 0; k <= length / 2; k++) {
        amplitudes[k] = hypot(lines[2 * k], lines[2 * k + 1]) / (length / 2 + 1);
        phases[k] = atan2(lines[2 * k + 1], lines[2 * k]);
    }
    return 0;
}

static void daec_swap_rows(double *matrix, int stride, int columns, int first, int second) {
    for (int k = 0; k < columns; k++) {
        double kept = matrix[first + k * stride];
        matrix[first + k * stride] = matrix[second + k * stride];
        matrix[second + k * stride] = kept;
    }
}

/* The solution and the `info` of LAPACK's dgesv. */
int daec_gauss(int size, int sides, double *a, int stride, double *x, int side_stride) {
    for (int k = 0; k < size; k++) {
        int best = k;
        for (int row = k; row < size; row++)
            if (fabs(a[row + k * stride]) > fabs(a[best + k * stride])) best = row;
        if (a[best + k * stride] == 0.0) return k + 1;
        daec_swap_rows(a, stride, size, k, best);
        daec_swap_rows(x, side_stride, sides, k, best);
        for (int row = k + 1; row < size; row++) {
            double share = a[row + k * stride] /= a[k + k * stride];
            for (int column = k + 1; column < size; column++)
                a[row + column * stride] -= share * a[k + column * stride];
            for (int side = 0; side < sides; side++) x[row + side * side_stride] -= share * x[k + side * side_stride];
        }
    }
    for (int side = 0; side < sides; side++, x += side_stride) {
        for (int k = size; k-- > 0;) {
            x[k] /= a[k + k * stride];
            for (int row = 0; row < k; row++) x[row] -= a[row + k * stride] * x[k];
        }
    }
    return 0;
}

const char *daec_substring(daec_instance *m, const char *text, int first, int last) {
    size_t from = first < 1 ? 0 : (size_t)first - 1, end = last < 0 ? from + 1 : (size_t)last;
    if (end > strlen(text)) end = strlen(text);
    if (from >= end) return "";
    char *part = memcpy(daec_allocate(m, end - from + 1, 1), text + from, end - from);
    part[end - from] = 0;
    return part;
}

static int daec_lower(unsigned char letter, int is_kept) {
    return !is_kept && letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

int daec_compare(const char *first, const char *second, int is_case_sensitive) {
    for (;; first++, second++) {
        int order = daec_lower((unsigned char)*first, is_case_sensitive) -
                    daec_lower((unsigned char)*second, is_case_sensitive);
        if (order || !*first) return 2 + (order > 0) - (order < 0);
    }
}

/* Arash Partow's hash. */
int daec_hash(const char *text) {
    uint32_t hash = 0xAAAAAAAAu;
    for (size_t k = 0; text[k]; k++) {
        uint32_t byte = (unsigned char)text[k];
        hash ^= k % 2 == 0 ? (hash << 7) ^ byte * (hash >> 3) : ~((hash << 11) + (byte ^ (hash >> 5)));
    }
    return (int32_t)hash;
}

int daec_skip_space(const char *text, int first) {
    if (first < 1) first = 1;
    return (size_t)first > strlen(text) ? first : first + (int)strspn(text + first - 1, " \t\n\v\f\r");
}

void daec_print(daec_instance *m, const char *text, const char *name) {
    if (!*name) {
        daec_log(m, 0, "%s", text);
        return;
    }
    FILE *file = fopen(name, "a");
    if (!file || (fprintf(file, "%s\n", text) < 0) | fclose(file)) daec_fail(m, "cannot print to `%s`", name);
}

/* C99 cannot tell the working directory, so a relative name is only marked as one. */
const char *daec_full_path(daec_instance *m, const char *name) {
    if (name[0] == '/' || (name[0] && name[1] == ':')) return name;
    return strcat(strcpy(daec_allocate(m, strlen(name) + 3, 1), "./"), name);
}

/* C99 knows no directories, so what can be opened but not read is taken for one. */
int daec_file_type(const char *name) {
    FILE *file = fopen(name, "r");
    if (!file) return 1;
    int is_directory = fgetc(file) == EOF && ferror(file);
    fclose(file);
    return is_directory ? 3 : 2;
}

/* As a MAT-file of level 4, in the byte order of this machine. */
int daec_write_matrix(daec_instance *m, const char *path, const char *name, const double *matrix, int rows, int columns,
                      int appends) {
    const int32_t one = 1, head[5] = {*(const char *)&one ? 0 : 1000, rows, columns, 0, (int32_t)strlen(name) + 1};
    FILE *file = fopen(path, appends ? "ab" : "wb");
    if (file) {
        fwrite(head, sizeof head, 1, file);
        fwrite(name, strlen(name) + 1, 1, file);
        for (int k = 0; k < rows * columns; k++)
            fwrite(&matrix[k % rows * columns + k / rows], sizeof *matrix, 1, file);
    }
    if (!file || ferror(file) | fclose(file)) daec_fail(m, "cannot write `%s`", path);
    return 1;
}
