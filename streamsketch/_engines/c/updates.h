/* Adding a batch of updates to the counters.
   Every counter receives its float64 deltas in stream order, so that neither the engine nor the
   batch size changes the rounding. Only integer deltas are ever regrouped. */
#pragma once

#include "blocks/projections.h"
#include "heavy_hitters/buckets.h"
#include "small_deltas.h"

/* Vector loops find the cells and the signed deltas; a scalar loop then adds them. */
INLINE void add_block(const uint64_t *salts, uint32_t width, size_t picks, Value *counters,
                      const Batch *batch, size_t start, size_t count, bool real) {
    const size_t total = picks * count;
    uint32_t cells[BLOCK_SLOTS];
    int32_t masks[BLOCK_SLOTS];
    Value values[BLOCK_SLOTS];
    place(salts, width, picks, batch->fingerprints + start, count, cells, masks);
    for (size_t run = 0; run < total; run += count)
        for (size_t i = 0; i < count; i++)
            values[run + i] = negate_if(delta_at(batch, start + i), masks[run + i], real);
    if (real && picks > 1) {
        for (size_t i = 0; i < count; i++)
            for (size_t j = i; j < total; j += count)
                counters[cells[j]] = plus(counters[cells[j]], values[j], real);
    } else {
        UNROLL(4)
        for (size_t j = 0; j < total; j++)
            counters[cells[j]] = plus(counters[cells[j]], values[j], real);
    }
}

/* A vector path's `add_small_deltas`, for a sketch's own counters. */
typedef void AddSmall(const Table *, Value *counters, const Batch *);

/* Whether every integer delta fits 32 bits, with either sign. */
INLINE bool has_small_deltas(const Batch *batch) {
    Value bits = 0;
    for (size_t i = 0; i < (batch->one_delta ? 1 : batch->count); i++)
        bits |= batch->deltas[i] + (1 << 30);
    return bits >> 31 == 0;
}

/* A row at a time, so that one row, not the whole table, has to stay in cache. */
INLINE void add_to_table(const Table *table, Value *counters, const Batch *batch, bool real,
                         AddSmall add_small) {
    if (!real && has_small_deltas(batch)) {
        add_small(table, counters, batch);
        return;
    }
    const uint32_t width = table->width;
    const size_t picks = table->picks, step = block_keys(picks), bytes = width * sizeof *counters;
    for (size_t row = 0; row < table->rows; row++, counters += width) {
        if (worth_fetching(bytes, batch->count * picks))
            fetch(&(Ahead){(const char *)counters, bytes, 0}, bytes);
        for (size_t start = 0; start < batch->count; start += step) {
            const uint64_t *salts = table->salts + row * picks;
            const size_t count = smaller(step, batch->count - start);
            if (picks == 1 && count == BLOCK_KEYS) /* Constants let the compiler fuse the loops. */
                add_block(salts, width, 1, counters, batch, start, BLOCK_KEYS, real);
            else
                add_block(salts, width, picks, counters, batch, start, count, real);
        }
    }
}

INLINE void add_to_locator(const Layout *layout, Value *counters, const Batch *batch, bool real,
                           AddSmall add_small) {
    if (layout->locator.kind == ROW_LOCATOR)
        add_to_table(&layout->locator.table, counters, batch, real, add_small);
    else if (layout->locator.kind == BIT_LOCATOR)
        add_to_buckets(layout, counters, batch, real);
    else if (layout->locator.kind == BLOCK_LOCATOR)
        add_to_projections(layout, counters, batch, real);
}

INLINE void add_batch(const Layout *layout, Value *counters, const Batch *all, bool real,
                      AddSmall add_small) {
    const bool fold_first = !real && layout->locator.kind == BIT_LOCATOR &&
                            all->count >= WORTH_FOLDING && all->count <= UINT32_MAX;
    Folder *folder = fold_first ? malloc(sizeof *folder) : NULL;
    for (size_t start = 0; start < all->count; start += folder ? FOLD_KEYS : all->count) {
        const Batch batch = folder ? fold(all, start, folder) : *all;
        add_to_locator(layout, counters, &batch, real, add_small);
        add_to_table(&layout->table, counters + locator_size(layout), &batch, real, add_small);
    }
    free(folder);
}
