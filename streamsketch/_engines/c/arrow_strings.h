/* Finding the strings of an Arrow array. Its offsets come from outside, so each is checked. */
#pragma once

#include "binding.h"

typedef struct {
    const uint8_t *bytes; /* NULL if the string is too long, or lies outside its buffer. */
    size_t length;
} String;

INLINE String span_at(const Py_buffer *data, const void *starts, const void *ends, bool wide,
                      size_t i) {
    const int64_t start = wide ? ((const int64_t *)starts)[i] : ((const int32_t *)starts)[i];
    const int64_t end = wide ? ((const int64_t *)ends)[i] : ((const int32_t *)ends)[i];
    if (start < 0 || end < start || end > data->len || end - start > MAX_KEY_SIZE)
        return (String){NULL, 0};
    return (String){(const uint8_t *)(data->buf ? data->buf : "") + start, end - start};
}

/* The data buffers of an array of views. */
typedef struct {
    Py_buffer *each;
    size_t count;
} Buffers;

static inline void close_buffers(Buffers *buffers) {
    while (buffers->count)
        PyBuffer_Release(&buffers->each[--buffers->count]);
    PyMem_Free(buffers->each);
}

/* A converter for "O&". Call `close_buffers` afterwards, even if parsing failed. */
static inline int to_buffers(PyObject *tuple, Buffers *out) {
    if (!require(PyTuple_Check(tuple)))
        return false;
    const size_t wanted = PyTuple_GET_SIZE(tuple);
    if (!(out->each = PyMem_Calloc(wanted, sizeof *out->each)))
        return PyErr_NoMemory(), false;
    while (out->count < wanted && !PyObject_GetBuffer(PyTuple_GET_ITEM(tuple, out->count),
                                                      &out->each[out->count], PyBUF_SIMPLE))
        out->count++;
    return out->count == wanted;
}

INLINE String view_at(const uint32_t *view, Buffers buffers) {
    const uint64_t length = view[0], buffer = view[2], offset = view[3];
    if (length <= 12)
        return (String){(const uint8_t *)&view[1], length};
    if (buffer >= buffers.count || length > MAX_KEY_SIZE ||
        offset + length > (uint64_t)buffers.each[buffer].len)
        return (String){NULL, 0};
    return (String){(const uint8_t *)buffers.each[buffer].buf + offset, length};
}
