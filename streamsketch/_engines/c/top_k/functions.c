/* The Python functions over a prefix table. _top_k/native.py allocates the arrays they fill. */
#include "functions.h"

#include "decoder.h"
#include "table.h"

int to_prefix_table(PyObject *tuple, PrefixTable *out) {
    PyObject *salts;
    return require(PyTuple_Check(tuple)) && PyArg_ParseTuple(tuple, "IS", &out->width, &salts) &&
           require(out->width && out->width <= MAX_WIDTH) &&
           to_salts(salts, PREFIX_ROWS, &out->salts);
}

static bool to_keys(const Py_buffer *fingerprints, const Py_buffer *kinds, PrefixKeys *out) {
    *out = (PrefixKeys){kinds->len, fingerprints->buf, kinds->buf};
    return require(holds(fingerprints, out->count, 8));
}

static bool fills(const Py_buffer *cells, const PrefixTable *table) {
    return holds(cells, (size_t)PREFIX_ROWS * table->width, 8);
}

FUNCTION_WITH_BUFFERS(prefix_slots) {
    PrefixTable table;
    PrefixKeys keys;
    Py_buffer *fingerprints = buffers++, *kinds = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "O&y*y*w*", to_prefix_table, &table, fingerprints, kinds, out) ||
        !to_keys(fingerprints, kinds, &keys) || !require(holds(out, keys.count * PREFIX_ROWS, 4)))
        return NULL;
    WITHOUT_GIL(keys.count, prefix_slots(&table, &keys, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(add_prefixes) {
    PrefixTable table;
    PrefixKeys keys;
    Py_buffer *cells = buffers++, *fingerprints = buffers++, *kinds = buffers++,
              *deltas = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&w*y*y*y*p", to_prefix_table, &table, cells, fingerprints, kinds,
                          deltas, &real) ||
        !to_keys(fingerprints, kinds, &keys))
        return NULL;
    const bool one_delta = holds(deltas, 1, 8);
    if (!require(fills(cells, &table) && (one_delta || holds(deltas, keys.count, 8))))
        return NULL;
    WITHOUT_GIL(keys.count, add_prefixes(&table, cells->buf, &keys, deltas->buf, one_delta, real));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(estimate_prefixes) {
    PrefixTable table;
    PrefixKeys keys;
    Py_buffer *cells = buffers++, *fingerprints = buffers++, *kinds = buffers++, *out = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&y*y*y*pw*", to_prefix_table, &table, cells, fingerprints, kinds,
                          &real, out) ||
        !to_keys(fingerprints, kinds, &keys) ||
        !require(fills(cells, &table) && holds(out, keys.count, 8)))
        return NULL;
    WITHOUT_GIL(keys.count, estimate_prefixes(&table, cells->buf, &keys, real, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(huber_scores) {
    PrefixTable table;
    PrefixKeys keys;
    Huber huber;
    Py_buffer *cells = buffers++, *fingerprints = buffers++, *kinds = buffers++,
              *offsets = buffers++, *out = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*dIIpw*", to_prefix_table, &table, cells, fingerprints,
                          kinds, offsets, &huber.limit, &huber.first_row, &huber.end_row, &real,
                          out) ||
        !to_keys(fingerprints, kinds, &keys) ||
        !require(fills(cells, &table) && holds(offsets, keys.count, 8) &&
                 holds(out, keys.count, 8) && huber.first_row < huber.end_row &&
                 huber.end_row <= PREFIX_ROWS))
        return NULL;
    huber.offsets = offsets->buf;
    WITHOUT_GIL(keys.count, decoder()->huber(&table, cells->buf, &keys, &huber, real, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(step_values) {
    PrefixTable table;
    PrefixKeys keys;
    Step step;
    Py_buffer *cells = buffers++, *fingerprints = buffers++, *kinds = buffers++,
              *values = buffers++, *confounded = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&w*y*y*w*y*(Iddd)p", to_prefix_table, &table, cells, fingerprints,
                          kinds, values, confounded, &step.first_row, &step.limit, &step.inside,
                          &step.line, &real) ||
        !to_keys(fingerprints, kinds, &keys) ||
        !require(fills(cells, &table) && holds(values, keys.count, 8) &&
                 holds(confounded, keys.count, 1) && step.first_row < PREFIX_ROWS))
        return NULL;
    step.confounded = confounded->buf;
    double moved;
    WITHOUT_GIL(keys.count,
                moved = decoder()->step(&table, cells->buf, &keys, &step, real, values->buf));
    return moved < 0 ? PyErr_NoMemory() : PyFloat_FromDouble(moved);
}

/* Paths are numbered in 32 bits, and the beam narrows over three rows before it fills `out`. */
static bool is_sound(const Search *search) {
    return search->first_row < TREE_ROWS - 3 && search->beam <= 1 << 26 &&
           search->count <= 1 << 30 && (search->start | search->count) % 4 == 0;
}

FUNCTION_WITH_BUFFERS(search_prefixes) {
    PrefixTable table;
    Py_buffer *gains = buffers++, *out = buffers++;
    unsigned first_row;
    unsigned long long start;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, "O&y*IKnw*", to_prefix_table, &table, gains, &first_row, &start,
                          &count, out))
        return NULL;
    const Search search = {gains->buf, first_row, start, count, out->len / 8};
    if (!require(holds(gains, (size_t)2 * PREFIX_ROWS * table.width, 1) &&
                 holds(out, search.beam, 8) && is_sound(&search)))
        return NULL;
    size_t found;
    WITHOUT_GIL(search.count, found = decoder()->search(&table, &search, out->buf));
    return found == SIZE_MAX ? PyErr_NoMemory() : PyLong_FromSize_t(found);
}

FUNCTION_WITH_BUFFERS(prove_prefixes) {
    PrefixTable table;
    Py_buffer *gains = buffers++, *paths = buffers++, *prices = buffers++, *totals = buffers++,
              *surpluses = buffers++;
    unsigned first_row;
    if (!PyArg_ParseTuple(args, "O&y*y*y*Iw*w*", to_prefix_table, &table, gains, paths, prices,
                          &first_row, totals, surpluses))
        return NULL;
    const Proof proof = {gains->buf, prices->buf, paths->buf, paths->len / 8, first_row};
    if (!require(holds(gains, (size_t)2 * PREFIX_ROWS * table.width, 1) &&
                 holds(paths, proof.count, 8) && holds(prices, TREE_ROWS + 1, 4) &&
                 holds(totals, KINDS * proof.count, 4) && holds(surpluses, KINDS * proof.count, 4)))
        return NULL;
    WITHOUT_GIL(proof.count, decoder()->prove(&table, &proof, totals->buf, surpluses->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(row_peaks) {
    PrefixTable table;
    Py_buffer *cells = buffers++, *out = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&y*pw*", to_prefix_table, &table, cells, &real, out) ||
        !require(fills(cells, &table) && holds(out, PREFIX_ROWS, 8)))
        return NULL;
    WITHOUT_GIL(table.width / 8, decoder()->peaks(&table, cells->buf, real, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(clipping_limit) {
    Py_buffer *cells = buffers++;
    Py_ssize_t stride;
    int real;
    if (!PyArg_ParseTuple(args, "y*np", cells, &stride, &real) ||
        !require(stride > 0 && cells->len && holds(cells, cells->len / 8, 8)))
        return NULL;
    const Sample sample = {cells->buf, (cells->len / 8 - 1) / stride + 1, stride};
    if (!require(sample.count <= MAX_SAMPLE))
        return NULL;
    const Noise noise = decoder()->noise(&sample, real);
    return Py_BuildValue("dd", noise.limit, noise.inside);
}

FUNCTION_WITH_BUFFERS(bin_cells) {
    Py_buffer *cells = buffers++, *bins = buffers++, *counts = buffers++;
    double scale;
    int real;
    if (!PyArg_ParseTuple(args, "y*dpw*w*", cells, &scale, &real, bins, counts))
        return NULL;
    const Sample all = {cells->buf, bins->len, 1};
    if (!require(holds(cells, all.count, 8) && holds(counts, BINS, 8)))
        return NULL;
    WITHOUT_GIL(all.count / 256, decoder()->bins(&all, scale, real, bins->buf, counts->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(slot_gains) {
    Py_buffer *bins = buffers++, *gains = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*w*", bins, gains, out) ||
        !require(holds(gains, BINS, 1) && holds(out, 2 * bins->len, 1)))
        return NULL;
    WITHOUT_GIL(bins->len / 256, spread_gains(bins->buf, bins->len, gains->buf, out->buf));
    Py_RETURN_NONE;
}

PyMethodDef prefix_functions[] = {
    FUNCTION(prefix_slots),   FUNCTION(add_prefixes), FUNCTION(estimate_prefixes),
    FUNCTION(huber_scores),   FUNCTION(step_values),  FUNCTION(search_prefixes),
    FUNCTION(prove_prefixes), FUNCTION(row_peaks),    FUNCTION(clipping_limit),
    FUNCTION(bin_cells),      FUNCTION(slot_gains),   {0},
};
