/* Adding to a bit locator, where a key changes hundreds of counters and cache traffic is the cost.
   Two shortcuts for integers each halve it or better (benchmarks/speed.py): repeated keys are
   folded into one, and small deltas are tallied in 16 bits before they reach the counters. */
#pragma once

#include <stdlib.h>

#include "../hashes.h"

enum { FOLD_KEYS = 1 << 16, WORTH_FOLDING = 2048, KEYS_PER_BUCKET_WORTH_TALLYING = 8 };

typedef struct {
    uint64_t fingerprints[FOLD_KEYS];
    Value deltas[FOLD_KEYS];
    uint32_t origins[FOLD_KEYS];
    uint16_t latest[1 << 16];
} Folder;

/* Sum the deltas of repeated keys, among up to FOLD_KEYS keys from `start`. A key that loses its
   place in `latest` to another stays unfolded. Separate passes with no branches run twice as
   fast as one pass over a hash table. */
static inline Batch fold(const Batch *batch, size_t start, Folder *folder) {
    const size_t total = smaller(FOLD_KEYS, batch->count - start);
    const uint64_t *keys = batch->fingerprints + start;
    for (size_t i = 0; i < total; i++)
        folder->latest[keys[i] >> 48] = (uint16_t)i;
    for (size_t i = 0; i < total; i++) {
        const size_t latest = folder->latest[keys[i] >> 48];
        folder->origins[i] = (uint32_t)(i ^ ((i ^ latest) & -(size_t)(keys[latest] == keys[i])));
    }
    memset(folder->deltas, 0, total * sizeof(Value));
    for (size_t i = 0; i < total; i++)
        folder->deltas[folder->origins[i]] += delta_at(batch, start + i);
    Batch folded = *batch;
    folded.count = 0;
    for (size_t i = 0; i < total; i++) {
        const Value sum = folder->deltas[i];
        folder->fingerprints[folded.count] = keys[i];
        folder->deltas[folded.count] = sum;
        folder->origins[folded.count] = (uint32_t)(start + i);
        folded.count += sum != 0;
    }
    folded.fingerprints = folder->fingerprints;
    folded.deltas = folder->deltas;
    folded.one_delta = false;
    folded.origins = folder->origins;
    return folded;
}

/* For each byte, a mask for each bit: all ones where the bit is set. */
#define MASK(byte, bit) (0 - (uint64_t)((byte) >> bit & 1))
#define MASKS(b)                                                                                   \
    {MASK(b, 0), MASK(b, 1), MASK(b, 2), MASK(b, 3), MASK(b, 4), MASK(b, 5), MASK(b, 6), MASK(b, 7)}
#define MASKS_4(b) MASKS(b), MASKS(b + 1), MASKS(b + 2), MASKS(b + 3)
#define MASKS_16(b) MASKS_4(b), MASKS_4(b + 4), MASKS_4(b + 8), MASKS_4(b + 12)
#define MASKS_64(b) MASKS_16(b), MASKS_16(b + 16), MASKS_16(b + 32), MASKS_16(b + 48)
static _Alignas(64) const uint64_t bit_masks[256][8] = {MASKS_64(0), MASKS_64(64), MASKS_64(128),
                                                        MASKS_64(192)};

INLINE void add_bits(Value *restrict counters, const uint8_t *bytes, size_t length, Value delta,
                     bool real) {
    UNROLL(8)
    for (size_t i = 0; i < length; i++, counters += 8) {
        const uint64_t *masks = bit_masks[bytes[i]];
        UNROLL(8)
        for (int bit = 0; bit < 8; bit++)
            counters[bit] = plus(counters[bit], negate_if(delta, masks[bit], real), real);
    }
}

INLINE void tally_word(int16_t *restrict tallies, uint16_t word, int bits, int16_t delta) {
    static const uint16_t places[16] = {1,   2,   4,    8,    16,   32,   64,    128,
                                        256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    UNROLL(1) /* Unrolled, it is not vectorised. */
    for (int bit = 0; bit < bits; bit++) {
        const int16_t mask = -(int16_t)((word & places[bit]) == places[bit]);
        tallies[bit] += (delta ^ mask) - mask;
    }
}

INLINE void tally_bits(int16_t *tallies, const uint8_t *bytes, size_t length, int16_t delta) {
    for (; length >= 2; length -= 2, bytes += 2, tallies += 16)
        tally_word(tallies, (uint16_t)load(bytes, 2), 16, delta);
    if (length)
        tally_word(tallies, *bytes, 8, delta);
}

INLINE void add_to_buckets(const Layout *layout, Value *counters, const Batch *batch, bool real) {
    const Table locator = layout->locator.table;
    const size_t size = bucket_size(layout), stride = spelling_bytes(layout);
    const size_t row_size = locator.width * size;
    /* A row of tallies, and then for each bucket the sum of the magnitudes tallied in it. */
    const bool narrow = !real && batch->count / KEYS_PER_BUCKET_WORTH_TALLYING >= locator.width;
    int16_t *memory = narrow ? calloc(32 + row_size + locator.width, sizeof *memory) : NULL;
    int16_t *tallies = memory ? memory + -(uintptr_t)memory % 64 / 2 : NULL;

    for (size_t row = 0; row < locator.rows; row++, counters += row_size) {
        for (size_t i = 0; i < batch->count; i++) {
            const size_t origin = batch->origins ? batch->origins[i] : i;
            const uint8_t *code = (const uint8_t *)&batch->codes[origin];
            const uint8_t *spelling = batch->spellings + origin * stride;
            const size_t length =
                stride ? smaller(LENGTH_BYTES + load(spelling, LENGTH_BYTES), stride) : 0;
            const uint64_t product = batch->fingerprints[i] * locator.salts[row];
            const size_t bucket = cell_of(product, locator.width), first = bucket * size;
            const Value delta = negate_if(delta_at(batch, i), mask_of(product), real);
            const Value magnitude = negate_if(delta, -(delta >> 63), false);
            if (tallies && magnitude <= (Value)(INT16_MAX - tallies[row_size + bucket])) {
                tallies[row_size + bucket] += (int16_t)magnitude;
                tally_bits(tallies + first, code, 8, (int16_t)delta);
                tally_bits(tallies + first + 64, spelling, length, (int16_t)delta);
            } else {
                add_bits(counters + first, code, 8, delta, real);
                add_bits(counters + first + 64, spelling, length, delta, real);
            }
        }
        if (tallies) {
            for (size_t j = 0; j < row_size; j++)
                counters[j] += (Value)(int64_t)tallies[j];
            memset(tallies, 0, (row_size + locator.width) * sizeof *tallies);
        }
    }
    free(memory);
}
