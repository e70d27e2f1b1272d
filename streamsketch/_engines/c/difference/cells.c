#include "cells.h"

#include "../dispatch.h"
#include "../lanes.h"

enum { SHORT_LANES = CODE + 2, WORTH_A_BLOCK = 8, CACHED_CELLS = 1 << 14 };

void difference_reduce(const Shape *shape, Lane *table) {
    carry_limbs(table + TOTAL), carry_limbs(table + CHECKSUM);
    for (size_t i = STRATA; i < FIRST_CELL; i++)
        table[i] = narrow_reduced(table[i]);
    for (size_t i = 0; i < shape->cells; i++) {
        Lane *cell = cell_at(shape, table, i);
        cell[CHECK] = narrow_reduced(cell[CHECK]);
        for (size_t word = 0; word < shape->words; word++)
            set_word(cell, word, reduced(word_of(cell, word)));
    }
    table[LOAD] = 1;
}

void difference_fold(const Shape *shape, Lane *table, uint32_t cells) {
    const Shape local = *shape;
    for (uint32_t i = local.cells; i-- > cells;)
        add_carried(cell_at(&local, table, parent_of(i)), cell_at(&local, table, i), local.words,
                    1);
}

INLINE void raise_load(const Shape *shape, Lane *table, size_t load) {
    if ((table[LOAD] += load) > MOST_LOAD)
        difference_reduce(shape, table);
}

/* All but the first `words` of the code are zero. */
INLINE void add_code(const Shape *shape, Lane *table, size_t words, Lane *key, uint64_t hash,
                     int64_t delta) {
    uint32_t cells[DIFFERENCE_ROWS];
    term_of(words, key, hash, delta, key);
    cells_for(hash, shape->cells, shape->mask, cells);
    for (int row = 0; row < DIFFERENCE_ROWS; row++)
        add_lanes(cell_at(shape, table, cells[row]), key, CODE + 2 * words, 1);
    table[STRATA + stratum_of(hash)] += key[CHECK];
    add_to_sums(table, hash, delta, 1);
    raise_load(shape, table, 1);
}

void difference_add_spelled(const Shape *shape, Lane *table, Lane *key, uint64_t hash,
                            int64_t delta) {
    add_code(shape, table, shape->words, key, hash, delta);
}

void difference_add_one(const Shape *shape, Lane *table, uint64_t fingerprint, uint8_t kind,
                        int64_t delta) {
    const uint64_t hash = key_hash(shape->salt, fingerprint, kind);
    Lane key[SHORT_LANES];
    set_word(key, 0, short_code(hash, fingerprint, kind));
    add_code(shape, table, 1, key, hash, delta);
}

/* Updates of keys that are not spelled. */
typedef struct {
    const uint64_t *fingerprints;
    const uint8_t *kinds;
    const int64_t *deltas;
    bool one_delta;
} Keys;

#ifdef VECTOR
typedef Lane Quad VECTOR(32, 8);
#define ADD_QUAD(to, term) (*(Quad *)(to) += term)
#else
typedef struct {
    Lane lanes[4];
} Quad;
#define ADD_QUAD(to, term)                                                                         \
    for (int lane = 0; lane < 4; lane++)                                                           \
    (to)[lane] += term.lanes[lane]
#endif

/* Updates with deltas of at most DIGIT in magnitude. */
typedef struct {
    _Alignas(64) Lane terms[BLOCK_KEYS][SHORT_LANES];
    uint64_t hashes[BLOCK_KEYS];
    uint32_t starts[2][2 * BLOCK_KEYS]; /* The first lane of a key's cell in each of two rows. */
    size_t count;
} Block;

/* `deltas` is NULL if all are 1. Every loop here vectorises. */
INLINE void prepare(const Shape *shape, Lane *table, const uint64_t *fingerprints,
                    const uint8_t *kinds, const int64_t *deltas, Block *restrict block) {
    const size_t count = block->count;
    const uint32_t cells = shape->cells, mask = shape->mask, lanes = (uint32_t)cell_lanes(shape);
    const uint64_t salt = shape->salt;
    uint64_t wide_kinds[BLOCK_KEYS];
    union {
        uint64_t words[BLOCK_KEYS];
        uint32_t halves[2 * BLOCK_KEYS];
    } bits;
    int64_t total = 0, low = 0, high = 0;
    for (size_t i = 0; i < count; i++)
        wide_kinds[i] = kinds[i];
    for (size_t i = 0; i < count; i++)
        bits.words[i] = block->hashes[i] = key_hash(salt, fingerprints[i], wide_kinds[i]);
    for (uint32_t pair = 0; pair < 2; pair++) {
        for (size_t i = 0; i < count; i++)
            bits.words[i] = mix(bits.words[i]);
        for (uint32_t i = 0; i < 2 * (uint32_t)count; i++)
            block->starts[pair][i] =
                lanes * cell_for(bits.halves[i], 2 * pair + i % 2, cells, mask);
    }
    for (size_t i = 0; i < count; i++) {
        const uint64_t hash = block->hashes[i];
        const int64_t delta = deltas ? deltas[i] : 1, check = delta * (int64_t)(hash & HALF_MASK);
        const Residue code = short_code(hash, fingerprints[i], wide_kinds[i]);
        block->terms[i][COUNT] = delta;
        block->terms[i][CHECK] = deltas ? narrow_carried(check) : check;
        set_word(block->terms[i], 0, deltas ? scaled(code, delta) : code);
        total += delta, low += check, high += delta * (int64_t)(hash >> 32);
    }
    add_to_limbs(table + TOTAL, total, 1);
    add_to_limbs(table + CHECKSUM, low, 1), add_to_limbs(table + CHECKSUM + 1, high, 1);
}

/* Meanwhile, fetch the cells of the block that is `coming`, if there is one. */
INLINE void scatter_block(Lane *table, const Block *block, const Block *coming) {
    Lane *cells = table + FIRST_CELL;
    const size_t count = block->count, fetched = coming ? coming->count : 0;
    for (size_t i = 0; i < count; i++) {
        for (int row = 0; i < fetched && row < DIFFERENCE_ROWS; row++)
            PREFETCH(cells + coming->starts[row / 2][2 * i + row % 2], 1);
        const Quad term = *(const Quad *)block->terms[i];
        UNROLL(4)
        for (int row = 0; row < DIFFERENCE_ROWS; row++)
            ADD_QUAD(cells + block->starts[row / 2][2 * i + row % 2], term);
        table[STRATA + stratum_of(block->hashes[i])] += block->terms[i][CHECK];
    }
}

/* Copy the deltas, since another thread may be changing the user's array. False if one is large. */
INLINE bool take_small(const Keys *keys, size_t start, size_t count, int64_t *out) {
    uint64_t large = 0;
    for (size_t i = 0; keys->one_delta && i < count; i++)
        out[i] = *keys->deltas;
    if (!keys->one_delta)
        memcpy(out, keys->deltas + start, 8 * count);
    for (size_t i = 0; i < count; i++)
        large |= (uint64_t)out[i] + DIGIT;
    return large < 2 * DIGIT;
}

static void add_singly(const Shape *shape, Lane *table, const Keys *keys, size_t start,
                       size_t stop) {
    for (size_t i = start; i < stop; i++)
        difference_add_one(shape, table, keys->fingerprints[i], keys->kinds[i],
                           keys->deltas[keys->one_delta ? 0 : i]);
}

INLINE void add_blocks(const Shape *shape, Lane *table, const Keys *keys, size_t start,
                       size_t stop) {
    const bool ones = keys->one_delta && *keys->deltas == 1;
    Block blocks[2], *ready = blocks, *next = blocks + 1;
    ready->count = 0;
    for (size_t at = start; at < stop; at += BLOCK_KEYS) {
        int64_t deltas[BLOCK_KEYS];
        next->count = smaller(BLOCK_KEYS, stop - at);
        if (ones) {
            prepare(shape, table, keys->fingerprints + at, keys->kinds + at, NULL, next);
        } else if (take_small(keys, at, next->count, deltas)) {
            prepare(shape, table, keys->fingerprints + at, keys->kinds + at, deltas, next);
        } else {
            add_singly(shape, table, keys, at, at + next->count);
            continue;
        }
        if (shape->cells > CACHED_CELLS)
            scatter_block(table, ready, next);
        else
            scatter_block(table, ready, NULL);
        Block *spare = ready;
        ready = next, next = spare;
    }
    scatter_block(table, ready, NULL);
}

typedef struct {
    void (*add_blocks)(const Shape *, Lane *, const Keys *, size_t, size_t);
} Loops;

#define DEFINE_LOOPS(name, target)                                                                 \
    target static void name##_blocks(const Shape *shape, Lane *table, const Keys *keys,            \
                                     size_t start, size_t stop) {                                  \
        add_blocks(shape, table, keys, start, stop);                                               \
    }                                                                                              \
    static const Loops name = {name##_blocks};

FOR_EACH_PATH(DEFINE_LOOPS)

void difference_add(const Shape *shape, Lane *table, const Batch *batch, const uint8_t *kinds) {
    const Keys keys = {batch->fingerprints, kinds, (const int64_t *)batch->deltas,
                       batch->one_delta};
    if (batch->count < WORTH_A_BLOCK)
        add_singly(shape, table, &keys, 0, batch->count);
    for (size_t start = 0; batch->count >= WORTH_A_BLOCK && start < batch->count;
         start += MOST_LOAD) {
        const size_t stop = smaller(batch->count, start + MOST_LOAD);
        IN_USE->add_blocks(shape, table, &keys, start, stop);
        raise_load(shape, table, stop - start);
    }
}

void difference_combine(const Shape *shape, Lane *table, const Lane *other, bool subtract) {
    const Lane mask = -(Lane)subtract;
    for (size_t i = LOAD + 1, count = table_lanes(shape); i < count; i++)
        table[i] += (other[i] ^ mask) - mask;
    raise_load(shape, table, other[LOAD]);
}
