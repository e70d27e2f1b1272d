#include "tagged.h"

#include <datetime.h>

static const int64_t SECOND = 1000000, DAY_SECONDS = 86400;

/* Set as the module is imported, and constant from then on. */
static PyObject *uuid_module_name, *uuid_class_name, *int_name, *utcoffset_name, *sixty_four;

bool prepare_tagged(void) {
    PyDateTime_IMPORT;
    return PyDateTimeAPI && (uuid_module_name = PyUnicode_InternFromString("uuid")) &&
           (uuid_class_name = PyUnicode_InternFromString("UUID")) &&
           (int_name = PyUnicode_InternFromString("int")) &&
           (utcoffset_name = PyUnicode_InternFromString("utcoffset")) &&
           (sixty_four = PyLong_FromLong(64));
}

static int64_t days_of(PyObject *date) {
    return days_since_1970(PyDateTime_GET_YEAR(date), PyDateTime_GET_MONTH(date),
                           PyDateTime_GET_DAY(date));
}

static int64_t seconds_of(PyObject *delta) {
    return PyDateTime_DELTA_GET_DAYS(delta) * DAY_SECONDS + PyDateTime_DELTA_GET_SECONDS(delta);
}

/* No class that is written in Python is immutable, whatever name it takes. */
static bool is_builtin_zone(PyObject *zone) {
    PyTypeObject *type = Py_TYPE(zone);
    return type == Py_TYPE(PyDateTime_TimeZone_UTC) ||
           (PyType_HasFeature(type, Py_TPFLAGS_IMMUTABLETYPE) &&
            !strcmp(type->tp_name, "zoneinfo.ZoneInfo"));
}

static bool read_offset(PyObject *zone, PyObject *time, int64_t *microseconds) {
    if (!is_builtin_zone(zone))
        return false;
    const bool paused = pause_collection(); /* A collection would run finalizers. */
    PyObject *offset = PyObject_CallMethodOneArg(zone, utcoffset_name, time);
    const bool found = offset && PyDelta_CheckExact(offset);
    if (found)
        *microseconds = seconds_of(offset) * SECOND + PyDateTime_DELTA_GET_MICROSECONDS(offset);
    else
        PyErr_Clear();
    Py_XDECREF(offset);
    resume_collection(paused);
    return found;
}

bool read_datetime(PyObject *time, int64_t *microseconds, bool *zoned) {
    if (!PyDateTime_CheckExact(time))
        return false;
    PyObject *zone = PyDateTime_DATE_GET_TZINFO(time);
    int64_t offset = 0;
    *zoned = zone != Py_None;
    if (*zoned && zone != PyDateTime_TimeZone_UTC && !read_offset(zone, time, &offset))
        return false;
    const int64_t hours = days_of(time) * 24 + PyDateTime_DATE_GET_HOUR(time);
    const int64_t minutes = hours * 60 + PyDateTime_DATE_GET_MINUTE(time);
    const int64_t seconds = minutes * 60 + PyDateTime_DATE_GET_SECOND(time);
    *microseconds = seconds * SECOND + PyDateTime_DATE_GET_MICROSECOND(time) - offset;
    return true;
}

bool is_second_of_two(PyObject *time) {
    return PyDateTime_DATE_GET_FOLD(time);
}

/* Nanoseconds in one word if they fit, else seconds and nanoseconds under the tag `far`. */
static Tagged time_key(int near, int far, int64_t seconds, int64_t microseconds) {
    const int64_t most = INT64_MAX / 1000;
    if (seconds > -2 * most / SECOND && seconds < 2 * most / SECOND) {
        const int64_t total = seconds * SECOND + microseconds;
        if (total >= -most && total <= most)
            return (Tagged){near, 1, {total * 1000, 0}};
    }
    const int64_t rest = (microseconds % SECOND + SECOND) % SECOND;
    return (Tagged){far, 2, {seconds + (microseconds - rest) / SECOND, rest * 1000}};
}

/* Whoever holds a UUID has imported its module, which is too slow to import for everyone. */
static bool is_uuid(PyTypeObject *type) {
    if (strcmp(type->tp_name, "UUID"))
        return false;
    PyObject *module = PyDict_GetItem(PyImport_GetModuleDict(), uuid_module_name);
    return module && PyModule_Check(module) &&
           PyDict_GetItem(PyModule_GetDict(module), uuid_class_name) == (PyObject *)type;
}

static bool read_uuid(PyObject *uuid, Tagged *out) {
    PyObject *slot = PyDict_GetItem(Py_TYPE(uuid)->tp_dict, int_name);
    if (!slot || !Py_IS_TYPE(slot, &PyMemberDescr_Type))
        return false;
    PyObject *number = PyMemberDescr_Type.tp_descr_get(slot, uuid, NULL);
    PyObject *high =
        number && PyLong_CheckExact(number) ? PyNumber_Rshift(number, sixty_four) : NULL;
    if (high)
        *out = (Tagged){
            UUID_TAG, 2, {PyLong_AsUnsignedLongLong(high), PyLong_AsUnsignedLongLongMask(number)}};
    const bool found = high && !PyErr_Occurred();
    Py_XDECREF(number);
    Py_XDECREF(high);
    return found || (PyErr_Clear(), false);
}

bool read_tagged(PyObject *object, Tagged *out) {
    int64_t time;
    bool zoned;
    if (object == Py_None) {
        *out = (Tagged){.tag = NULL_TAG};
    } else if (PyDate_CheckExact(object)) {
        *out = (Tagged){DATE_TAG, 1, {days_of(object), 0}};
    } else if (read_datetime(object, &time, &zoned)) {
        *out = time_key(DATETIME_TAG + zoned, FAR_DATETIME_TAG + zoned, 0, time);
    } else if (PyDelta_CheckExact(object)) {
        *out = time_key(DURATION_TAG, FAR_DURATION_TAG, seconds_of(object),
                        PyDateTime_DELTA_GET_MICROSECONDS(object));
    } else if (PyTime_CheckExact(object) && PyDateTime_TIME_GET_TZINFO(object) == Py_None) {
        const int64_t minutes =
            PyDateTime_TIME_GET_HOUR(object) * 60 + PyDateTime_TIME_GET_MINUTE(object);
        time = (minutes * 60 + PyDateTime_TIME_GET_SECOND(object)) * SECOND +
               PyDateTime_TIME_GET_MICROSECOND(object);
        *out = (Tagged){TIME_OF_DAY_TAG, 1, {time * 1000, 0}};
    } else {
        return is_uuid(Py_TYPE(object)) && read_uuid(object, out);
    }
    return true;
}
