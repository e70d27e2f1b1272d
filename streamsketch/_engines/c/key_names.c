#include "key_names.h"
#include "tagged.h"

#include <math.h>

static Py_ssize_t put(const void *bytes, size_t length, uint8_t *out, size_t room) {
    if (length && length <= room)
        memcpy(out, bytes, length);
    return length;
}

static Py_ssize_t write_integer(uint64_t word, bool negative, uint8_t *form, uint8_t *out,
                                size_t room) {
    const uint64_t size = negative ? ~word : word;
    size_t length = 0;
    while (length < 8 && size >> 8 * length)
        length++;
    *form = negative ? NEGATIVE : NATURAL;
    return put(&size, length, out, room);
}

static Py_ssize_t write_tagged(Tagged key, uint8_t *form, uint8_t *out, size_t room) {
    uint8_t name[1 + sizeof key.words] = {(uint8_t)key.tag};
    memcpy(name + 1, key.words, sizeof key.words);
    *form = TAGGED_NAME;
    return put(name, 1 + 8 * key.count, out, room);
}

INLINE int utf8_length(Py_UCS4 point) {
    return 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
}

/* UTF-8, with a surrogate encoded like any other code point. */
static Py_ssize_t write_text(PyObject *text, uint8_t *out, size_t room) {
    const size_t count = PyUnicode_GET_LENGTH(text);
    const void *data = PyUnicode_DATA(text);
    if (PyUnicode_IS_ASCII(text))
        return put(data, count, out, room);
    const int kind = PyUnicode_KIND(text);
    size_t length = 0;
    for (size_t i = 0; i < count; i++)
        length += utf8_length(PyUnicode_READ(kind, data, i));
    for (size_t i = 0; length <= room && i < count; i++) {
        const Py_UCS4 point = PyUnicode_READ(kind, data, i);
        int more = utf8_length(point) - 1;
        *out++ = (uint8_t)(more ? 0xFF80 >> more | point >> 6 * more : point);
        while (more--)
            *out++ = 0x80 | (point >> 6 * more & 0x3F);
    }
    return length;
}

/* The members, each after 8 * length + form in base 128. Without `out`, only measures them. */
static Py_ssize_t write_members(PyObject *tuple, uint8_t *out) {
    size_t at = 0;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(tuple); i++) {
        PyObject *member = PyTuple_GET_ITEM(tuple, i);
        uint8_t form;
        const Py_ssize_t length = write_name(member, &form, NULL, 0);
        if (length < 0)
            return -1;
        size_t head = (size_t)length << 3 | form;
        do {
            if (out)
                out[at] = (head & 127) | (head >= 128 ? 128 : 0);
            at++;
        } while (head >>= 7);
        if (out && write_name(member, &form, out + at, length) < 0)
            return -1;
        at += length;
    }
    return at;
}

Py_ssize_t write_name(PyObject *key, uint8_t *form, uint8_t *out, size_t room) {
    Tagged tagged;
    if (PyUnicode_Check(key))
        return *form = TEXT_NAME, write_text(key, out, room);
    if (PyLong_Check(key)) {
        int overflow;
        const bool negative = PyLong_AsLongLongAndOverflow(key, &overflow) < 0 && !overflow;
        return write_integer(PyLong_AsUnsignedLongLongMask(key), negative, form, out, room);
    }
    if (PyBytes_Check(key))
        return *form = BYTES_NAME, put(PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key), out, room);
    if (PyTuple_Check(key)) {
        const Py_ssize_t length = write_members(key, NULL);
        *form = TUPLE_NAME;
        return length <= 0 || (size_t)length > room ? length : write_members(key, out);
    }
    if (PyFloat_Check(key)) {
        const double number = PyFloat_AS_DOUBLE(key);
        if (fabs(number) < 0x1p53 && number == (double)(int64_t)number)
            return write_integer((int64_t)number, number < 0, form, out, room);
        tagged = isnan(number) ? (Tagged){.tag = NULL_TAG}
                               : (Tagged){FLOAT_TAG, 1, {from_double(number), 0}};
    } else if (!read_tagged(key, &tagged)) { /* It has been read once, so nothing else can fail. */
        return PyErr_NoMemory(), -1;
    }
    return write_tagged(tagged, form, out, room);
}

int highest_tag(uint8_t form, const uint8_t *name, size_t length) {
    int highest = form == TAGGED_NAME && length ? *name : 0;
    for (size_t at = 0; form == TUPLE_NAME && at < length;) {
        uint64_t head = 0;
        int digits = 0;
        do {
            if (at == length || digits == 6)
                return highest;
            head |= (uint64_t)(name[at] & 127) << 7 * digits++;
        } while (name[at++] & 128);
        if (head >> 3 > length - at)
            break;
        if ((head & 7) == TAGGED_NAME && head >> 3 && name[at] > highest)
            highest = name[at];
        at += (head & 7) == TUPLE_NAME ? 0 : head >> 3; /* A tuple's members follow its head. */
    }
    return highest;
}
