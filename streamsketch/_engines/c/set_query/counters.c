#include "counters.h"

#include "../runs.h"

/* The counters' memory, which NumPy's views keep alive. */
typedef struct {
    PyObject ob_base;
    void *memory;
    Value *counters;
    size_t count;
} Block;

typedef struct {
    State state;
    Block *block;
    Value *all, *table;
} Counters;

enum { CACHE_LINE = 64 };

static void block_dealloc(Block *self) {
    PyMem_RawFree(self->memory);
    Py_TYPE(self)->tp_free(self);
}

static int block_buffer(Block *self, Py_buffer *view, int flags) {
    return PyBuffer_FillInfo(view, (PyObject *)self, self->counters, 8 * self->count, 0, flags);
}

static PyBufferProcs buffer_procs = {(getbufferproc)block_buffer, NULL};

PyTypeObject BlockType = {
    BASE_TYPE(Block),
    .tp_dealloc = (destructor)block_dealloc,
    .tp_as_buffer = &buffer_procs,
};

static size_t count_of(const State *state) {
    return locator_size(&state->matrix->layout) + table_size(&state->matrix->layout.table);
}

/* The counters start on a cache line, so that a vector never straddles two. */
static bool allocate(Counters *self, bool zeroed) {
    const size_t count = count_of(&self->state), bytes = 8 * count + CACHE_LINE;
    Block *block = self->block = (Block *)new_object(&BlockType);
    if (!block || !(block->memory = zeroed ? PyMem_RawCalloc(bytes, 1) : PyMem_RawMalloc(bytes)))
        return false;
    block->counters = (Value *)((char *)block->memory + -(uintptr_t)block->memory % CACHE_LINE);
    block->count = count;
    self->all = block->counters,
    self->table = self->all + locator_size(&self->state.matrix->layout);
    return true;
}

static bool start(State *state) {
    return allocate((Counters *)state, true);
}

static void release(State *state) {
    Py_CLEAR(((Counters *)state)->block);
}

/* Views of the counters follow later updates, so their memory stays where it is. */
static void adopt(State *state, State *from) {
    memcpy(((Counters *)state)->all, ((Counters *)from)->all, 8 * count_of(state));
}

static bool copy(State *state, State *from) {
    return allocate((Counters *)state, false) && (adopt(state, from), true);
}

/* One key's cells, numbered across the table, and their masks. Returns how many there are. */
INLINE size_t place_one(const Table *table, uint64_t fingerprint, uint32_t *cells, int32_t *masks) {
    const uint32_t width = table->width, picks = table->picks;
    size_t count = 0;
    for (uint32_t row = 0; row < table->rows; row++) {
        if (picks == 1)
            place(table->salts + count, width, 1, &fingerprint, 1, cells + count, masks + count);
        else
            place(table->salts + count, width, picks, &fingerprint, 1, cells + count,
                  masks + count);
        for (uint32_t pick = 0; pick < picks; pick++)
            cells[count++] += row * width;
    }
    return count;
}

/* The loops over one key's cells are too short to repay vectors. */
SCALAR static bool add(State *state, const Event *event) {
    const Layout *layout = &state->matrix->layout;
    const bool real = state->matrix->real;
    const Value delta = event->delta;
    uint32_t cells[MAX_CELLS_PER_KEY];
    int32_t masks[MAX_CELLS_PER_KEY];
    Value *table = ((Counters *)state)->table;
    for (size_t i = place_one(&layout->table, event->fingerprint, cells, masks); i--;)
        table[cells[i]] = plus(table[cells[i]], negate_if(delta, masks[i], real), real);
    if (layout->locator.kind != NO_LOCATOR)
        path->add_one_to_locator(layout, ((Counters *)state)->all, event->fingerprint, event->code,
                                 event->spelling, delta, real);
    return true;
}

static bool add_many(State *state, const Events *events) {
    path->add(&state->matrix->layout, ((Counters *)state)->all, &events->batch,
              state->matrix->real);
    return true;
}

INLINE Value median_of_cells(const Counters *self, uint64_t fingerprint, bool real) {
    uint32_t cells[MAX_CELLS_PER_KEY];
    int32_t masks[MAX_CELLS_PER_KEY];
    Value values[MAX_CELLS_PER_KEY];
    const size_t count = place_one(&self->state.matrix->layout.table, fingerprint, cells, masks);
    for (size_t i = 0; i < count; i++)
        values[i] = negate_if(self->table[cells[i]], masks[i], real);
    return median(values, count, real);
}

SCALAR static Value estimate(State *state, uint64_t fingerprint, uint8_t Py_UNUSED(kind)) {
    return state->matrix->real ? median_of_cells((Counters *)state, fingerprint, true)
                               : median_of_cells((Counters *)state, fingerprint, false);
}

INLINE void add_counters(Value *restrict to, const Value *restrict from, size_t count,
                         uint64_t mask, bool real) {
    for (size_t i = 0; i < count; i++)
        to[i] = plus(to[i], negate_if(from[i], mask, real), real);
}

static bool combine(State *state, State *other, bool subtract, Merging Py_UNUSED(merging)) {
    Value *to = ((Counters *)state)->all, *from = ((Counters *)other)->all;
    state->matrix->real ? add_counters(to, from, count_of(state), -(uint64_t)subtract, true)
                        : add_counters(to, from, count_of(state), -(uint64_t)subtract, false);
    return true;
}

static double tight_bound(State *state) {
    const double largest =
        largest_size(((Counters *)state)->all, count_of(state), state->matrix->real);
    return largest + growth_of(state->matrix, 0);
}

static size_t nbytes(State *state) {
    return 8 * count_of(state);
}

static bool all_zero(const Value *counters, size_t count, bool real) {
    for (size_t i = 0; i < count; i++)
        if (counters[i] << real)
            return false;
    return true;
}

static PyObject *pack(State *state, size_t before, size_t after, bool flat) {
    const Value *counters = ((Counters *)state)->all;
    const size_t count = count_of(state);
    const bool real = state->matrix->real;
    const size_t width = !flat && all_zero(counters, count, real) ? 0
                         : real ? 8
                                : path->stored_width(counters, count);
    PyObject *stored = PyBytes_FromStringAndSize(NULL, before + 1 + count * width + after);
    if (stored && (PyBytes_AS_STRING(stored)[before] = (char)width))
        path->narrow(counters, count, width, real, PyBytes_AS_STRING(stored) + before + 1);
    return stored;
}

static int unpack(State *state, Input *input) {
    Counters *self = (Counters *)state;
    const size_t count = count_of(state);
    const uint8_t *stored;
    size_t width;
    if (!take_run(input, count, state->matrix->real, &stored, &width))
        return DECLINED;
    if (!allocate(self, !width))
        return FAILED;
    if (width)
        convert_counters(self->all, 8, stored, width, count);
    state->bound = width == 8 ? tight_bound(state) : width ? ldexp(1, 8 * (int)width - 1) : 0;
    for (size_t i = 0; !state->matrix->real && state->bound >= 0x1p63 && i < count; i++)
        if (self->all[i] == (Value)1 << 63)
            return DECLINED;
    return DONE;
}

static const Family family = {
    .start = start,
    .release = release,
    .copy = copy,
    .adopt = adopt,
    .add = add,
    .add_many = add_many,
    .combine = combine,
    .tight_bound = tight_bound,
    .nbytes = nbytes,
    .estimate = estimate,
    .pack = pack,
    .unpack = unpack,
};

static PyObject *counters_matrix(PyObject *type, PyObject *args) {
    return new_matrix(type, args, &family);
}

static PyObject *counters_block(Counters *self, PyObject *Py_UNUSED(none)) {
    return unpack_in_place(&self->state) ? Py_NewRef(self->block) : no_memory();
}

static PyMethodDef methods[] = {
    METHOD("new_matrix", counters_matrix, METH_VARARGS | METH_CLASS),
    METHOD("block", counters_block, METH_NOARGS),
    {0},
};

PyTypeObject CountersType = {BASE_TYPE(Counters), .tp_base = &StateType, .tp_methods = methods};
