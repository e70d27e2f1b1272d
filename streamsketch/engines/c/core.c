/* The base class of every sketch: `update` and `estimate` without a Python frame.
   Whatever is unusual (a bad key, a counter near its limit, a sketch that another thread holds)
   goes to the Python methods `_update` and `_estimate`, which own the rules and the messages. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-vectorize") /* These loops are too short to repay the set-up. */
#endif

#include "keys.h"

#include <math.h>

/* Shared with state/cells.py. Both sides touch it only while they hold the GIL. */
typedef struct {
    double bound, limit, gain, slack;
} Guard;

typedef struct {
    PyObject ob_base;
    PyObject *layout_tuple; /* NULL until bound. */
    Layout layout;
    Py_buffer latch, counters, guard;
    Value *table;
    bool real;
} Core;

static void unbind(Core *self) {
    Py_CLEAR(self->layout_tuple);
    PyBuffer_Release(&self->latch);
    PyBuffer_Release(&self->counters);
    PyBuffer_Release(&self->guard);
}

static void core_dealloc(Core *self) {
    unbind(self);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *core_bind(Core *self, PyObject *args) {
    PyObject *tuple;
    int real;
    unbind(self);
    if (!PyArg_ParseTuple(args, "Oy*pw*w*", &tuple, &self->latch, &real, &self->counters,
                          &self->guard) ||
        !to_layout(tuple, &self->layout))
        return NULL;
    size_t size = locator_size(&self->layout) + table_size(&self->layout.table);
    if (!require(holds(&self->latch, 1, 1) && holds(&self->counters, size, 8) &&
                 holds(&self->guard, sizeof(Guard) / 8, 8)))
        return NULL;
    self->table = (Value *)self->counters.buf + locator_size(&self->layout);
    self->real = real;
    self->layout_tuple = Py_NewRef(tuple);
    Py_RETURN_NONE;
}

static bool is_free(const Core *self) {
    return self->layout_tuple && !*(const char *)self->latch.buf;
}

static PyObject *call_python(Core *self, const char *name, PyObject *const *args, Py_ssize_t count,
                             PyObject *keywords) {
    PyObject *method = PyObject_GetAttrString((PyObject *)self, name);
    PyObject *result = method ? PyObject_Vectorcall(method, args, count, keywords) : NULL;
    Py_XDECREF(method);
    return result;
}

/* A new reference to `object`, as an int if it is a NumPy integer or the like. This may run a
   user's code, so it comes before any look at the sketch. NULL if that code raised.
   An array's `__index__` ignores its mask, and a float has rules of its own, so neither is
   converted. */
INLINE PyObject *plain(PyObject *object) {
    if (PyLong_Check(object) || PyUnicode_Check(object) || PyBytes_Check(object) ||
        !PyIndex_Check(object) || PySequence_Check(object) || PyFloat_Check(object))
        return Py_NewRef(object);
    PyObject *number = PyNumber_Index(object);
    if (number || !PyErr_ExceptionMatches(PyExc_TypeError))
        return number;
    PyErr_Clear();
    return Py_NewRef(object);
}

/* `object` is NULL for the default delta. */
INLINE bool read_delta(PyObject *object, bool real, Value *delta, double *magnitude) {
    if (object && !PyLong_Check(object)) {
        if (!PyFloat_Check(object))
            return false;
        const double number = PyFloat_AS_DOUBLE(object);
        *magnitude = fabs(number);
        if (!real && !(*magnitude < 0x1p63 && number == (double)(int64_t)number))
            return false;
        *delta = real ? from_double(number) : (Value)(int64_t)number;
        return true;
    }
    int overflow = 0;
    const long long whole = object ? PyLong_AsLongLongAndOverflow(object, &overflow) : 1;
    *magnitude = fabs((double)whole);
    *delta = real ? from_double((double)whole) : (Value)whole;
    return !overflow;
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

INLINE bool try_update(Core *self, PyObject *key_object, PyObject *delta_object, bool count_nulls) {
    const Layout *layout = &self->layout;
    uint8_t spelling[LENGTH_BYTES + MAX_KEY_BYTES];
    Key key;
    Value delta;
    double magnitude;
    if (!self->layout_tuple || !read_key(layout, key_object, &key, spelling, 0) || !is_free(self) ||
        !read_delta(delta_object, self->real, &delta, &magnitude))
        return false;
    if (key.mark & HOLDS_NULL && !count_nulls)
        return false;
    Guard *guard = self->guard.buf;
    const double bound = guard->bound + (guard->gain * magnitude + guard->slack);
    if (!(bound <= guard->limit)) /* Also if the delta is NaN. */
        return false;
    guard->bound = bound;

    uint32_t cells[MAX_CELLS_PER_KEY];
    int32_t masks[MAX_CELLS_PER_KEY];
    Value *table = self->table;
    const bool real = self->real;
    for (size_t i = place_one(&layout->table, key.fingerprint, cells, masks); i--;)
        table[cells[i]] = plus(table[cells[i]], negate_if(delta, masks[i], real), real);
    if (layout->locator.kind != NO_LOCATOR) {
        uint64_t code = key.fingerprint ^ (key.mark == NEGATIVE ? layout->hashing.negative : 0);
        if (layout->locator.kind == BLOCK_LOCATOR)
            code = fingerprint_integer(&layout->hashing, key.word / layout->locator.block_size, 0);
        const Batch one = {1, &key.fingerprint, &code, spelling, &delta, true, NULL};
        path->add_one_to_locator(layout, self->counters.buf, &one, real);
    }
    return true;
}

INLINE Value estimate_one(const Core *self, uint64_t fingerprint, bool real) {
    uint32_t cells[MAX_CELLS_PER_KEY];
    int32_t masks[MAX_CELLS_PER_KEY];
    Value values[MAX_CELLS_PER_KEY];
    const size_t count = place_one(&self->layout.table, fingerprint, cells, masks);
    for (size_t i = 0; i < count; i++)
        values[i] = negate_if(self->table[cells[i]], masks[i], real);
    return median(values, count, real);
}

static bool equals(PyObject *object, const char *text) {
    return PyUnicode_Check(object) && !PyUnicode_CompareWithASCIIString(object, text);
}

/* False unless every keyword is a `delta` or a valid `nulls`. */
static bool read_keywords(PyObject *keywords, PyObject *const *values, PyObject **delta,
                          bool *count_nulls) {
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(keywords); i++) {
        PyObject *name = PyTuple_GET_ITEM(keywords, i), *value = values[i];
        if (!*delta && equals(name, "delta"))
            *delta = value;
        else if (!equals(name, "nulls") || !((*count_nulls = equals(value, "count")) ||
                                             equals(value, "skip") || equals(value, "refuse")))
            return false;
    }
    return true;
}

static PyObject *core_update(Core *self, PyObject *const *args, Py_ssize_t count,
                             PyObject *keywords) {
    PyObject *delta = count == 2 ? args[1] : NULL;
    bool count_nulls = false;
    if ((count == 1 || count == 2) &&
        (!keywords || read_keywords(keywords, args + count, &delta, &count_nulls))) {
        PyObject *key = plain(args[0]);
        if (!key || (delta && !(delta = plain(delta)))) {
            Py_XDECREF(key);
            return NULL;
        }
        const bool done = try_update(self, key, delta, count_nulls);
        Py_DECREF(key);
        Py_XDECREF(delta);
        if (done)
            Py_RETURN_NONE;
    }
    return call_python(self, "_update", args, count, keywords);
}

static PyObject *core_estimate(Core *self, PyObject *const *args, Py_ssize_t count,
                               PyObject *keywords) {
    if (count == 1 && !keywords) {
        const Layout *layout = &self->layout;
        uint8_t spelling[LENGTH_BYTES + MAX_KEY_BYTES];
        Key key;
        PyObject *object = plain(args[0]);
        if (!object)
            return NULL;
        const bool known = self->layout_tuple && read_key(layout, object, &key, spelling, 0);
        Py_DECREF(object);
        if (known && is_free(self))
            return self->real
                       ? PyFloat_FromDouble(as_double(estimate_one(self, key.fingerprint, true)) +
                                            0.0)
                       : PyLong_FromLongLong((int64_t)estimate_one(self, key.fingerprint, false));
    }
    return call_python(self, "_estimate", args, count, keywords);
}

static PyMethodDef core_methods[] = {
    {"update", (PyCFunction)(void (*)(void))core_update, METH_FASTCALL | METH_KEYWORDS,
     "update($self, key, delta=1, *, nulls='refuse')\n--\n\nAdd `delta` to `key`. A negative delta "
     "deletes. `nulls` is as in `update_many`."},
    {"estimate", (PyCFunction)(void (*)(void))core_estimate, METH_FASTCALL | METH_KEYWORDS,
     "estimate($self, key)\n--\n\nThe point estimate of `key`: the median of its cells."},
    {"_bind", (PyCFunction)core_bind, METH_VARARGS, NULL},
    {0},
};

PyTypeObject CoreType = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "streamsketch.engines._native.Core",
    .tp_basicsize = sizeof(Core),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)core_dealloc,
    .tp_methods = core_methods,
};
