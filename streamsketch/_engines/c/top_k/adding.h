/* Adding keys to a prefix table. Every cell receives its deltas in stream order. */
#pragma once

#include "rows.h"

enum { FEW_KEYS = 8 };

/* What a group adds to one row: where, and how much. */
typedef struct {
    _Alignas(64) uint32_t cells[LANES];
    Value values[LANES];
} Entries;

INLINE void find_entries(Row row, const uint32_t *upper, const uint32_t *lower, const Value *values,
                         bool real, Entries *restrict out) {
    for (size_t i = 0; i < LANES; i++) {
        const uint32_t hash = row_hash(row, upper[i], lower[i]);
        out->cells[i] = hash_cell(row, hash);
        out->values[i] = negate_if(values[i], hash_mask(hash), real);
    }
}

INLINE void add_entry(Value *cell, Value value, bool real) {
    *cell = plus(*cell, value, real);
}

/* Loads limit this loop, so it takes two cells' numbers in one. */
INLINE void add_entries(Value *cells, const Entries *entries, size_t count, bool real) {
    if (count < LANES) {
        for (size_t i = 0; i < count; i++)
            add_entry(&cells[entries->cells[i]], entries->values[i], real);
        return;
    }
    UNROLL(16)
    for (size_t i = 0; i < LANES; i += 2) {
        uint64_t pair;
        memcpy(&pair, &entries->cells[i], sizeof pair);
        add_entry(&cells[(uint32_t)pair], entries->values[i], real);
        add_entry(&cells[pair >> 32], entries->values[i + 1], real);
    }
}

/* A row at a time, so that one row, not the whole table, has to stay in cache. Entries are found
   a row ahead, so that the vector units hash while the scalar ones add, and neither waits. */
INLINE void add_run(const PrefixTable *table, Value *cells, const PrefixKeys *keys,
                    const Value *deltas, bool one_delta, bool real) {
    Group groups[RUN_GROUPS];
    Entries entries[RUN_GROUPS];
    _Alignas(64) Value values[RUN_KEYS];
    const size_t count = keys->count, used = (count + LANES - 1) / LANES;
    for (size_t at = 0; at < used; at++)
        take_group(keys, at * LANES, &groups[at]);
    memset(values + count, 0, -count % LANES * sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = negate_if(one_delta ? *deltas : deltas[i], -(keys->fingerprints[i] & 1), real);

    for (size_t ahead = 0; ahead <= PREFIX_ROWS; ahead++) {
        const Row row = row_of(table, ahead % PREFIX_ROWS);
        for (size_t at = 0; at < used; at++) {
            if (ahead)
                add_entries(cells + (ahead - 1) * table->width, &entries[at], count - at * LANES,
                            real);
            if (ahead < PREFIX_ROWS)
                find_entries(row, upper_for(&groups[at], ahead), groups[at].lower,
                             values + at * LANES, real, &entries[at]);
        }
    }
}

/* A few keys would leave most lanes empty, so they go one at a time. */
INLINE void add_key(const PrefixTable *table, Value *cells, uint64_t fingerprint, uint8_t kind,
                    Value delta, bool real) {
    const uint32_t upper = fingerprint >> 32, marked = upper + kind * KIND_FACTOR;
    delta = negate_if(delta, -(fingerprint & 1), real);
    UNROLL(32)
    for (size_t number = 0; number < PREFIX_ROWS; number++, cells += table->width) {
        const Row row = row_of(table, number);
        const uint32_t hash = row_hash(row, number < TREE_ROWS ? upper : marked, fingerprint);
        add_entry(&cells[hash_cell(row, hash)], negate_if(delta, hash_mask(hash), real), real);
    }
}

INLINE void add_keys(const PrefixTable *given, Value *cells, const PrefixKeys *keys,
                     const Value *deltas, bool one_delta, bool real) {
    const PrefixTable table = *given;
    size_t at = 0;
    while (keys->count - at > FEW_KEYS) {
        const PrefixKeys run = {smaller(RUN_KEYS, keys->count - at), keys->fingerprints + at,
                                keys->kinds + at};
        add_run(&table, cells, &run, deltas + (one_delta ? 0 : at), one_delta, real);
        at += run.count;
    }
    for (; at < keys->count; at++)
        add_key(&table, cells, keys->fingerprints[at], keys->kinds[at], deltas[one_delta ? 0 : at],
                real);
}
