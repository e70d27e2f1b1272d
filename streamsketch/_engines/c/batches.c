/* `update_many` on a short list or array, where Python's own checks would cost more than the keys.
   It takes only what it can check wholly, and declines the rest. */
#include "batches.h"

#include "top_k/updates.h"

enum { MOST_KEYS = 4096, KEYS_ON_STACK = 128 };

/* A list's items, or the words of a plain int64, uint64 or float64 array. */
typedef struct {
    size_t count;
    PyObject *items;
    Py_buffer view;
    char code;
} Column;

static void close_column(Column *column) {
    Py_XDECREF(column->items);
    PyBuffer_Release(&column->view);
}

#define COLUMN __attribute__((cleanup(close_column))) Column

static bool open_column(PyObject *object, Column *column) {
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

typedef struct {
    uint64_t *fingerprints, *codes;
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

static bool read_words(const Core *self, const Column *keys, Scratch out) {
    const Layout *layout = &self->layout;
    const uint64_t *words = keys->view.buf;
    const bool is_signed = keys->code == 'q';
    if (keys->code == 'd' || !(layout->key_types & INT_KEYS))
        return false;
    path->fingerprint(&layout->hashing, words, keys->count, is_signed, out.fingerprints);
    for (size_t i = 0; self->pages && i < keys->count; i++)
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
        if (isnan(magnitude))
            return false;
        most = magnitude > most ? magnitude : most;
    }
    *largest = most;
    return true;
}

static int add_columns(Core *self, const Column *keys, const Column *deltas, PyObject *delta,
                       unsigned refused, Scratch scratch) {
    const size_t count = keys->count;
    double largest;
    if (!(deltas ? read_deltas(deltas, self->real, scratch.deltas, &largest)
                 : read_delta(delta, self->real, scratch.deltas, &largest)) ||
        !(keys->items ? read_objects(&self->layout, keys, refused, scratch)
                      : read_words(self, keys, scratch)) ||
        !is_free(self))
        return DECLINED;
    if (self->pages) {
        PyObject *const *objects = keys->items ? &PyTuple_GET_ITEM(keys->items, 0) : NULL;
        const PrefixKeys checked = {count, scratch.fingerprints, scratch.kinds};
        return add_to_summary(self, &(Updates){checked, scratch.deltas, !deltas, largest, objects});
    }
    if (!reserve(self, largest * count))
        return DECLINED;
    const Batch batch = {
        count, scratch.fingerprints, scratch.codes, scratch.spellings, scratch.deltas, !deltas,
        NULL};
    path->add(&self->layout, self->counters.buf, &batch, self->real);
    return DONE;
}

PyObject *core_try_many(Core *self, PyObject *const *args, Py_ssize_t given) {
    COLUMN keys = {0}, deltas = {0};
    bool count_nulls;
    if (!require(given == 3))
        return NULL;
    PyObject *delta = args[1] == Py_None ? NULL : args[1];
    const bool one_delta = !delta || PyLong_Check(delta) || PyFloat_Check(delta);
    if (!read_nulls(args[2], &count_nulls) || !open_column(args[0], &keys) || !keys.count ||
        !(one_delta || (open_column(delta, &deltas) && deltas.count == keys.count)) ||
        !is_free(self))
        Py_RETURN_FALSE;

    /* Three words and a byte for each key, and then the spellings. */
    uint64_t stack[4 * KEYS_ON_STACK];
    const size_t count = keys.count, size = (25 + spelling_bytes(&self->layout)) * count;
    uint64_t *words = size <= sizeof stack ? stack : PyMem_Malloc(size);
    if (!words)
        return PyErr_NoMemory();
    uint8_t *bytes = (uint8_t *)(words + 3 * count);
    const Scratch scratch = {words, words + count, words + 2 * count, bytes, bytes + count};
    const unsigned refused = (count_nulls ? 0 : HOLDS_NULL) | (delta ? 0 : PAIR);
    const int outcome =
        add_columns(self, &keys, one_delta ? NULL : &deltas, delta, refused, scratch);
    if (words != stack)
        PyMem_Free(words);
    return outcome == FAILED ? NULL : PyBool_FromLong(outcome == DONE);
}
