/* The loops of a summary of named keys. numpy_summary.py states the contracts. */
#include "summary.h"

#include "functions.h"

enum { TALLY_BLOCK = 1024, PLACES_PER_KEY = 4, SMALL_PAGE = 100 };

/* Entries are numbered from 1. Entry 0 stands for every empty place. */
typedef struct {
    uint64_t *fingerprints;
    Value *counts;
    uint32_t *index;
    size_t count, mask;
} Tally;

INLINE uint32_t *place_of(const Tally *tally, uint64_t fingerprint) {
    size_t place = fingerprint & tally->mask;
    while (tally->index[place] && tally->fingerprints[tally->index[place]] != fingerprint)
        place = (place + 1) & tally->mask;
    return &tally->index[place];
}

/* Keep the index sparse, and able to take a whole block of newcomers. */
static bool make_room(Tally *tally, size_t coming) {
    const size_t wanted = PLACES_PER_KEY * tally->count + 2 * coming;
    if (tally->index && wanted <= tally->mask)
        return true;
    while (tally->mask < wanted)
        tally->mask = 2 * tally->mask + 1;
    free(tally->index);
    if (!(tally->index = calloc(tally->mask + 1, sizeof *tally->index)))
        return false;
    for (size_t entry = 1; entry <= tally->count; entry++)
        *place_of(tally, tally->fingerprints[entry]) = (uint32_t)entry;
    return true;
}

typedef struct {
    PrefixTable table;
    Value *cells; /* NULL while every key is held. */
    PrefixKeys keys;
    const Value *deltas;
    bool one_delta;
    Odds odds;
    unsigned long long tick;
    int64_t *origins;
} Task;

/* Whether a key is held is a coin toss, so the first pass has no branch: it counts the keys that
   lie in their first place, and lists the others. */
INLINE bool run_tally(Tally *tally, Task task, bool real) {
    uint32_t rest[TALLY_BLOCK];
    uint64_t missed[TALLY_BLOCK];
    uint8_t kinds[TALLY_BLOCK];
    Value deltas[TALLY_BLOCK];
    const uint64_t *keys = task.keys.fingerprints;
    const size_t stride = !task.one_delta;
    for (size_t start = 0; start < task.keys.count; start += TALLY_BLOCK) {
        const size_t stop = smaller(start + TALLY_BLOCK, task.keys.count);
        if (!make_room(tally, stop - start))
            return false;
        Tally local = *tally;
        size_t left = 0, misses = 0;
        for (size_t i = start; i < stop; i++) {
            const uint32_t entry = local.index[keys[i] & local.mask];
            const Value hit = -(Value)((local.fingerprints[entry] == keys[i]) & (entry != 0));
            local.counts[entry] = plus(local.counts[entry], task.deltas[i * stride] & hit, real);
            rest[left] = (uint32_t)(i - start);
            left += 1 + hit;
        }
        for (size_t j = 0; j < left; j++) {
            const size_t i = start + rest[j];
            const Value delta = task.deltas[i * stride];
            uint32_t *place = place_of(&local, keys[i]);
            if (*place) {
                local.counts[*place] = plus(local.counts[*place], delta, real);
            } else if (admits(task.odds, keys[i], task.tick + i, size_of(delta, real))) {
                *place = (uint32_t)++local.count;
                local.fingerprints[local.count] = keys[i], local.counts[local.count] = delta;
                *task.origins++ = (int64_t)i;
            } else {
                missed[misses] = keys[i], kinds[misses] = task.keys.kinds[i];
                deltas[misses++] = delta;
            }
        }
        tally->count = local.count;
        if (task.cells)
            add_prefixes(&task.table, task.cells, &(PrefixKeys){misses, missed, kinds}, deltas,
                         false, real);
    }
    return true;
}

static PyObject *py_tally(PyObject *Py_UNUSED(module), PyObject *args) {
    Task task;
    BUFFER cells = {0}, known = {0}, counts = {0}, keys = {0}, kinds = {0}, deltas = {0};
    BUFFER origins = {0};
    int real;
    if (!PyArg_ParseTuple(args, "O&w*y*w*y*y*y*(dd)Kpw*", to_prefix_table, &task.table, &cells,
                          &known, &counts, &keys, &kinds, &deltas, &task.odds.threshold,
                          &task.odds.certain, &task.tick, &real, &origins))
        return NULL;
    const size_t old = known.len / 8, count = kinds.len, most = old + count + 1;
    task.one_delta = holds(&deltas, 1, 8);
    if (!require((!cells.len || holds(&cells, (size_t)PREFIX_ROWS * task.table.width, 8)) &&
                 holds(&known, old, 8) && holds(&counts, most, 8) && holds(&keys, count, 8) &&
                 (task.one_delta || holds(&deltas, count, 8)) && holds(&origins, count, 8) &&
                 most < UINT32_MAX))
        return NULL;
    task.cells = cells.len ? cells.buf : NULL;
    task.keys = (PrefixKeys){count, keys.buf, kinds.buf};
    task.deltas = deltas.buf, task.origins = origins.buf;
    Tally tally = {malloc(8 * most), counts.buf, NULL, old, 0};
    bool done = tally.fingerprints;
    if (done) {
        tally.fingerprints[0] = tally.counts[0] = 0;
        for (size_t i = 0; i < old; i++)
            tally.fingerprints[i + 1] = ((const uint64_t *)known.buf)[i];
        WITHOUT_GIL(count,
                    done = real ? run_tally(&tally, task, true) : run_tally(&tally, task, false));
    }
    free(tally.fingerprints);
    free(tally.index);
    return done ? PyLong_FromSize_t(tally.count - old) : PyErr_NoMemory();
}

static PyObject *py_join_spans(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER text = {0}, all_starts = {0}, all_lengths = {0};
    if (!PyArg_ParseTuple(args, "y*y*y*", &text, &all_starts, &all_lengths))
        return NULL;
    const size_t count = all_starts.len / 8, size = text.len;
    const uint64_t *starts = all_starts.buf, *lengths = all_lengths.buf;
    bool sound = holds(&all_starts, count, 8) && holds(&all_lengths, count, 8);
    size_t total = 0;
    for (size_t i = 0; sound && i < count; total += lengths[i++])
        sound = starts[i] <= size && lengths[i] <= size - starts[i] && total <= PY_SSIZE_T_MAX / 2;
    PyObject *joined = require(sound) ? PyBytes_FromStringAndSize(NULL, total) : NULL;
    for (size_t i = 0, at = 0; joined && i < count; at += lengths[i++])
        memcpy(PyBytes_AS_STRING(joined) + at, (const char *)text.buf + starts[i], lengths[i]);
    return joined;
}

static void index_page(const Page *page) {
    memset(page->index, 0, 8 * (size_t)page->heading->capacity);
    for (size_t entry = 0; entry < page->heading->count; entry++)
        set_entry(page, place_in(page, page->fingerprints[entry]), entry + 1);
}

/* Small pages are the many, and get less to spare. A page may exceed its room by a 32nd, so that
   it seldom lacks one kind of space and not the other. */
PyObject *enlarged(const Page *page, size_t entries, size_t bytes) {
    const size_t count = page->heading->count, room = page->heading->room;
    const double most = (double)(room + room / 32) / (ENTRY_BYTES * entries + bytes);
    const double spare = fmin(count < SMALL_PAGE ? 1.25 : 1.6, most);
    const size_t capacity = (size_t)(entries * spare);
    const size_t size = sizeof(Heading) + ENTRY_BYTES * capacity + (size_t)(bytes * spare);
    PyObject *object = PyByteArray_FromStringAndSize(NULL, size);
    if (!object)
        return NULL;
    Heading *heading = memset(PyByteArray_AS_STRING(object), 0, size);
    *heading = *page->heading, heading->capacity = (uint32_t)capacity;
    Page copy = {0};
    open_page(object, &copy);
    memcpy(copy.fingerprints, page->fingerprints, count * sizeof *copy.fingerprints);
    memcpy(copy.counts, page->counts, count * sizeof *copy.counts);
    memcpy(copy.ends, page->ends, count * sizeof *copy.ends);
    memcpy(copy.flags, page->flags, count);
    memcpy(copy.names, page->names, name_bytes(page));
    index_page(&copy);
    return object;
}

static PyObject *py_index_summary(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *object;
    Page page;
    if (!PyArg_ParseTuple(args, "O", &object) || !require(open_page(object, &page)))
        return NULL;
    index_page(&page);
    Py_RETURN_NONE;
}

PyMethodDef summary_functions[] = {
    FUNCTION(tally),
    FUNCTION(join_spans),
    FUNCTION(index_summary),
    {0},
};
