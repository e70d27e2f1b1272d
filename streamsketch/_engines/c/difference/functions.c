#include "functions.h"

#include "cells.h"
#include "codes.h"
#include "peeling.h"
#include "runs.h"

/* A converter for "O&". It takes words, since parsing a tuple would cost as much as a short piece.
 */
static int to_shape(PyObject *bytes, Shape *out) {
    uint64_t words[7];
    if (!require(PyBytes_Check(bytes) && PyBytes_GET_SIZE(bytes) == sizeof words))
        return false;
    memcpy(words, PyBytes_AS_STRING(bytes), sizeof words);
    const Hashing hashing = {words[0], words[2], words[3], words[1] != 0};
    return require(make_shape(hashing, words[4], words[5], words[6], out));
}

static bool is_table(const Py_buffer *table, const Shape *shape) {
    return require(holds(table, table_lanes(shape), 8));
}

FUNCTION_WITH_BUFFERS(difference_reduce) {
    Shape shape;
    Py_buffer *table = buffers++;
    if (!PyArg_ParseTuple(args, "O&w*", to_shape, &shape, table) || !is_table(table, &shape))
        return NULL;
    WITHOUT_GIL(shape.cells, difference_reduce(&shape, table->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(difference_fold) {
    Shape shape;
    Py_buffer *table = buffers++;
    unsigned cells;
    if (!PyArg_ParseTuple(args, "O&w*I", to_shape, &shape, table, &cells) ||
        !is_table(table, &shape) || !require(cells >= DIFFERENCE_ROWS))
        return NULL;
    WITHOUT_GIL(shape.cells, difference_fold(&shape, table->buf, cells));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(difference_pack) {
    Shape shape;
    Py_buffer *table = buffers++;
    unsigned start, stop;
    int checks;
    if (!PyArg_ParseTuple(args, "O&y*IIp", to_shape, &shape, table, &start, &stop, &checks) ||
        !is_table(table, &shape) || !require(start <= stop && stop <= shape.cells))
        return NULL;
    PyObject *out = PyBytes_FromStringAndSize(NULL, most_run_bytes(&shape, stop - start));
    if (out)
        _PyBytes_Resize(&out, pack_run(&shape, table->buf, start, stop, checks,
                                       (uint8_t *)PyBytes_AS_STRING(out)));
    return out;
}

FUNCTION_WITH_BUFFERS(difference_unpack) {
    Shape shape;
    Py_buffer *table = buffers++, *data = buffers++;
    unsigned start, stop;
    int checks, sign;
    if (!PyArg_ParseTuple(args, "O&w*IIpiy*", to_shape, &shape, table, &start, &stop, &checks,
                          &sign, data) ||
        !is_table(table, &shape) || !require(start <= stop))
        return NULL;
    return PyLong_FromSsize_t(
        unpack_run(&shape, table->buf, start, stop, checks, sign, data->buf, data->len));
}

FUNCTION_WITH_BUFFERS(difference_peel) {
    Shape shape;
    Py_buffer *table = buffers++, *flags = buffers++, *found = buffers++;
    unsigned count, start, stop;
    int whole, outcome;
    if (!PyArg_ParseTuple(args, "O&w*w*w*IIIp", to_shape, &shape, table, flags, found, &count,
                          &start, &stop, &whole) ||
        !is_table(table, &shape))
        return NULL;
    const size_t room = found->len / 8 / found_lanes(&shape);
    Peeling peeling = {table->buf, found->buf, flags->buf, count, room, whole};
    if (!require(holds(flags, shape.cells, 1) && holds(found, room * found_lanes(&shape), 8) &&
                 count <= room && start < stop && DIFFERENCE_ROWS <= stop && stop <= shape.cells))
        return NULL;
    WITHOUT_GIL(stop - start, outcome = difference_peel(&shape, &peeling, start, stop));
    if (outcome < 0)
        return PyErr_NoMemory();
    return Py_BuildValue("nO", (Py_ssize_t)peeling.found_count, outcome ? Py_True : Py_False);
}

/* Whether the bytes could be UTF-8. Raising an error for each random id would cost far more. */
static bool looks_like_text(const uint8_t *bytes, size_t length) {
    for (size_t i = 0, owed = 0; i < length; i++) {
        if ((bytes[i] >> 6 == 2) != (owed > 0))
            return false;
        owed =
            owed ? owed - 1 : (size_t)(bytes[i] >= 0xC0) + (bytes[i] >= 0xE0) + (bytes[i] >= 0xF0);
    }
    return true;
}

static PyObject *name_in(const Shape *shape, const Lane *found) {
    uint8_t bytes[CODE_BYTES];
    const Lane *key = found + FOUND_CODE - CODE;
    const ptrdiff_t length = read_name(shape, key, bytes);
    if (!require(length >= 0))
        return NULL;
    if (tag_in(key) == STRING_TAG && looks_like_text(bytes + 2, length)) {
        PyObject *text = PyUnicode_DecodeUTF8((char *)bytes + 2, length, "surrogatepass");
        if (text || !PyErr_ExceptionMatches(PyExc_UnicodeDecodeError))
            return text;
        PyErr_Clear();
    }
    return PyBytes_FromStringAndSize((char *)bytes + 2, length);
}

FUNCTION_WITH_BUFFERS(difference_names) {
    Shape shape;
    Py_buffer *found = buffers++;
    if (!PyArg_ParseTuple(args, "O&y*", to_shape, &shape, found))
        return NULL;
    const size_t lanes = found_lanes(&shape), count = found->len / 8 / lanes;
    PyObject *names = require(holds(found, count * lanes, 8)) ? PyList_New(count) : NULL;
    for (size_t i = 0; names && i < count; i++) {
        PyObject *name = name_in(&shape, (const Lane *)found->buf + i * lanes);
        if (name)
            PyList_SET_ITEM(names, i, name);
        else
            Py_CLEAR(names);
    }
    return names;
}

PyMethodDef difference_functions[] = {
    FUNCTION(difference_reduce),
    FUNCTION(difference_fold),
    FUNCTION(difference_pack),
    FUNCTION(difference_unpack),
    FUNCTION(difference_peel),
    FUNCTION(difference_names),
    {0},
};
