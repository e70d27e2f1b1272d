/* Peeling a difference table. The contract is on the twin in _difference/peeling.py. */
#pragma once

#include "table.h"

/* A found key has these lanes, and then those of its code. */
enum { FOUND_VALUE, FOUND_WORD, FOUND_SORT, FOUND_FINGERPRINT, FOUND_CODE };

typedef struct {
    Lane *table, *found;
    uint8_t *flags; /* One for each cell. */
    size_t found_count, found_room;
    bool whole;
} Peeling;

INLINE size_t found_lanes(const Shape *shape) {
    return FOUND_CODE + 2 * (size_t)shape->words;
}

/* Returns 1 if nothing is left, 0 if something is, and -1 without memory. */
int difference_peel(const Shape *, Peeling *, uint32_t start, uint32_t stop);
