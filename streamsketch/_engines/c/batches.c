#include "batches.h"

enum { MOST_KEYS = 4096, KEYS_ON_STACK = 128 };

/* A list's items, or the words of a plain int64, uint64 or float64 array. */
typedef struct {
    size_t count;
    PyObject *items;
    Py_buffer view;
    char code;
    long long per_second; /* Of times that came with their own unit, and otherwise 0. */
} Column;

static void close_column(Column *column) {
    Py_XDECREF(column->items);
    PyBuffer_Release(&column->view);
}

static bool open_plain_column(PyObject *object, Column *column) {
    if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) {
        if ((column->count = Py_SIZE(object)) > MOST_KEYS)
            return false;
        /* No code that runs meanwhile can change a tuple. */
        column->items = PySequence_Tuple(object);
        return column->items ? (size_t)Py_SIZE(column->items) == column->count
                             : (PyErr_Clear(), false);
    }
    /* A subclass, such as a masked array, means more than its buffer. */
    if (strcmp(Py_TYPE(object)->tp_name, "numpy.ndarray"))
        return false;
    if (PyObject_GetBuffer(object, &column->view, PyBUF_FORMAT | PyBUF_ND) < 0)
        return PyErr_Clear(), false;
    const char *format = column->view.format;
    column->count = column->view.len / 8;
    column->code = *format == 'l' ? 'q' : *format == 'L' ? 'Q' : *format;
    return column->view.ndim == 1 && column->view.itemsize == 8 && !format[1] &&
           strchr("qQd", column->code) && column->count <= MOST_KEYS &&
           holds(&column->view, column->count, 8);
}

/* Python makes a plain column of a short one of another type, in less time than the general path
   takes to start. */
static bool open_column(Core *self, PyObject *object, bool times, Column *column) {
    if (open_plain_column(object, column))
        return true;
    const char *type = Py_TYPE(object)->tp_name;
    if (column->count > MOST_KEYS ||
        (strncmp(type, "pyarrow.lib.", 12) && strcmp(type, "numpy.ndarray")))
        return false;
    close_column(column);
    *column = (Column){0};
    PyObject *plain, *pair = call_python(self, "_plain_column", &object, 1, NULL);
    const bool opened = pair && pair != Py_None &&
                        PyArg_ParseTuple(pair, "OL", &plain, &column->per_second) &&
                        (times || !column->per_second) && open_plain_column(plain, column);
    Py_XDECREF(pair);
    return opened;
}

typedef struct {
    uint64_t *fingerprints, *codes, *labels;
    int64_t *times;
    Value *deltas;
    uint8_t *kinds, *spellings;
} Scratch;

static bool read_objects(const Layout *given, const Column *keys, unsigned refused, Scratch out) {
    const Layout layout = *given;
    const size_t stride = spelling_bytes(&layout);
    for (size_t i = 0; i < keys->count; i++) {
        Key key;
        if (!read_key(&layout, PyTuple_GET_ITEM(keys->items, i), &key, out.spellings + i * stride,
                      0) ||
            key.mark & refused)
            return false;
        out.fingerprints[i] = key.fingerprint, out.kinds[i] = key.mark & KIND_BITS;
        if (layout.locator.kind != NO_LOCATOR)
            out.codes[i] = code_of(&layout, key);
    }
    return true;
}

static bool read_words(const Matrix *matrix, const Column *keys, Scratch out) {
    const Layout *layout = &matrix->layout;
    const uint64_t *words = keys->view.buf;
    const bool is_signed = keys->code == 'q';
    if (keys->code == 'd' || !(layout->key_types & INT_KEYS))
        return false;
    path->fingerprint(&layout->hashing, words, keys->count, is_signed, out.fingerprints);
    for (size_t i = 0; matrix->family->named && i < keys->count; i++)
        out.kinds[i] = words[i] >> 63 & is_signed;
    for (size_t i = 0; layout->locator.kind != NO_LOCATOR && i < keys->count; i++) {
        if (layout->universe && words[i] >= layout->universe)
            return false;
        const Key key = {out.fingerprints[i], words[i], words[i] >> 63 & is_signed};
        out.codes[i] = code_of(layout, key);
    }
    return true;
}

static bool read_deltas(const Column *deltas, bool real, Value *out, double *largest) {
    const Value *words = deltas->view.buf;
    if (!deltas->items && deltas->code != 'q' && !(real && deltas->code == 'd'))
        return false;
    double most = 0, magnitude;
    for (size_t i = 0; i < deltas->count; i++) {
        if (!deltas->items) {
            magnitude = size_of(words[i], deltas->code == 'd');
            out[i] = real && deltas->code == 'q' ? from_double((int64_t)words[i]) : words[i];
        } else if (!read_delta(PyTuple_GET_ITEM(deltas->items, i), real, &out[i], &magnitude)) {
            return false;
        }
        if (isnan(magnitude) || (!real && out[i] == (Value)1 << 63))
            return false;
        most = magnitude > most ? magnitude : most;
    }
    *largest = most;
    return true;
}

static int read_times(Core *self, const Column *times, int64_t *out) {
    const int64_t per_second = times->per_second ? times->per_second : self->times.per_second;
    int outcome = DONE;
    for (size_t i = 0; outcome == DONE && i < times->count; i++) {
        const Value word = times->items ? 0 : ((const Value *)times->view.buf)[i];
        if (times->items)
            outcome = read_time(self, PyTuple_GET_ITEM(times->items, i), &out[i]);
        else if (times->code == 'd' ? !time_of_float(as_double(word), per_second, &out[i])
                                    : (times->code == 'Q' && word >> 63) ||
                                          !time_of_ticks(word, per_second, &out[i]))
            outcome = DECLINED;
    }
    return outcome;
}

/* A new group needs an object to be named by, so an array of them is listed. */
static bool read_groups(const Matrix *matrix, Column *groups, unsigned refused, uint64_t *out) {
    if (!groups->items) {
        PyObject *list = PyObject_CallMethod(groups->view.obj, "tolist", NULL);
        groups->items = list ? PySequence_Tuple(list) : NULL;
        Py_XDECREF(list);
        if (!groups->items || (size_t)Py_SIZE(groups->items) != groups->count)
            return PyErr_Clear(), false;
    }
    const Layout layout = matrix->any_key;
    for (size_t i = 0; i < groups->count; i++) {
        Key key;
        if (!read_key(&layout, PyTuple_GET_ITEM(groups->items, i), &key, NULL, 0) ||
            key.mark & refused)
            return false;
        out[i] = key.fingerprint;
    }
    return true;
}

typedef struct {
    Column keys, deltas, times, groups;
} Given;

static int deliver(Core *self, const Rows *rows) {
    if (self->holding == SKETCH) {
        State *state = (State *)self->state;
        if (!has_headroom(state, growth_of(self->matrix, rows->mass)))
            return DECLINED;
        return add_events(state, &rows->events, rows->mass) ? DONE : FAILED;
    }
    const Router router = router_of(self);
    return self->holding == WINDOW ? route_to_panes(&router, (Panes *)self->state, rows)
                                   : route_to_groups(&router, (Groups *)self->state, NULL, rows);
}

static int add_columns(Core *self, const Matrix *matrix, const Arguments *arguments, Given *given,
                       Scratch scratch) {
    const Holding holding = self->holding;
    const size_t count = given->keys.count;
    const unsigned nulls = arguments->count_nulls ? 0 : HOLDS_NULL;
    PyObject *delta = arguments->delta == Py_None ? NULL : arguments->delta;
    double largest;
    if (!(given->deltas.count ? read_deltas(&given->deltas, matrix->real, scratch.deltas, &largest)
                              : read_delta(delta, matrix->real, scratch.deltas, &largest)) ||
        !(given->keys.items
              ? read_objects(&matrix->layout, &given->keys, nulls | (delta ? 0 : PAIR), scratch)
              : read_words(matrix, &given->keys, scratch)) ||
        (arguments->group && !read_groups(matrix, &given->groups, nulls, scratch.labels)))
        return DECLINED;
    const int outcome = !arguments->time     ? DONE
                        : given->times.count ? read_times(self, &given->times, scratch.times)
                                             : read_time(self, arguments->time, scratch.times);
    if (outcome != DONE)
        return outcome;
    if (self->holding != holding || self->timed == !arguments->time ||
        self->grouped == !arguments->group)
        return DECLINED;
    const Names names = {.layout = &matrix->layout,
                         .checked = true,
                         .objects =
                             given->keys.items ? &PyTuple_GET_ITEM(given->keys.items, 0) : NULL};
    const bool coded = matrix->layout.locator.kind != NO_LOCATOR;
    const Batch batch = {count,
                         scratch.fingerprints,
                         coded ? scratch.codes : scratch.fingerprints,
                         scratch.spellings,
                         scratch.deltas,
                         !given->deltas.count,
                         NULL};
    const Rows rows = {{batch, matrix->family->named ? scratch.kinds : NULL, &names, NULL},
                       largest * count,
                       arguments->time ? scratch.times : NULL,
                       !given->times.count,
                       arguments->group ? scratch.labels : NULL,
                       arguments->group ? &PyTuple_GET_ITEM(given->groups.items, 0) : NULL,
                       NULL,
                       count,
                       false,
                       arguments->reports_drops};
    if (!enter(self, matrix))
        return DECLINED;
    const int delivered = deliver(self, &rows);
    unlock(lock_of(self));
    return delivered;
}

/* Opens a column as long as the keys. It may be absent, or if `single`, one value for all. */
static bool open_beside(Core *self, PyObject *object, size_t count, bool single, bool times,
                        Column *column) {
    if (!object || (single && (object == Py_None || PyLong_Check(object) || PyFloat_Check(object) ||
                               is_datetime(object))))
        return true;
    return open_column(self, object, times, column) && column->count == count;
}

int try_batch(Core *self, const Matrix *matrix, const Arguments *arguments) {
    /* Five words and a byte for each key, and then the spellings. */
    uint64_t stack[6 * KEYS_ON_STACK], *words = stack;
    Given given = {0};
    int outcome = DECLINED;
    if (self->holding != GROUPS_OF_WINDOWS &&
        open_column(self, arguments->key, false, &given.keys) && given.keys.count &&
        open_beside(self, arguments->delta, given.keys.count, true, false, &given.deltas) &&
        ((arguments->time && PyUnicode_CheckExact(arguments->time)) ||
         open_beside(self, arguments->time, given.keys.count, true, true, &given.times)) &&
        open_beside(self, arguments->group, given.keys.count, false, false, &given.groups)) {
        const size_t count = given.keys.count,
                     size = (41 + spelling_bytes(&matrix->layout)) * count;
        if (size > sizeof stack)
            words = PyMem_RawMalloc(size);
        uint8_t *bytes = words ? (uint8_t *)(words + 5 * count) : NULL;
        outcome = words ? add_columns(self, matrix, arguments, &given,
                                      (Scratch){words, words + count, words + 2 * count,
                                                (int64_t *)words + 3 * count, words + 4 * count,
                                                bytes, bytes + count})
                        : FAILED;
    }
    if (words != stack)
        PyMem_RawFree(words);
    close_column(&given.keys), close_column(&given.deltas);
    close_column(&given.times), close_column(&given.groups);
    return outcome == DECLINED && PyErr_Occurred() ? FAILED : outcome;
}
