/* From columns of keys to fingerprints. numpy_keys.py states the contracts. */
#include "keys.h"

#include "arrow_strings.h"
#include "tagged.h"

/* Adds the tuple's size to `size`. Tuples that share their members can be vast in little memory. */
static Key read_tuple(const Layout *layout, PyObject *tuple, int depth, size_t *size) {
    const Py_ssize_t length = PyTuple_GET_SIZE(tuple);
    Key key = {mix(tag_salt(&layout->hashing, TUPLE_TAG) ^ length), 0, NO_INTEGER};
    Key member = {.mark = NO_INTEGER};
    *size += MEMBER_SIZE * length;
    for (Py_ssize_t i = 0; i < length; i++) {
        PyObject *item = PyTuple_GET_ITEM(tuple, i);
        uint8_t form;
        if (PyTuple_Check(item) && depth + 1 < MAX_NESTING)
            member = read_tuple(layout, item, depth + 1, size);
        else if (!read_key(layout, item, &member, NULL, depth + 1))
            return (Key){.mark = UNREAD};
        else if (PyUnicode_Check(item) && PyUnicode_IS_ASCII(item))
            *size += PyUnicode_GET_LENGTH(item);
        else if (PyUnicode_Check(item) || PyBytes_Check(item))
            *size += write_name(item, &form, NULL, 0);
        if (member.mark == UNREAD || *size > MAX_KEY_SIZE)
            return (Key){.mark = UNREAD};
        key.fingerprint = mix(key.fingerprint ^ member.fingerprint);
        key.mark |= member.mark & HOLDS_NULL;
    }
    if (length == 2 && (member.mark <= NEGATIVE ||
                        (member.mark == NO_INTEGER && PyFloat_Check(PyTuple_GET_ITEM(tuple, 1)))))
        key.mark |= PAIR;
    return key;
}

Key read_tagged_key(const Layout *layout, PyObject *object, int depth) {
    const Hashing *hashing = &layout->hashing;
    Key key = {.mark = UNREAD};
    Tagged tagged;
    if (PyTuple_Check(object) && depth < MAX_NESTING) {
        key = read_tuple(layout, Py_NewRef(object), depth, &(size_t){0});
        Py_DECREF(object);
    } else if (!PyFloat_CheckExact(object) && read_tagged(object, &tagged)) {
        key.fingerprint = tag_salt(hashing, tagged.tag);
        for (int i = 0; i < tagged.count; i++)
            key.fingerprint = mix(key.fingerprint ^ tagged.words[i]);
        key.mark = tagged.tag == NULL_TAG ? NO_INTEGER | HOLDS_NULL : NO_INTEGER;
    } else if (PyFloat_Check(object)) {
        const double number = PyFloat_AS_DOUBLE(object);
        fingerprint_floats(hashing, &number, 1, 0x1p53, &key.fingerprint, &key.mark);
        key.word = key.mark <= NEGATIVE ? (uint64_t)(int64_t)number : 0;
    }
    return key;
}

FUNCTION_WITH_BUFFERS(fingerprint_integers) {
    Hashing hashing;
    Py_buffer *words = buffers++, *out = buffers++;
    int is_signed;
    if (!PyArg_ParseTuple(args, "O&y*pw*", to_hashing, &hashing, words, &is_signed, out))
        return NULL;
    const size_t count = out->len / 8;
    if (!require(holds(words, count, 8) && holds(out, count, 8)))
        return NULL;
    WITHOUT_GIL(count, path->fingerprint(&hashing, words->buf, count, is_signed, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(fingerprint_floats) {
    Hashing hashing;
    Py_buffer *values = buffers++, *out = buffers++, *marks = buffers++;
    double limit;
    if (!PyArg_ParseTuple(args, "O&y*dw*w*", to_hashing, &hashing, values, &limit, out, marks))
        return NULL;
    const size_t count = out->len / 8;
    if (!require(holds(values, count, 8) && holds(out, count, 8) && holds(marks, count, 1) &&
                 limit <= 0x1p53))
        return NULL;
    unsigned seen;
    WITHOUT_GIL(count,
                seen = path->floats(&hashing, values->buf, count, limit, out->buf, marks->buf));
    return PyLong_FromLong(seen);
}

FUNCTION_WITH_BUFFERS(fingerprint_objects) {
    Layout layout;
    PyObject *items;
    Py_ssize_t start;
    int depth;
    Py_buffer *out = buffers++, *spellings = buffers++, *all_marks = buffers++;
    if (!PyArg_ParseTuple(args, "O&O!niw*w*w*", to_layout, &layout, &PyList_Type, &items, &start,
                          &depth, out, spellings, all_marks) ||
        !require(start >= 0 && depth >= 0 && fits_keys(&layout, out, spellings) &&
                 holds(all_marks, out->len / 8, 1)))
        return NULL;
    const size_t count = out->len / 8, stride = spelling_bytes(&layout), ahead = 16;
    const Layout local = layout; /* No store can change a copy, so it stays in registers. */
    uint64_t *fingerprints = out->buf;
    uint8_t *spelling = spellings->buf, *marks = all_marks->buf, seen = 0;
    for (size_t i = 0; i < count; i++) {
        /* A garbage collection inside an encoder can run code that shrinks the list. */
        const size_t at = start + i, length = PyList_GET_SIZE(items);
        if (at + ahead < length) {
            const uintptr_t coming = (uintptr_t)PyList_GET_ITEM(items, at + ahead);
            PREFETCH((void *)coming);
            PREFETCH((void *)(coming + 56));
        }
        Key key;
        if (at >= length ||
            !read_key(&local, PyList_GET_ITEM(items, at), &key, spelling + i * stride, depth))
            key = (Key){.mark = UNREAD};
        fingerprints[i] = key.fingerprint;
        seen |= marks[i] = key.mark;
    }
    return PyLong_FromLong(seen);
}

/* These return false for a string that cannot be found. */

static bool take_spans(const Layout layout, const Py_buffer data, const void *starts,
                       const void *ends, bool wide, size_t count, uint64_t *out,
                       uint8_t *spellings) {
    for (size_t i = 0; i < count; i++, spellings += spelling_bytes(&layout)) {
        const String key = span_at(&data, starts, ends, wide, i);
        if (!key.bytes)
            return false;
        out[i] = take_bytes(&layout, key.bytes, key.length, spellings);
    }
    return true;
}

static bool take_views(const Layout layout, const uint32_t *views, Buffers buffers, size_t count,
                       uint64_t *out, uint8_t *spellings) {
    for (size_t i = 0; i < count; i++, spellings += spelling_bytes(&layout)) {
        const String key = view_at(views + 4 * i, buffers);
        if (!key.bytes)
            return false;
        out[i] = take_bytes(&layout, key.bytes, key.length, spellings);
    }
    return true;
}

FUNCTION_WITH_BUFFERS(fingerprint_spans) {
    Layout layout;
    Py_buffer *data = buffers++, *starts = buffers++, *ends = buffers++, *out = buffers++,
              *spellings = buffers++;
    if (!PyArg_ParseTuple(args, "O&y*y*y*w*w*", to_layout, &layout, data, starts, ends, out,
                          spellings))
        return NULL;
    const size_t count = out->len / 8;
    const size_t width = holds(starts, count, 8) ? 8 : 4;
    if (!require(holds(starts, count, width) && holds(ends, count, width) &&
                 fits_keys(&layout, out, spellings)))
        return NULL;
    bool sound;
    WITHOUT_GIL(count, sound = take_spans(layout, *data, starts->buf, ends->buf, width == 8, count,
                                          out->buf, spellings->buf));
    return PyBool_FromLong(sound);
}

FUNCTION_WITH_BUFFERS(fingerprint_views) {
    Layout layout;
    Py_buffer *views = buffers++, *out = buffers++, *spellings = buffers++;
    Buffers data = {0};
    bool sound = false;
    const bool parsed =
        PyArg_ParseTuple(args, "O&y*O&w*w*", to_layout, &layout, views, to_buffers, &data, out,
                         spellings) &&
        require(holds(views, 4 * (out->len / 8), 4) && fits_keys(&layout, out, spellings));
    if (parsed)
        WITHOUT_GIL(out->len / 8, sound = take_views(layout, views->buf, data, out->len / 8,
                                                     out->buf, spellings->buf));
    close_buffers(&data);
    return parsed ? PyBool_FromLong(sound) : NULL;
}

FUNCTION_WITH_BUFFERS(mix) {
    Py_buffer *states = buffers++, *words = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*w*", states, words, out))
        return NULL;
    const size_t count = out->len / 8;
    const bool one_state = holds(states, 1, 8);
    if (!require((one_state || holds(states, count, 8)) && holds(words, count, 8) &&
                 holds(out, count, 8)))
        return NULL;
    WITHOUT_GIL(count, path->mix(states->buf, one_state, words->buf, count, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(chain_lists) {
    unsigned long long start;
    Py_buffer *words = buffers++, *lengths = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "Ky*y*w*", &start, words, lengths, out))
        return NULL;
    const size_t count = out->len / 8;
    size_t left = words->len / 8;
    if (!require(holds(words, left, 8) && holds(lengths, count, 8) && holds(out, count, 8)))
        return NULL;
    const uint64_t *word = words->buf;
    for (size_t i = 0; i < count; i++) {
        const uint64_t length = ((const uint64_t *)lengths->buf)[i];
        if (!require(length <= left))
            return NULL;
        uint64_t state = mix(start ^ length);
        for (const uint64_t *end = word + length; word < end; word++)
            state = mix(state ^ *word);
        ((uint64_t *)out->buf)[i] = state, left -= length;
    }
    Py_RETURN_NONE;
}

/* A key's form and name, or None if `read_key` declines it. */
static PyObject *py_name_of(PyObject *Py_UNUSED(module), PyObject *object) {
    Key key;
    uint8_t form;
    if (!read_key(&(Layout){.key_types = ANY_KEYS}, object, &key, NULL, 0))
        Py_RETURN_NONE;
    const Py_ssize_t length = write_name(object, &form, NULL, 0);
    PyObject *name = length < 0 ? NULL : PyBytes_FromStringAndSize(NULL, length);
    if (name && write_name(object, &form, (uint8_t *)PyBytes_AS_STRING(name), length) < 0)
        Py_CLEAR(name);
    return name ? Py_BuildValue("BN", form, name) : NULL;
}

FUNCTION_WITH_BUFFERS(highest_tag) {
    Py_buffer *keys = buffers++;
    return PyArg_ParseTuple(args, "y*", keys)
               ? PyLong_FromLong(highest_tag(TUPLE_NAME, keys->buf, keys->len))
               : NULL;
}

static PyMethodDef functions[] = {
    FUNCTION(fingerprint_integers),
    FUNCTION(fingerprint_floats),
    FUNCTION(fingerprint_objects),
    FUNCTION(fingerprint_spans),
    FUNCTION(fingerprint_views),
    FUNCTION(mix),
    FUNCTION(chain_lists),
    FUNCTION(highest_tag),
    {"name_of", py_name_of, METH_O, NULL},
    {0},
};

bool add_key_functions(PyObject *module) {
    return prepare_tagged() && PyModule_AddFunctions(module, functions) == 0;
}
