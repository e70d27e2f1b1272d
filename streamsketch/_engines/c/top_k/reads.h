/* Reading a prefix table: the median of each key's cells. */
#pragma once

#include "rows.h"

/* A group's cells in one row, and the masks to negate them by. */
typedef struct {
    _Alignas(64) uint32_t cells[LANES];
    int32_t masks[LANES];
} Places;

INLINE void find_places(const PrefixTable *table, size_t number, const Group *group,
                        Places *restrict out) {
    const Row row = row_of(table, number);
    const uint32_t *upper = upper_for(group, number), *lower = group->lower;
    for (size_t i = 0; i < LANES; i++) {
        const uint32_t hash = row_hash(row, upper[i], lower[i]);
        out->cells[i] = narrow_hash_cell(row, hash);
        out->masks[i] = hash_mask(hash) ^ -(lower[i] & 1);
    }
    for (size_t i = 0; !is_narrow(row) && i < LANES; i++)
        out->cells[i] = hash_cell(row, row_hash(row, upper[i], lower[i]));
}

/* Callers find many places, then fetch them all, then use them: no load waits for a store. */
INLINE void fetch(const Value *row, const Places *places, Value *restrict out) {
    UNROLL(16)
    for (size_t i = 0; i < LANES; i += 2) {
        uint64_t pair;
        memcpy(&pair, &places->cells[i], sizeof pair);
        out[i] = row[(uint32_t)pair], out[i + 1] = row[pair >> 32];
    }
}

INLINE void read_group(const PrefixTable *table, const Value *cells, const Group *group, bool real,
                       Value (*restrict out)[LANES]) {
    Places places[PREFIX_ROWS];
    for (size_t row = 0; row < PREFIX_ROWS; row++)
        find_places(table, row, group, &places[row]);
    for (size_t row = 0; row < PREFIX_ROWS; row++)
        fetch(cells + row * table->width, &places[row], out[row]);
    for (size_t row = 0; row < PREFIX_ROWS; row++)
        for (size_t i = 0; i < LANES; i++)
            out[row][i] = negate_if(out[row][i], places[row].masks[i], real);
}

INLINE Value lesser(Value a, Value b, bool real) {
    if (real)
        return from_double(as_double(a) < as_double(b) ? as_double(a) : as_double(b));
    return (int64_t)a < (int64_t)b ? (int64_t)a : (int64_t)b;
}

INLINE Value greater(Value a, Value b, bool real) {
    if (real)
        return from_double(as_double(a) > as_double(b) ? as_double(a) : as_double(b));
    return (int64_t)a > (int64_t)b ? (int64_t)a : (int64_t)b;
}

enum { HALF = PREFIX_ROWS / 2, COMPARISONS = 63 };

/* Batcher's odd-even merge sort of 16 values. Each byte names two of them. */
static const uint8_t NETWORK[COMPARISONS] = {
    0x01, 0x23, 0x45, 0x67, 0x89, 0xAB, 0xCD, 0xEF, 0x02, 0x13, 0x46, 0x57, 0x8A, 0x9B, 0xCE, 0xDF,
    0x12, 0x56, 0x9A, 0xDE, 0x04, 0x15, 0x26, 0x37, 0x8C, 0x9D, 0xAE, 0xBF, 0x24, 0x35, 0xAC, 0xBD,
    0x12, 0x34, 0x56, 0x9A, 0xBC, 0xDE, 0x08, 0x19, 0x2A, 0x3B, 0x4C, 0x5D, 0x6E, 0x7F, 0x48, 0x59,
    0x6A, 0x7B, 0x24, 0x35, 0x68, 0x79, 0xAC, 0xBD, 0x12, 0x34, 0x56, 0x78, 0x9A, 0xBC, 0xDE,
};

/* Sort each lane of 16 rows. Unrolled, the network stays in registers. */
INLINE void sort_half(Value (*rows)[LANES], bool real) {
    for (size_t i = 0; i < LANES; i++) {
        Value lane[HALF];
        UNROLL(16)
        for (size_t row = 0; row < HALF; row++)
            lane[row] = rows[row][i];
        UNROLL(63)
        for (size_t step = 0; step < COMPARISONS; step++) {
            const size_t low = NETWORK[step] >> 4, high = NETWORK[step] & 15;
            const Value a = lane[low], b = lane[high];
            lane[low] = lesser(a, b, real), lane[high] = greater(a, b, real);
        }
        UNROLL(16)
        for (size_t row = 0; row < HALF; row++)
            rows[row][i] = lane[row];
    }
}

INLINE void estimate_groups(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                            bool real, Value *out) {
    Group group;
    _Alignas(64) Value rows[PREFIX_ROWS][LANES], medians[LANES];
    for (size_t start = 0; start < keys->count; start += LANES) {
        const size_t count = take_group(keys, start, &group);
        read_group(table, cells, &group, real, rows);
        for (size_t row = 0; row < PREFIX_ROWS; row += HALF)
            sort_half(rows + row, real);
        /* Pair one sorted half with the other reversed: each pair straddles the median. */
        for (size_t i = 0; i < LANES; i++) {
            Value below = lesser(rows[0][i], rows[PREFIX_ROWS - 1][i], real);
            Value above = greater(rows[0][i], rows[PREFIX_ROWS - 1][i], real);
            UNROLL(16)
            for (size_t row = 1; row < HALF; row++) {
                const Value a = rows[row][i], b = rows[PREFIX_ROWS - 1 - row][i];
                below = greater(below, lesser(a, b, real), real);
                above = lesser(above, greater(a, b, real), real);
            }
            medians[i] = midpoint(below, above, real);
        }
        memcpy(out + start, medians, count * sizeof *out);
    }
}
