/* The native state of a TopKSketch. _top_k/summary.py is its specification. */
#pragma once

#include "cells.h"
#include "entries.h"

typedef struct {
    State state;
    Value total[2]; /* A 128-bit integer, or the two floats of _state/totals.py. */
    /* Without cells, an entry whose count is zero is as good as absent, and is not in `size`. */
    Entries entries;
    Cells *cells;
} Summary;

/* What the entries and their names may take, as in _top_k/retention.py. */
INLINE size_t room_for(const Matrix *matrix, bool exact) {
    const size_t free = matrix->budget - (exact ? 0 : 8 * cell_count(matrix) + 8 + 17 * BACKLOG);
    return (free - 256 - matrix->budget / 512) * 32 / 33;
}

INLINE size_t longest_name(const Matrix *matrix, bool exact) {
    return exact ? matrix->budget / 2 : room_for(matrix, false) / 4;
}

/* A block may exceed the room by a 32nd, so that it seldom lacks one kind of space alone. */
INLINE size_t largest_block(size_t room) {
    return room + room / 32;
}

/* Hold a key that was not found at `place`, under a name that has been cut to length. */
INLINE bool admit(Summary *self, size_t place, Pair pair, uint8_t flags, const uint8_t *name,
                  size_t length, size_t room) {
    Entries *entries = &self->entries;
    if (!has_space(entries, length)) {
        if (!make_space(entries, length, largest_block(room), !self->cells,
                        self->state.matrix->real))
            return false;
        find_entry(entries, pair.fingerprint, &place);
    }
    append_entry(entries, pair, flags, name, length);
    hold_at(entries, place, entries->count);
    return true;
}

/* Add to an entry's count. Without cells, that may make it absent, or present again. */
INLINE void add_to_count(Summary *self, size_t entry, Value delta, bool real) {
    Entries *entries = &self->entries;
    const Value before = entries->pairs[entry].count, after = plus(before, delta, real);
    entries->pairs[entry].count = after;
    if (!self->cells && !(before << real) != !(after << real)) {
        const uint32_t bytes = (uint32_t)(ENTRY_BYTES + name_length(entries, entry));
        entries->size += (before << real) ? -bytes : bytes;
    }
}

/* Bring the block of entries within the budget. */
INLINE void trim(Summary *self) {
    const size_t most = largest_block(room_for(self->state.matrix, !self->cells));
    if (block_bytes(&self->entries) > most)
        compact_entries(&self->entries, !self->cells, self->state.matrix->real, SIZE_MAX, most);
}

/* The total's magnitude, up to 2**63 for integers. */
INLINE double total_size(const Summary *self) {
    const bool negative = self->total[1] >> 63;
    if (self->state.matrix->real)
        return fabs(as_double(self->total[0]));
    const bool fits =
        self->total[1] == -(Value)negative && (bool)(self->total[0] >> 63) == negative;
    return fits ? size_of(self->total[0], false) : 0x1p63;
}
