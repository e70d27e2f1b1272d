/* A matrix has the header of its empty sketch. Another's differs only in the fields below. */
#include "stored.h"

#include "core.h"

enum { VERSION_AT = 8, WIDTH_AT = 13, COUNT_AT = 32, LENGTH_AT = 40 };
enum { HEADER_BYTES = 112, CHECKSUM_BYTES = 8 };

static const uint8_t *header_of(const Matrix *matrix) {
    const bool sound = matrix->checksum && matrix->header && PyBytes_CheckExact(matrix->header) &&
                       PyBytes_GET_SIZE(matrix->header) == HEADER_BYTES;
    return require(sound) ? (const uint8_t *)PyBytes_AS_STRING(matrix->header) : NULL;
}

static bool find_checksum(const Matrix *matrix, const void *bytes, size_t size, uint64_t *out) {
    PyObject *view = PyMemoryView_FromMemory((char *)bytes, size, PyBUF_READ);
    PyObject *number = view ? PyObject_CallOneArg(matrix->checksum, view) : NULL;
    *out = number ? PyLong_AsUnsignedLongLongMask(number) : 0;
    Py_XDECREF(view);
    Py_XDECREF(number);
    return !PyErr_Occurred();
}

/* Format 1 has the run's width in the header, which takes the place of that byte. */
INLINE bool is_flat(const uint8_t *header) {
    return header[VERSION_AT] == 1;
}

PyObject *pack_for_frame(State *state) {
    const uint8_t *header = header_of(state->matrix);
    return header ? state->matrix->family->pack(state, HEADER_BYTES - is_flat(header),
                                                CHECKSUM_BYTES, is_flat(header))
                  : NULL;
}

PyObject *framed(const Matrix *matrix, PyObject *stored) {
    const uint8_t *header = header_of(matrix);
    const bool flat = is_flat(header);
    uint8_t *out = (uint8_t *)PyBytes_AS_STRING(stored);
    const uint8_t width = flat ? out[HEADER_BYTES - 1] : header[WIDTH_AT];
    const uint64_t end = PyBytes_GET_SIZE(stored) - CHECKSUM_BYTES, length = end - HEADER_BYTES;
    memcpy(out, header, HEADER_BYTES);
    out[WIDTH_AT] = width;
    if (header[VERSION_AT] == 2 &&
        highest_stored_tag(matrix, out + HEADER_BYTES, out + end) > LAST_TAG_OF_FORMAT_2)
        out[VERSION_AT] = 3;
    memcpy(out + LENGTH_AT, &length, 8);
    if (!flat)
        memcpy(out + COUNT_AT, &length, 8);
    uint64_t checksum;
    if (find_checksum(matrix, out, end, &checksum))
        memcpy(out + end, &checksum, CHECKSUM_BYTES);
    else
        Py_CLEAR(stored);
    return stored;
}

static int restore(Matrix *matrix, const uint8_t *data, size_t size, State **out) {
    const uint8_t *header = header_of(matrix);
    if (!header)
        return FAILED;
    if (size < HEADER_BYTES + CHECKSUM_BYTES)
        return DECLINED;
    const bool flat = is_flat(header);
    const uint64_t end = size - CHECKSUM_BYTES, length = end - HEADER_BYTES;
    uint8_t expected[HEADER_BYTES];
    memcpy(expected, header, HEADER_BYTES);
    memcpy(expected + LENGTH_AT, &length, 8);
    if (flat)
        expected[WIDTH_AT] = data[WIDTH_AT];
    else
        memcpy(expected + COUNT_AT, &length, 8);
    if (header[VERSION_AT] == 2 && data[VERSION_AT] == 3) /* For the sake of its names. */
        expected[VERSION_AT] = 3;
    uint64_t checksum;
    if (memcmp(data, expected, HEADER_BYTES) || (flat && !data[WIDTH_AT]))
        return DECLINED;
    if (!find_checksum(matrix, data, end, &checksum))
        return FAILED;
    Input input = {data + HEADER_BYTES, data + end, flat ? data[WIDTH_AT] : 0};
    const int outcome =
        checksum == load(data + end, 8) ? read_state(matrix, &input, out) : DECLINED;
    if (outcome != DONE || input.at == input.end)
        return outcome;
    Py_CLEAR(*out);
    return DECLINED;
}

/* Takes a matrix and bytes. None unless they are a sound sketch of just that matrix. */
static PyObject *py_restore(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    if (!require(count == 2 && Py_IS_TYPE(args[0], &MatrixType) && PyBytes_Check(args[1])))
        return NULL;
    State *state = NULL;
    const int outcome = restore((Matrix *)args[0], (const uint8_t *)PyBytes_AS_STRING(args[1]),
                                PyBytes_GET_SIZE(args[1]), &state);
    return outcome == DONE       ? (PyObject *)state
           : outcome == DECLINED ? Py_NewRef(Py_None)
                                 : no_memory();
}

/* The same, as a whole sketch. Takes a tuple of a matrix, its blueprint, the sketch's class and the
   class of locks, and then the bytes. */
static PyObject *py_restore_sketch(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    if (!require(count == 2 && PyTuple_CheckExact(*args) && PyTuple_GET_SIZE(*args) == 4))
        return NULL;
    PyObject *matrix = PyTuple_GET_ITEM(*args, 0), *blueprint = PyTuple_GET_ITEM(*args, 1);
    PyTypeObject *type = (PyTypeObject *)PyTuple_GET_ITEM(*args, 2);
    if (!require(PyType_Check(type) && PyType_IsSubtype(type, &CoreType)))
        return NULL;
    PyObject *state = py_restore(module, (PyObject *[]){matrix, args[1]}, 2);
    if (!state || state == Py_None)
        return state;
    PyObject *empty = PyTuple_New(0), *bound = NULL;
    PyObject *lock = empty ? PyObject_CallNoArgs(PyTuple_GET_ITEM(*args, 3)) : NULL;
    PyObject *sketch = lock ? type->tp_new(type, empty, NULL) : NULL;
    if (sketch && require(PyObject_TypeCheck(sketch, &CoreType)))
        bound = bind_core((Core *)sketch, (PyObject *[]){blueprint, state, lock, matrix, empty}, 5);
    if (!bound)
        Py_CLEAR(sketch);
    Py_DECREF(state);
    Py_XDECREF(empty);
    Py_XDECREF(lock);
    Py_XDECREF(bound);
    return sketch;
}

PyMethodDef stored_functions[] = {METHOD("restore", py_restore, METH_FASTCALL),
                                  METHOD("restore_sketch", py_restore_sketch, METH_FASTCALL),
                                  {0}};
