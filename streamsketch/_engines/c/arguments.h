/* Reading the arguments of a native call. Whatever is unusual goes to Python, which owns the rules
   and the messages. */
#pragma once

#include "core.h"
#include "times.h"

/* One of each for `update`, or a column of each for `update_many`. NULL where none was given. */
typedef struct {
    PyObject *key, *delta, *time, *group;
    bool count_nulls, reports_drops;
} Arguments;

typedef enum { UPDATE, UPDATE_MANY, ESTIMATE } Call;

bool start_arguments(void);
bool read_keywords(const Core *, Call, PyObject *keywords, PyObject *const *values, Arguments *);

/* False unless they are just those that the object needs. */
INLINE bool read_arguments(const Core *self, Call call, PyObject *const *args, Py_ssize_t count,
                           PyObject *keywords, Arguments *out) {
    const Py_ssize_t first = self->holding == GROUPS || self->holding == GROUPS_OF_WINDOWS;
    if (!self->holding || count > first + 1 + (call != ESTIMATE))
        return false;
    *out = (Arguments){count > first ? args[first] : NULL,
                       count > first + 1 ? args[first + 1] : NULL,
                       NULL,
                       first && count ? *args : NULL,
                       false,
                       false};
    return (!keywords || read_keywords(self, call, keywords, args + count, out)) && out->key &&
           !out->time != (self->timed && call != ESTIMATE) && !out->group != self->grouped;
}

/* `object` is NULL for the default delta. A delta of NaN has the size NaN, which no bound allows.
 */
INLINE bool read_delta(PyObject *object, bool real, Value *delta, double *size) {
    if (object && !PyLong_Check(object)) {
        if (!PyFloat_Check(object))
            return false;
        const double number = PyFloat_AS_DOUBLE(object);
        *size = fabs(number);
        if (!real && !(*size < 0x1p63 && number == (double)(int64_t)number))
            return false;
        *delta = real ? from_double(number) : (Value)(int64_t)number;
        return true;
    }
    int overflow = 0;
    const long long number = object ? PyLong_AsLongLongAndOverflow(object, &overflow) : 1;
    *size = fabs((double)number);
    *delta = real ? from_double((double)number) : (Value)number;
    return !overflow && (real || number != LLONG_MIN);
}

/* What a locator records of a key. */
INLINE uint64_t code_of(const Layout *layout, Key key) {
    if (layout->locator.kind == BLOCK_LOCATOR)
        return fingerprint_integer(&layout->hashing, key.word / layout->locator.block_size, 0);
    return key.fingerprint ^ (key.mark == NEGATIVE ? layout->hashing.negative : 0);
}

bool is_datetime(PyObject *);

/* This may run Python code. It is DECLINED for a time that Python refuses, and for a null. */
int read_other_time(Core *, PyObject *, int64_t *time);

INLINE int read_time(Core *self, PyObject *object, int64_t *time) {
    if (PyFloat_CheckExact(object))
        return time_of_float(PyFloat_AS_DOUBLE(object), self->times.per_second, time) ? DONE
                                                                                      : DECLINED;
    return read_other_time(self, object, time);
}

/* Hand a call to the method of this name, which is written in Python. */
PyObject *call_python(Core *, const char *name, PyObject *const *args, Py_ssize_t count,
                      PyObject *keywords);
