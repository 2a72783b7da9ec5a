/* The operators and built-in functions on arrays and strings (specification 3.7.1 and 10.3 to 10.6). */

/* Operators share one signature, and few need all of it. */
#define DAEC_OPERATOR(name) daec_value name(daec_instance *m, int count, const daec_value *x, int rank)
#define DAEC_ITEM(operand, k) (x[operand].node->items[k].x)
#define DAEC_SIZE(operand, k) (x[operand].node->sizes[k])
#define DAEC_UNUSED ((void)m, (void)count, (void)rank)

/* Returns an array of these sizes, whose item k is an expression in k. */
#define DAEC_RETURN_EACH(dimensions, sizes, item)                                  \
    do {                                                                           \
        daec_value result = daec_array(m, dimensions, sizes, NULL);                \
        for (int k = 0; k < result.node->count; k++) result.node->items[k] = item; \
        return DAEC_UNUSED, result;                                                \
    } while (0)

static int daec_extent(daec_instance *m, double size) {
    if (!(size >= 0.0 && size <= 5e7)) daec_fail(m, "an array cannot have the size %g", size);
    return (int)size;
}

double daec_range_length(daec_instance *m, double start, double step, double stop) {
    double steps = (stop - start) / step;
    if (!isfinite(steps)) daec_fail(m, step == 0.0 ? "the step of a range is zero" : "a range has no end");
    /* Rounding must not lose the last item of 0:0.1:0.3. */
    return fmax(0.0, floor(steps + 4.0 * DBL_EPSILON * fabs(steps)) + 1.0);
}

DAEC_OPERATOR(daec_range) {
    int length = daec_extent(m, daec_range_length(m, x[0].x, x[1].x, x[2].x));
    DAEC_RETURN_EACH(1, &length, DAEC_N(x[0].x + k * x[1].x));
}

DAEC_OPERATOR(daec_size) {
    int dimensions = DAEC_RANK(x[0]);
    if (count == 1) DAEC_RETURN_EACH(1, &dimensions, DAEC_N(DAEC_SIZE(0, k)));
    if (!(x[1].x >= 1.0 && x[1].x <= dimensions)) daec_fail(m, "the array has no dimension %g", x[1].x);
    return DAEC_N(DAEC_SIZE(0, (int)x[1].x - 1));
}

DAEC_OPERATOR(daec_fill) {
    int sizes[DAEC_MOST_DIMENSIONS], dimensions = count - 1 + DAEC_RANK(x[0]);
    for (int k = 0; k < dimensions && k < DAEC_MOST_DIMENSIONS; k++)
        sizes[k] = k < count - 1 ? daec_extent(m, x[k + 1].x) : DAEC_SIZE(0, k - count + 1);
    DAEC_RETURN_EACH(dimensions, sizes, daec_keep(DAEC_AT(x[0], k % x[0].node->count)));
}

DAEC_OPERATOR(daec_identity) {
    int n = daec_extent(m, x[0].x), sizes[2] = {n, n};
    DAEC_RETURN_EACH(2, sizes, DAEC_N(k / n == k % n));
}

DAEC_OPERATOR(daec_diagonal) {
    int n = DAEC_SIZE(0, 0), sizes[2] = {n, n};
    DAEC_RETURN_EACH(2, sizes, DAEC_N(k / n == k % n ? DAEC_ITEM(0, k / n) : 0.0));
}

DAEC_OPERATOR(daec_linspace) {
    int n = daec_extent(m, x[2].x);
    if (n < 2) daec_fail(m, "`linspace` needs at least 2 points");
    DAEC_RETURN_EACH(1, &n, DAEC_N(x[0].x + (x[1].x - x[0].x) * k / (n - 1)));
}

DAEC_OPERATOR(daec_transpose) {
    daec_node turned = *x[0].node;
    int rows = turned.sizes[0], columns = turned.sizes[1], inner = turned.count ? turned.count / (rows * columns) : 1;
    turned.sizes[0] = columns;
    turned.sizes[1] = rows;
    DAEC_RETURN_EACH(turned.rank, turned.sizes,
                     daec_keep(turned.items[(k / inner % rows * columns + k / inner / rows) * inner + k % inner]));
}

DAEC_OPERATOR(daec_symmetric) {
    int n = DAEC_SIZE(0, 0);
    if (DAEC_SIZE(0, 1) != n) daec_mismatch(m);
    DAEC_RETURN_EACH(2, x[0].node->sizes, DAEC_N(DAEC_ITEM(0, k / n <= k % n ? k : k % n * n + k / n)));
}

DAEC_OPERATOR(daec_cross) {
    if (DAEC_SIZE(0, 0) != 3 || DAEC_SIZE(1, 0) != 3) daec_mismatch(m);
    DAEC_RETURN_EACH(1, x[0].node->sizes,
                     DAEC_N(DAEC_ITEM(0, (k + 1) % 3) * DAEC_ITEM(1, (k + 2) % 3) -
                            DAEC_ITEM(0, (k + 2) % 3) * DAEC_ITEM(1, (k + 1) % 3)));
}

DAEC_OPERATOR(daec_skew) {
    if (DAEC_SIZE(0, 0) != 3) daec_mismatch(m);
    double a = DAEC_ITEM(0, 0), b = DAEC_ITEM(0, 1), c = DAEC_ITEM(0, 2),
           entries[9] = {0.0, -c, b, c, 0.0, -a, -b, a, 0.0};
    int sizes[2] = {3, 3};
    DAEC_RETURN_EACH(2, sizes, DAEC_N(entries[k]));
}

DAEC_OPERATOR(daec_outer_product) {
    int sizes[2] = {DAEC_SIZE(0, 0), DAEC_SIZE(1, 0)};
    DAEC_RETURN_EACH(2, sizes, DAEC_N(DAEC_ITEM(0, k / sizes[1]) * DAEC_ITEM(1, k % sizes[1])));
}

/* `scalar`, `vector`, `matrix` and `promote`: the same items in so many dimensions. */
DAEC_OPERATOR(daec_reshape) {
    int sizes[DAEC_MOST_DIMENSIONS], volume = 1;
    for (int k = 0; k < rank && k < DAEC_MOST_DIMENSIONS; k++)
        volume *= sizes[k] = rank == 1 ? DAEC_COUNT(x[0]) : k < DAEC_RANK(x[0]) ? DAEC_SIZE(0, k) : 1;
    if (volume != DAEC_COUNT(x[0])) daec_mismatch(m);
    return DAEC_UNUSED, daec_array(m, rank, sizes, DAEC_RANK(x[0]) ? x[0].node->items : x);
}

DAEC_OPERATOR(daec_sum) {
    double sum = 0.0;
    for (int k = 0; k < DAEC_COUNT(x[0]); k++) sum += DAEC_AT(x[0], k).x;
    return DAEC_UNUSED, DAEC_N(sum);
}

DAEC_OPERATOR(daec_product) {
    double product = 1.0;
    for (int k = 0; k < DAEC_COUNT(x[0]); k++) product *= DAEC_AT(x[0], k).x;
    return DAEC_UNUSED, DAEC_N(product);
}

/* The greatest item if the sign is 1, and the least if it is -1. */
double daec_extreme(daec_value array, double sign, double otherwise) {
    double best = DAEC_COUNT(array) ? sign * DAEC_AT(array, 0).x : sign * otherwise;
    for (int k = 1; k < DAEC_COUNT(array); k++) best = DAEC_GREATEST(best, sign * array.node->items[k].x);
    return sign * best;
}

DAEC_OPERATOR(daec_sum_of_rows) {
    daec_value sum = daec_array(m, DAEC_RANK(x[0]) - 1, x[0].node->sizes + 1, NULL);
    if (!sum.node) return daec_sum(m, count, x, rank);
    for (int k = 0; k < x[0].node->count; k++) sum.node->items[k % sum.node->count].x += DAEC_ITEM(0, k);
    return sum;
}

DAEC_OPERATOR(daec_multiply) {
    int sizes[2], dimensions = 0, inner = DAEC_SIZE(1, 0), width = DAEC_RANK(x[1]) == 2 ? DAEC_SIZE(1, 1) : 1;
    if (DAEC_SIZE(0, DAEC_RANK(x[0]) - 1) != inner) daec_mismatch(m);
    if (DAEC_RANK(x[0]) == 2) sizes[dimensions++] = DAEC_SIZE(0, 0);
    if (DAEC_RANK(x[1]) == 2) sizes[dimensions++] = width;
    daec_value result = daec_array(m, dimensions, sizes, NULL), *items = dimensions ? result.node->items : &result;
    for (int at = 0; at < DAEC_COUNT(result); at++)
        for (int k = 0; k < inner; k++)
            items[at].x += DAEC_ITEM(0, at / width * inner + k) * DAEC_ITEM(1, k * width + at % width);
    return DAEC_UNUSED, result;
}

DAEC_OPERATOR(daec_matrix_power) {
    if (DAEC_SIZE(0, 0) != DAEC_SIZE(0, 1) || !(x[1].x >= 0.0))
        daec_fail(m, "a power needs a square matrix, and an exponent that is not negative");
    if (x[1].x < 1.0) return daec_identity(m, 1, &DAEC_N(DAEC_SIZE(0, 0)), rank);
    daec_value root = daec_matrix_power(m, count, (daec_value[]){x[0], {floor(x[1].x / 2.0), NULL}}, rank);
    daec_value square = daec_multiply(m, 2, (daec_value[]){root, root}, rank);
    return fmod(x[1].x, 2.0) == 0.0 ? square : daec_multiply(m, 2, (daec_value[]){square, x[0]}, rank);
}

/* Along a dimension that counts from 0. */
daec_value daec_concatenate(daec_instance *m, int count, const daec_value *x, int along) {
    daec_node whole = *x[0].node;
    int outer = 1, next = 0;
    for (int part = 1; part < count; part++) {
        for (int k = 0; k < whole.rank; k++)
            if (k != along && DAEC_SIZE(part, k) != whole.sizes[k]) daec_mismatch(m);
        whole.sizes[along] += DAEC_SIZE(part, along);
    }
    for (int k = 0; k < along; k++) outer *= whole.sizes[k];
    daec_value result = daec_array(m, whole.rank, whole.sizes, NULL);
    for (int position = 0; position < outer; position++)
        for (int part = 0; part < count; part++)
            for (int k = 0, length = x[part].node->count / outer; k < length; k++)
                result.node->items[next++] = daec_keep(x[part].node->items[position * length + k]);
    return result;
}

double daec_quotient(daec_instance *m, double a, double b) {
    if (b == 0.0) daec_fail(m, "division by zero");
    return a / b;
}

/* Fails where a function of finite arguments has no value, or a pole. An overflow goes on as an infinity. */
double daec_defined(daec_instance *m, double value, double a, double b, const char *name) {
    if (!isfinite(value) && isfinite(a) && isfinite(b) && (isnan(value) || a == 0.0 || b == 0.0))
        daec_fail(m, "`%s` is not defined at %g", name, a);
    return value;
}

double daec_literal(daec_instance *m, double ordinal, int count) {
    if (!(ordinal >= 1.0 && ordinal <= count)) daec_fail(m, "the enumeration has no literal %g", ordinal);
    return ordinal;
}

double daec_join(daec_instance *m, int count, const double *parts) {
    size_t length = 1;
    for (int k = 0; k < count; k++) length += strlen(daec_text(m, parts[k]));
    char *text = daec_allocate(m, length, 1), *end = text;
    for (int k = 0; k < count; k++) end += strlen(strcpy(end, daec_text(m, parts[k])));
    return daec_intern(m, text);
}

/* By one conversion of printf, given without its `%`. The format is checked, since a model can compute it. */
double daec_format(daec_instance *m, double value, const char *format) {
    const char *width = format + strspn(format, "-+ #0"), *point = width + strspn(width, "0123456789");
    const char *conversion = *point == '.' ? point + 1 + strspn(point + 1, "0123456789") : point;
    int is_short = width - format < 8 && point - width <= 4 && conversion - point <= 5;
    if (!is_short || !*conversion || conversion[1] || !strchr("eEfFgGdiuoxXc", *conversion))
        daec_fail(m, "\"%s\" is no format for a number", format);
    const size_t size = 10400;
    char whole[32], *text = daec_allocate(m, size, 1);
    double integer = fabs(value) < 9e18 ? round(value) : 0.0;
    snprintf(whole, sizeof whole, "%%%.*s%s%c", (int)(conversion - format), format,
             strchr("diu", *conversion) ? "ll" : "", *conversion);
    if (strchr("eEfFgG", *conversion)) snprintf(text, size, whole, value);
    else if (strchr("diu", *conversion)) snprintf(text, size, whole, (long long)integer);
    else snprintf(text, size, whole, (unsigned)(long long)integer);
    return daec_intern(m, text);
}

double daec_digits(daec_instance *m, double value, double digits) {
    char text[512];
    snprintf(text, sizeof text, "%.*g", (int)fmax(1.0, fmin(digits, 400.0)), value);
    return daec_intern(m, text);
}

double daec_pad(daec_instance *m, const char *text, double length, double is_left) {
    int width = (int)fmax(0.0, fmin(length, 10000.0));
    size_t size = strlen(text) + (size_t)width + 1;
    char *padded = daec_allocate(m, size, 1);
    snprintf(padded, size, "%*s", is_left != 0.0 ? -width : width, text);
    return daec_intern(m, padded);
}
