/* Reading Python objects: arrays, layouts and keys. None of this runs a user's code. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "hashes.h"

extern PyTypeObject CoreType;

/* Python checks users' input. These checks only keep a wrong internal call from crashing. */
static inline bool require(bool condition) {
    if (!condition)
        PyErr_SetString(PyExc_ValueError, "the native engine was given inconsistent arguments");
    return condition;
}

/* Declares a buffer that is released on leaving its scope. */
#define BUFFER __attribute__((cleanup(PyBuffer_Release))) Py_buffer

/* Whether a buffer is an aligned array of exactly `count` items. */
static inline bool holds(const Py_buffer *buffer, size_t count, size_t item_size) {
    return (size_t)buffer->len == count * item_size &&
           (!count || (uintptr_t)buffer->buf % item_size == 0);
}

/* Converters for "O&". Salts point into the tuple's bytes, so the tuple must be kept alive. */

static inline int to_hashing(PyObject *tuple, Hashing *out) {
    return require(PyTuple_Check(tuple)) &&
           PyArg_ParseTuple(tuple, "KpKK", &out->seed, &out->murmur, &out->whitener,
                            &out->negative);
}

static inline bool to_salts(PyObject *bytes, size_t count, const uint64_t **out) {
    *out = (const uint64_t *)PyBytes_AS_STRING(bytes);
    return require((size_t)PyBytes_GET_SIZE(bytes) == 8 * count);
}

static inline int to_table(PyObject *tuple, Table *out) {
    PyObject *salts;
    return require(PyTuple_Check(tuple)) &&
           PyArg_ParseTuple(tuple, "IIIS", &out->width, &out->picks, &out->rows, &salts) &&
           require(out->picks && out->picks <= out->width && out->picks <= MAX_CELLS_PER_KEY &&
                   (size_t)out->picks * out->rows <= MAX_CELLS_PER_KEY &&
                   table_size(out) <= (size_t)1 << 31) &&
           to_salts(salts, out->picks * out->rows, &out->salts);
}

static inline int to_locator(PyObject *tuple, Locator *out) {
    unsigned long long number = 0;
    PyObject *salts = NULL;
    *out = (Locator){.kind = NO_LOCATOR};
    if (tuple == Py_None)
        return true;
    if (!require(PyTuple_Check(tuple)) ||
        !PyArg_ParseTuple(tuple, "iO&|KS", &out->kind, to_table, &out->table, &number, &salts))
        return false;
    if (out->kind == BLOCK_LOCATOR) {
        out->block_size = number;
        return require(number && salts) && to_salts(salts, out->table.rows, &out->projection_salts);
    }
    out->max_key_bytes = (unsigned)number;
    return require(number <= MAX_KEY_BYTES);
}

static inline int to_layout(PyObject *tuple, Layout *out) {
    return require(PyTuple_Check(tuple)) &&
           PyArg_ParseTuple(tuple, "O&O&iKO&", to_hashing, &out->hashing, to_table, &out->table,
                            &out->key_types, &out->universe, to_locator, &out->locator) &&
           require(out->table.rows);
}

typedef struct {
    uint64_t fingerprint;
    uint64_t word; /* An integer key's low 64 bits. */
    bool negative;
} Key;

INLINE uint64_t take_bytes(const Layout *layout, const void *bytes, size_t length,
                           uint8_t *spelling) {
    if (spelling_bytes(layout))
        spell(layout, bytes, length, spelling);
    return fingerprint_bytes(&layout->hashing, bytes, length);
}

/* Fingerprint an int, str or bytes that the layout accepts, and spell it if the layout asks.
   Returns false, with no exception set, for anything else: Python converts or refuses it. */
INLINE bool read_key(const Layout *layout, PyObject *object, Key *key, uint8_t *spelling) {
    *key = (Key){0};
    if (PyUnicode_Check(object) && layout->key_types & STR_KEYS) {
        if (PyUnicode_IS_COMPACT_ASCII(object)) {
            key->fingerprint =
                take_bytes(layout, PyUnicode_DATA(object), PyUnicode_GET_LENGTH(object), spelling);
            return true;
        }
        /* PyUnicode_AsUTF8 would leave a copy inside the user's string. */
        PyObject *utf8 = PyUnicode_AsEncodedString(Py_NewRef(object), "utf-8", "surrogatepass");
        Py_DECREF(object);
        if (!utf8)
            return PyErr_Clear(), false;
        key->fingerprint =
            take_bytes(layout, PyBytes_AS_STRING(utf8), PyBytes_GET_SIZE(utf8), spelling);
        Py_DECREF(utf8);
        return true;
    }
    if (PyLong_Check(object) && layout->key_types & INT_KEYS) {
        int overflow;
        long long value = PyLong_AsLongLongAndOverflow(object, &overflow);
        key->word = overflow ? PyLong_AsUnsignedLongLong(object) : (uint64_t)value;
        if (overflow && PyErr_Occurred())
            return PyErr_Clear(), false;
        key->negative = !overflow && value < 0;
        key->fingerprint =
            fingerprint_integer(&layout->hashing, key->word, -(uint64_t)key->negative);
        return !layout->universe || (!key->negative && key->word < layout->universe);
    }
    if (PyBytes_Check(object) && layout->key_types & BYTES_KEYS) {
        key->fingerprint =
            take_bytes(layout, PyBytes_AS_STRING(object), PyBytes_GET_SIZE(object), spelling);
        return true;
    }
    return false;
}
