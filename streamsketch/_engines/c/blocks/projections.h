/* Adding to the random projections of each block. */
#pragma once

#include "../hashes.h"

/* Nearly Gaussian: the sum of four 4-bit draws, centred. */
INLINE int32_t projection(uint64_t fingerprint, uint64_t salt) {
    uint32_t draws = (uint32_t)(fingerprint * salt >> 48);
    draws = (draws & 0x0F0F) + (draws >> 4 & 0x0F0F);
    return (int32_t)((draws & 0xFF) + (draws >> 8)) - 30;
}

/* A run of integer updates within one block is summed first, and touches its cells once. */
INLINE void add_to_projections(const Layout *layout, Value *counters, const Batch *batch,
                               bool real) {
    const Table locator = layout->locator.table;
    const uint64_t *salts = layout->locator.projection_salts;
    Value sums[MAX_CELLS_PER_KEY];
    uint32_t cells[MAX_CELLS_PER_KEY];
    for (size_t i = 0; i < batch->count;) {
        const uint64_t block = batch->codes[i];
        for (uint32_t row = 0; row < locator.rows; row++) {
            cells[row] = row * locator.width + cell_of(block * locator.salts[row], locator.width);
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
        UNROLL(4)
        for (size_t row = 0; row < locator.rows; row++)
            counters[cells[row]] = plus(counters[cells[row]], sums[row], real);
    }
}
