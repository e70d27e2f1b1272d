#include "listing.h"

#include "../lock.h"
#include "ranking.h"

enum { BLOCK = 256, ON_STACK = 64 };

/* Gives the key's count, and says whether that is all of its value. */
INLINE bool look_up(const Summary *self, uint64_t fingerprint, Value *count) {
    size_t place;
    const size_t held = find_entry(&self->entries, fingerprint, &place);
    *count = held ? self->entries.pairs[held - 1].count : 0;
    return !self->cells || (held && flags_of(&self->entries)[held - 1] & EXACT);
}

Value estimate_in_summary(State *state, uint64_t fingerprint, uint8_t kind) {
    Summary *self = (Summary *)state;
    Value count, rest;
    if (look_up(self, fingerprint, &count))
        return count;
    estimate_in_cells(self->cells, state->matrix, &(PrefixKeys){1, &fingerprint, &kind}, &rest);
    return plus(count, rest, state->matrix->real);
}

METHOD_WITH_BUFFERS(summary_estimates, Summary) {
    Py_buffer *keys = buffers++, *kinds = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*w*", keys, kinds, out) ||
        !require(holds(keys, kinds->len, 8) && holds(out, kinds->len, 8)))
        return NULL;
    if (!unpack_in_place(&self->state))
        return no_memory();
    Value *values = out->buf, rests[BLOCK];
    uint64_t fingerprints[BLOCK];
    uint8_t some_kinds[BLOCK];
    size_t rows[BLOCK], waiting = 0;
    for (size_t i = 0, count = kinds->len; i < count; i++) {
        fingerprints[waiting] = ((const uint64_t *)keys->buf)[i];
        some_kinds[waiting] = ((const uint8_t *)kinds->buf)[i], rows[waiting] = i;
        waiting += !look_up(self, fingerprints[waiting], &values[i]);
        if (waiting == BLOCK || (waiting && i + 1 == count)) {
            estimate_in_cells(self->cells, self->state.matrix,
                              &(PrefixKeys){waiting, fingerprints, some_kinds}, rests);
            for (; waiting; waiting--)
                values[rows[waiting - 1]] =
                    plus(values[rows[waiting - 1]], rests[waiting - 1], self->state.matrix->real);
        }
    }
    Py_RETURN_NONE;
}

/* Fingerprints, counts and flags in one bytearray, and the cells in another, or None. */
PyObject *summary_columns(Summary *self, PyObject *Py_UNUSED(none)) {
    const Matrix *matrix = self->state.matrix;
    if (!unpack_in_place(&self->state))
        return no_memory();
    const Entries *entries = &self->entries;
    if (ENTRY_BYTES * (size_t)entries->count + name_start(entries, entries->count) > entries->size)
        compact_entries(&self->entries, !self->cells, matrix->real, SIZE_MAX, SIZE_MAX);
    const size_t count = entries->count;
    PyObject *columns = PyByteArray_FromStringAndSize(NULL, 17 * count);
    PyObject *cells = self->cells ? PyByteArray_FromStringAndSize(NULL, 8 * cell_count(matrix))
                                  : Py_NewRef(Py_None);
    for (size_t entry = 0; columns && entry < count; entry++) {
        char *out = PyByteArray_AS_STRING(columns);
        set_counter(out, entry, 8, entries->pairs[entry].fingerprint);
        set_counter(out, count + entry, 8, entries->pairs[entry].count);
        out[16 * count + entry] = (char)flags_of(entries)[entry];
    }
    if (cells && self->cells) {
        clear_backlog(self->cells, matrix);
        convert_counters(PyByteArray_AS_STRING(cells), 8, self->cells->data, self->cells->width,
                         cell_count(matrix));
    }
    return Py_BuildValue("NN", columns, cells);
}

static PyObject *integer_of(const Hashing *hashing, uint64_t fingerprint, bool negative) {
    const uint64_t word =
        unmix(fingerprint ^ (negative ? hashing->negative : 0)) ^ hashing->whitener;
    if (!negative)
        return PyLong_FromUnsignedLongLong(word);
    if (word >> 63)
        return PyLong_FromLongLong((long long)word);
    /* No key has this fingerprint, but a damaged sketch may. */
    PyObject *complement = PyLong_FromUnsignedLongLong(~word);
    PyObject *number = complement ? PyNumber_Invert(complement) : NULL;
    Py_XDECREF(complement);
    return number;
}

/* An integer, a string or bytes. For any other key, Python gets its name to finish: a bytearray
   of its fingerprint, its form and its bytes. Nothing here can start a garbage collection. */
static PyObject *key_of(const Summary *self, uint64_t fingerprint, uint8_t kind, size_t held,
                        bool *unfinished) {
    const Hashing *hashing = &self->state.matrix->layout.hashing;
    const Entries *entries = &self->entries;
    if (kind != NO_INTEGER)
        return integer_of(hashing, fingerprint, kind == NEGATIVE);
    const uint8_t form = held ? flags_of(entries)[held - 1] & FORM_BITS : CUT_TEXT_NAME;
    const uint8_t *name = held ? names_of(entries) + name_start(entries, held - 1) : NULL;
    const size_t length = held ? name_length(entries, held - 1) : 0;
    if ((form == TEXT_NAME || form == BYTES_NAME) &&
        fingerprint_bytes(hashing, name, length) == fingerprint) {
        if (form == BYTES_NAME)
            return PyBytes_FromStringAndSize((const char *)name, length);
        const bool paused = pause_collection();
        PyObject *text = PyUnicode_DecodeUTF8((const char *)name, length, NULL);
        PyErr_Clear();
        resume_collection(paused);
        if (text)
            return text;
    }
    PyObject *rest = PyByteArray_FromStringAndSize(NULL, 9 + length);
    if (rest) {
        char *out = memcpy(PyByteArray_AS_STRING(rest), &fingerprint, 8);
        out[8] = (char)form;
        if (length)
            memcpy(out + 9, name, length);
    }
    *unfinished = true;
    return rest;
}

static PyObject *new_list(size_t count) {
    const bool paused = pause_collection();
    PyObject *list = PyList_New(count);
    resume_collection(paused);
    return list;
}

METHOD_WITH_BUFFERS(summary_keys, Summary) {
    Py_buffer *keys = buffers++, *kinds = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*", keys, kinds) || !require(holds(keys, kinds->len, 8)))
        return NULL;
    PyObject *list = unpack_in_place(&self->state) ? new_list(kinds->len) : no_memory();
    bool unfinished = false;
    for (Py_ssize_t i = 0; list && i < kinds->len; i++) {
        const uint64_t fingerprint = ((const uint64_t *)keys->buf)[i];
        size_t place;
        PyObject *key = key_of(self, fingerprint, ((const uint8_t *)kinds->buf)[i],
                               find_entry(&self->entries, fingerprint, &place), &unfinished);
        if (key)
            PyList_SET_ITEM(list, i, key);
        else
            Py_CLEAR(list);
    }
    return Py_BuildValue("NO", list, unfinished ? Py_True : Py_False);
}

static PyObject *list_largest(const Summary *self, size_t k, uint64_t level, long sign,
                              Listed *items) {
    const Entries *entries = &self->entries;
    uint64_t left_out = 0;
    size_t count = 0;
    for (size_t entry = 0; entry < entries->count; entry++) {
        const Pair pair = entries->pairs[entry];
        const uint64_t size = negate_if(pair.count, -(pair.count >> 63), false);
        if (!size || flags_of(entries)[entry] & DROPPED || sign == (pair.count >> 63 ? 1 : -1))
            continue;
        items[count] = (Listed){size, pair.fingerprint, entry};
        count += size >= level;
        left_out = size < level && size > left_out ? size : left_out;
    }
    sort_first(items, count, k + 1);
    if (count > k)
        left_out = items[k].size, count = k;
    PyObject *keys = new_list(count), *values = PyBytes_FromStringAndSize(NULL, 8 * count);
    bool unfinished = false;
    for (size_t i = 0; keys && values && i < count; i++) {
        const size_t entry = items[i].entry;
        PyObject *key = key_of(self, items[i].fingerprint, kind_of(flags_of(entries)[entry]),
                               entry + 1, &unfinished);
        set_counter(PyBytes_AS_STRING(values), i, 8, entries->pairs[entry].count);
        if (key)
            PyList_SET_ITEM(keys, i, key);
        else
            Py_CLEAR(keys);
    }
    const double cutoff = left_out >> 53 ? nextafter((double)left_out, INFINITY) : (double)left_out;
    return Py_BuildValue("NNdO", keys, values, cutoff, unfinished ? Py_True : Py_False);
}

static PyObject *list_exact(const Summary *self, size_t k, uint64_t level, long sign) {
    RoomToSort stack[ON_STACK], *items = stack;
    if (self->entries.count > ON_STACK &&
        !(items = PyMem_RawMalloc(self->entries.count * sizeof *items)))
        return PyErr_NoMemory();
    PyObject *result = list_largest(self, k, level, sign, (Listed *)items);
    if (items != stack)
        PyMem_RawFree(items);
    return result;
}

/* Takes the lock, k, a level and a sign. None unless the summary is exact, of integers, and free.
 */
PyObject *summary_largest(Summary *self, PyObject *const *args, Py_ssize_t count) {
    if (!require(count == 4 && PyObject_TypeCheck(args[0], &LockType) &&
                 PyLong_CheckExact(args[1]) && PyLong_CheckExact(args[2]) &&
                 PyLong_CheckExact(args[3])))
        return NULL;
    const size_t k = PyLong_AsSize_t(args[1]);
    const uint64_t level = PyLong_AsUnsignedLongLong(args[2]);
    const long sign = PyLong_AsLong(args[3]);
    if (PyErr_Occurred() || self->state.matrix->real || !try_lock((Lock *)args[0]))
        return PyErr_Clear(), Py_NewRef(Py_None);
    PyObject *result = self->state.packed || self->cells
                           ? Py_NewRef(Py_None)
                           : list_exact(self, smaller(k, UINT32_MAX), level, sign);
    unlock((Lock *)args[0]);
    return result;
}
