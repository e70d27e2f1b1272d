/* A page of named keys, as state/pages.py lays it out, and the draw that admits a name. */
#pragma once

#include <math.h>

#include "../binding.h"
#include "table.h"

enum { TEXT = 2, BYTES, FORM_BITS = 7, EXACT = 8, ENTRY_BYTES = 29 };

typedef struct {
    double threshold, certain;
} Odds;

typedef struct {
    uint32_t count, capacity, room, longest;
    uint64_t tick, due;
    Odds odds;
    double allowance, bound;
    Value total[2]; /* A 128-bit integer, or the two floats of totals.py. */
} Heading;

typedef struct {
    Heading *heading;
    uint64_t *fingerprints;
    Value *counts;
    void *index;
    uint32_t *ends;
    uint8_t *flags, *names;
    size_t name_capacity, places;
    bool wide;
} Page;

extern PyMethodDef summary_functions[];

INLINE bool open_page(PyObject *object, Page *page) {
    if (!PyByteArray_CheckExact(object) || (size_t)PyByteArray_GET_SIZE(object) < sizeof(Heading))
        return false;
    Heading *heading = page->heading = (Heading *)PyByteArray_AS_STRING(object);
    const size_t capacity = heading->capacity, used = sizeof(Heading) + ENTRY_BYTES * capacity;
    if (!capacity || heading->count > capacity || (size_t)PyByteArray_GET_SIZE(object) < used)
        return false;
    page->fingerprints = (uint64_t *)(heading + 1);
    page->counts = page->fingerprints + capacity;
    page->index = page->counts + capacity;
    page->ends = (uint32_t *)(page->counts + 2 * capacity);
    page->flags = (uint8_t *)(page->ends + capacity);
    page->names = page->flags + capacity;
    page->name_capacity = PyByteArray_GET_SIZE(object) - used;
    /* The index has eight bytes for each entry: four short places, or two wide ones. */
    page->wide = capacity > UINT16_MAX;
    page->places = capacity * (page->wide ? 2 : 4);
    return true;
}

/* A copy of the page that can hold so many entries and bytes of names, and some more. */
PyObject *enlarged(const Page *, size_t entries, size_t bytes);

INLINE size_t name_bytes(const Page *page) {
    return page->heading->count ? page->ends[page->heading->count - 1] : 0;
}

/* An entry's number plus one, or 0 for an empty place. */
INLINE size_t entry_at(const Page *page, size_t place) {
    return page->wide ? ((uint32_t *)page->index)[place] : ((uint16_t *)page->index)[place];
}

INLINE void set_entry(const Page *page, size_t place, size_t entry) {
    if (page->wide)
        ((uint32_t *)page->index)[place] = (uint32_t)entry;
    else
        ((uint16_t *)page->index)[place] = (uint16_t)entry;
}

/* The place that holds the key, or the empty one where it belongs. */
INLINE size_t place_in(const Page *page, uint64_t fingerprint) {
    size_t place = cell_of(fingerprint, (uint32_t)page->places), entry;
    while ((entry = entry_at(page, place)) && page->fingerprints[entry - 1] != fingerprint)
        place = place + 1 < page->places ? place + 1 : 0;
    return place;
}

INLINE double size_of(Value delta, bool real) {
    return fabs(real ? as_double(delta) : (double)(int64_t)delta);
}

INLINE bool admits(Odds odds, uint64_t fingerprint, uint64_t tick, double size) {
    const uint32_t draw = (fingerprint ^ tick) * 0x9E3779B97F4A7C15 >> 32;
    return (size > draw * (odds.threshold * 0x1p-32)) | (size > odds.certain);
}
