/* Reading Python objects: arrays and layouts. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "dispatch.h"
#include "hashes.h"

#ifdef Py_GIL_DISABLED
#define HAS_GIL false
#else
#define HAS_GIL true
#endif

/* Python checks users' input. These checks only keep a wrong internal call from crashing. */
static inline bool require(bool condition) {
    if (!condition)
        PyErr_SetString(PyExc_ValueError, "the native engine was given inconsistent arguments");
    return condition;
}

/* Taking the GIL back can cost a whole switch interval, so small calls keep it. */
#define WITHOUT_GIL(count, statement)                                                              \
    do {                                                                                           \
        PyThreadState *state = (count) >= 512 ? PyEval_SaveThread() : NULL;                        \
        statement;                                                                                 \
        if (state)                                                                                 \
            PyEval_RestoreThread(state);                                                           \
    } while (0)

#define FUNCTION(name) {#name, py_##name, METH_VARARGS, NULL}

enum { MOST_BUFFERS = 8 };

/* These begin the definition of a function of `args`, or a method of `self` and `args`, that also
   has `buffers`: zeroed ones to parse arguments into, which are released however it returns. */
#define FUNCTION_WITH_BUFFERS(name) static WITH_BUFFERS(py_##name, PyObject, Py_UNUSED(module))
#define METHOD_WITH_BUFFERS(name, Self) WITH_BUFFERS(name, Self, self)

#define WITH_BUFFERS(name, Self, first)                                                            \
    PyObject *name(Self *, PyObject *);                                                            \
    static PyObject *name##_body(Self *, PyObject *, Py_buffer *);                                 \
    PyObject *name(Self *self, PyObject *args) {                                                   \
        Py_buffer buffers[MOST_BUFFERS] = {{0}};                                                   \
        PyObject *result = name##_body(self, args, buffers);                                       \
        for (size_t i = 0; i < MOST_BUFFERS; i++)                                                  \
            if (buffers[i].obj)                                                                    \
                PyBuffer_Release(&buffers[i]);                                                     \
        return result;                                                                             \
    }                                                                                              \
    static PyObject *name##_body(Self *first, PyObject *args, Py_buffer *buffers)

/* Whether a buffer is an aligned array of exactly `count` items. */
static inline bool holds(const Py_buffer *buffer, size_t count, size_t item_size) {
    return (size_t)buffer->len == count * item_size &&
           (!count || (uintptr_t)buffer->buf % item_size == 0);
}

/* Converters for "O&". Salts point into the tuple's bytes, so the tuple must be kept alive. */

static inline int to_hashing(PyObject *tuple, Hashing *out) {
    return require(PyTuple_Check(tuple)) &&
           PyArg_ParseTuple(tuple, "KpKK", &out->seed, &out->murmur, &out->whitener,
                            &out->negative);
}

static inline bool to_salts(PyObject *bytes, size_t count, const uint64_t **out) {
    *out = (const uint64_t *)PyBytes_AS_STRING(bytes);
    return require((size_t)PyBytes_GET_SIZE(bytes) == 8 * count);
}

static inline int to_table(PyObject *tuple, Table *out) {
    PyObject *salts;
    return require(PyTuple_Check(tuple)) &&
           PyArg_ParseTuple(tuple, "IIIS", &out->width, &out->picks, &out->rows, &salts) &&
           require(out->picks && out->picks <= out->width && out->picks <= MAX_CELLS_PER_KEY &&
                   (size_t)out->picks * out->rows <= MAX_CELLS_PER_KEY &&
                   table_size(out) <= (size_t)1 << 31) &&
           to_salts(salts, out->picks * out->rows, &out->salts);
}

static inline int to_locator(PyObject *tuple, Locator *out) {
    unsigned long long number = 0;
    PyObject *salts = NULL;
    *out = (Locator){.kind = NO_LOCATOR};
    if (tuple == Py_None)
        return true;
    if (!require(PyTuple_Check(tuple)) ||
        !PyArg_ParseTuple(tuple, "iO&|KS", &out->kind, to_table, &out->table, &number, &salts))
        return false;
    if (out->kind == BLOCK_LOCATOR) {
        out->block_size = number;
        return require(number && salts) && to_salts(salts, out->table.rows, &out->projection_salts);
    }
    out->max_key_bytes = (unsigned)number;
    return require(number <= MAX_KEY_BYTES);
}

static inline int to_layout(PyObject *tuple, Layout *out) {
    return require(PyTuple_Check(tuple)) &&
           PyArg_ParseTuple(tuple, "O&O&iKO&", to_hashing, &out->hashing, to_table, &out->table,
                            &out->key_types, &out->universe, to_locator, &out->locator) &&
           require(out->table.rows);
}

static inline bool fits_keys(const Layout *layout, const Py_buffer *fingerprints,
                             const Py_buffer *spellings) {
    const size_t count = fingerprints->len / 8;
    return holds(fingerprints, count, 8) && holds(spellings, count * spelling_bytes(layout), 1);
}

/* Describe `slots` as columns over `cells`, with one item of `per_key` for each column. */
static inline bool to_columns(const Py_buffer *slots, Py_ssize_t depth, const Py_buffer *cells,
                              const Py_buffer *per_key, Columns *out) {
    const size_t size = cells->len / 8;
    *out = (Columns){slots->buf, per_key->len / 8, depth};
    if (!require(depth > 0 && depth <= MAX_CELLS_PER_KEY && out->count < UINT32_MAX &&
                 holds(slots, out->count * depth, 4) && holds(cells, size, 8) &&
                 holds(per_key, out->count, 8)))
        return false;
    Slot largest = 0;
    for (size_t i = 0; i < out->count * depth; i++)
        largest = out->slots[i] > largest ? out->slots[i] : largest;
    return require(!out->count || largest >> 1 < size);
}

/* The start of a type that Python classes derive from. */
#define BASE_TYPE(name)                                                                            \
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "streamsketch._engines._native." #name,               \
                                .tp_basicsize = sizeof(name),                                      \
                                .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE

#define METHOD(name, function, flags) {name, (PyCFunction)(void (*)(void))function, flags, NULL}

/* What an attempt returns. If it is DECLINED, nothing has changed, and Python takes over. */
enum { FAILED = -1, DECLINED, DONE };

/* A garbage collection runs Python code, and so other threads. Before Python 3.12, any allocation
   may start one. `resume_collection` takes what `pause_collection` returned. */
static inline bool pause_collection(void) {
    return PY_VERSION_HEX < 0x030C0000 && PyGC_Disable();
}

static inline void resume_collection(bool paused) {
    if (paused)
        PyGC_Enable();
}

/* A zeroed object that is in no cycle. Making it starts no garbage collection. */
static inline PyObject *new_object(PyTypeObject *type) {
    const bool paused = pause_collection();
    PyObject *object = type->tp_alloc(type, 0);
    resume_collection(paused);
    if (object && PyType_IS_GC(type))
        PyObject_GC_UnTrack(object);
    return object;
}

/* Keep a subclass that has no instances yet from the garbage collector, if it adds only methods to
   a type that holds no cycle. Python did that by itself until 3.11. Thousands of new sketches would
   otherwise set off collections that cost more than they do. Without the GIL, another thread might
   be making an instance, so the type stays as it is. */
static inline void exempt_from_collection(PyTypeObject *type) {
    const PyTypeObject *base = type->tp_base;
    if (HAS_GIL && PyType_IS_GC(type) && !(base->tp_flags & Py_TPFLAGS_HAVE_GC) &&
        type->tp_basicsize == base->tp_basicsize && !type->tp_dictoffset &&
        !type->tp_weaklistoffset) {
        type->tp_flags &= ~Py_TPFLAGS_HAVE_GC;
        type->tp_free = PyObject_Free, type->tp_traverse = NULL, type->tp_clear = NULL;
    }
}
