/* Adding to a table of 32-bit counters, in which a large batch is summed before it is merged.
   Vectors hold twice the keys, and the cache twice the cells, for a fifth less time. */
#pragma once

#include "hashes.h"

INLINE void scatter_draft(uint32_t *counters, const uint32_t *cells, const uint32_t *values,
                          size_t count) {
#pragma GCC unroll 8
    for (size_t j = 0; j < count; j++)
        counters[cells[j]] += values[j];
}

INLINE void draft_block(const uint64_t *salts, uint32_t width, size_t picks, uint32_t *counters,
                        const Batch *batch, size_t start, size_t count) {
    uint32_t cells[BLOCK_SLOTS], values[BLOCK_SLOTS];
    int32_t masks[BLOCK_SLOTS];
    place(salts, width, picks, batch->fingerprints + start, count, cells, masks);
    for (size_t run = 0; run < picks * count; run += count)
        for (size_t i = 0, j = run; i < count; i++, j++)
            values[j] = ((uint32_t)delta_at(batch, start + i) ^ masks[j]) - masks[j];
    scatter_draft(counters, cells, values, picks * count);
}

/* The usual block: BLOCK_KEYS keys, with one pick each. */
typedef void FullBlock(uint64_t salt, uint32_t width, uint32_t *counters, const Batch *,
                       size_t start);

INLINE void portable_block(uint64_t salt, uint32_t width, uint32_t *counters, const Batch *batch,
                           size_t start) {
    draft_block(&salt, width, 1, counters, batch, start, BLOCK_KEYS);
}

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))

/* The low halves of eight words, in an order that costs no shuffle. */
AVX2 INLINE __m256i low_halves(const __m256i words[2]) {
    return _mm256_blend_epi32(words[0], _mm256_slli_epi64(words[1], 32), 0xAA);
}

/* AVX2 has no 64-bit multiply, and compilers spend a quarter of the time keeping keys in order. */
AVX2 static inline void avx2_block(uint64_t salt, uint32_t width, uint32_t *counters,
                                   const Batch *batch, size_t start) {
    const __m256i salt_low = _mm256_set1_epi64x(salt), salt_high = _mm256_set1_epi64x(salt >> 32);
    uint32_t cells[BLOCK_KEYS], values[BLOCK_KEYS];
    for (size_t i = 0; i < BLOCK_KEYS; i += 8) {
        __m256i low[2], cell[2], delta[2];
        for (size_t half = 0, at = start + i; half < 2; half++, at += 4) {
            const __m256i keys = _mm256_loadu_si256((const void *)&batch->fingerprints[at]);
            low[half] = _mm256_mul_epu32(keys, salt_low);
            __m256i top = _mm256_mul_epu32(_mm256_srli_epi64(keys, 32), salt_low);
            top = _mm256_add_epi32(top, _mm256_mul_epu32(keys, salt_high));
            top = _mm256_add_epi32(top, _mm256_srli_epi64(low[half], 32));
            cell[half] = _mm256_mul_epu32(top, _mm256_set1_epi64x(width));
            delta[half] = batch->one_delta ? _mm256_set1_epi64x(*batch->deltas)
                                           : _mm256_loadu_si256((const void *)&batch->deltas[at]);
        }
        const __m256i masks = _mm256_srai_epi32(low_halves(low), 31);
        _mm256_storeu_si256((void *)&cells[i],
                            _mm256_blend_epi32(_mm256_srli_epi64(cell[0], 32), cell[1], 0xAA));
        _mm256_storeu_si256((void *)&values[i], _mm256_sub_epi32(low_halves(delta) ^ masks, masks));
    }
    scatter_draft(counters, cells, values, BLOCK_KEYS);
}
#endif

INLINE void add_to_draft(const Table *table, uint32_t *counters, const Batch *batch,
                         FullBlock full_block) {
    const uint32_t width = table->width;
    const size_t picks = table->picks, step = block_keys(picks);
    for (size_t row = 0; row < table->rows; row++, counters += width)
        for (size_t start = 0; start < batch->count; start += step) {
            const uint64_t *salts = table->salts + row * picks;
            const size_t count = smaller(step, batch->count - start);
            if (picks == 1 && count == BLOCK_KEYS)
                full_block(*salts, width, counters, batch, start);
            else
                draft_block(salts, width, picks, counters, batch, start, count);
        }
}
