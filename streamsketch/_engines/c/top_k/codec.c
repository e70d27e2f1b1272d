#include "codec.h"

#include "../narrowing.h"

enum { TOTAL_BYTES = 16, ON_STACK = 128 };

static uint8_t *put(uint8_t *out, const void *bytes, size_t size) {
    return (uint8_t *)memcpy(out, bytes, size) + size;
}

static void write_summary(const Summary *self, const uint32_t *order, uint32_t count, size_t named,
                          size_t width, size_t cell_width, uint8_t *out) {
    const Matrix *matrix = self->state.matrix;
    const Entries entries = self->entries;
    const bool real = matrix->real;
    for (size_t i = 0; i < 2; i++)
        set_counter(out, i, 8, real ? plus(self->total[i], 0, true) : self->total[i]);
    uint8_t *fingerprints = put(out + TOTAL_BYTES, &count, 4),
            *flags = fingerprints + (size_t)8 * count;
    uint8_t *counts = flags + count + 1, *lengths = counts + width * count;
    out = lengths + 4 * named, flags[count] = (uint8_t)width;
    for (size_t i = 0; i < count; i++) {
        const size_t entry = order[i];
        const Pair pair = entries.pairs[entry];
        set_counter(fingerprints, i, 8, pair.fingerprint);
        set_counter(counts, i, width, real ? plus(pair.count, 0, true) : pair.count);
        if (kind_of(flags[i] = flags_of(&entries)[entry]) == NO_INTEGER) {
            const uint32_t length = (uint32_t)name_length(&entries, entry);
            lengths = put(lengths, &length, 4);
            out = put(out, names_of(&entries) + name_start(&entries, entry), length);
        }
    }
    *out++ = (uint8_t)cell_width;
    const Cells *cells = self->cells;
    if (!cells)
        return;
    if (cells->width == 8)
        path->narrow(cells->data, cell_count(matrix), cell_width, real, out);
    else
        convert_counters(out, cell_width, cells->data, cells->width, cell_count(matrix));
    Pace pace = cells->pace;
    pace.tick &= UINT64_MAX >> 2, pace.due &= UINT64_MAX >> 2;
    put(out + cell_width * cell_count(matrix), &pace, sizeof pace);
}

PyObject *pack_summary(State *state, size_t before, size_t after, bool Py_UNUSED(flat)) {
    const Summary *self = (Summary *)state;
    const Entries entries = self->entries;
    const bool real = state->matrix->real;
    uint32_t stack[ON_STACK];
    uint32_t *order =
        entries.count <= ON_STACK ? stack : PyMem_RawMalloc(sizeof *order * entries.count);
    if (!order)
        return PyErr_NoMemory();
    size_t count = 0, named = 0, text = 0;
    Value changes = 0;
    for (uint32_t entry = 0; entry < entries.count; entry++) {
        const Value value = entries.pairs[entry].count;
        const uint8_t flags = flags_of(&entries)[entry];
        if (flags & DROPPED || !(self->cells || value << real))
            continue;
        order[count++] = entry, changes |= value ^ value << 1;
        named += kind_of(flags) == NO_INTEGER, text += name_length(&entries, entry);
    }
    const size_t width = real ? 8 : width_for(changes);
    const size_t cell_width = self->cells ? stored_cell_width(self->cells, state->matrix) : 0;
    const size_t size = TOTAL_BYTES + 6 + (9 + width) * count + 4 * named + text +
                        (cell_width ? cell_width * cell_count(state->matrix) + sizeof(Pace) : 0);
    PyObject *stored = sort_by_fingerprint(&entries, order, count)
                           ? PyBytes_FromStringAndSize(NULL, before + size + after)
                           : PyErr_NoMemory();
    if (stored)
        write_summary(self, order, (uint32_t)count, named, width, cell_width,
                      (uint8_t *)PyBytes_AS_STRING(stored) + before);
    if (order != stack)
        PyMem_RawFree(order);
    return stored;
}

static double bound_beside(const Summary *self, double largest_cell) {
    const bool real = self->state.matrix->real;
    double bound = largest_cell;
    for (size_t entry = 0; entry < self->entries.count; entry++)
        bound += size_of(self->entries.pairs[entry].count, real);
    /* The total must not overflow either. */
    if (real)
        bound = fmax(bound, fabs(as_double(self->total[0])));
    else if ((self->total[1] + ((Value)1 << 62)) >> 63)
        bound = INFINITY;
    return bound * (1 + 0x1p-24);
}

double summary_bound(State *state) {
    Summary *self = (Summary *)state;
    return bound_beside(self, self->cells ? largest_cell(self->cells, state->matrix) : 0);
}

/* Where the fields of a stored summary lie. */
typedef struct {
    const uint8_t *head, *fingerprints, *flags, *counts, *lengths, *text, *cells;
    size_t count, width, text_bytes, longest, cell_width;
    uint8_t shared_flags;
    Pace pace;
} Fields;

static bool find_entries(Input *input, bool real, Fields *fields) {
    if (input->width || !(fields->head = take(input, TOTAL_BYTES + 4)))
        return false;
    const size_t count = fields->count = load(fields->head + TOTAL_BYTES, 4);
    if (!(fields->fingerprints = take(input, 8 * count)) || !(fields->flags = take(input, count)) ||
        !take_run(input, count, real, &fields->counts, &fields->width) || !fields->width)
        return false;
    size_t named = 0;
    uint8_t any = 0, all = EXACT;
    bool rising = true;
    for (size_t i = 0; i < count; i++)
        any |= fields->flags[i], all &= fields->flags[i],
            named += kind_of(fields->flags[i]) == NO_INTEGER;
    for (size_t i = 1; i < count; i++)
        rising &=
            counter_at(fields->fingerprints, i - 1, 8) < counter_at(fields->fingerprints, i, 8);
    if (!rising || any > (EXACT | FORM_BITS) || !(fields->lengths = take(input, 4 * named)))
        return false;
    for (size_t i = 0; i < named; i++) {
        const size_t length = load(fields->lengths + 4 * i, 4);
        fields->text_bytes += length,
            fields->longest = length > fields->longest ? length : fields->longest;
    }
    fields->shared_flags = all;
    return (fields->text = take(input, fields->text_bytes));
}

static bool find_fields(const Matrix *matrix, Input *input, Fields *fields) {
    if (!find_entries(input, matrix->real, fields) ||
        !take_run(input, cell_count(matrix), matrix->real, &fields->cells, &fields->cell_width))
        return false;
    const bool exact = !fields->cell_width;
    const uint8_t *pace = exact ? NULL : take(input, sizeof(Pace));
    if (exact ? !fields->shared_flags : !pace)
        return false;
    if (pace)
        memcpy(&fields->pace, pace, sizeof(Pace));
    const double net = as_double(load(fields->head, 8)),
                 fallen = as_double(load(fields->head + 8, 8));
    return (!matrix->real || (isfinite(net) && isfinite(fallen) && fallen >= 0)) &&
           !((fields->pace.tick | fields->pace.due) >> 62) && !isnan(fields->pace.allowance) &&
           fields->pace.threshold >= 0 && fields->pace.certain >= 0 &&
           fields->longest <= longest_name(matrix, exact) &&
           ENTRY_BYTES * fields->count + fields->text_bytes <= room_for(matrix, exact);
}

int highest_tag_in_summary(const Matrix *matrix, Input input) {
    Input ahead = input;
    const uint8_t *head = take(&ahead, TOTAL_BYTES + 4);
    const size_t count = head ? load(head + TOTAL_BYTES, 4) : 0;
    const uint8_t *flags = take(&ahead, 8 * count) ? take(&ahead, count) : NULL;
    uint8_t may_hold_tags = 0;
    for (size_t i = 0; flags && i < count; i++)
        may_hold_tags |= (flags[i] & FORM_BITS & ~1) == TUPLE_NAME;
    Fields fields = {0};
    if (!may_hold_tags || !find_entries(&input, matrix->real, &fields))
        return 0;
    int highest = 0;
    for (size_t i = 0; i < count; i++)
        if (kind_of(flags[i]) == NO_INTEGER) {
            const size_t length = load(fields.lengths, 4);
            const int tag = highest_tag(flags[i] & FORM_BITS, fields.text, length);
            highest = tag > highest ? tag : highest, fields.lengths += 4, fields.text += length;
        }
    return highest;
}

int unpack_summary(State *state, Input *input) {
    Summary *self = (Summary *)state;
    const Matrix *matrix = state->matrix;
    Fields fields = {0};
    if (!find_fields(matrix, input, &fields))
        return DECLINED;
    if (!resize_entries(&self->entries, fields.count, fields.text_bytes) ||
        (fields.cell_width &&
         !(self->cells = stored_cells(matrix, fields.cells, fields.cell_width))))
        return FAILED;
    memcpy(self->total, fields.head, TOTAL_BYTES);
    Entries entries = self->entries;
    size_t end = 0;
    bool zeros = false;
    for (size_t i = 0; i < fields.count; i++) {
        const Value count = fields.width == 1 ? (Value)(int8_t)fields.counts[i]
                                              : counter_at(fields.counts, i,
                                                           fields.width == 2   ? 2
                                                           : fields.width == 4 ? 4
                                                                               : 8);
        entries.pairs[i] = (Pair){counter_at(fields.fingerprints, i, 8), count};
        zeros |= !(count << matrix->real);
        if (kind_of(flags_of(&entries)[i] = fields.flags[i]) == NO_INTEGER)
            end += load(fields.lengths, 4), fields.lengths += 4;
        ends_of(&entries)[i] = (uint32_t)end;
    }
    if (end)
        memcpy(names_of(&entries), fields.text, end);
    entries.count = (uint32_t)fields.count,
    entries.size = (uint32_t)(ENTRY_BYTES * fields.count + end);
    self->entries = entries;
    if (zeros && !self->cells)
        compact_entries(&self->entries, true, matrix->real, SIZE_MAX, SIZE_MAX);
    else
        index_entries(&entries);
    if (self->cells)
        self->cells->pace = fields.pace;
    state->bound =
        fields.cell_width == 8
            ? summary_bound(state)
            : bound_beside(self, self->cells ? ldexp(1, 8 * (int)fields.cell_width - 1) : 0);
    return DONE;
}
