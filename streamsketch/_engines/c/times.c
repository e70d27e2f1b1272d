#include "times.h"

#include "arrow_strings.h"
#include "tagged.h"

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

/* A fraction of a second, if one follows. */
INLINE bool take_fraction(Text *text, int64_t *time) {
    static const unsigned place_values[] = {0, 100000, 10000, 1000, 100, 10, 1};
    unsigned digits = 0, places = 0;
    if (!take(text, '.') && !take(text, ','))
        return true;
    for (; places < 6 && at_digit(text); places++)
        digits = 10 * digits + (*text->at++ - '0');
    while (at_digit(text))
        text->at++;
    return *time += digits * place_values[places], places;
}

INLINE bool take_clock(Text *text, bool colons, int64_t *time) {
    unsigned hour = take_number(text), minute = 0, second = 0;
    if (take_field(text, colons, &minute) && take_field(text, colons, &second) &&
        !take_fraction(text, time))
        return false;
    *time += ((hour * 60 + minute) * 60 + second) * SECOND;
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

INLINE bool read_date(const uint8_t *bytes, bool dashes, int64_t *time) {
    const unsigned year = 100 * two_digits(bytes) + two_digits(bytes + 2);
    const unsigned month = two_digits(bytes + 4 + dashes), day = two_digits(bytes + 6 + 2 * dashes);
    if (year - 1 >= 9999 || month - 1 >= 12 || day - 1 >= days_in(year, month) ||
        (dashes && bytes[7] != '-'))
        return false;
    return *time = days_since_1970(year, month, day) * 86400 * SECOND, true;
}

/* Three numbers of two digits, read at once into bytes 0, 3 and 6 of `pairs`. */
INLINE bool read_pairs(const uint8_t *bytes, const char *pattern, uint64_t *pairs) {
    const uint64_t digits = 0xFFFF00FFFF00FFFF;
    const uint64_t ones = 0x0101010101010101,
                   word = load(bytes, 8) ^ load((const uint8_t *)pattern, 8);
    *pairs = word * 10 + (word >> 8);
    return !((word & ~digits) | ((word | (word + 6 * ones)) & 0xF0 * ones));
}

/* 2024-02-29T12:00:00, with which nearly all times start. */
INLINE bool read_usual(const uint8_t *bytes, int64_t *time) {
    uint64_t days, clock;
    if (!read_pairs(bytes + 2, "00-00-00", &days) || !read_pairs(bytes + 11, "00:00:00", &clock) ||
        (bytes[10] != 'T' && bytes[10] != ' '))
        return false;
    const unsigned year = 100 * two_digits(bytes) + (uint8_t)days, month = (uint8_t)(days >> 24),
                   day = (uint8_t)(days >> 48);
    const unsigned hour = (uint8_t)clock, minute = (uint8_t)(clock >> 24),
                   second = (uint8_t)(clock >> 48);
    if (year - 1 >= 9999 || month - 1 >= 12 || (day - 1 >= 28 && day - 1 >= days_in(year, month)))
        return false;
    *time =
        (days_since_1970(year, month, day) * 86400 + (hour * 60 + minute) * 60 + second) * SECOND;
    return hour < 24 && minute < 60 && second < 60;
}

INLINE int parse_time(const uint8_t *bytes, size_t length, int64_t *out) {
    Text text = {bytes, bytes + length};
    int64_t time;
    *out = 0;
    if (length >= 19 && read_usual(bytes, &time)) {
        text.at += 19;
        if (!take_fraction(&text, &time))
            return NO_TIME;
    } else {
        const bool dashes = length >= 10 && bytes[4] == '-';
        if (length < 10 || !read_date(bytes, dashes, &time))
            return NO_TIME;
        text.at += dashes ? 10 : 8;
        if (text.at < text.end && !((take(&text, 'T') || (dashes && take(&text, ' '))) &&
                                    take_clock(&text, dashes, &time)))
            return NO_TIME;
    }
    const bool zoned = text.at < text.end;
    if (zoned && (!take_offset(&text, &time) || text.at < text.end))
        return NO_TIME;
    return *out = time, zoned ? ABSOLUTE_TIME : LOCAL_TIME;
}

int read_event_time(PyObject *object, int64_t per_second, int64_t *time) {
    int mark = NO_TIME, overflow;
    bool zoned;
    if (PyFloat_Check(object))
        return time_of_float(PyFloat_AS_DOUBLE(object), per_second, time) ? ABSOLUTE_TIME : NO_TIME;
    if (PyLong_CheckExact(object)) {
        const int64_t ticks = PyLong_AsLongLongAndOverflow(object, &overflow);
        return !overflow && time_of_ticks(ticks, per_second, time) ? ABSOLUTE_TIME : NO_TIME;
    }
    if (PyUnicode_Check(object) && PyUnicode_IS_ASCII(object))
        mark = parse_time(PyUnicode_DATA(object), PyUnicode_GET_LENGTH(object), time);
    else if (read_datetime(object, time, &zoned))
        mark = zoned ? ABSOLUTE_TIME : is_second_of_two(object) ? NO_TIME : LOCAL_TIME;
    return mark != NO_TIME && is_in_range(*time) ? mark : NO_TIME;
}

static bool fit(const Py_buffer *times, const Py_buffer *marks) {
    return holds(times, marks->len, 8);
}

FUNCTION_WITH_BUFFERS(read_time_objects) {
    PyObject *items;
    long long per_second;
    Py_buffer *times = buffers++, *marks = buffers++;
    if (!PyArg_ParseTuple(args, "O!Lw*w*", &PyList_Type, &items, &per_second, times, marks) ||
        !require(fit(times, marks) && PyList_GET_SIZE(items) == marks->len && per_second > 0))
        return NULL;
    for (Py_ssize_t i = 0; i < marks->len; i++)
        ((uint8_t *)marks->buf)[i] =
            read_event_time(PyList_GET_ITEM(items, i), per_second, (int64_t *)times->buf + i);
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

FUNCTION_WITH_BUFFERS(parse_time_spans) {
    Py_buffer *data = buffers++, *starts = buffers++, *ends = buffers++, *times = buffers++,
              *marks = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*y*w*w*", data, starts, ends, times, marks))
        return NULL;
    const size_t count = marks->len, width = holds(starts, count, 8) ? 8 : 4;
    if (!require(holds(starts, count, width) && holds(ends, count, width) && fit(times, marks)))
        return NULL;
    bool sound;
    WITHOUT_GIL(count, sound = parse_spans(*data, starts->buf, ends->buf, width == 8, count,
                                           times->buf, marks->buf));
    return PyBool_FromLong(sound);
}

FUNCTION_WITH_BUFFERS(parse_time_views) {
    Py_buffer *views = buffers++, *times = buffers++, *marks = buffers++;
    Buffers data = {0};
    bool sound = false;
    const bool parsed =
        PyArg_ParseTuple(args, "y*O&w*w*", views, to_buffers, &data, times, marks) &&
        require(holds(views, 4 * marks->len, 4) && fit(times, marks));
    if (parsed)
        WITHOUT_GIL(marks->len,
                    sound = parse_views(views->buf, data, marks->len, times->buf, marks->buf));
    close_buffers(&data);
    return parsed ? PyBool_FromLong(sound) : NULL;
}

/* Rows of `width` code points, each padded with zeros, as NumPy holds strings. */
static void parse_points(const uint32_t *points, size_t width, size_t count, int64_t *times,
                         uint8_t *marks) {
    for (size_t i = 0; i < count; i++, points += width) {
        uint8_t text[64];
        uint32_t all = 0;
        size_t length = width;
        while (length && !points[length - 1])
            length--;
        length = length <= sizeof text ? length : 0;
        for (size_t at = 0; at < length; at++)
            text[at] = (uint8_t)points[at], all |= points[at];
        marks[i] = parse_time(text, all < 128 ? length : 0, &times[i]);
    }
}

FUNCTION_WITH_BUFFERS(parse_time_points) {
    Py_buffer *points = buffers++, *times = buffers++, *marks = buffers++;
    if (!PyArg_ParseTuple(args, "y*w*w*", points, times, marks))
        return NULL;
    const size_t count = marks->len, width = count ? points->len / 4 / count : 0;
    if (!require(holds(points, count * width, 4) && fit(times, marks)))
        return NULL;
    WITHOUT_GIL(count, parse_points(points->buf, width, count, times->buf, marks->buf));
    Py_RETURN_NONE;
}

PyMethodDef time_functions[] = {
    FUNCTION(parse_time_points),
    FUNCTION(read_time_objects),
    FUNCTION(parse_time_spans),
    FUNCTION(parse_time_views),
    {0},
};
