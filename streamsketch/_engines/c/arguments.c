#include "arguments.h"

#include <datetime.h>

#include "tagged.h"

/* Interned, as the keywords of nearly every call are. They are set once, on import. */
enum { TIME, GROUP, DELTA, TIMES, GROUPS_WORD, DELTAS, NULLS, THREADS, REFUSE, SKIP, COUNT, WORDS };
static const char *const SPELLINGS[WORDS] = {"time",   "group",  "delta", "times",
                                             "groups", "deltas", "nulls", "threads",
                                             "refuse", "skip",   "count"};
static PyObject *words[WORDS];

bool start_arguments(void) {
    for (size_t word = 0; word < WORDS; word++)
        if (!(words[word] = PyUnicode_InternFromString(SPELLINGS[word])))
            return false;
    PyDateTime_IMPORT;
    return PyDateTimeAPI;
}

INLINE size_t word_of(PyObject *object) {
    size_t word = 0;
    while (word < WORDS && object != words[word])
        word++;
    if (word == WORDS && PyUnicode_CheckExact(object))
        for (word = 0; word < WORDS && PyUnicode_CompareWithASCIIString(object, SPELLINGS[word]);)
            word++;
    return word;
}

bool read_keywords(const Core *self, Call call, PyObject *keywords, PyObject *const *values,
                   Arguments *out) {
    const size_t plural = call == UPDATE_MANY ? TIMES : 0;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(keywords); i++) {
        const size_t word = word_of(PyTuple_GET_ITEM(keywords, i));
        if (word == TIME + plural && !out->time) {
            out->time = values[i];
        } else if (word == GROUP + plural && !out->group) {
            out->group = values[i];
        } else if (call == ESTIMATE) {
            return false;
        } else if (word == DELTA + plural && !out->delta) {
            out->delta = values[i];
        } else if (word == NULLS) {
            const size_t policy = word_of(values[i]);
            if (policy < REFUSE || policy > COUNT)
                return false;
            out->count_nulls = policy == COUNT;
        } else if (word != THREADS || !plural || self->holding == GROUPS ||
                   self->holding == GROUPS_OF_WINDOWS || !PyLong_CheckExact(values[i]) ||
                   PyLong_AsLongAndOverflow(values[i], &(int){0}) != 1) {
            return false;
        }
    }
    return true;
}

PyObject *call_python(Core *self, const char *name, PyObject *const *args, Py_ssize_t count,
                      PyObject *keywords) {
    PyObject *method = PyObject_GetAttrString((PyObject *)self, name);
    PyObject *result = method ? PyObject_Vectorcall(method, args, count, keywords) : NULL;
    Py_XDECREF(method);
    return result;
}

bool is_datetime(PyObject *object) {
    return PyDateTime_Check(object);
}

static int read_any_datetime(PyObject *object, int64_t *time) {
    PyObject *zone = PyDateTime_DATE_GET_TZINFO(object);
    int64_t seconds = days_since_1970(PyDateTime_GET_YEAR(object), PyDateTime_GET_MONTH(object),
                                      PyDateTime_GET_DAY(object)) *
                          24 +
                      PyDateTime_DATE_GET_HOUR(object);
    seconds = (seconds * 60 + PyDateTime_DATE_GET_MINUTE(object)) * 60 +
              PyDateTime_DATE_GET_SECOND(object);
    *time = seconds * SECOND + PyDateTime_DATE_GET_MICROSECOND(object);
    if (zone == Py_None || zone == PyDateTime_TimeZone_UTC)
        return DONE;
    PyObject *offset = PyObject_CallMethod(object, "utcoffset", NULL);
    if (!offset)
        return FAILED;
    if (PyDelta_Check(offset))
        *time -= ((int64_t)PyDateTime_DELTA_GET_DAYS(offset) * 86400 +
                  PyDateTime_DELTA_GET_SECONDS(offset)) *
                     SECOND +
                 PyDateTime_DELTA_GET_MICROSECONDS(offset);
    Py_DECREF(offset);
    return (int64_t)EARLIEST_SECOND * SECOND <= *time && *time < (int64_t)END_SECOND * SECOND
               ? DONE
               : DECLINED;
}

int read_other_time(Core *self, PyObject *object, int64_t *time) {
    int overflow = 0;
    if (PyLong_CheckExact(object)) {
        const long long seconds = PyLong_AsLongLongAndOverflow(object, &overflow);
        return !overflow && time_of_seconds((double)seconds, time) ? DONE : DECLINED;
    }
    if (PyDateTime_CheckExact(object))
        return read_any_datetime(object, time);
    PyObject *answer = call_python(self, "_read_time", &object, 1, NULL);
    if (!answer)
        return FAILED;
    const bool known = PyLong_CheckExact(answer);
    *time = known ? PyLong_AsLongLongAndOverflow(answer, &overflow) : 0;
    Py_DECREF(answer);
    return known && !overflow && llabs(*time) < 1LL << 61 ? DONE : DECLINED;
}
