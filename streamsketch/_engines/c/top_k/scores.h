/* Sums over each key's rows: of its clipped cells, and of its slots' gains. */
#pragma once

#include "rows.h"
#include "statistics.h"

enum { SCORED_AT_ONCE = 256 };

/* The slots of some keys within one row, without the sign of the fingerprint's last bit. */
INLINE void row_slots(const PrefixTable *table, size_t number, const uint64_t *fingerprints,
                      const uint8_t *kinds, size_t count, Slot *restrict out) {
    const Row row = row_of(table, number);
    for (size_t i = 0; number < TREE_ROWS && i < count; i++)
        out[i] = row_hash(row, fingerprints[i] >> 32, fingerprints[i]);
    for (size_t i = 0; number >= TREE_ROWS && i < count; i++)
        out[i] = row_hash(row, (fingerprints[i] >> 32) + kinds[i] * KIND_FACTOR, fingerprints[i]);
    to_slots(row, count, out);
}

/* All keys go through one row before the next, so only a row has to stay in cache. */
INLINE void score_keys(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                       const Huber *huber, bool real, double *restrict out) {
    const double most = huber->limit, least = -most;
    Slot slots[SCORED_AT_ONCE + 1];
    Value fetched[SCORED_AT_ONCE];
    for (size_t i = 0; i < keys->count; i++)
        out[i] = 0;
    for (size_t row = huber->first_row; row < huber->end_row; row++)
        for (size_t start = 0; start < keys->count; start += SCORED_AT_ONCE) {
            const size_t count = smaller(SCORED_AT_ONCE, keys->count - start);
            const uint64_t *fingerprints = keys->fingerprints + start;
            const Value *own = cells + row * table->width;
            const double *offsets = huber->offsets + start;
            row_slots(table, row, fingerprints, keys->kinds + start, count, slots);
            /* Two slots a load, which also keeps compilers from a slower gather. */
            slots[count] = 0;
            UNROLL(4)
            for (size_t i = 0; i < count; i += 2) {
                uint64_t pair;
                memcpy(&pair, slots + i, sizeof pair);
                fetched[i] = own[(Slot)pair >> 1], fetched[i + 1] = own[pair >> 33];
            }
            for (size_t i = 0; i < count; i++) {
                const Value sign = (slots[i] ^ fingerprints[i]) << 63;
                double reading =
                    as_double(from_double(number_in_lane(fetched[i], real)) ^ sign) + offsets[i];
                reading = reading < most ? reading : most;
                out[start + i] += reading > least ? reading : least;
            }
        }
}

INLINE void add_gains(const PrefixTable *table, const Proof *proof, size_t row, size_t start,
                      size_t count, const uint8_t *kinds, int32_t *restrict sums) {
    Slot slots[SCORED_AT_ONCE];
    const int8_t *gains = proof->gains + 2 * row * table->width;
    row_slots(table, row, proof->paths + start, kinds, count, slots);
    for (size_t i = 0; row >= proof->first_row && i < count; i++)
        sums[i] += gains[slots[i]];
}

/* The rows of the tree are the same for every kind, so they are summed once. */
INLINE void prove_paths(const PrefixTable *table, const Proof *proof, int32_t *totals,
                        int32_t *surpluses) {
    uint8_t kinds[SCORED_AT_ONCE] = {0};
    for (size_t start = 0; start < proof->count; start += SCORED_AT_ONCE) {
        const size_t count = smaller(SCORED_AT_ONCE, proof->count - start);
        int32_t tree[SCORED_AT_ONCE] = {0}, least[SCORED_AT_ONCE];
        for (size_t i = 0; i < count; i++)
            least[i] = -proof->prices[TREE_ROWS];
        for (size_t row = TREE_ROWS; row--;) {
            add_gains(table, proof, row, start, count, kinds, tree);
            for (size_t i = 0; i < count; i++) {
                const int32_t surplus = tree[i] - proof->prices[row];
                least[i] = surplus < least[i] ? surplus : least[i];
            }
        }
        for (size_t kind = 0; kind < KINDS; kind++) {
            int32_t last[SCORED_AT_ONCE] = {0};
            memset(kinds, (int)kind, count);
            for (size_t row = TREE_ROWS; row < PREFIX_ROWS; row++)
                add_gains(table, proof, row, start, count, kinds, last);
            for (size_t i = 0; i < count; i++) {
                totals[(start + i) * KINDS + kind] = tree[i] + last[i];
                surpluses[(start + i) * KINDS + kind] = least[i] + last[i];
            }
        }
    }
}
