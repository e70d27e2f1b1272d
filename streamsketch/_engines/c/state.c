#include "state.h"

#include <structmember.h>

/* Matrices. */

static void matrix_dealloc(Matrix *self) {
    Py_XDECREF(self->type);
    Py_XDECREF(self->python_layout);
    Py_XDECREF(self->layout_tuple);
    Py_XDECREF(self->header);
    Py_XDECREF(self->checksum);
    Py_TYPE(self)->tp_free(self);
}

PyObject *new_matrix(PyObject *type, PyObject *args, const Family *family) {
    PyObject *layout;
    int real;
    Py_ssize_t budget = 0;
    if (!PyArg_ParseTuple(args, "Op|n", &layout, &real, &budget))
        return NULL;
    Matrix *self = (Matrix *)new_object(&MatrixType);
    if (!self)
        return NULL;
    exempt_from_collection((PyTypeObject *)type);
    self->family = family, self->type = (PyTypeObject *)Py_NewRef(type);
    self->python_layout = Py_NewRef(layout), self->budget = budget;
    self->real = real, self->limit = real ? 0x1p1023 : 0x1p63 - 4096;
    if (!(self->layout_tuple = PyObject_GetAttrString(layout, "packed")) ||
        !to_layout(self->layout_tuple, &self->layout))
        Py_CLEAR(self);
    else
        self->any_key = (Layout){.hashing = self->layout.hashing, .key_types = ANY_KEYS};
    return (PyObject *)self;
}

static State *zeroed_state(Matrix *matrix) {
    State *state = (State *)new_object(matrix->type);
    if (state) {
        state->matrix = (Matrix *)Py_NewRef(matrix);
        state->last_pane = state->recount_at = LLONG_MIN;
    }
    return state;
}

State *new_state(Matrix *matrix) {
    State *state = zeroed_state(matrix);
    if (state && matrix->family->start && !matrix->family->start(state))
        Py_CLEAR(state);
    return state;
}

int read_state(Matrix *matrix, Input *input, State **out) {
    const uint8_t *start = input->at;
    int outcome = (*out = zeroed_state(matrix)) ? matrix->family->unpack(*out, input) : FAILED;
    if (outcome == DONE && highest_stored_tag(matrix, start, input->at) > LAST_TAG)
        outcome = DECLINED;
    if (outcome != DONE)
        Py_CLEAR(*out);
    return outcome;
}

static PyObject *matrix_new(Matrix *self, PyObject *Py_UNUSED(none)) {
    State *state = new_state(self);
    return state ? (PyObject *)state : no_memory();
}

/* The state at the start of a payload and how many bytes it takes, or None if Python must look. */
static METHOD_WITH_BUFFERS(matrix_read, Matrix) {
    Py_buffer *payload = buffers++;
    Py_ssize_t width;
    State *state;
    if (!PyArg_ParseTuple(args, "y*n", payload, &width))
        return NULL;
    const uint8_t *start = payload->buf;
    Input input = {start, start + payload->len, width};
    const int outcome = read_state(self, &input, &state);
    return outcome == DONE       ? Py_BuildValue("Nn", state, (Py_ssize_t)(input.at - start))
           : outcome == DECLINED ? Py_NewRef(Py_None)
                                 : no_memory();
}

static PyObject *matrix_highest_tag(Matrix *self, PyObject *stored) {
    if (!require(PyBytes_Check(stored)))
        return NULL;
    const uint8_t *start = (const uint8_t *)PyBytes_AS_STRING(stored);
    return PyLong_FromLong(highest_stored_tag(self, start, start + PyBytes_GET_SIZE(stored)));
}

static PyMethodDef matrix_methods[] = {
    METHOD("highest_tag", matrix_highest_tag, METH_O),
    METHOD("new", matrix_new, METH_NOARGS),
    METHOD("read", matrix_read, METH_VARARGS),
    {0},
};

static PyMemberDef matrix_members[] = {
    {"header", T_OBJECT_EX, offsetof(Matrix, header), 0, NULL},
    {"checksum", T_OBJECT_EX, offsetof(Matrix, checksum), 0, NULL},
    {0},
};

PyTypeObject MatrixType = {
    BASE_TYPE(Matrix),
    .tp_dealloc = (destructor)matrix_dealloc,
    .tp_methods = matrix_methods,
    .tp_members = matrix_members,
};

/* Packed states. Their late events are replayed in order, so packing changes no later result. */

typedef struct {
    uint64_t fingerprint, code;
    Value delta;
    uint32_t length; /* Of the name or the spelling, which follows. */
    uint8_t kind, form;
} Late;

/* Late events wait until they take this share of the stored bytes (benchmarks/speed_windows.py). */
enum { LATE_SHARE = 4 };

static void free_packed(Packed *packed) {
    if (packed)
        Py_DECREF(packed->stored);
    PyMem_RawFree(packed);
}

static bool replay(State *state, const Packed *packed) {
    const Matrix *matrix = state->matrix;
    const uint8_t *stored = (const uint8_t *)PyBytes_AS_STRING(packed->stored);
    const double bound = state->bound;
    Input input = {stored, stored + PyBytes_GET_SIZE(packed->stored), 0};
    bool done = matrix->family->unpack(state, &input) == DONE;
    for (size_t at = 0; done && at < packed->used;) {
        Late late;
        memcpy(&late, packed->late + at, sizeof late);
        const int64_t start = at + sizeof late, end = at = start + late.length;
        const Names names = {
            .text = packed->late, .forms = &late.form, .starts = &start, .ends = &end};
        const Event event = {late.fingerprint,     late.code, late.delta, late.kind,
                             packed->late + start, &names,    0};
        done = matrix->family->add(state, &event);
    }
    state->bound = bound;
    if (!done)
        matrix->family->release(state);
    return done;
}

bool unpack_in_place(State *state) {
    if (state->packed && !replay(state, state->packed))
        return false;
    free_packed(state->packed);
    state->packed = NULL;
    return true;
}

void pack_in_place(State *state) {
    if (state->packed)
        return;
    PyObject *stored = state->matrix->family->pack(state, 0, 0, false);
    if (stored && (state->packed = PyMem_RawCalloc(1, sizeof(Packed)))) {
        state->packed->stored = stored;
        state->matrix->family->release(state);
    } else {
        Py_XDECREF(stored);
        PyErr_Clear();
    }
}

static bool keep_late(State *state, const Event *event, const Name *name, size_t most) {
    Packed *packed = state->packed;
    const size_t needed = packed->used + sizeof(Late) + name->length;
    if (needed > packed->capacity) {
        const size_t capacity = smaller(needed + needed / 2, most);
        if (!(packed = PyMem_RawRealloc(packed, sizeof *packed + capacity)))
            return false;
        packed->capacity = capacity, state->packed = packed;
    }
    const Late late = {event->fingerprint,     event->code, event->delta,
                       (uint32_t)name->length, event->kind, name->form};
    memcpy(packed->late + packed->used, &late, sizeof late);
    if (name->length)
        memcpy(packed->late + packed->used + sizeof late, name->bytes, name->length);
    packed->used = needed;
    return true;
}

bool add_late_event(State *state, const Event *event) {
    const Matrix *matrix = state->matrix;
    const size_t most = smaller(PyBytes_GET_SIZE(state->packed->stored) / LATE_SHARE, INT32_MAX);
    Name name;
    name.bytes = event->spelling, name.length = spelling_bytes(&matrix->layout);
    name.form = 0, name.heap = NULL;
    if (name.length)
        name.length = smaller(name.length, LENGTH_BYTES + load(event->spelling, LENGTH_BYTES));
    if (matrix->family->named && event->kind == NO_INTEGER &&
        !open_name(event->names, event->row, &name))
        return false;
    const bool fits = state->packed->used + sizeof(Late) + name.length <= most;
    const bool done = fits ? keep_late(state, event, &name, most)
                           : unpack_in_place(state) && matrix->family->add(state, event);
    close_name(&name);
    if (done) /* Otherwise it may be over its budget, and could not be unpacked. */
        pack_in_place(state);
    return done;
}

/* Any state. */

State *copy_state(State *from) {
    State *state = zeroed_state(from->matrix);
    if (!state)
        return NULL;
    state->bound = from->bound;
    state->last_pane = from->last_pane, state->recount_at = from->recount_at;
    const Packed *packed = from->packed;
    if (packed && (state->packed = PyMem_RawMalloc(sizeof *packed + packed->used))) {
        memcpy(state->packed, packed, sizeof *packed + packed->used);
        state->packed->capacity = packed->used;
        Py_INCREF(packed->stored);
    } else if (packed || !from->matrix->family->copy(state, from)) {
        Py_CLEAR(state);
    }
    return state;
}

State *unpacked(State *from) {
    if (!from->packed)
        return (State *)Py_NewRef(from);
    State *state = zeroed_state(from->matrix);
    if (state && (state->bound = from->bound, !replay(state, from->packed)))
        Py_CLEAR(state);
    return state;
}

bool has_headroom(State *state, double growth) {
    if (!(state->bound + growth <= state->matrix->limit) && !state->packed)
        state->bound = state->matrix->family->tight_bound(state);
    return state->bound + growth <= state->matrix->limit;
}

bool add_events(State *state, const Events *events, double mass) {
    const Matrix *matrix = state->matrix;
    const size_t count = events->batch.count;
    state->bound += growth_of(matrix, mass);
    if (!state->packed)
        return matrix->family->add_many(state, events);
    if (count * sizeof(Late) * LATE_SHARE > (size_t)PyBytes_GET_SIZE(state->packed->stored)) {
        const bool done = unpack_in_place(state) && matrix->family->add_many(state, events);
        if (done)
            pack_in_place(state);
        return done;
    }
    for (size_t i = 0; i < count; i++) {
        const Event event = event_at(events, i, spelling_bytes(&matrix->layout));
        if (!add_event(state, &event, 0))
            return false;
    }
    return true;
}

bool combine_states(State *state, State *given, bool subtract, Merging merging) {
    State *other = given == state && !given->packed ? copy_state(given) : unpacked(given);
    const bool was_packed = state->packed;
    bool done = other && unpack_in_place(state);
    if (done) {
        state->bound += other->bound + growth_of(state->matrix, 0);
        done = state->matrix->family->combine(state, other, subtract, merging);
    }
    Py_XDECREF(other);
    if (was_packed && done)
        pack_in_place(state);
    return done;
}

/* Chunks. */

static bool open_names(PyObject *tuple, size_t count, Chunk *chunk) {
    Py_buffer *text = &chunk->buffers[5], *forms = text + 1, *starts = text + 2, *ends = text + 3;
    Py_buffer *rows = text + 4;
    Names *names = &chunk->names;
    PyObject *list;
    size_t known;
    if (!require(PyTuple_Check(tuple)))
        return false;
    if (PyTuple_GET_SIZE(tuple) == 2) {
        if (!PyArg_ParseTuple(tuple, "O!y*", &PyList_Type, &list, rows))
            return false;
        names->objects = PySequence_Fast_ITEMS(list), known = PyList_GET_SIZE(list);
    } else {
        if (!PyArg_ParseTuple(tuple, "y*y*y*y*y*", text, forms, starts, ends, rows) ||
            !require(holds(starts, known = forms->len, 8) && holds(ends, known, 8)))
            return false;
        names->text = text->buf, names->forms = forms->buf;
        names->starts = starts->buf, names->ends = ends->buf;
    }
    bool sound = holds(rows, count, 8);
    names->rows = rows->buf;
    for (size_t i = 0; sound && i < count; i++) {
        const uint64_t row = names->rows[i];
        sound = row < known && (names->objects || (0 <= names->starts[row] &&
                                                   names->starts[row] <= names->ends[row] &&
                                                   names->ends[row] <= text->len));
    }
    return require(sound);
}

bool open_chunk(const Matrix *matrix, PyObject *tuple, Chunk *chunk) {
    Py_buffer *keys = chunk->buffers, *codes = keys + 1, *spellings = keys + 2, *deltas = keys + 3;
    Py_buffer *kinds = keys + 4;
    PyObject *names;
    if (!require(PyTuple_Check(tuple)) ||
        !PyArg_ParseTuple(tuple, "y*y*y*y*dy*O", keys, codes, spellings, deltas, &chunk->mass,
                          kinds, &names))
        return false;
    const size_t count = keys->len / 8;
    const bool one_delta = holds(deltas, 1, 8), named = matrix->family->named;
    if (!require(count < UINT32_MAX && fits_keys(&matrix->layout, keys, spellings) &&
                 holds(codes, count, 8) && (one_delta || holds(deltas, count, 8)) &&
                 (!named || holds(kinds, count, 1))))
        return false;
    chunk->names.layout = &matrix->layout;
    chunk->events =
        (Events){{count, keys->buf, codes->buf, spellings->buf, deltas->buf, one_delta, NULL},
                 named ? kinds->buf : NULL,
                 &chunk->names,
                 NULL};
    uint8_t seen = 0;
    for (size_t i = 0; named && i < count; i++)
        seen = chunk->events.kinds[i] > seen ? chunk->events.kinds[i] : seen;
    return require(seen <= NO_INTEGER) && (seen < NO_INTEGER || open_names(names, count, chunk));
}

void close_chunk(Chunk *chunk) {
    for (size_t i = 0; i < sizeof chunk->buffers / sizeof *chunk->buffers; i++)
        PyBuffer_Release(&chunk->buffers[i]);
}

/* The methods of every state. _state/native.py says what they are for. */

static void state_dealloc(State *self) {
    free_packed(self->packed);
    self->matrix->family->release(self);
    Py_DECREF(self->matrix);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *result(bool done) {
    return done ? Py_NewRef(Py_None) : no_memory();
}

static bool is_like(const State *self, PyObject *object) {
    return require(PyObject_TypeCheck(object, &StateType) &&
                   are_alike(self->matrix, ((State *)object)->matrix));
}

static PyObject *state_copy(State *self, PyObject *Py_UNUSED(none)) {
    State *copy = copy_state(self);
    return copy ? (PyObject *)copy : no_memory();
}

static PyObject *state_unpacked(State *self, PyObject *Py_UNUSED(none)) {
    State *state = unpacked(self);
    return state ? (PyObject *)state : no_memory();
}

static PyObject *state_pack(State *self, PyObject *Py_UNUSED(none)) {
    pack_in_place(self);
    Py_RETURN_NONE;
}

static PyObject *state_adopt(State *self, PyObject *object) {
    State *other = (State *)object;
    if (!is_like(self, object) || !require(other != self))
        return NULL;
    if (!unpack_in_place(self) || !unpack_in_place(other))
        return no_memory();
    self->matrix->family->adopt(self, other);
    self->bound = other->bound, other->bound = INFINITY;
    Py_RETURN_NONE;
}

static PyObject *state_stored(State *self, PyObject *Py_UNUSED(none)) {
    if (self->packed && !self->packed->used)
        return Py_NewRef(self->packed->stored);
    State *state = unpacked(self);
    PyObject *stored = state ? self->matrix->family->pack(state, 0, 0, false) : no_memory();
    Py_XDECREF(state);
    return stored;
}

static PyObject *state_add(State *self, PyObject *tuple) {
    Chunk chunk = {0};
    PyObject *answer = NULL;
    if (!open_chunk(self->matrix, tuple, &chunk)) {
    } else if (!has_headroom(self, growth_of(self->matrix, chunk.mass))) {
        answer = Py_NewRef(Py_False);
    } else {
        bool done;
        WITHOUT_GIL(chunk.names.objects || self->packed ? 0 : chunk.events.batch.count,
                    done = add_events(self, &chunk.events, chunk.mass));
        answer = done ? Py_NewRef(Py_True) : no_memory();
    }
    close_chunk(&chunk);
    return answer;
}

static PyObject *state_can_take(State *self, PyObject *object) {
    State *other = (State *)object;
    if (!is_like(self, object))
        return NULL;
    has_headroom(other, self->bound);
    return PyBool_FromLong(has_headroom(self, other->bound + growth_of(self->matrix, 0)));
}

static PyObject *state_combine(State *self, PyObject *const *args, Py_ssize_t count) {
    if (!require(count == 3 && PyBool_Check(args[1]) && PyLong_CheckExact(args[2])) ||
        !is_like(self, args[0]))
        return NULL;
    const unsigned long merging = PyLong_AsUnsignedLongMask(args[2]);
    if (!require(merging <= EXPIRING))
        return NULL;
    return result(combine_states(self, (State *)args[0], args[1] == Py_True, (Merging)merging));
}

static PyObject *state_settle(State *self, PyObject *Py_UNUSED(none)) {
    const Family *family = self->matrix->family;
    return result(self->packed || !family->settle || family->settle(self));
}

static PyObject *get_nbytes(State *self, void *Py_UNUSED(closure)) {
    const Packed *packed = self->packed;
    return PyLong_FromSize_t(packed ? PyBytes_GET_SIZE(packed->stored) + packed->capacity
                                    : self->matrix->family->nbytes(self));
}

static PyObject *get_layout(State *self, void *Py_UNUSED(closure)) {
    return Py_NewRef(self->matrix->python_layout);
}

static PyObject *get_real(State *self, void *Py_UNUSED(closure)) {
    return PyBool_FromLong(self->matrix->real);
}

static PyMethodDef state_methods[] = {
    METHOD("copy", state_copy, METH_NOARGS),     METHOD("unpacked", state_unpacked, METH_NOARGS),
    METHOD("pack", state_pack, METH_NOARGS),     METHOD("adopt", state_adopt, METH_O),
    METHOD("stored", state_stored, METH_NOARGS), METHOD("add", state_add, METH_O),
    METHOD("can_take", state_can_take, METH_O),  METHOD("combine", state_combine, METH_FASTCALL),
    METHOD("settle", state_settle, METH_NOARGS), {0},
};

static PyMemberDef state_members[] = {
    {"own_matrix", T_OBJECT_EX, offsetof(State, matrix), READONLY, NULL},
    {"bound", T_DOUBLE, offsetof(State, bound), 0, NULL},
    {"last_pane", T_LONGLONG, offsetof(State, last_pane), 0, NULL},
    {"recount_at", T_LONGLONG, offsetof(State, recount_at), 0, NULL},
    {0},
};

static PyGetSetDef state_fields[] = {
    {"nbytes", (getter)get_nbytes, NULL, NULL, NULL},
    {"layout", (getter)get_layout, NULL, NULL, NULL},
    {"real", (getter)get_real, NULL, NULL, NULL},
    {0},
};

/* It has no `tp_new`: only a matrix makes states. */
PyTypeObject StateType = {
    BASE_TYPE(State),
    .tp_dealloc = (destructor)state_dealloc,
    .tp_methods = state_methods,
    .tp_members = state_members,
    .tp_getset = state_fields,
};
