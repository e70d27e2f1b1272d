/* `update` and `estimate`. What they decline goes to the methods `_update` and `_estimate`. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-vectorize") /* These loops are too short to repay the set-up. */
#endif

#include "core.h"

#include "batches.h"
#include "top_k/updates.h"

static void unbind(Core *self) {
    Py_CLEAR(self->layout_tuple);
    Py_CLEAR(self->pages);
    PyBuffer_Release(&self->lock);
    PyBuffer_Release(&self->counters);
    PyBuffer_Release(&self->guard);
}

static void core_dealloc(Core *self) {
    unbind(self);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *core_bind(Core *self, PyObject *args) {
    PyObject *tuple, *held;
    int real;
    unbind(self);
    if (!PyArg_ParseTuple(args, "Oy*pO|w*", &tuple, &self->lock, &real, &held, &self->guard) ||
        !to_layout(tuple, &self->layout) || !require(holds(&self->lock, 1, 1)))
        return NULL;
    const Layout *layout = &self->layout;
    if (PyList_CheckExact(held)) {
        if (!require(layout->table.rows == PREFIX_ROWS && layout->table.picks == 1))
            return NULL;
        self->pages = Py_NewRef(held);
    } else {
        if (PyObject_GetBuffer(held, &self->counters, PyBUF_WRITABLE) < 0 ||
            !require(holds(&self->counters, locator_size(layout) + table_size(&layout->table), 8) &&
                     holds(&self->guard, sizeof(Guard) / 8, 8)))
            return NULL;
        self->table = (Value *)self->counters.buf + locator_size(layout);
    }
    self->real = real;
    self->layout_tuple = Py_NewRef(tuple);
    Py_RETURN_NONE;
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

/* Ask Python for the fingerprint of a rarer type of key, such as a UUID. */
static int ask_for_key(Core *self, PyObject *object, Key *key) {
    if (self->layout.key_types != ANY_KEYS)
        return DECLINED;
    PyObject *answer = call_python(self, "_identify", &object, 1, NULL);
    unsigned long long fingerprint = 0;
    const int outcome = !answer                                                    ? FAILED
                        : answer == Py_None                                        ? DECLINED
                        : PyArg_ParseTuple(answer, "Kb", &fingerprint, &key->mark) ? DONE
                                                                                   : FAILED;
    Py_XDECREF(answer);
    key->fingerprint = fingerprint;
    return outcome == DONE && self->layout.key_types != ANY_KEYS ? DECLINED : outcome;
}

INLINE int try_key(Core *self, PyObject *object, Key *key, uint8_t *spelling) {
    if (!self->layout_tuple)
        return DECLINED;
    if (read_key(&self->layout, object, key, spelling, 0))
        return DONE;
    Key asked = {0}; /* So that `key` itself can stay in registers. */
    const int outcome = ask_for_key(self, object, &asked);
    *key = asked;
    return outcome;
}

INLINE int try_update(Core *self, PyObject *key_object, PyObject *delta_object, bool count_nulls) {
    const Layout *layout = &self->layout;
    uint8_t spelling[LENGTH_BYTES + MAX_KEY_BYTES];
    Key key;
    Value delta;
    double magnitude;
    const int outcome = try_key(self, key_object, &key, spelling);
    if (outcome != DONE)
        return outcome;
    if (!is_free(self) || (key.mark & HOLDS_NULL && !count_nulls) ||
        !read_delta(delta_object, self->real, &delta, &magnitude))
        return DECLINED;
    if (self->pages) {
        const uint64_t fingerprint = key.fingerprint;
        const uint8_t kind = key.mark & KIND_BITS;
        return add_to_summary(
            self, &(Updates){{1, &fingerprint, &kind}, &delta, true, magnitude, &key_object});
    }
    if (!reserve(self, magnitude))
        return DECLINED;

    uint32_t cells[MAX_CELLS_PER_KEY];
    int32_t masks[MAX_CELLS_PER_KEY];
    Value *table = self->table;
    const bool real = self->real;
    for (size_t i = place_one(&layout->table, key.fingerprint, cells, masks); i--;)
        table[cells[i]] = plus(table[cells[i]], negate_if(delta, masks[i], real), real);
    if (layout->locator.kind != NO_LOCATOR)
        path->add_one_to_locator(layout, self->counters.buf, key.fingerprint, code_of(layout, key),
                                 spelling, delta, real);
    return DONE;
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

/* False unless every keyword is a `delta` or a valid `nulls`. */
static bool read_keywords(PyObject *keywords, PyObject *const *values, PyObject **delta,
                          bool *count_nulls) {
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(keywords); i++) {
        PyObject *name = PyTuple_GET_ITEM(keywords, i);
        if (!*delta && equals(name, "delta"))
            *delta = values[i];
        else if (!equals(name, "nulls") || !read_nulls(values[i], count_nulls))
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
        const int outcome = try_update(self, key, delta, count_nulls);
        Py_DECREF(key);
        Py_XDECREF(delta);
        if (outcome != DECLINED)
            return outcome == DONE ? Py_NewRef(Py_None) : NULL;
    }
    return call_python(self, "_update", args, count, keywords);
}

static PyObject *core_estimate(Core *self, PyObject *const *args, Py_ssize_t count,
                               PyObject *keywords) {
    if (count == 1 && !keywords) {
        uint8_t spelling[LENGTH_BYTES + MAX_KEY_BYTES];
        Key key;
        Value value;
        PyObject *object = plain(args[0]);
        const int outcome = object ? try_key(self, object, &key, spelling) : FAILED;
        Py_XDECREF(object);
        if (outcome == FAILED)
            return NULL;
        if (outcome == DONE && is_free(self)) {
            if (!self->pages)
                value = self->real ? estimate_one(self, key.fingerprint, true)
                                   : estimate_one(self, key.fingerprint, false);
            if (!self->pages || estimate_in_summary(self, key, &value) == DONE)
                return self->real ? PyFloat_FromDouble(as_double(value) + 0.0)
                                  : PyLong_FromLongLong((int64_t)value);
        }
    }
    return call_python(self, "_estimate", args, count, keywords);
}

static PyMethodDef core_methods[] = {
    {"update", (PyCFunction)(void (*)(void))core_update, METH_FASTCALL | METH_KEYWORDS,
     "update($self, key, delta=1, *, nulls='refuse')\n--\n\nAdd `delta` to `key`. A negative delta "
     "deletes. `nulls` is as in `update_many`."},
    {"estimate", (PyCFunction)(void (*)(void))core_estimate, METH_FASTCALL | METH_KEYWORDS,
     "estimate($self, key)\n--\n\nThe point estimate of `key`: the median of its cells."},
    {"_try_many", (PyCFunction)(void (*)(void))core_try_many, METH_FASTCALL, NULL},
    {"_bind", (PyCFunction)core_bind, METH_VARARGS, NULL},
    {0},
};

PyTypeObject CoreType = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "streamsketch._engines._native.Core",
    .tp_basicsize = sizeof(Core),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)core_dealloc,
    .tp_methods = core_methods,
};
