/* Makes values, and reads and writes their parts (specification 10.5 and 10.6.9). */

const daec_node daec_open_node = {1, 0, 0, 0, {0}, NULL, NULL};
const daec_value daec_open = {0.0, (daec_node *)&daec_open_node};

void daec_mismatch(daec_instance *m) { daec_fail(m, "the sizes of two arrays do not agree"); }

/* For a value that is about to be held in a second place. */
daec_value daec_keep(daec_value value) {
    if (value.node && !value.node->is_shared) value.node->is_shared = 1;
    return value;
}

/* Without items to copy, they are zero. */
daec_value daec_record(daec_instance *m, int count, const daec_value *fields) {
    daec_node *node = daec_allocate(m, 1, sizeof *node);
    *node = (daec_node){0, 0, count, count, {0}, daec_allocate(m, (size_t)count, sizeof *fields), NULL};
    for (int k = 0; k < count; k++) node->items[k] = fields ? daec_keep(fields[k]) : DAEC_N(0.0);
    return (daec_value){0.0, node};
}

static int daec_volume(daec_instance *m, int rank, const int *sizes) {
    double count = 1.0;
    for (int k = 0; k < rank; k++) count *= sizes[k];
    if (count > 5e7) daec_fail(m, "an array has more than 50000000 items");
    return (int)count;
}

/* With no sizes, this is the only item. */
daec_value daec_array(daec_instance *m, int rank, const int *sizes, const daec_value *items) {
    if (rank == 0) return items ? daec_keep(items[0]) : DAEC_N(0.0);
    if (rank > DAEC_MOST_DIMENSIONS) daec_fail(m, "an array has more than %d dimensions", DAEC_MOST_DIMENSIONS);
    daec_value array = daec_record(m, daec_volume(m, rank, sizes), items);
    array.node->rank = rank;
    memcpy(array.node->sizes, sizes, (size_t)rank * sizeof *sizes);
    return array;
}

daec_value daec_closure(daec_instance *m, daec_function *function, int count, const daec_value *inputs) {
    daec_value closure = daec_record(m, count, inputs);
    closure.node->function = function;
    return closure;
}

/* Gives the open inputs of a closure these values in order, of which some may be open again. */
daec_value daec_bind(daec_instance *m, daec_value closure, int count, const daec_value *inputs) {
    daec_value bound = daec_closure(m, closure.node->function, closure.node->count, closure.node->items);
    for (int k = 0, next = 0; k < bound.node->count && next < count; k++)
        if (bound.node->items[k].node == daec_open.node) bound.node->items[k] = daec_keep(inputs[next++]);
    return bound;
}

void daec_invoke(daec_instance *m, daec_value closure, const daec_value *in, daec_value *out) {
    closure.node->function(m, daec_bind(m, closure, closure.node->count, in).node->items, out);
}

/* The items or the fields, no longer shared. */
static daec_value *daec_own(daec_instance *m, daec_value *value) {
    const daec_node *node = value->node;
    if (node->is_shared)
        *value =
            node->rank ? daec_array(m, node->rank, node->sizes, node->items) : daec_record(m, node->count, node->items);
    return value->node->items;
}

void daec_put(daec_instance *m, daec_value *whole, int position, double x) { daec_own(m, whole)[position] = DAEC_N(x); }

static int daec_has_sizes(daec_value value, int rank, const int *sizes) {
    return DAEC_RANK(value) == rank &&
           (rank == 0 || memcmp(value.node->sizes, sizes, (size_t)rank * sizeof *sizes) == 0);
}

/* An array of parts along the first dimensions. Where there are none, it has `rank` dimensions. */
daec_value daec_stack(daec_instance *m, int depth, const int *outer, const daec_value *parts, int rank) {
    int sizes[2 * DAEC_MOST_DIMENSIONS] = {0}, count = daec_volume(m, depth, outer);
    memcpy(sizes, outer, (size_t)depth * sizeof *sizes);
    if (count == 0) return daec_array(m, rank > depth ? rank : depth, sizes, NULL);
    int inner = DAEC_RANK(parts[0]), length = DAEC_COUNT(parts[0]);
    if (inner == 0) return daec_array(m, depth, outer, parts);
    memcpy(sizes + depth, parts[0].node->sizes, (size_t)inner * sizeof *sizes);
    daec_value whole = daec_array(m, depth + inner, sizes, NULL);
    for (int k = 0; k < count; k++) {
        if (!daec_has_sizes(parts[k], inner, sizes + depth)) daec_mismatch(m);
        for (int item = 0; item < length; item++)
            whole.node->items[k * length + item] = daec_keep(parts[k].node->items[item]);
    }
    return whole;
}

/* The part at a position along the first dimensions. */
static daec_value daec_slice(daec_instance *m, daec_value whole, int depth, int position) {
    const daec_node *node = whole.node;
    int length = daec_volume(m, node->rank - depth, node->sizes + depth);
    return daec_array(m, node->rank - depth, node->sizes + depth, node->items + position * length);
}

/* Room for the result of an operator that works item by item. At least one operand is an array. */
daec_value daec_like(daec_instance *m, int count, const daec_value *operands) {
    const daec_node *first = NULL;
    for (int k = 0; k < count; k++) {
        if (!first && DAEC_RANK(operands[k])) first = operands[k].node;
        if (DAEC_RANK(operands[k]) && !daec_has_sizes(operands[k], first->rank, first->sizes)) daec_mismatch(m);
    }
    if (!first) daec_mismatch(m);
    return daec_array(m, first->rank, first->sizes, NULL);
}

static int daec_position_in(daec_instance *m, double subscript, int size) {
    if (!(subscript >= 1.0 && subscript <= size)) daec_fail(m, "the subscript %g is outside 1:%d", subscript, size);
    return (int)subscript - 1;
}

int daec_item(daec_instance *m, daec_value vector, double subscript) {
    return daec_position_in(m, subscript, vector.node->count);
}

int daec_cell(daec_instance *m, daec_value matrix, double row, double column) {
    const int *sizes = matrix.node->sizes;
    return daec_position_in(m, row, sizes[0]) * sizes[1] + daec_position_in(m, column, sizes[1]);
}

/* The position in the whole of each item of a selection, in an array of the selection's sizes. */
static daec_value daec_selection(daec_instance *m, const daec_node *whole, const daec_part *part) {
    int sizes[DAEC_MOST_DIMENSIONS] = {0}, rank = 0;
    daec_value subscripts[DAEC_MOST_DIMENSIONS];
    for (int k = 0; k < whole->rank; k++) {
        subscripts[k] = k < part->count ? part->subscripts[k] : daec_open;
        if (subscripts[k].node)
            sizes[rank++] = subscripts[k].node == daec_open.node ? whole->sizes[k] : subscripts[k].node->count;
    }
    daec_value positions = daec_array(m, rank, sizes, NULL), *items = rank ? positions.node->items : &positions;
    for (int at = 0; at < DAEC_COUNT(positions); at++) {
        for (int k = whole->rank - 1, left = rank, rest = at, stride = 1; k >= 0; stride *= whole->sizes[k--]) {
            int size = subscripts[k].node ? sizes[--left] : 1, index = rest % size;
            rest /= size;
            if (subscripts[k].node != daec_open.node)
                index = daec_position_in(m, DAEC_AT(subscripts[k], index).x, whole->sizes[k]);
            items[at].x += index * stride;
        }
    }
    return positions;
}

daec_value daec_select(daec_instance *m, daec_value whole, int length, const daec_part *path, int rank) {
    const daec_node *node = whole.node;
    /* An array without items has lost the sizes of its items' fields. */
    if (length == 0)
        return node && node->count == 0 && node->rank && node->rank < rank
                   ? daec_stack(m, node->rank, node->sizes, NULL, rank)
                   : daec_keep(whole);
    daec_value part;
    if (path->field >= 0 && node->rank == 0) {
        part = node->items[path->field];
    } else if (path->field >= 0) {
        part = daec_record(m, node->count, NULL);
        for (int k = 0; k < node->count; k++) part.node->items[k] = node->items[k].node->items[path->field];
        part = daec_stack(m, node->rank, node->sizes, part.node->items, 0);
    } else if ((part = daec_selection(m, node, path)).node) {
        for (int k = 0; k < part.node->count; k++)
            part.node->items[k] = daec_keep(node->items[(int)part.node->items[k].x]);
    } else {
        part = node->items[(int)part.x];
    }
    return daec_select(m, part, length - 1, path + 1, rank);
}

/* Where the part is a whole array, bit k of `fixed` says that its dimension k keeps its size. */
void daec_store(daec_instance *m, daec_value *whole, int length, const daec_part *path, daec_value value,
                unsigned fixed) {
    if (length == 0) {
        int has_items = DAEC_COUNT(*whole) > 0 || DAEC_COUNT(value) > 0;
        for (int k = 0; has_items && k < DAEC_RANK(*whole) && k < DAEC_RANK(value); k++)
            if (fixed >> k & 1 && whole->node->sizes[k] != value.node->sizes[k]) daec_mismatch(m);
        *whole = value;
        return;
    }
    daec_value *items = daec_own(m, whole),
               positions = path->field < 0 ? daec_selection(m, whole->node, path) : DAEC_N(path->field);
    const daec_node *node = whole->node;
    if (path->field < 0 ? !positions.node : node->rank == 0) {
        daec_store(m, &items[(int)positions.x], length - 1, path + 1, value, fixed);
    } else if (length > 1) {
        /* The first part is spread over several items, so a copy of it is changed and written back. */
        daec_value part = daec_select(m, *whole, 1, path, 0);
        daec_store(m, &part, length - 1, path + 1, value, 0);
        daec_store(m, whole, 1, path, part, 0);
    } else if (path->field >= 0) {
        if (DAEC_RANK(value) < node->rank || memcmp(value.node->sizes, node->sizes, (size_t)node->rank * sizeof(int)))
            daec_mismatch(m);
        for (int k = 0; k < node->count; k++) daec_store(m, &items[k], 1, path, daec_slice(m, value, node->rank, k), 0);
    } else if (positions.node->count > 0 || DAEC_COUNT(value) > 0) {
        if (!daec_has_sizes(value, positions.node->rank, positions.node->sizes)) daec_mismatch(m);
        for (int k = 0; k < value.node->count; k++)
            items[(int)positions.node->items[k].x] = daec_keep(value.node->items[k]);
    }
}

void daec_push(daec_instance *m, daec_value *list, daec_value row) {
    daec_value *items = daec_own(m, list);
    daec_node *node = list->node;
    if (node->count == node->capacity) {
        node->capacity = 2 * node->capacity + 4;
        node->items = daec_allocate(m, (size_t)node->capacity, sizeof *items);
        if (node->count) memcpy(node->items, items, (size_t)node->count * sizeof *items);
    }
    node->items[node->count++] = daec_keep(row);
    node->sizes[0] = node->count;
}

void daec_check(daec_instance *m, daec_value array, int dimension, double size, const char *name) {
    if (dimension >= DAEC_RANK(array) || array.node->sizes[dimension] == size ||
        daec_volume(m, dimension, array.node->sizes) == 0)
        return;
    daec_fail(m, "dimension %d of `%s` has the size %g, but is given %d", dimension + 1, name, size,
              array.node->sizes[dimension]);
}

/* Applies a function to each element of those arguments that have dimensions too many (specification 12.4.6). */
daec_value daec_map(daec_instance *m, daec_value closure, int count, const daec_value *in, const int *depths,
                    int outputs, int rank) {
    int first = 0;
    while (depths[first] == 0) first++;
    const int depth = depths[first], *outer = in[first].node->sizes;
    daec_value *arguments = daec_record(m, count + outputs, NULL).node->items;
    daec_node *results = daec_record(m, daec_volume(m, depth, outer), NULL).node;
    for (int k = 0; k < count; k++)
        if (depths[k] && (depths[k] != depth || memcmp(in[k].node->sizes, outer, (size_t)depth * sizeof *outer)))
            daec_mismatch(m);
    for (int at = 0; at < results->count; at++) {
        for (int k = 0; k < count; k++) arguments[k] = depths[k] ? daec_slice(m, in[k], depth, at) : in[k];
        daec_invoke(m, closure, arguments, arguments + count);
        results->items[at] = arguments[count];
    }
    return daec_stack(m, depth, outer, results->items, rank);
}

/* Writes as many scalars as there is room for, and counts them all. */
static int daec_scalars(daec_value value, double *results, int written, int room) {
    if (!value.node && written < room) results[written] = value.x;
    for (int k = 0; value.node && k < value.node->count; k++)
        written = daec_scalars(value.node->items[k], results, written, room);
    return written + !value.node;
}

void daec_drain(daec_instance *m, daec_value value, double *results, int count, const char *name) {
    if (daec_scalars(value, results, 0, count) != count)
        daec_fail(m, "the output `%s` has another size than when the model was compiled", name);
}

/* Where an item stands for an external function. */
static int daec_external_position(const daec_node *node, int k, int is_fortran) {
    return is_fortran && node->rank == 2 ? k % node->sizes[1] * node->sizes[0] + k / node->sizes[1] : k;
}

void *daec_export(daec_instance *m, daec_value array, daec_element element, int is_fortran) {
    void *items = daec_allocate(m, (size_t)array.node->count + 1, sizeof(daec_value));
    for (int k = 0; k < array.node->count; k++) {
        int at = daec_external_position(array.node, k, is_fortran);
        double x = array.node->items[k].x;
        if (element == DAEC_DOUBLES) ((double *)items)[at] = x;
        else if (element == DAEC_INTS) ((int *)items)[at] = (int)x;
        else ((const char **)items)[at] = daec_text(m, x);
    }
    return items;
}

daec_value daec_import(daec_instance *m, daec_value like, const void *items, daec_element element, int is_fortran) {
    daec_value array = daec_array(m, like.node->rank, like.node->sizes, NULL);
    for (int k = 0; k < array.node->count; k++) {
        int at = daec_external_position(array.node, k, is_fortran);
        if (element == DAEC_DOUBLES) array.node->items[k].x = ((const double *)items)[at];
        else if (element == DAEC_INTS) array.node->items[k].x = ((const int *)items)[at];
        else array.node->items[k].x = daec_intern(m, ((const char *const *)items)[at]);
    }
    return array;
}

/* An object that the model's own C function has made has a negative handle. */
void *daec_pointer(daec_instance *m, double handle) {
    if (handle <= -1.0 && -handle <= m->object_count) return m->objects[(int)-handle - 1].pointer;
    if (!(handle >= 1.0 && handle <= daec_object_count && daec_objects[(int)handle - 1]))
        daec_fail(m, "an external object has not been constructed");
    return (void *)daec_objects[(int)handle - 1];
}

double daec_handle(daec_instance *m, void *pointer, daec_routine *destructor) {
    daec_object *objects = realloc(m->objects, ((size_t)m->object_count + 1) * sizeof *objects);
    if (!objects) daec_fail(m, "there is not enough memory");
    m->objects = objects;
    objects[m->object_count++] = (daec_object){pointer, destructor};
    return -m->object_count;
}

/* An assertion in a function has failed. Each warns only once. */
void daec_assertion(daec_instance *m, double message, int is_warning) {
    if (!is_warning) daec_fail(m, "an assertion fails: %s", daec_text(m, message));
    for (size_t k = 0; k < sizeof m->warned / sizeof *m->warned && m->warned[k] != m->place; k++) {
        if (m->warned[k]) continue;
        m->warned[k] = m->place;
        daec_log(m, 1, "%s: %s", m->place, daec_text(m, message));
        return;
    }
}

/* Runs a routine within another, and says whether its results have values. */
static int daec_is_defined(daec_instance *m, daec_routine *routine, const double *x, double *y, int results) {
    const int depth = m->depth, had_failed = m->failure[0] != 0;
    volatile int is_defined = 0;
    jmp_buf outer;
    memcpy(outer, m->escape, sizeof outer);
    if (!setjmp(m->escape)) {
        routine(m, x, y);
        is_defined = 1;
    }
    memcpy(m->escape, outer, sizeof outer);
    m->depth = depth;
    if (!had_failed) m->failure[0] = 0;
    for (int k = 0; k < results; k++) is_defined = is_defined && !isnan(y[k]);
    return is_defined;
}

/* The partial derivative by an operand, as a central difference, or a one-sided one at the edge of the domain. */
void daec_difference(daec_instance *m, daec_routine *routine, const double *x, int count, int position, double *y,
                     int results) {
    double *moved = memcpy(daec_allocate(m, (size_t)(count + results), sizeof *x), x, (size_t)count * sizeof *x);
    double *sides[2] = {moved + count, y}, step = 1e-6 * fmax(fabs(x[position]), 1e-2), width = 0.0;
    for (int side = 0; side < 2; side++) {
        moved[position] = x[position] + (side ? step : -step);
        if (daec_is_defined(m, routine, moved, sides[side], results)) width += step;
        else routine(m, x, sides[side]);
    }
    for (int k = 0; k < results; k++) y[k] = (y[k] - sides[0][k]) / width;
}
