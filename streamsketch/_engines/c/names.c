#include "names.h"

static bool encode(const Layout *layout, PyObject *object, bool checked, Name *name) {
    Key key;
    uint8_t spelling[LENGTH_BYTES + MAX_KEY_BYTES];
    name->bytes = name->spare, name->length = 0, name->form = CUT_TEXT_NAME;
    if (!checked && !read_key(layout, object, &key, spelling, 0))
        return true;
    Py_ssize_t length = write_name(object, &name->form, name->spare, sizeof name->spare);
    if (length > (Py_ssize_t)sizeof name->spare && (name->heap = PyMem_RawMalloc(length)))
        length = write_name(object, &name->form, name->heap, length), name->bytes = name->heap;
    else if (length > (Py_ssize_t)sizeof name->spare)
        return false;
    name->length = length;
    return length >= 0 || (close_name(name), false);
}

bool name_of_object(const Layout *layout, PyObject *object, bool checked, Name *name) {
    if (PyBytes_Check(object)) {
        name->bytes = (const uint8_t *)PyBytes_AS_STRING(object);
        name->length = PyBytes_GET_SIZE(object), name->form = BYTES_NAME;
        return true;
    }
    const bool paused = pause_collection(); /* A collection could run Python code. */
    const bool done = encode(layout, object, checked, name);
    resume_collection(paused);
    return done;
}
