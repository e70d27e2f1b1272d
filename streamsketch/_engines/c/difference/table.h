/* A difference table in memory, and a key's place in it. _difference/layout.py describes both. */
#pragma once

#include "../hashes.h"
#include "field.h"

enum { LOAD, TOTAL, SUM_LIMBS = 6, CHECKSUM = TOTAL + SUM_LIMBS, STRATA = 16 };
enum { STRATA_COUNT = 256, FIRST_CELL = STRATA + STRATA_COUNT };
enum { COUNT, CHECK, CODE }; /* The lanes of a cell. */
enum { DIFFERENCE_ROWS = 4, MOST_LOAD = 1 << 24, MOST_CELLS = 1 << 28 };
enum { NAMED = 3, STRING_TAG = 63, WORD_BITS = 71, NAME_START = 14 };
enum { MOST_WORDS = (NAME_START + 8 * MAX_KEY_BYTES + WORD_BITS - 1) / WORD_BITS };

typedef struct {
    Hashing hashing;
    unsigned long long salt;
    unsigned cells, max_key_bytes;
    unsigned words; /* In a code. */
    uint32_t mask;  /* One less than the power of two that `cells` rounds up to. */
} Shape;

/* A lane is an int64 whose arithmetic may wrap. */
typedef uint64_t Lane;

INLINE uint32_t mask_for(uint32_t cells) {
    return UINT32_MAX >> leading_zeros(cells - 1);
}

/* False if the dimensions are outside their limits. */
static inline bool make_shape(Hashing hashing, uint64_t salt, uint64_t cells,
                              uint64_t max_key_bytes, Shape *out) {
    if (cells < DIFFERENCE_ROWS || cells > MOST_CELLS || max_key_bytes > MAX_KEY_BYTES)
        return false;
    const size_t words = (NAME_START + 8 * max_key_bytes + WORD_BITS - 1) / WORD_BITS;
    *out = (Shape){hashing, salt, cells, max_key_bytes, words, mask_for(cells)};
    return cells * (CODE + 2 * words) <= (size_t)1 << 31;
}

INLINE size_t cell_lanes(const Shape *shape) {
    return CODE + 2 * (size_t)shape->words;
}

INLINE size_t table_lanes(const Shape *shape) {
    return FIRST_CELL + shape->cells * cell_lanes(shape);
}

INLINE Lane *cell_at(const Shape *shape, const Lane *table, size_t cell) {
    return (Lane *)table + FIRST_CELL + cell * cell_lanes(shape);
}

INLINE Residue word_of(const Lane *cell, size_t word) {
    return (Residue){(int64_t)cell[CODE + 2 * word], (int64_t)cell[CODE + 2 * word + 1]};
}

INLINE void set_word(Lane *cell, size_t word, Residue value) {
    cell[CODE + 2 * word] = value.low, cell[CODE + 2 * word + 1] = value.high;
}

/* The cell that this one was split from. */
INLINE uint32_t parent_of(uint32_t cell) {
    return cell & (mask_for(cell + 1) >> 1);
}

INLINE uint64_t key_hash(uint64_t salt, uint64_t fingerprint, uint64_t sort) {
    return mix(fingerprint ^ salt * (sort + 1));
}

INLINE uint32_t stratum_of(uint64_t hash) {
    return 8 * trailing_zeros((uint32_t)(hash >> 32) | 1u << 31) + (hash & 7);
}

/* A key's cell in one row of a table of `cells`, from its 32 bits for that row. */
INLINE uint32_t cell_for(uint32_t bits, uint32_t row, uint32_t cells, uint32_t mask) {
    const uint32_t cell = (bits * DIFFERENCE_ROWS + row) & mask;
    return cell < cells ? cell : cell & mask >> 1;
}

INLINE void cells_for(uint64_t hash, uint32_t cells, uint32_t mask, uint32_t *out) {
    const uint64_t first = mix(hash), second = mix(first);
    out[0] = cell_for((uint32_t)first, 0, cells, mask);
    out[1] = cell_for((uint32_t)(first >> 32), 1, cells, mask);
    out[2] = cell_for((uint32_t)second, 2, cells, mask);
    out[3] = cell_for((uint32_t)(second >> 32), 3, cells, mask);
}

/* The lowest seven bits of a code. */
INLINE uint64_t head_of(uint64_t hash, uint64_t kind) {
    return kind | (hash >> 1 & 0x7C);
}

/* The code of a key that is not spelled. Any further words are zero. */
INLINE Residue short_code(uint64_t hash, uint64_t fingerprint, uint64_t kind) {
    return (Residue){(head_of(hash, kind) | fingerprint << 7) & LIMB_MASK, fingerprint >> 29};
}

/* What `delta` adds to each cell of the key whose code lies in the lanes of a cell, `key`. */
INLINE void term_of(size_t words, const Lane *key, uint64_t hash, int64_t delta, Lane *term) {
    term[COUNT] = delta;
    if (-DIGIT <= delta && delta <= DIGIT) {
        term[CHECK] = narrow_carried(delta * (int64_t)(uint32_t)hash);
        for (size_t i = 0; i < words; i++)
            set_word(term, i, scaled(word_of(key, i), delta));
        return;
    }
    term[CHECK] = (uint64_t)narrow_reduced(delta) * (uint32_t)hash % NARROW_PRIME;
    for (size_t i = 0; i < words; i++)
        set_word(term, i, times(word_of(key, i), residue_of(delta)));
}

/* `sign` is 1 or -1, here and below. */
INLINE void add_lanes(Lane *cell, const Lane *term, size_t lanes, int sign) {
    for (size_t i = 0; i < lanes; i += 2) {
        const Lane first = term[i], second = term[i + 1];
        cell[i] += sign > 0 ? first : -first, cell[i + 1] += sign > 0 ? second : -second;
    }
}

/* The total and the checksum are whole numbers, in limbs of 32 bits. */
INLINE void add_to_limbs(Lane *limbs, int64_t number, int sign) {
    limbs[0] += sign * (number & HALF_MASK), limbs[1] += sign * (number >> 32);
}

INLINE void add_to_sums(Lane *table, uint64_t hash, int64_t delta, int sign) {
    add_to_limbs(table + TOTAL, delta, sign);
    for (int i = 0; i < 2; i++, hash >>= 32) {
        const uint64_t low = (delta & HALF_MASK) * (hash & HALF_MASK);
        table[CHECKSUM + i] += sign * (low & HALF_MASK);
        table[CHECKSUM + i + 1] += sign * (low >> 32);
        add_to_limbs(table + CHECKSUM + i + 1, (delta >> 32) * (int64_t)(hash & HALF_MASK), sign);
    }
}

/* Leave all but the top limb from 0 to 2^32 - 1. */
INLINE void carry_limbs(Lane *limbs) {
    for (int i = 0; i < SUM_LIMBS - 1; i++)
        limbs[i + 1] += (int64_t)limbs[i] >> 32, limbs[i] &= HALF_MASK;
}

/* Add a whole cell to another, carried first, so that it counts as one term. */
INLINE void add_carried(Lane *cell, const Lane *other, size_t words, int sign) {
    cell[COUNT] += sign * other[COUNT];
    cell[CHECK] += sign * narrow_carried(other[CHECK]);
    for (size_t i = 0; i < words; i++) {
        const Residue term = carried(word_of(other, i));
        cell[CODE + 2 * i] += sign * term.low, cell[CODE + 2 * i + 1] += sign * term.high;
    }
}

/* Whether the count and the code are zero. */
INLINE bool is_vacant(const Lane *cell, size_t words) {
    Lane any = cell[COUNT];
    for (size_t i = 0; !any && i < words; i++) {
        const Residue word = reduced(word_of(cell, i));
        any = word.low | word.high;
    }
    return !any;
}
