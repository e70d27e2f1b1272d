/* One pick of LANES keys at once, in 32 bits, for each instruction set. Each version finds the
   cells that `place` does, with the keys in an order of its own. */
#pragma once

#include "hashes.h"

enum { LANES = 16 };

/* What one pick of each key adds, and where. */
typedef struct {
    _Alignas(64) uint32_t cells[LANES];
    int32_t values[LANES];
} Run;

/* Updates whose deltas fit 32 bits. */
typedef struct {
    const uint64_t *keys;
    const Value *deltas;
    bool one_delta;
    int32_t delta; /* If there is only one. */
} Lanes;

/* Fills `runs[pick]` for the LANES updates from `start`. Cells are drawn up to `last`, and a key
   that draws a cell which it has in an earlier run takes `last` instead. */
typedef void Draw(Lanes, size_t start, uint64_t salt, uint32_t last, Run *runs, size_t pick);

/* Every processor has vectors of this size, but compilers do not find them for comparing picks. */
#ifdef VECTOR
typedef uint32_t Four VECTOR(16, 16);
#endif

INLINE void baseline_draw(Lanes lanes, size_t start, uint64_t salt, uint32_t last, Run *runs,
                          size_t pick) {
    Run *run = runs + pick;
    UNROLL(16)
    for (size_t i = 0; i < LANES; i++) {
        const uint64_t product = lanes.keys[start + i] * salt;
        run->cells[i] = product >> 32, run->values[i] = product;
    }
    UNROLL(1) /* Left as a loop, this is vectorised, with 32-bit multiplies. */
    for (size_t i = 0; i < LANES; i++) {
        const uint32_t delta = lanes.one_delta ? lanes.delta : (int32_t)lanes.deltas[start + i];
        const uint32_t mask = mask_of(run->values[i]);
        run->cells[i] = cell_of((uint64_t)run->cells[i] << 32, last + 1);
        run->values[i] = (delta ^ mask) - mask;
    }
#ifdef VECTOR
    for (size_t i = 0; pick && i < LANES; i += 4) {
        Four *drawn = (Four *)&run->cells[i], taken = {0};
        for (size_t earlier = 0; earlier < pick; earlier++)
            taken |= (Four)(*drawn == *(const Four *)&runs[earlier].cells[i]);
        *drawn = (*drawn & ~taken) | (last & taken);
    }
#else
    for (size_t earlier = 0; earlier < pick; earlier++)
        for (size_t i = 0; i < LANES; i++)
            run->cells[i] = run->cells[i] == runs[earlier].cells[i] ? last : run->cells[i];
#endif
}

#ifdef AVX2
#include <immintrin.h>

/* The low or the high halves of the words of two vectors, in an order that costs one shuffle. */
AVX2 INLINE __m256i halves(__m256i a, __m256i b, bool high) {
    return (__m256i)(high ? _mm256_shuffle_ps((__m256)a, (__m256)b, 0xDD)
                          : _mm256_shuffle_ps((__m256)a, (__m256)b, 0x88));
}

AVX2 INLINE __m256i load_256(const void *from) {
    return _mm256_loadu_si256(from);
}

/* AVX2 has no 64-bit multiply, so a product is put together from halves. */
AVX2 INLINE void avx2_draw(Lanes lanes, size_t start, uint64_t salt, uint32_t last, Run *runs,
                           size_t pick) {
    const __m256i salt_low = _mm256_set1_epi32(salt), salt_high = _mm256_set1_epi32(salt >> 32);
    const __m256i range = _mm256_set1_epi32(last + 1);
    for (size_t i = 0; i < LANES; i += 8) {
        const __m256i a = load_256(lanes.keys + start + i),
                      b = load_256(lanes.keys + start + i + 4);
        const __m256i low_a = _mm256_mul_epu32(a, salt_low), low_b = _mm256_mul_epu32(b, salt_low);
        const __m256i cross = _mm256_add_epi32(_mm256_mullo_epi32(halves(a, b, false), salt_high),
                                               _mm256_mullo_epi32(halves(a, b, true), salt_low));
        const __m256i top = _mm256_add_epi32(halves(low_a, low_b, true), cross);
        const __m256i even = _mm256_mul_epu32(top, range);
        const __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64(top, 32), range);
        __m256i drawn = _mm256_blend_epi32(_mm256_srli_epi64(even, 32), odd, 0xAA);
        __m256i taken = _mm256_setzero_si256();
        for (size_t earlier = 0; earlier < pick; earlier++)
            taken |= _mm256_cmpeq_epi32(drawn, load_256(runs[earlier].cells + i));
        if (pick)
            drawn = _mm256_min_epu32(drawn | taken, _mm256_set1_epi32(last));
        const __m256i deltas = lanes.one_delta
                                   ? _mm256_set1_epi32(lanes.delta)
                                   : halves(load_256(lanes.deltas + start + i),
                                            load_256(lanes.deltas + start + i + 4), false);
        /* Odd, since a sign of zero would clear the delta. */
        const __m256i signs = halves(low_a, low_b, false) | _mm256_set1_epi32(1);
        _mm256_store_si256((void *)&runs[pick].cells[i], drawn);
        _mm256_store_si256((void *)&runs[pick].values[i], _mm256_sign_epi32(deltas, signs));
    }
}

AVX512 INLINE __m512i wide_halves(__m512i a, __m512i b, bool high) {
    return (__m512i)(high ? _mm512_shuffle_ps((__m512)a, (__m512)b, 0xDD)
                          : _mm512_shuffle_ps((__m512)a, (__m512)b, 0x88));
}

AVX512 INLINE void avx512_draw(Lanes lanes, size_t start, uint64_t salt, uint32_t last, Run *runs,
                               size_t pick) {
    const __m512i salts = _mm512_set1_epi64(salt), range = _mm512_set1_epi32(last + 1);
    const __m512i a = _mm512_mullo_epi64(_mm512_loadu_si512(lanes.keys + start), salts);
    const __m512i b = _mm512_mullo_epi64(_mm512_loadu_si512(lanes.keys + start + 8), salts);
    const __m512i drawn = wide_halves(_mm512_mul_epu32(_mm512_srli_epi64(a, 32), range),
                                      _mm512_mul_epu32(_mm512_srli_epi64(b, 32), range), true);
    __mmask16 vacant = 0xFFFF;
    for (size_t earlier = 0; earlier < pick; earlier++)
        vacant =
            _mm512_mask_cmpneq_epi32_mask(vacant, drawn, _mm512_load_si512(runs[earlier].cells));
    const __m512i deltas = lanes.one_delta
                               ? _mm512_set1_epi32(lanes.delta)
                               : wide_halves(_mm512_loadu_si512(lanes.deltas + start),
                                             _mm512_loadu_si512(lanes.deltas + start + 8), false);
    const __mmask16 negated = _mm512_movepi32_mask(wide_halves(a, b, false));
    _mm512_store_si512(runs[pick].cells,
                       pick ? _mm512_mask_mov_epi32(_mm512_set1_epi32(last), vacant, drawn)
                            : drawn);
    _mm512_store_si512(runs[pick].values,
                       _mm512_mask_sub_epi32(deltas, negated, _mm512_setzero_si512(), deltas));
}
#endif
