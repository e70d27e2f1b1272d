/* A table as bytes: its sums and strata, and runs of cells. _difference/runs.py has the twins. */
#pragma once

#include "table.h"

enum { WORD_BYTES = 9, MOST_COUNT_BYTES = 10 };

enum { TOTAL_LIMBS = 4, SUMS_BYTES = 4 * (TOTAL_LIMBS + SUM_LIMBS) };
enum {
    STRATA_START = SUMS_BYTES + STRATA_COUNT / 8,
    MOST_HEAD_BYTES = STRATA_START + 4 * STRATA_COUNT
};

/* Those that pack return how many bytes they wrote. Those that unpack add to the table, and return
   how many they read, or -1 if the bytes are damaged. */

static inline size_t pack_head(const Lane *table, uint8_t *out) {
    Lane limbs[2 * SUM_LIMBS];
    memcpy(limbs, table + TOTAL, sizeof limbs);
    carry_limbs(limbs), carry_limbs(limbs + SUM_LIMBS);
    for (int i = 0; i < SUMS_BYTES / 4; i++)
        memcpy(out + 4 * i, limbs + (i < TOTAL_LIMBS ? i : i - TOTAL_LIMBS + SUM_LIMBS), 4);
    memset(out + SUMS_BYTES, 0, STRATA_COUNT / 8);
    size_t at = STRATA_START;
    for (int i = 0; i < STRATA_COUNT; i++) {
        const uint32_t stratum = (uint32_t)narrow_reduced(table[STRATA + i]);
        out[SUMS_BYTES + i / 8] |= (stratum != 0) << i % 8;
        if (stratum)
            memcpy(out + at, &stratum, 4), at += 4;
    }
    return at;
}

/* False for the lowest number, which has no opposite. */
static inline bool unpack_sum(Lane *limbs, int count, const uint8_t *data) {
    Lane lower = 0;
    for (int i = 0; i < count - 1; i++)
        lower |= limbs[i] = load(data + 4 * i, 4);
    const int32_t top = (int32_t)load(data + 4 * (count - 1), 4);
    limbs[count - 1] = top;
    return lower || top != INT32_MIN;
}

/* Into an empty table. */
static inline ptrdiff_t unpack_head(Lane *table, const uint8_t *data, size_t length) {
    size_t at = STRATA_START;
    if (length < at || !unpack_sum(table + TOTAL, TOTAL_LIMBS, data) ||
        !unpack_sum(table + CHECKSUM, SUM_LIMBS, data + 4 * TOTAL_LIMBS))
        return -1;
    for (int i = 0; i < STRATA_COUNT; i++)
        if (data[SUMS_BYTES + i / 8] >> i % 8 & 1 &&
            ((at += 4) > length || (table[STRATA + i] = load(data + at - 4, 4)) >= NARROW_PRIME))
            return -1;
    return at;
}

INLINE size_t most_run_bytes(const Shape *shape, size_t count) {
    return (count + 7) / 8 + count * (MOST_COUNT_BYTES + 4 + WORD_BYTES * (size_t)shape->words);
}

static inline size_t pack_run(const Shape *given, const Lane *table, size_t start, size_t stop,
                              bool checks, uint8_t *restrict out) {
    const Shape shape = *given;
    uint8_t *at = out + (stop - start + 7) / 8;
    memset(out, 0, at - out);
    Lane previous = 0;
    for (size_t i = 0; i < stop - start; i++) {
        const Lane *cell = cell_at(&shape, table, start + i);
        const uint32_t check = checks && cell[CHECK] ? (uint32_t)narrow_reduced(cell[CHECK]) : 0;
        if (!check && is_vacant(cell, shape.words))
            continue;
        out[i / 8] |= 1 << i % 8;
        uint64_t step = cell[COUNT] - previous;
        for (step = step << 1 ^ -(step >> 63); step >= 128; step >>= 7)
            *at++ = (uint8_t)(step | 128);
        *at++ = (uint8_t)step, previous = cell[COUNT];
        for (size_t word = 0; word < shape.words; word++, at += WORD_BYTES) {
            const Residue sum = reduced(word_of(cell, word));
            const uint64_t low = sum.low | (uint64_t)sum.high << LIMB_BITS;
            memcpy(at, &low, 8);
            at[8] = (uint8_t)(sum.high >> (64 - LIMB_BITS));
        }
        if (checks)
            memcpy(at, &check, 4), at += 4;
    }
    return at - out;
}

static inline ptrdiff_t unpack_run(const Shape *given, Lane *restrict table, size_t start,
                                   size_t stop, bool checks, int sign, const uint8_t *data,
                                   size_t length) {
    const Shape shape = *given;
    const size_t count = stop - start, fixed = WORD_BYTES * (size_t)shape.words + 4 * checks;
    size_t at = (count + 7) / 8;
    if (length < at || (count % 8 && data[at - 1] >> count % 8))
        return -1;
    Lane read[CODE + 2 * MOST_WORDS];
    read[COUNT] = read[CHECK] = 0;
    for (size_t i = 0; i < count; i++) {
        if (!(data[i / 8] >> i % 8 & 1))
            continue;
        uint64_t step = 0, digit = 128;
        for (int shift = 0; digit >= 128; shift += 7) {
            if (at == length || ((digit = data[at++]) > 1 && shift == 63))
                return -1;
            step |= (digit & 127) << shift;
        }
        if (length - at < fixed)
            return -1;
        read[COUNT] += step >> 1 ^ -(step & 1);
        for (size_t word = 0; word < shape.words; word++, at += WORD_BYTES) {
            const Residue sum = {load(data + at, 8) & LIMB_MASK,
                                 load(data + at + 1, 8) >> (LIMB_BITS - 8)};
            if (sum.high == LIMB_MASK && sum.low > LIMB_MASK - WIDE_GAP)
                return -1;
            set_word(read, word, sum);
        }
        if (checks && (read[CHECK] = load(data + (at += 4) - 4, 4)) >= NARROW_PRIME)
            return -1;
        if (start + i < shape.cells)
            add_lanes(cell_at(&shape, table, start + i), read, cell_lanes(&shape), sign);
    }
    return at;
}
