/* Filling, dropping, dividing and narrowing a column. numpy_rows.py states the contracts. */
#include "rows.h"

FUNCTION_WITH_BUFFERS(fill) {
    Py_buffer *words = buffers++, *mask = buffers++;
    unsigned long long word;
    if (!PyArg_ParseTuple(args, "w*y*K", words, mask, &word) ||
        !require(holds(words, mask->len, 8)))
        return NULL;
    path->fill(words->buf, mask->buf, mask->len, word);
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(drop) {
    Py_buffer *words = buffers++, *mask = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*w*", words, mask, out) ||
        !require(holds(words, mask->len, 8) && holds(out, mask->len, 8)))
        return NULL;
    const uint64_t *from = words->buf;
    const uint8_t *dropped = mask->buf;
    uint64_t *to = out->buf;
    size_t kept = 0;
    UNROLL(4)
    for (size_t i = 0, count = mask->len; i < count; i++) {
        to[kept] = from[i];
        kept += !dropped[i];
    }
    return PyLong_FromSize_t(kept);
}

/* `places` hold a label's number plus one, and 0 when empty. `known` lists the labels from 1. */
typedef struct {
    uint32_t *places;
    uint64_t *known;
    int bits;
} Labels;

INLINE uint32_t *find_label(Labels labels, uint64_t label) {
    size_t place = label * 0x9E3779B97F4A7C15 >> (64 - labels.bits);
    while (labels.places[place] && labels.known[labels.places[place]] != label)
        place = (place + 1) & (((size_t)1 << labels.bits) - 1);
    return &labels.places[place];
}

static bool enlarge(Labels *labels, size_t count) {
    free(labels->places);
    labels->bits += 2;
    labels->places = calloc((size_t)1 << labels->bits, sizeof *labels->places);
    for (size_t number = 1; labels->places && number <= count; number++)
        *find_label(*labels, labels->known[number]) = (uint32_t)number;
    return labels->places;
}

/* Number the rows from `row` on, and return the first whose label is new. */
static size_t number_known(const Labels labels, const uint64_t *column, size_t row, size_t count,
                           uint32_t *restrict numbers, int64_t *restrict sizes) {
    for (uint32_t number; row < count && (number = *find_label(labels, column[row])); row++)
        sizes[numbers[row] = number - 1]++;
    return row;
}

/* Returns how many labels differ, or 0 if memory ran out. */
static size_t number_labels(const uint64_t *column, size_t count, uint32_t *numbers,
                            int64_t *firsts, int64_t *sizes) {
    /* So sparse at first that a hundred labels seldom collide. */
    Labels labels = {NULL, malloc(8 * (count + 1)), 11};
    size_t distinct = 0, row = 0;
    bool sound = labels.known && enlarge(&labels, 0);
    while (sound && (row = number_known(labels, column, row, count, numbers, sizes)) < count) {
        const uint64_t label = column[row];
        firsts[distinct] = row, sizes[distinct] = 1, numbers[row++] = (uint32_t)distinct++;
        labels.known[distinct] = label;
        *find_label(labels, label) = (uint32_t)distinct;
        sound = !(distinct >> (labels.bits - 2)) || enlarge(&labels, distinct);
    }
    free(labels.places);
    free(labels.known);
    return sound ? distinct : 0;
}

FUNCTION_WITH_BUFFERS(number_labels) {
    Py_buffer *labels = buffers++, *numbers = buffers++, *firsts = buffers++, *sizes = buffers++;
    if (!PyArg_ParseTuple(args, "y*w*w*w*", labels, numbers, firsts, sizes))
        return NULL;
    const size_t count = labels->len / 8;
    if (!require(holds(labels, count, 8) && holds(numbers, count, 4) && holds(firsts, count, 8) &&
                 holds(sizes, count, 8) && count < UINT32_MAX))
        return NULL;
    size_t known;
    WITHOUT_GIL(count,
                known = number_labels(labels->buf, count, numbers->buf, firsts->buf, sizes->buf));
    return known || !count ? PyLong_FromSize_t(known) : PyErr_NoMemory();
}

FUNCTION_WITH_BUFFERS(spread) {
    Py_buffer *words = buffers++, *all_numbers = buffers++, *starts = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "y*y*w*w*", words, all_numbers, starts, out))
        return NULL;
    const size_t count = words->len / 8, known = starts->len / 8;
    if (!require(holds(words, count, 8) && holds(all_numbers, count, 4) &&
                 holds(starts, known, 8) && holds(out, count, 8)))
        return NULL;
    const uint32_t *numbers = all_numbers->buf;
    const uint64_t *from = words->buf;
    uint64_t *restrict next = starts->buf, *restrict to = out->buf;
    for (size_t i = 0; i < count; i++) {
        if (numbers[i] >= known || next[numbers[i]] >= count)
            return require(false), NULL;
        uint64_t *target = &to[next[numbers[i]]++];
        /* There are more streams of writes than the processor follows by itself. */
        PREFETCH((void *)((uintptr_t)target + 128), 1);
        *target = from[i];
    }
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(narrow) {
    Py_buffer *buffer = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "y*p", buffer, &real) ||
        !require(holds(buffer, buffer->len / 8, 8)))
        return NULL;
    const Value *counters = buffer->buf;
    const size_t count = buffer->len / 8;
    const size_t width = real ? 8 : path->stored_width(counters, count);
    PyObject *out = PyBytes_FromStringAndSize(NULL, count * width);
    if (out)
        WITHOUT_GIL(count / 64, path->narrow(counters, count, width, real, PyBytes_AS_STRING(out)));
    return out;
}

PyMethodDef row_functions[] = {
    FUNCTION(fill),   FUNCTION(drop),   FUNCTION(number_labels),
    FUNCTION(spread), FUNCTION(narrow), {0},
};
