/* Calls of the model's functions, with the strings and the memory that they need.
 *
 * Arrays live in chunks that are all given back when the outermost call ends. So a failure can jump out at once. */

struct daec_chunk {
    daec_chunk *older;
    size_t size, used;
    double room[];
};

const char *daec_text(const daec_instance *m, double handle) {
    if (!(handle >= 0.0 && handle < daec_string_count + m->string_count)) return "";
    int at = (int)handle;
    return at < daec_string_count ? daec_strings[at] : m->strings[at - daec_string_count];
}

/* The entry of the hash table that has a string, or the free one where it belongs. */
static int *daec_entry(daec_instance *m, const char *text) {
    uint32_t hash = 2166136261u;
    for (const char *letter = text; *letter; letter++) hash = (hash ^ (unsigned char)*letter) * 16777619u;
    for (;; hash++) {
        int *entry = &m->string_index[hash % (uint32_t)m->index_size];
        if (*entry < 0 || strcmp(daec_text(m, *entry), text) == 0) return entry;
    }
}

static int daec_grow_strings(daec_instance *m, int count) {
    int size = 4 * count + 1, *index = realloc(m->string_index, (size_t)size * sizeof *index);
    if (index) m->string_index = index;
    char **strings = index ? realloc(m->strings, (size_t)size * sizeof *strings) : NULL;
    if (!strings) return 1;
    m->strings = strings;
    m->index_size = size;
    for (int k = 0; k < size; k++) index[k] = -1;
    for (int k = 0; k < count; k++) *daec_entry(m, daec_text(m, k)) = k;
    return 0;
}

/* Equal strings have one handle. */
double daec_intern(daec_instance *m, const char *text) {
    int count = daec_string_count + m->string_count;
    if (2 * count < m->index_size || !daec_grow_strings(m, count)) {
        int *entry = daec_entry(m, text);
        char *copy = *entry < 0 ? malloc(strlen(text) + 1) : NULL;
        if (copy) {
            m->strings[m->string_count++] = strcpy(copy, text);
            *entry = count;
        }
        if (*entry >= 0) return *entry;
    }
    m->is_out_of_memory = 1;
    return 0.0;
}

void daec_fail(daec_instance *m, const char *format, ...) {
    if (!m->failure[0]) {
        int length = m->place ? snprintf(m->failure, sizeof m->failure / 2, "%.400s: ", m->place) : 0;
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(m->failure + length, sizeof m->failure - (size_t)length, format, arguments);
        va_end(arguments);
    }
    longjmp(m->escape, 1);
}

void *daec_allocate(daec_instance *m, size_t count, size_t size) {
    const size_t most = ((size_t)1 << 30) / sizeof(double);
    if (count > most) daec_fail(m, "an array is too large");
    size_t needed = (count * size + sizeof(double) - 1) / sizeof(double);
    daec_chunk *chunk = m->memory;
    if (!chunk || chunk->size - chunk->used < needed) {
        size_t room = (chunk ? 2 * chunk->size : 4096) + needed;
        chunk = room <= most ? malloc(sizeof *chunk + room * sizeof(double)) : NULL;
        if (!chunk) daec_fail(m, "a call needs too much memory");
        *chunk = (daec_chunk){m->memory, room, 0};
        m->memory = chunk;
    }
    chunk->used += needed;
    return chunk->room + chunk->used - needed;
}

static void daec_free_chunks(daec_chunk *chunk) {
    for (daec_chunk *older; chunk; chunk = older) {
        older = chunk->older;
        free(chunk);
    }
}

/* Runs a routine, and says whether it has failed. */
int daec_guarded(daec_instance *m, daec_routine *routine, const double *operands, double *results) {
    if (m->memory) {
        daec_free_chunks(m->memory->older);
        m->memory->older = NULL;
        m->memory->used = 0;
    }
    m->depth = 0;
    m->place = NULL;
    if (setjmp(m->escape)) return 1;
    routine(m, operands, results);
    return 0;
}

/* If the call fails, its results are NaN. One that gives nothing has a slot all the same, to say so. */
void daec_call(daec_instance *m, int at) {
    const daec_site *site = &daec_model.sites[at];
    double *results = m->v + site->first_result;
    for (int k = 0; k < site->operand_count; k++) m->scratch[k] = m->v[site->operands[k]];
    results[0] = 0.0;
    if (daec_guarded(m, site->routine, m->scratch, results))
        for (int k = 0; k < site->result_count; k++) results[k] = NAN;
}

/* Makes it a fault if a value is missing because a call has failed. */
int daec_require(daec_instance *m, double value) {
    const char *failure = m->failure[0] ? m->failure : m->constant_failure;
    return isnan(value) && failure[0] && daec_fault(m, "%s", failure);
}

void daec_free_calls(daec_instance *m) {
    for (int k = m->object_count; k > 0; k--) {
        double handle = -k, nothing;
        if (m->objects[k - 1].destructor) daec_guarded(m, m->objects[k - 1].destructor, &handle, &nothing);
    }
    while (m->string_count > 0) free(m->strings[--m->string_count]);
    free(m->strings);
    free(m->string_index);
    free(m->objects);
    daec_free_chunks(m->memory);
}
