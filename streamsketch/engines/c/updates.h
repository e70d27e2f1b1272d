/* Adding a batch of updates to the counters.
   Every counter receives its float64 deltas in stream order, so that neither the engine nor the
   batch size changes the rounding. Only integer deltas are ever regrouped. */
#pragma once

#include <stdlib.h>

#include "hashes.h"

INLINE Value delta_at(const Batch *batch, size_t i) {
    return batch->deltas[batch->one_delta ? 0 : i];
}

/* A row at a time, so that one row, not the whole table, has to stay in cache. */
INLINE void add_to_table(const Table *table, Value *counters, const Batch *batch, bool real) {
    const size_t picks = table->picks, step = batch->count == 1 ? 1 : block_keys(picks);
    Slot slots[BLOCK_SLOTS];
    Value values[BLOCK_SLOTS];
    for (size_t row = 0; row < table->rows; row++, counters += table->width)
        for (size_t start = 0; start < batch->count; start += step) {
            const size_t count = smaller(step, batch->count - start), total = picks * count;
            place(table, row, batch->fingerprints + start, count, slots);
            for (size_t run = 0; run < total; run += count)
                for (size_t i = 0; i < count; i++) {
                    values[run + i] = signed_by(delta_at(batch, start + i), slots[run + i], real);
                    slots[run + i] >>= 1;
                }
            if (real && picks > 1) {
                for (size_t i = 0; i < count; i++)
                    for (size_t j = i; j < total; j += count)
                        counters[slots[j]] = plus(counters[slots[j]], values[j], real);
            } else {
#pragma GCC unroll 4
                for (size_t j = 0; j < total; j++)
                    counters[slots[j]] = plus(counters[slots[j]], values[j], real);
            }
        }
}

/* For each byte, a mask for each bit: all ones where the bit is set. Filled by dispatch.c. */
static _Alignas(64) uint64_t bit_masks[256][8];

INLINE void add_bits(Value *restrict counters, const uint8_t *bytes, size_t length, Value delta,
                     bool real) {
    for (size_t i = 0; i < length; i++, counters += 8) {
        const uint64_t *masks = bit_masks[bytes[i]];
#pragma GCC unroll 8
        for (int bit = 0; bit < 8; bit++)
            counters[bit] = plus(counters[bit], negate_if(delta, masks[bit], real), real);
    }
}

INLINE void add_to_buckets(const Layout *layout, Value *counters, const Batch *batch, bool real) {
    const Table locator = layout->locator;
    const size_t size = bucket_size(layout), stride = spelling_bytes(layout);
    for (size_t row = 0; row < locator.rows; row++, counters += locator.width * size)
        for (size_t i = 0; i < batch->count; i++) {
            const size_t origin = batch->origins ? batch->origins[i] : i;
            const Slot slot = draw_slot(batch->fingerprints[i], locator.salts[row], locator.width);
            const Value delta = signed_by(delta_at(batch, i), slot, real);
            Value *bucket = counters + (slot >> 1) * size;
            add_bits(bucket, (const uint8_t *)&batch->codes[origin], 8, delta, real);
            if (stride) {
                const uint8_t *spelling = batch->spellings + origin * stride;
                size_t length = smaller(LENGTH_BYTES + load(spelling, LENGTH_BYTES), stride);
                add_bits(bucket + 64, spelling, length, delta, real);
            }
        }
}

/* Nearly Gaussian: the sum of four 4-bit draws, centred. */
INLINE int32_t projection(uint64_t fingerprint, uint64_t salt) {
    uint32_t draws = (uint32_t)(fingerprint * salt >> 48);
    draws = (draws & 0x0F0F) + (draws >> 4 & 0x0F0F);
    return (int32_t)((draws & 0xFF) + (draws >> 8)) - 30;
}

/* A run of integer updates within one block is summed first, and touches its cells once. */
INLINE void add_to_projections(const Layout *layout, Value *counters, const Batch *batch,
                               bool real) {
    const Table locator = layout->locator;
    const uint64_t *salts = layout->projection_salts;
    Value sums[MAX_CELLS_PER_KEY];
    uint32_t cells[MAX_CELLS_PER_KEY];
    for (size_t i = 0; i < batch->count;) {
        const uint64_t block = batch->codes[i];
        for (uint32_t row = 0; row < locator.rows; row++) {
            Slot slot = draw_slot(block, locator.salts[row], locator.width);
            cells[row] = row * locator.width + (slot >> 1);
            sums[row] = 0;
        }
        do {
            const uint64_t fingerprint = batch->fingerprints[i];
            const Value delta = delta_at(batch, i);
            for (size_t row = 0; row < locator.rows; row++) {
                int32_t weight = projection(fingerprint, salts[row]);
                sums[row] = real ? from_double(as_double(delta) * weight)
                                 : sums[row] + delta * (Value)(int64_t)weight;
            }
        } while (++i < batch->count && !real && batch->codes[i] == block);
#pragma GCC unroll 4
        for (size_t row = 0; row < locator.rows; row++)
            counters[cells[row]] = plus(counters[cells[row]], sums[row], real);
    }
}

INLINE void add_batch(const Layout *layout, Value *counters, const Batch *batch, bool real) {
    if (layout->locator_kind == ROW_LOCATOR)
        add_to_table(&layout->locator, counters, batch, real);
    else if (layout->locator_kind == BIT_LOCATOR)
        add_to_buckets(layout, counters, batch, real);
    else if (layout->locator_kind == BLOCK_LOCATOR)
        add_to_projections(layout, counters, batch, real);
    add_to_table(&layout->table, counters + locator_size(layout), batch, real);
}

enum { FOLD_KEYS = 1 << 16, FOLD_INDEX_BITS = 16, WORTH_FOLDING = 2048 };

typedef struct {
    uint64_t fingerprints[FOLD_KEYS];
    Value deltas[FOLD_KEYS];
    uint32_t origins[FOLD_KEYS];
    uint16_t latest[1 << FOLD_INDEX_BITS];
} Folder;

/* Sum the integer deltas of repeated keys, among up to FOLD_KEYS keys from `start`.
   A key that has lost its place in `latest` is listed again, which costs only time. */
static inline Batch fold(const Batch *batch, size_t start, Folder *folder) {
    const size_t stop = smaller(start + FOLD_KEYS, batch->count);
    size_t count = 0;
    memset(folder->latest, 0, sizeof folder->latest);
    for (size_t i = start; i < stop; i++) {
        const uint64_t fingerprint = batch->fingerprints[i];
        uint16_t *latest = &folder->latest[fingerprint >> (64 - FOLD_INDEX_BITS)];
        /* Always write a new entry, and keep it only for a new key: no branch to mispredict. */
        folder->fingerprints[count] = fingerprint;
        folder->deltas[count] = 0;
        folder->origins[count] = (uint32_t)i;
        size_t entry = folder->fingerprints[*latest] == fingerprint ? *latest : count;
        folder->deltas[entry] += delta_at(batch, i);
        *latest = (uint16_t)entry;
        count += entry == count;
    }
    return (Batch){count, folder->fingerprints, batch->codes, batch->spellings, folder->deltas,
                   false, folder->origins};
}

/* A bit locator touches hundreds of counters for each key, so repeats are worth folding. */
INLINE void add_folded(const Layout *layout, Value *counters, const Batch *batch) {
    bool worthwhile = layout->locator_kind == BIT_LOCATOR && batch->count >= WORTH_FOLDING &&
                      batch->count <= UINT32_MAX;
    Folder *folder = worthwhile ? malloc(sizeof *folder) : NULL;
    for (size_t start = 0; start < batch->count; start += folder ? FOLD_KEYS : batch->count) {
        const Batch part = folder ? fold(batch, start, folder) : *batch;
        add_batch(layout, counters, &part, false);
    }
    free(folder);
}
