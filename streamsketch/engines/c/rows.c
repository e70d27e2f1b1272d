/* Filling, dropping and dividing the rows of a column. numpy_keys.py states the contracts. */
#include "binding.h"

static PyObject *py_fill(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER words = {0}, mask = {0};
    unsigned long long word;
    if (!PyArg_ParseTuple(args, "w*y*K", &words, &mask, &word) ||
        !require(holds(&words, mask.len, 8)))
        return NULL;
    path->fill(words.buf, mask.buf, mask.len, word);
    Py_RETURN_NONE;
}

static PyObject *py_drop(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER words = {0}, mask = {0}, out = {0};
    if (!PyArg_ParseTuple(args, "y*y*w*", &words, &mask, &out) ||
        !require(holds(&words, mask.len, 8) && holds(&out, mask.len, 8)))
        return NULL;
    const uint64_t *from = words.buf;
    const uint8_t *dropped = mask.buf;
    uint64_t *to = out.buf;
    size_t kept = 0;
#pragma GCC unroll 4
    for (size_t i = 0, count = mask.len; i < count; i++) {
        to[kept] = from[i];
        kept += !dropped[i];
    }
    return PyLong_FromSize_t(kept);
}

typedef struct {
    uint64_t label;
    size_t number; /* Plus one, so that 0 is an empty place. */
} Label;

INLINE Label *find_label(Label *places, int bits, uint64_t label) {
    size_t place = label * 0x9E3779B97F4A7C15 >> (64 - bits);
    while (places[place].label != label && places[place].number)
        place = (place + 1) & (((size_t)1 << bits) - 1);
    return &places[place];
}

/* Number the labels and count each in `ends`. Returns how many differ, or 0 if memory ran out. */
static size_t number_labels(const uint64_t *labels, size_t count, uint32_t *numbers,
                            int64_t *ends) {
    int bits = 11; /* So sparse that a hundred labels seldom collide. */
    Label *places = calloc((size_t)1 << bits, sizeof *places);
    size_t known = 0;
    for (size_t i = 0; places && i < count; i++) {
        Label *found = find_label(places, bits, labels[i]);
        if (!found->number)
            ends[known] = 0, *found = (Label){labels[i], ++known};
        ends[numbers[i] = (uint32_t)found->number - 1]++;
        if (known >> (bits - 1)) {
            Label *larger = calloc((size_t)4 << bits, sizeof *larger);
            for (size_t place = 0; larger && place < (size_t)1 << bits; place++)
                if (places[place].number)
                    *find_label(larger, bits + 2, places[place].label) = places[place];
            free(places);
            places = larger, bits += 2;
        }
    }
    known = places ? known : 0;
    free(places);
    return known;
}

static size_t partition(const uint64_t *labels, size_t count, int64_t *order, int64_t *ends) {
    uint32_t *numbers = malloc(count * sizeof *numbers);
    const size_t known = numbers ? number_labels(labels, count, numbers, ends) : 0;
    for (size_t number = 0, start = 0; number < known; number++) {
        const size_t size = ends[number];
        ends[number] = start, start += size;
    }
    for (size_t i = 0; known && i < count; i++)
        order[ends[numbers[i]]++] = i;
    free(numbers);
    return known;
}

static PyObject *py_partition(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER labels = {0}, order = {0}, ends = {0};
    if (!PyArg_ParseTuple(args, "y*w*w*", &labels, &order, &ends))
        return NULL;
    const size_t count = labels.len / 8;
    if (!require(holds(&labels, count, 8) && holds(&order, count, 8) && holds(&ends, count, 8) &&
                 count < UINT32_MAX))
        return NULL;
    size_t known;
    WITHOUT_GIL(count, known = partition(labels.buf, count, order.buf, ends.buf));
    return known || !count ? PyLong_FromSize_t(known) : PyErr_NoMemory();
}

PyMethodDef row_functions[] = {
    FUNCTION(fill),
    FUNCTION(drop),
    FUNCTION(partition),
    {0},
};
