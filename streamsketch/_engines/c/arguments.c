#include "arguments.h"

#include <datetime.h>

/* Interned, as the keywords of nearly every call are. They are set once, on import. */
enum {
    TIME,
    GROUP,
    DELTA,
    KEY,
    TIMES,
    GROUPS_WORD,
    DELTAS,
    KEYS,
    NULLS,
    THREADS,
    ON_DROP,
    REFUSE,
    SKIP,
    COUNT,
    WORDS
};
static const char *const SPELLINGS[WORDS] = {"time",    "group",  "delta", "key",   "times",
                                             "groups",  "deltas", "keys",  "nulls", "threads",
                                             "on_drop", "refuse", "skip",  "count"};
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
        } else if (word == KEY + plural && !out->key) {
            out->key = values[i];
        } else if (call == ESTIMATE) {
            return false;
        } else if (word == DELTA + plural && !out->delta) {
            out->delta = values[i];
        } else if (word == NULLS) {
            const size_t policy = word_of(values[i]);
            if (policy < REFUSE || policy > COUNT)
                return false;
            out->count_nulls = policy == COUNT;
        } else if (word == ON_DROP && plural && self->holding == WINDOW) {
            if ((out->reports_drops = values[i] != Py_None) && !PyCallable_Check(values[i]))
                return false;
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

/* Python says how far ahead the zone's clocks are, and for how long around a local time. */
static bool ask_for_offset(Core *self, int64_t local, TimeRule *rule) {
    PyObject *time = PyLong_FromLongLong(local);
    PyObject *answer = time ? call_python(self, "_offset_around", &time, 1, NULL) : NULL;
    const bool done = answer && require(PyTuple_Check(answer)) &&
                      PyArg_ParseTuple(answer, "LLL", &rule->first, &rule->end, &rule->offset);
    Py_XDECREF(time);
    Py_XDECREF(answer);
    return done;
}

static int to_instant(Core *self, int64_t *time) {
    TimeRule *known = &self->times;
    spin_lock(lock_of(self));
    TimeRule rule = *known;
    unlock(lock_of(self));
    if (*time < rule.first || *time >= rule.end) {
        if (!ask_for_offset(self, *time, &rule))
            return FAILED;
        if (!self->holding) /* It was bound anew. */
            return DECLINED;
        spin_lock(lock_of(self));
        known->first = rule.first, known->end = rule.end, known->offset = rule.offset;
        unlock(lock_of(self));
    }
    return is_in_range(*time -= rule.offset) ? DONE : DECLINED;
}

int read_other_time(Core *self, PyObject *object, int64_t *time) {
    const int mark = read_event_time(object, self->times.per_second, time);
    if (mark == LOCAL_TIME && self->times.has_zone)
        return self->holding ? to_instant(self, time) : DECLINED;
    if (mark != NO_TIME)
        return DONE;
    PyObject *answer = call_python(self, "_read_time", &object, 1, NULL);
    if (!answer)
        return FAILED;
    int overflow = 0;
    const bool known = PyLong_CheckExact(answer);
    *time = known ? PyLong_AsLongLongAndOverflow(answer, &overflow) : 0;
    Py_DECREF(answer);
    return known && !overflow && is_in_range(*time) ? DONE : DECLINED;
}
