/* Reading Python objects as keys. None of this runs a user's code. */
#pragma once

#include "binding.h"
#include "key_names.h"

typedef struct {
    uint64_t fingerprint;
    uint64_t word; /* An integer key's low 64 bits. */
    uint8_t mark;
} Key;

Key read_tagged_key(const Layout *, PyObject *, int depth);
bool add_key_functions(PyObject *module);

INLINE uint64_t take_bytes(const Layout *layout, const void *bytes, size_t length,
                           uint8_t *spelling) {
    if (spelling_bytes(layout))
        spell(layout, bytes, length, spelling);
    return fingerprint_bytes(&layout->hashing, bytes, length);
}

INLINE bool read_bytes(const Layout *layout, const void *bytes, size_t length, Key *key,
                       uint8_t *spelling) {
    if (length > MAX_KEY_SIZE)
        return false;
    key->fingerprint = take_bytes(layout, bytes, length, spelling);
    return true;
}

/* Fingerprint a key that the layout accepts, and spell it if the layout asks.
   Returns false, with no exception set, for anything unusual: Python converts or refuses it. */
INLINE bool read_key(const Layout *layout, PyObject *object, Key *key, uint8_t *spelling,
                     int depth) {
    *key = (Key){.mark = NO_INTEGER};
    if (PyUnicode_Check(object) && layout->key_types & STR_KEYS) {
        if (PyUnicode_IS_COMPACT_ASCII(object))
            return read_bytes(layout, PyUnicode_DATA(object), PyUnicode_GET_LENGTH(object), key,
                              spelling);
        /* PyUnicode_AsUTF8 would leave a copy inside the user's string. */
        PyObject *utf8 = PyUnicode_AsEncodedString(Py_NewRef(object), "utf-8", "surrogatepass");
        Py_DECREF(object);
        if (!utf8)
            return PyErr_Clear(), false;
        const bool fits =
            read_bytes(layout, PyBytes_AS_STRING(utf8), PyBytes_GET_SIZE(utf8), key, spelling);
        Py_DECREF(utf8);
        return fits;
    }
    if (PyLong_Check(object) && layout->key_types & INT_KEYS) {
        int overflow;
        long long value = PyLong_AsLongLongAndOverflow(object, &overflow);
        key->word = overflow ? PyLong_AsUnsignedLongLong(object) : (uint64_t)value;
        if (overflow && PyErr_Occurred())
            return PyErr_Clear(), false;
        key->mark = !overflow && value < 0 ? NEGATIVE : NATURAL;
        key->fingerprint = fingerprint_integer(&layout->hashing, key->word, -(uint64_t)key->mark);
        return !layout->universe || (key->mark == NATURAL && key->word < layout->universe);
    }
    if (PyBytes_Check(object) && layout->key_types & BYTES_KEYS)
        return read_bytes(layout, PyBytes_AS_STRING(object), PyBytes_GET_SIZE(object), key,
                          spelling);
    if (layout->key_types != ANY_KEYS)
        return false;
    *key = read_tagged_key(layout, object, depth);
    return key->mark != UNREAD;
}
