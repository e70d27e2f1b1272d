/* The functions of streamsketch.engines._native. native.py allocates the arrays they fill. */
#include "binding.h"
#include "reads.h"

/* Taking the GIL back can cost a whole switch interval, so small calls keep it. */
#define WITHOUT_GIL(count, statement)                                                              \
    do {                                                                                           \
        PyThreadState *state = (count) >= 512 ? PyEval_SaveThread() : NULL;                        \
        statement;                                                                                 \
        if (state)                                                                                 \
            PyEval_RestoreThread(state);                                                           \
    } while (0)

static PyObject *py_fingerprint_integers(PyObject *Py_UNUSED(module), PyObject *args) {
    Hashing hashing;
    BUFFER words = {0}, out = {0};
    int is_signed;
    if (!PyArg_ParseTuple(args, "O&y*pw*", to_hashing, &hashing, &words, &is_signed, &out))
        return NULL;
    const size_t count = out.len / 8;
    if (!require(holds(&words, count, 8) && holds(&out, count, 8)))
        return NULL;
    WITHOUT_GIL(count, path->fingerprint(&hashing, words.buf, count, is_signed, out.buf));
    Py_RETURN_NONE;
}

static bool fits_keys(const Layout *layout, const Py_buffer *fingerprints,
                      const Py_buffer *spellings) {
    const size_t count = fingerprints->len / 8;
    return holds(fingerprints, count, 8) && holds(spellings, count * spelling_bytes(layout), 1);
}

static PyObject *py_fingerprint_objects(PyObject *Py_UNUSED(module), PyObject *args) {
    Layout layout;
    PyObject *items;
    Py_ssize_t start;
    BUFFER out = {0}, spellings = {0};
    if (!PyArg_ParseTuple(args, "O&O!nw*w*", to_layout, &layout, &PyList_Type, &items, &start, &out,
                          &spellings) ||
        !require(start >= 0 && fits_keys(&layout, &out, &spellings)))
        return NULL;
    const size_t count = out.len / 8, stride = spelling_bytes(&layout), ahead = 16;
    const Layout local = layout; /* No store can change a copy, so it stays in registers. */
    uint64_t *fingerprints = out.buf;
    uint8_t *spelling = spellings.buf;
    for (size_t i = 0; i < count; i++) {
        /* A garbage collection inside an encoder can run code that shrinks the list. */
        const size_t at = start + i, length = PyList_GET_SIZE(items);
        if (at >= length)
            Py_RETURN_FALSE;
        if (at + ahead < length) {
            const uintptr_t coming = (uintptr_t)PyList_GET_ITEM(items, at + ahead);
            __builtin_prefetch((void *)coming);
            __builtin_prefetch((void *)(coming + 56));
        }
        Key key;
        if (!read_key(&local, PyList_GET_ITEM(items, at), &key, spelling + i * stride))
            Py_RETURN_FALSE;
        fingerprints[i] = key.fingerprint;
    }
    Py_RETURN_TRUE;
}

/* Arrow's offsets come from outside, so each is checked. These return false for a bad one. */

static bool take_spans(const Layout layout, const Py_buffer data, const void *starts,
                       const void *ends, bool wide, size_t count, uint64_t *out,
                       uint8_t *spellings) {
    for (size_t i = 0; i < count; i++, spellings += spelling_bytes(&layout)) {
        const int64_t start = wide ? ((const int64_t *)starts)[i] : ((const int32_t *)starts)[i];
        const int64_t end = wide ? ((const int64_t *)ends)[i] : ((const int32_t *)ends)[i];
        if (start < 0 || end < start || end > data.len)
            return false;
        out[i] = take_bytes(&layout, (const uint8_t *)data.buf + start, end - start, spellings);
    }
    return true;
}

static bool take_views(const Layout layout, const uint32_t *view, const Py_buffer *buffers,
                       size_t buffer_count, size_t count, uint64_t *out, uint8_t *spellings) {
    for (size_t i = 0; i < count; i++, view += 4, spellings += spelling_bytes(&layout)) {
        const uint64_t length = view[0], buffer = view[2], offset = view[3];
        if (length <= 12)
            out[i] = take_bytes(&layout, &view[1], length, spellings);
        else if (buffer < buffer_count && offset + length <= (uint64_t)buffers[buffer].len)
            out[i] = take_bytes(&layout, (const uint8_t *)buffers[buffer].buf + offset, length,
                                spellings);
        else
            return false;
    }
    return true;
}

static PyObject *py_fingerprint_spans(PyObject *Py_UNUSED(module), PyObject *args) {
    Layout layout;
    BUFFER data = {0}, starts = {0}, ends = {0}, out = {0}, spellings = {0};
    if (!PyArg_ParseTuple(args, "O&y*y*y*w*w*", to_layout, &layout, &data, &starts, &ends, &out,
                          &spellings))
        return NULL;
    const size_t count = out.len / 8;
    const size_t width = holds(&starts, count, 8) ? 8 : 4;
    if (!require(holds(&starts, count, width) && holds(&ends, count, width) &&
                 fits_keys(&layout, &out, &spellings)))
        return NULL;
    bool sound;
    WITHOUT_GIL(count, sound = take_spans(layout, data, starts.buf, ends.buf, width == 8, count,
                                          out.buf, spellings.buf));
    return PyBool_FromLong(sound);
}

static PyObject *py_fingerprint_views(PyObject *Py_UNUSED(module), PyObject *args) {
    Layout layout;
    PyObject *tuple;
    BUFFER views = {0}, out = {0}, spellings = {0};
    if (!PyArg_ParseTuple(args, "O&y*O!w*w*", to_layout, &layout, &views, &PyTuple_Type, &tuple,
                          &out, &spellings))
        return NULL;
    const size_t count = out.len / 8, wanted = PyTuple_GET_SIZE(tuple);
    if (!require(holds(&views, 4 * count, 4) && fits_keys(&layout, &out, &spellings)))
        return NULL;
    Py_buffer *buffers = PyMem_Calloc(wanted, sizeof *buffers);
    if (!buffers)
        return PyErr_NoMemory();
    size_t opened = 0;
    while (opened < wanted &&
           !PyObject_GetBuffer(PyTuple_GET_ITEM(tuple, opened), &buffers[opened], PyBUF_SIMPLE))
        opened++;
    bool sound = false;
    if (opened == wanted)
        WITHOUT_GIL(count, sound = take_views(layout, views.buf, buffers, opened, count, out.buf,
                                              spellings.buf));
    for (size_t i = 0; i < opened; i++)
        PyBuffer_Release(&buffers[i]);
    PyMem_Free(buffers);
    return opened == wanted ? PyBool_FromLong(sound) : NULL;
}

static PyObject *py_add(PyObject *Py_UNUSED(module), PyObject *args) {
    Layout layout;
    BUFFER counters = {0}, keys = {0}, codes = {0}, spellings = {0}, deltas = {0};
    int real;
    if (!PyArg_ParseTuple(args, "O&w*y*y*y*y*p", to_layout, &layout, &counters, &keys, &codes,
                          &spellings, &deltas, &real))
        return NULL;
    const size_t count = keys.len / 8;
    const bool one_delta = holds(&deltas, 1, 8);
    const size_t size = locator_size(&layout) + table_size(&layout.table);
    const bool narrow = !real && layout.locator.kind == NO_LOCATOR && holds(&counters, size, 4);
    if (!require((narrow || holds(&counters, size, 8)) && fits_keys(&layout, &keys, &spellings) &&
                 holds(&codes, count, 8) && (one_delta || holds(&deltas, count, 8))))
        return NULL;
    const Batch batch = {count, keys.buf, codes.buf, spellings.buf, deltas.buf, one_delta, NULL};
    WITHOUT_GIL(count, narrow ? path->add_to_draft(&layout.table, counters.buf, &batch)
                              : path->add(&layout, counters.buf, &batch, real));
    Py_RETURN_NONE;
}

static PyObject *py_slots(PyObject *Py_UNUSED(module), PyObject *args) {
    Table table;
    BUFFER keys = {0}, out = {0};
    if (!PyArg_ParseTuple(args, "O&y*w*", to_table, &table, &keys, &out))
        return NULL;
    const size_t count = keys.len / 8;
    if (!require(holds(&keys, count, 8) && holds(&out, count * table.rows * table.picks, 4)))
        return NULL;
    WITHOUT_GIL(count, path->slots(&table, keys.buf, count, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_estimate(PyObject *Py_UNUSED(module), PyObject *args) {
    Table table;
    BUFFER counters = {0}, keys = {0}, out = {0};
    int real;
    if (!PyArg_ParseTuple(args, "O&y*y*pw*", to_table, &table, &counters, &keys, &real, &out))
        return NULL;
    const size_t count = keys.len / 8;
    if (!require(table.rows && holds(&counters, table_size(&table), 8) && holds(&keys, count, 8) &&
                 holds(&out, count, 8)))
        return NULL;
    WITHOUT_GIL(count, path->estimate(&table, counters.buf, keys.buf, count, real, out.buf));
    Py_RETURN_NONE;
}

/* Describe `slots` as columns over `cells`, with one item of `per_key` for each column. */
static bool to_columns(const Py_buffer *slots, Py_ssize_t depth, const Py_buffer *cells,
                       const Py_buffer *per_key, Columns *out) {
    const size_t size = cells->len / 8;
    *out = (Columns){slots->buf, per_key->len / 8, depth};
    if (!require(depth > 0 && depth <= MAX_CELLS_PER_KEY && out->count < UINT32_MAX &&
                 holds(slots, out->count * depth, 4) && holds(cells, size, 8) &&
                 holds(per_key, out->count, 8)))
        return false;
    Slot largest = 0;
    for (size_t i = 0; i < out->count * depth; i++)
        largest = out->slots[i] > largest ? out->slots[i] : largest;
    return require(!out->count || largest >> 1 < size);
}

static PyObject *py_medians(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER slots = {0}, cells = {0}, out = {0};
    Py_ssize_t depth;
    Columns columns;
    int real;
    if (!PyArg_ParseTuple(args, "y*ny*pw*", &slots, &depth, &cells, &real, &out) ||
        !to_columns(&slots, depth, &cells, &out, &columns))
        return NULL;
    WITHOUT_GIL(columns.count, path->medians(&columns, cells.buf, real, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_scatter(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER slots = {0}, values = {0}, cells = {0};
    Py_ssize_t depth;
    Columns columns;
    int real;
    if (!PyArg_ParseTuple(args, "y*ny*pw*", &slots, &depth, &values, &real, &cells) ||
        !to_columns(&slots, depth, &cells, &values, &columns))
        return NULL;
    WITHOUT_GIL(columns.count, real ? scatter(&columns, values.buf, true, cells.buf)
                                    : scatter(&columns, values.buf, false, cells.buf));
    Py_RETURN_NONE;
}

static PyObject *py_gather(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER slots = {0}, cells = {0}, out = {0};
    Py_ssize_t depth;
    Columns columns;
    if (!PyArg_ParseTuple(args, "y*ny*w*", &slots, &depth, &cells, &out) ||
        !to_columns(&slots, depth, &cells, &out, &columns))
        return NULL;
    WITHOUT_GIL(columns.count, gather(&columns, cells.buf, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_renumber(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER slots = {0}, index = {0}, out = {0}, cells = {0};
    if (!PyArg_ParseTuple(args, "y*w*w*w*", &slots, &index, &out, &cells))
        return NULL;
    const size_t count = slots.len / 4, places = index.len / 4;
    if (!require(places && holds(&index, places, 4) && holds(&slots, count, 4) &&
                 holds(&out, count, 4) && holds(&cells, count, 4)))
        return NULL;
    size_t known;
    WITHOUT_GIL(count, known = renumber(slots.buf, count, index.buf, places, out.buf, cells.buf));
    return require(known != SIZE_MAX) ? PyLong_FromSize_t(known) : NULL;
}

static PyObject *py_peel(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER slots = {0}, residual = {0}, values = {0}, own = {0};
    Py_ssize_t depth;
    Columns columns;
    int least, real;
    if (!PyArg_ParseTuple(args, "y*nw*ipw*w*", &slots, &depth, &residual, &least, &real, &values,
                          &own) ||
        !to_columns(&slots, depth, &residual, &values, &columns) ||
        !require(least > 0 && holds(&own, columns.count, 2)))
        return NULL;
    bool done;
    WITHOUT_GIL(columns.count, done = peel(&columns, residual.buf, residual.len / 8, least, real,
                                           values.buf, own.buf));
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_select_path(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    const Path *paths[3];
    if (!PyArg_ParseTuple(args, "s", &name))
        return NULL;
    for (size_t i = available_paths(paths); i--;)
        if (!strcmp(paths[i]->name, name)) {
            path = paths[i];
            Py_RETURN_TRUE;
        }
    Py_RETURN_FALSE;
}

#define FUNCTION(name)                                                                             \
    { #name, py_##name, METH_VARARGS, NULL }

static PyMethodDef functions[] = {
    FUNCTION(fingerprint_integers),
    FUNCTION(fingerprint_objects),
    FUNCTION(fingerprint_spans),
    FUNCTION(fingerprint_views),
    FUNCTION(add),
    FUNCTION(slots),
    FUNCTION(estimate),
    FUNCTION(medians),
    FUNCTION(scatter),
    FUNCTION(gather),
    FUNCTION(renumber),
    FUNCTION(peel),
    FUNCTION(select_path),
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1,
                                 .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &CoreType) < 0)
        Py_CLEAR(module);
    return module;
}
