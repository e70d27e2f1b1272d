#include "family.h"

#include "codec.h"
#include "listing.h"
#include "merging.h"
#include "review.h"
#include "updates.h"

enum { OWN_FIELDS = sizeof(Summary) - offsetof(Summary, total), HEADING_BYTES = 80 };

static void release(State *state) {
    Summary *self = (Summary *)state;
    PyMem_RawFree(self->entries.pairs);
    PyMem_RawFree(self->cells);
    memset((char *)self + offsetof(Summary, total), 0, OWN_FIELDS);
}

static bool copy(State *state, State *given) {
    Summary *self = (Summary *)state;
    const Summary *from = (Summary *)given;
    const size_t bytes = block_bytes(&from->entries);
    Pair *pairs = from->entries.capacity ? PyMem_RawMalloc(bytes) : NULL;
    if (from->entries.capacity && !pairs)
        return false;
    memcpy(self->total, from->total, sizeof self->total);
    self->entries = from->entries;
    self->entries.pairs = pairs ? memcpy(pairs, from->entries.pairs, bytes) : NULL;
    return !from->cells || (self->cells = copy_cells(from->cells, state->matrix));
}

static void adopt(State *state, State *from) {
    release(state);
    memcpy((char *)state + offsetof(Summary, total), (char *)from + offsetof(Summary, total),
           OWN_FIELDS);
    memset((char *)from + offsetof(Summary, total), 0, OWN_FIELDS);
}

static bool settle(State *state) {
    return review((Summary *)state, FULL);
}

static bool is_exact(State *state) {
    return !((Summary *)state)->cells;
}

static size_t nbytes(State *state) {
    const Summary *self = (Summary *)state;
    return HEADING_BYTES + block_bytes(&self->entries) +
           (self->cells ? cells_bytes(self->cells, state->matrix) : 0);
}

static const Family family = {
    .named = true,
    .release = release,
    .copy = copy,
    .adopt = adopt,
    .add = add_to_summary,
    .prefetch = prefetch_in_summary,
    .add_many = add_many_to_summary,
    .combine = combine_summaries,
    .settle = settle,
    .is_exact = is_exact,
    .tight_bound = summary_bound,
    .nbytes = nbytes,
    .estimate = estimate_in_summary,
    .pack = pack_summary,
    .unpack = unpack_summary,
    .highest_tag = highest_tag_in_summary,
};

static PyObject *summary_matrix(PyObject *type, PyObject *args) {
    Matrix *matrix = (Matrix *)new_matrix(type, args, &family);
    if (matrix &&
        !require(matrix->layout.table.rows == PREFIX_ROWS && matrix->layout.table.picks == 1 &&
                 matrix->layout.table.width % 4 == 0 && matrix->layout.locator.kind == NO_LOCATOR &&
                 matrix->budget >= 1 << 14 && matrix->budget <= (size_t)1 << 31 &&
                 8 * cell_count(matrix) <= matrix->budget / 4 * 3))
        Py_CLEAR(matrix);
    return (PyObject *)matrix;
}

static PyObject *summary_total(Summary *self, PyObject *Py_UNUSED(none)) {
    if (!unpack_in_place(&self->state))
        return no_memory();
    return PyBytes_FromStringAndSize((const char *)self->total, sizeof self->total);
}

static PyObject *summary_has_table(Summary *self, PyObject *Py_UNUSED(none)) {
    return unpack_in_place(&self->state) ? PyBool_FromLong(self->cells != NULL) : no_memory();
}

static PyMethodDef methods[] = {
    METHOD("new_matrix", summary_matrix, METH_VARARGS | METH_CLASS),
    METHOD("packed_total", summary_total, METH_NOARGS),
    METHOD("has_table", summary_has_table, METH_NOARGS),
    METHOD("columns", summary_columns, METH_NOARGS),
    METHOD("estimate_into", summary_estimates, METH_VARARGS),
    METHOD("names_of", summary_keys, METH_VARARGS),
    METHOD("largest", summary_largest, METH_FASTCALL),
    {0},
};

PyTypeObject SummaryType = {BASE_TYPE(Summary), .tp_base = &StateType, .tp_methods = methods};
