/* The names of a batch's keys, which are fetched only for the keys that need one. */
#pragma once

#include "keys.h"

/* The forms of a name that was too long to keep, as in _keys/names.py. */
enum { CUT_TEXT_NAME = 6, CUT_BYTES_NAME, FORM_BITS = 7 };

/* Either `objects` that `read_key` has accepted, or spans of `text` with their `forms`. */
typedef struct {
    const Layout *layout;
    PyObject *const *objects;
    const uint8_t *text, *forms;
    const int64_t *starts, *ends;
    const int64_t *rows; /* Each event's place among these, if that is not its own number. */
    bool checked;        /* False if the objects may have been replaced since they were read. */
} Names;

typedef struct {
    const uint8_t *bytes;
    size_t length;
    uint8_t form, *heap, spare[256];
} Name;

bool name_of_object(const Layout *, PyObject *, bool checked, Name *);

/* False if memory ran out. Otherwise, call `close_name` afterwards. */
INLINE bool open_name(const Names *names, size_t event, Name *name) {
    const size_t row = names->rows ? (size_t)names->rows[event] : event;
    name->heap = NULL;
    if (!names->objects) {
        name->bytes = names->text + names->starts[row], name->form = names->forms[row] & FORM_BITS;
        name->length = names->ends[row] - names->starts[row];
        return true;
    }
    PyObject *object = names->objects[row];
    if (!PyUnicode_Check(object) || !PyUnicode_IS_COMPACT_ASCII(object))
        return name_of_object(names->layout, object, names->checked, name);
    name->bytes = PyUnicode_DATA(object), name->length = PyUnicode_GET_LENGTH(object);
    name->form = TEXT_NAME;
    return true;
}

INLINE void close_name(Name *name) {
    if (name->heap)
        PyMem_RawFree(name->heap);
}
