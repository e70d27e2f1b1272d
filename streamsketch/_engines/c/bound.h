/* The base class of every sketch: small calls without a Python frame.
   Whatever is unusual (a bad key, a counter near its limit, a sketch that another thread holds)
   goes to Python, which owns the rules and the messages. */
#pragma once

#include "keys.h"
#include "top_k/layout.h"

#include <math.h>

/* Shared with state/cells.py. Both sides touch it only while they hold the GIL. */
typedef struct {
    double bound, limit, gain, slack;
} Guard;

typedef struct {
    PyObject ob_base;
    PyObject *layout_tuple; /* NULL until bound. */
    Layout layout;
    Py_buffer lock;
    bool real;
    PyObject *pages;           /* A summary's list of two bytearrays, or else NULL, */
    Py_buffer counters, guard; /* and then these. */
    Value *table;
} Core;

/* Checked updates. `objects` are the keys as they were given, or NULL if all are integers. */
typedef struct {
    PrefixKeys keys;
    const Value *deltas;
    bool one_delta;
    double largest;
    PyObject *const *objects;
} Updates;

/* What an attempt returns. Unless it is DONE, nothing has changed. */
enum { FAILED = -1, DECLINED, DONE };

INLINE bool is_free(const Core *self) {
    return self->layout_tuple && !*(const char *)self->lock.buf;
}

INLINE bool equals(PyObject *object, const char *text) {
    return PyUnicode_Check(object) && !PyUnicode_CompareWithASCIIString(object, text);
}

/* False for anything but the three policies. */
INLINE bool read_nulls(PyObject *policy, bool *count_nulls) {
    *count_nulls = false;
    return equals(policy, "refuse") || equals(policy, "skip") ||
           (*count_nulls = equals(policy, "count"));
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

/* What a locator records of a key. */
INLINE uint64_t code_of(const Layout *layout, Key key) {
    if (layout->locator.kind == BLOCK_LOCATOR)
        return fingerprint_integer(&layout->hashing, key.word / layout->locator.block_size, 0);
    return key.fingerprint ^ (key.mark == NEGATIVE ? layout->hashing.negative : 0);
}

/* Raise the bound of dense counters, unless they could overflow or a delta is NaN. */
INLINE bool reserve(Core *self, double magnitude) {
    Guard *guard = self->guard.buf;
    const double bound = guard->bound + (guard->gain * magnitude + guard->slack);
    if (!(bound <= guard->limit))
        return false;
    guard->bound = bound;
    return true;
}
