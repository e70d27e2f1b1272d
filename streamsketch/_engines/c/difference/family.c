#include "family.h"

#include "cells.h"
#include "codes.h"
#include "runs.h"

typedef struct {
    State state;
    Shape shape;
    void *memory;
    Lane *table;
} DifferenceTable;

enum { CACHE_LINE = 64 };

/* The layout's one row has the cells and the salt, and the budget is that of a key's name. */
static bool find_shape(const Matrix *matrix, Shape *shape) {
    const Table *row = &matrix->layout.table;
    return make_shape(matrix->layout.hashing, *row->salts, row->width, matrix->budget, shape);
}

/* The table starts on a cache line, so that a short cell never straddles two. */
static bool allocate(DifferenceTable *self, bool zeroed) {
    find_shape(self->state.matrix, &self->shape);
    const size_t bytes = 8 * table_lanes(&self->shape) + CACHE_LINE;
    if (!(self->memory = zeroed ? PyMem_RawCalloc(bytes, 1) : PyMem_RawMalloc(bytes)))
        return false;
    self->table = (Lane *)((char *)self->memory + -(uintptr_t)self->memory % CACHE_LINE);
    return true;
}

static bool start(State *state) {
    return allocate((DifferenceTable *)state, true);
}

static void release(State *state) {
    DifferenceTable *self = (DifferenceTable *)state;
    PyMem_RawFree(self->memory);
    self->memory = self->table = NULL;
}

static size_t nbytes(State *state) {
    return 8 * table_lanes(&((DifferenceTable *)state)->shape);
}

static bool copy(State *state, State *from) {
    DifferenceTable *self = (DifferenceTable *)state;
    return allocate(self, false) &&
           memcpy(self->table, ((DifferenceTable *)from)->table, nbytes(state));
}

static void adopt(State *state, State *from) {
    DifferenceTable *self = (DifferenceTable *)state, *other = (DifferenceTable *)from;
    void *memory = self->memory;
    Lane *table = self->table;
    self->memory = other->memory, self->table = other->table;
    other->memory = memory, other->table = table;
}

static bool add(State *state, const Event *event) {
    DifferenceTable *self = (DifferenceTable *)state;
    if (self->shape.max_key_bytes && event->kind == NO_INTEGER) {
        Lane key[CODE + 2 * MOST_WORDS];
        uint64_t hash;
        Name name;
        if (!open_name(event->names, event->row, &name))
            return false;
        const bool fits = long_code(&self->shape, name.form, name.bytes, name.length, key, &hash);
        close_name(&name);
        if (fits)
            return difference_add_spelled(&self->shape, self->table, key, hash, event->delta), true;
    }
    difference_add_one(&self->shape, self->table, event->fingerprint, event->kind, event->delta);
    return true;
}

static bool add_many(State *state, const Events *events) {
    DifferenceTable *self = (DifferenceTable *)state;
    const Batch *batch = &events->batch;
    if (!self->shape.max_key_bytes || !memchr(events->kinds, NO_INTEGER, batch->count))
        return difference_add(&self->shape, self->table, batch, events->kinds), true;
    for (size_t i = 0; i < batch->count; i++) {
        const Event event = event_at(events, i, 0);
        if (!add(state, &event))
            return false;
    }
    return true;
}

static bool combine(State *state, State *other, bool subtract, Merging Py_UNUSED(merging)) {
    DifferenceTable *self = (DifferenceTable *)state;
    difference_combine(&self->shape, self->table, ((DifferenceTable *)other)->table, subtract);
    return true;
}

static double size_of_sum(const Lane *given) {
    Lane limbs[SUM_LIMBS];
    double sum = 0;
    carry_limbs(memcpy(limbs, given, sizeof limbs));
    for (int i = SUM_LIMBS; i--;)
        sum = sum * 0x1p32 + (double)(int64_t)limbs[i];
    return fabs(sum);
}

/* Only the total and the checksum can overflow. A delta moves each by at most this unit. */
static double tight_bound(State *state) {
    const Lane *table = ((DifferenceTable *)state)->table;
    return fmax(size_of_sum(table + TOTAL), size_of_sum(table + CHECKSUM) * 0x1p-64);
}

static PyObject *pack(State *state, size_t before, size_t after, bool Py_UNUSED(flat)) {
    const DifferenceTable *self = (DifferenceTable *)state;
    const size_t most = MOST_HEAD_BYTES + most_run_bytes(&self->shape, self->shape.cells);
    PyObject *stored = PyBytes_FromStringAndSize(NULL, before + most + after);
    if (!stored)
        return NULL;
    uint8_t *out = (uint8_t *)PyBytes_AS_STRING(stored);
    size_t used = before + pack_head(self->table, out + before);
    used += pack_run(&self->shape, self->table, 0, self->shape.cells, true, out + used);
    _PyBytes_Resize(&stored, used + after);
    return stored;
}

static int unpack(State *state, Input *input) {
    DifferenceTable *self = (DifferenceTable *)state;
    if ((size_t)(input->end - input->at) < state->matrix->layout.table.width / 8)
        return DECLINED;
    if (!allocate(self, true))
        return FAILED;
    ptrdiff_t used = unpack_head(self->table, input->at, input->end - input->at);
    if (used >= 0)
        input->at += used, used = unpack_run(&self->shape, self->table, 0, self->shape.cells, true,
                                             1, input->at, input->end - input->at);
    if (used < 0)
        return DECLINED;
    input->at += used, self->table[LOAD] = 1, state->bound = tight_bound(state);
    return DONE;
}

static const Family family = {
    .named = true,
    .start = start,
    .release = release,
    .copy = copy,
    .adopt = adopt,
    .add = add,
    .add_many = add_many,
    .combine = combine,
    .tight_bound = tight_bound,
    .nbytes = nbytes,
    .pack = pack,
    .unpack = unpack,
};

static PyObject *table_matrix(PyObject *type, PyObject *args) {
    Shape shape;
    Matrix *matrix = (Matrix *)new_matrix(type, args, &family);
    if (matrix && !require(!matrix->real && matrix->layout.locator.kind == NO_LOCATOR &&
                           find_shape(matrix, &shape)))
        Py_CLEAR(matrix);
    if (matrix)
        matrix->limit = 0x1p126;
    return (PyObject *)matrix;
}

/* Fill an array with as many of the first lanes as it holds. */
static METHOD_WITH_BUFFERS(table_copy_lanes, State) {
    Py_buffer *out = buffers++;
    if (!PyArg_ParseTuple(args, "w*", out))
        return NULL;
    State *state = unpacked(self);
    if (!state)
        return no_memory();
    const bool fits = require((size_t)out->len <= nbytes(state));
    if (fits)
        memcpy(out->buf, ((DifferenceTable *)state)->table, out->len);
    Py_DECREF(state);
    return fits ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef methods[] = {
    METHOD("new_matrix", table_matrix, METH_VARARGS | METH_CLASS),
    METHOD("copy_lanes", table_copy_lanes, METH_VARARGS),
    {0},
};

PyTypeObject DifferenceTableType = {BASE_TYPE(DifferenceTable), .tp_base = &StateType,
                                    .tp_methods = methods};
