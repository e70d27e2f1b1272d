#include "times.h"

#include "arrow_strings.h"
#include "tagged.h"

#include <math.h>

static const int64_t SECOND = 1000000, FIRST_SECOND = -62135596800, END_SECOND = 253402300800;

typedef struct {
    const uint8_t *at, *end;
} Text;

enum { NO_NUMBER = 10000 }; /* Too large for any field. */

INLINE unsigned two_digits(const uint8_t *at) {
    const unsigned tens = at[0] - (unsigned)'0', ones = at[1] - (unsigned)'0';
    return tens > 9 || ones > 9 ? NO_NUMBER : 10 * tens + ones;
}

INLINE bool take(Text *text, uint8_t character) {
    return text->at < text->end && *text->at == character && ++text->at;
}

INLINE bool at_digit(const Text *text) {
    return text->at < text->end && *text->at - (unsigned)'0' <= 9;
}

INLINE unsigned take_number(Text *text) {
    return text->end - text->at < 2 ? NO_NUMBER : two_digits((text->at += 2) - 2);
}

INLINE unsigned days_in(unsigned year, unsigned month) {
    if (month != 2)
        return 30 + ((month ^ month >> 3) & 1);
    return 28 + (year % 4 == 0 && (year % 100 != 0 || year % 400 == 0));
}

/* A minute or a second, if one follows. */
INLINE bool take_field(Text *text, bool colons, unsigned *field) {
    return (colons ? take(text, ':') : at_digit(text)) && (*field = take_number(text), true);
}

INLINE bool take_clock(Text *text, bool colons, int64_t *time) {
    unsigned hour = take_number(text), minute = 0, second = 0, fraction = 0;
    if (take_field(text, colons, &minute) && take_field(text, colons, &second) &&
        (take(text, '.') || take(text, ','))) {
        static const unsigned place_values[] = {100000, 10000, 1000, 100, 10, 1};
        size_t place = 0;
        for (; at_digit(text); text->at++, place++)
            fraction += place < 6 ? (*text->at - '0') * place_values[place] : 0;
        if (!place)
            return false;
    }
    *time += ((hour * 60 + minute) * 60 + second) * SECOND + fraction;
    return hour < 24 && minute < 60 && second < 60;
}

INLINE bool take_offset(Text *text, int64_t *time) {
    const bool behind = *text->at == '-';
    if (*text->at != '+' && !behind)
        return take(text, 'Z');
    text->at++;
    unsigned hours = take_number(text), minutes = 0, seconds = 0;
    if (take_field(text, true, &minutes))
        take_field(text, true, &seconds);
    else
        take_field(text, false, &minutes);
    *time += ((hours * 60 + minutes) * 60 + seconds) * (behind ? SECOND : -SECOND);
    return hours < 24 && minutes < 60 && seconds < 60;
}

INLINE int parse_time(const uint8_t *bytes, size_t length, int64_t *out) {
    *out = 0;
    if (length < 10)
        return NO_TIME;
    const bool dashes = bytes[4] == '-';
    const unsigned year = 100 * two_digits(bytes) + two_digits(bytes + 2);
    const unsigned month = two_digits(bytes + 4 + dashes), day = two_digits(bytes + 6 + 2 * dashes);
    if (year - 1 >= 9999 || month - 1 >= 12 || day - 1 >= days_in(year, month) ||
        (dashes && bytes[7] != '-'))
        return NO_TIME;
    int64_t time = days_since_1970(year, month, day) * 86400 * SECOND;
    Text text = {bytes + 8 + 2 * dashes, bytes + length};
    if (text.at < text.end &&
        !((take(&text, 'T') || (dashes && take(&text, ' '))) && take_clock(&text, dashes, &time)))
        return NO_TIME;
    const bool zoned = text.at < text.end;
    if (zoned && (!take_offset(&text, &time) || text.at < text.end))
        return NO_TIME;
    return *out = time, zoned ? ABSOLUTE_TIME : LOCAL_TIME;
}

static bool from_ticks(int64_t ticks, int64_t per_second, int64_t *time) {
    if (per_second > SECOND) { /* The ends of the range stand for infinity and NaT. */
        *time = ticks / 1000 - (ticks % 1000 < 0);
        return ticks > -INT64_MAX && ticks < INT64_MAX;
    }
    if (ticks < FIRST_SECOND * per_second || ticks >= END_SECOND * per_second)
        return false;
    return *time = ticks * (per_second == 1 ? SECOND : per_second == 1000 ? 1000 : 1), true;
}

static bool from_float(double ticks, int64_t per_second, int64_t *time) {
    const double whole = floor(ticks), scale = per_second == 1 ? 1e6 : per_second == 1000 ? 1e3 : 1;
    if (!(fabs(ticks) < 0x1p63) || !from_ticks((int64_t)whole, per_second, time))
        return false;
    const double rest = rint((ticks - whole) * scale);
    return *time += (int64_t)(rest < scale ? rest : scale - 1), true;
}

int read_event_time(PyObject *object, int64_t per_second, int64_t *time) {
    int mark = NO_TIME, overflow;
    bool zoned;
    if (PyFloat_Check(object))
        return from_float(PyFloat_AS_DOUBLE(object), per_second, time) ? ABSOLUTE_TIME : NO_TIME;
    if (PyLong_CheckExact(object)) {
        const int64_t ticks = PyLong_AsLongLongAndOverflow(object, &overflow);
        return !overflow && from_ticks(ticks, per_second, time) ? ABSOLUTE_TIME : NO_TIME;
    }
    if (PyUnicode_Check(object) && PyUnicode_IS_ASCII(object))
        mark = parse_time(PyUnicode_DATA(object), PyUnicode_GET_LENGTH(object), time);
    else if (read_datetime(object, time, &zoned))
        mark = zoned ? ABSOLUTE_TIME : is_second_of_two(object) ? NO_TIME : LOCAL_TIME;
    return mark != NO_TIME && *time >= FIRST_SECOND * SECOND && *time < END_SECOND * SECOND
               ? mark
               : NO_TIME;
}

static bool fit(const Py_buffer *times, const Py_buffer *marks) {
    return holds(times, marks->len, 8);
}

static PyObject *py_read_time_objects(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *items;
    long long per_second;
    BUFFER times = {0}, marks = {0};
    if (!PyArg_ParseTuple(args, "O!Lw*w*", &PyList_Type, &items, &per_second, &times, &marks) ||
        !require(fit(&times, &marks) && PyList_GET_SIZE(items) == marks.len && per_second > 0))
        return NULL;
    for (Py_ssize_t i = 0; i < marks.len; i++)
        ((uint8_t *)marks.buf)[i] =
            read_event_time(PyList_GET_ITEM(items, i), per_second, (int64_t *)times.buf + i);
    Py_RETURN_NONE;
}

static bool parse_spans(const Py_buffer data, const void *starts, const void *ends, bool wide,
                        size_t count, int64_t *times, uint8_t *marks) {
    for (size_t i = 0; i < count; i++) {
        const String text = span_at(&data, starts, ends, wide, i);
        if (!text.bytes)
            return false;
        marks[i] = parse_time(text.bytes, text.length, &times[i]);
    }
    return true;
}

static bool parse_views(const uint32_t *views, Buffers buffers, size_t count, int64_t *times,
                        uint8_t *marks) {
    for (size_t i = 0; i < count; i++) {
        const String text = view_at(views + 4 * i, buffers);
        if (!text.bytes)
            return false;
        marks[i] = parse_time(text.bytes, text.length, &times[i]);
    }
    return true;
}

static PyObject *py_parse_time_spans(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER data = {0}, starts = {0}, ends = {0}, times = {0}, marks = {0};
    if (!PyArg_ParseTuple(args, "y*y*y*w*w*", &data, &starts, &ends, &times, &marks))
        return NULL;
    const size_t count = marks.len, width = holds(&starts, count, 8) ? 8 : 4;
    if (!require(holds(&starts, count, width) && holds(&ends, count, width) && fit(&times, &marks)))
        return NULL;
    bool sound;
    WITHOUT_GIL(count, sound = parse_spans(data, starts.buf, ends.buf, width == 8, count, times.buf,
                                           marks.buf));
    return PyBool_FromLong(sound);
}

static PyObject *py_parse_time_views(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER views = {0}, times = {0}, marks = {0};
    BUFFERS buffers = {0};
    if (!PyArg_ParseTuple(args, "y*O&w*w*", &views, to_buffers, &buffers, &times, &marks) ||
        !require(holds(&views, 4 * marks.len, 4) && fit(&times, &marks)))
        return NULL;
    bool sound;
    WITHOUT_GIL(marks.len,
                sound = parse_views(views.buf, buffers, marks.len, times.buf, marks.buf));
    return PyBool_FromLong(sound);
}

PyMethodDef time_functions[] = {
    FUNCTION(read_time_objects),
    FUNCTION(parse_time_spans),
    FUNCTION(parse_time_views),
    {0},
};
