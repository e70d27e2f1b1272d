/* From keys to fingerprints, and from fingerprints to cells. docs/format.md defines both. */
#pragma once

#include "engine.h"

INLINE uint64_t rotate(uint64_t word, int bits) {
    return word << bits | word >> (64 - bits);
}

INLINE uint64_t load(const uint8_t *bytes, size_t count) {
    uint64_t word = 0;
    memcpy(&word, bytes, count);
    return word;
}

static const uint64_t P1 = 0x9E3779B185EBCA87, P2 = 0xC2B2AE3D27D4EB4F, P3 = 0x165667B19E3779F9,
                      P4 = 0x85EBCA77C2B2AE63, P5 = 0x27D4EB2F165667C5;

INLINE uint64_t xxh64_round(uint64_t state, uint64_t word) {
    return rotate(state + word * P2, 31) * P1;
}

INLINE uint64_t xxh64(const uint8_t *bytes, size_t length, uint64_t seed) {
    size_t left = length;
    uint64_t h = seed + P5;
    if (left >= 32) {
        uint64_t lanes[4] = {seed + P1 + P2, seed + P2, seed, seed - P1};
        for (; left >= 32; bytes += 32, left -= 32)
            for (int i = 0; i < 4; i++)
                lanes[i] = xxh64_round(lanes[i], load(bytes + 8 * i, 8));
        h = rotate(lanes[0], 1) + rotate(lanes[1], 7) + rotate(lanes[2], 12) + rotate(lanes[3], 18);
        for (int i = 0; i < 4; i++)
            h = (h ^ xxh64_round(0, lanes[i])) * P1 + P4;
    }
    h += length;
    for (; left >= 8; bytes += 8, left -= 8)
        h = rotate(h ^ xxh64_round(0, load(bytes, 8)), 27) * P1 + P4;
    if (left >= 4) {
        h = rotate(h ^ load(bytes, 4) * P1, 23) * P2 + P3;
        bytes += 4, left -= 4;
    }
    for (; left; bytes++, left--)
        h = rotate(h ^ *bytes * P5, 11) * P1;
    h = (h ^ h >> 33) * P2;
    h = (h ^ h >> 29) * P3;
    return h ^ h >> 32;
}

INLINE uint64_t murmur3_finish(uint64_t h) {
    h = (h ^ h >> 33) * 0xFF51AFD7ED558CCD;
    h = (h ^ h >> 33) * 0xC4CEB9FE1A85EC53;
    return h ^ h >> 33;
}

/* The first 64 bits of MurmurHash3_x64_128. */
static inline uint64_t murmur3(const uint8_t *bytes, size_t length, uint32_t seed) {
    const uint64_t c1 = 0x87C37B91114253D5, c2 = 0x4CF5AD432745937F;
    uint64_t a = seed, b = seed;
    size_t left = length;
    for (; left >= 16; bytes += 16, left -= 16) {
        a = (rotate(a ^ rotate(load(bytes, 8) * c1, 31) * c2, 27) + b) * 5 + 0x52DCE729;
        b = (rotate(b ^ rotate(load(bytes + 8, 8) * c2, 33) * c1, 31) + a) * 5 + 0x38495AB5;
    }
    uint64_t tail[2] = {0, 0};
    for (size_t i = 0; i < left; i++)
        tail[i / 8] |= (uint64_t)bytes[i] << i % 8 * 8;
    a ^= rotate(tail[0] * c1, 31) * c2 ^ length;
    b ^= rotate(tail[1] * c2, 33) * c1 ^ length;
    return murmur3_finish(a + b) + murmur3_finish(a + 2 * b);
}

INLINE uint64_t fingerprint_bytes(const Hashing *hashing, const uint8_t *bytes, size_t length) {
    return hashing->murmur ? murmur3(bytes, length, (uint32_t)hashing->seed)
                           : xxh64(bytes, length, hashing->seed);
}

INLINE uint64_t mix(uint64_t word) {
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9;
    word = (word ^ word >> 27) * 0x94D049BB133111EB;
    return word ^ word >> 31;
}

INLINE uint64_t unmix(uint64_t word) {
    word = (word ^ word >> 31 ^ word >> 62) * 0x319642B2D24D8EC3;
    word = (word ^ word >> 27 ^ word >> 54) * 0x96DE1B173F119089;
    return word ^ word >> 30 ^ word >> 60;
}

/* `negative` is all ones for a key below zero, else zero. */
INLINE uint64_t fingerprint_integer(const Hashing *hashing, uint64_t word, uint64_t negative) {
    return mix(word ^ hashing->whitener) ^ (hashing->negative & negative);
}

/* Where the chain of words of a tuple, a date or the like starts. */
INLINE uint64_t tag_salt(const Hashing *hashing, int tag) {
    const uint64_t words[2] = {hashing->seed, ((uint64_t)1 << 32) + tag};
    return fingerprint_bytes(hashing, (const uint8_t *)words, sizeof words) | 1;
}

/* Returns the union of the marks. Only integer operations and no branch, so that it vectorises on
   every path: an integral float is its mantissa, shifted down with no set bit lost. */
INLINE unsigned fingerprint_floats(const Hashing *given, const double *values, size_t count,
                                   double limit, uint64_t *restrict out, uint8_t *restrict marks) {
    const Hashing hashing = *given;
    const uint64_t own = tag_salt(given, FLOAT_TAG), null = tag_salt(given, NULL_TAG);
    const int64_t large = from_double(limit), infinity = 0x7FFLL << 52;
    uint8_t seen = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t bits = from_double(values[i]);
        const int64_t size = bits & INT64_MAX, shift = (1075 - (size >> 52)) & 63;
        const uint64_t mantissa = ((size & ((1LL << 52) - 1)) | 1LL << 52) & -(uint64_t)(size != 0);
        const uint64_t magnitude = mantissa >> shift, negative = -(bits >> 63 & (size != 0));
        const uint64_t in_range =
            -(uint64_t)((size == 0) | ((size >> 52 >= 1023) & (size < large)));
        const uint64_t integral = in_range & -(uint64_t)(magnitude << shift == mantissa);
        const uint64_t nan = -(uint64_t)(size > infinity);
        const uint64_t unread = -(uint64_t)((size >= large) & (size < infinity));
        const uint64_t integer = ((magnitude ^ negative) - negative) ^ hashing.whitener;
        const uint64_t mixed = mix((integer & integral) | ((bits ^ own) & ~integral));
        out[i] = ((mixed ^ (hashing.negative & negative & integral)) & ~nan) | (null & nan);
        const uint64_t mark = (integral & negative & NEGATIVE) |
                              (~integral & ~unread & NO_INTEGER) | (nan & HOLDS_NULL) |
                              (unread & UNREAD);
        seen |= marks[i] = (uint8_t)mark;
    }
    return seen;
}

/* Write the length and first bytes of a key. The rest of `spelling` is left as it was. */
INLINE void spell(const Layout *layout, const uint8_t *bytes, size_t length, uint8_t *spelling) {
    uint16_t capped = (uint16_t)smaller(length, layout->locator.max_key_bytes + 1);
    memcpy(spelling, &capped, LENGTH_BYTES);
    memcpy(spelling + LENGTH_BYTES, bytes, smaller(length, layout->locator.max_key_bytes));
}

/* The product of a fingerprint and a salt gives a cell below `range`, and a mask to negate by. */

INLINE uint32_t cell_of(uint64_t product, uint32_t range) {
    const uint32_t top = (uint32_t)(product >> 32);
    return (uint32_t)((uint64_t)top * range >> 32);
}

INLINE int32_t mask_of(uint64_t product) {
    return (int32_t)product >> 31;
}

/* The cells and masks of `count` keys in one row, a run of `count` for each pick.
   Floyd's sampling keeps a key's picks distinct: a repeat takes the cell that no earlier pick
   could reach. */
INLINE void place(const uint64_t *salts, uint32_t width, size_t picks, const uint64_t *fingerprints,
                  size_t count, uint32_t *cells, int32_t *masks) {
    for (size_t pick = 0; pick < picks; pick++) {
        const uint64_t salt = salts[pick];
        const uint32_t last = (uint32_t)(width - picks + pick);
        uint32_t *restrict drawn = cells + pick * count;
        for (size_t i = 0; i < count; i++) {
            drawn[i] = (uint32_t)(fingerprints[i] * salt >> 32);
            masks[pick * count + i] = mask_of(fingerprints[i] * salt);
        }
        UNROLL(1) /* In a loop of its own, this is a 32-bit multiply, which AVX2 has. */
        for (size_t i = 0; i < count; i++)
            drawn[i] = cell_of((uint64_t)drawn[i] << 32, last + 1);
        for (const uint32_t *earlier = cells; earlier < cells + pick * count; earlier += count)
            for (size_t i = 0; i < count; i++)
                drawn[i] = drawn[i] == earlier[i] ? last : drawn[i];
    }
}

/* Keys go through the loops in blocks: long enough for vectors, and short enough that the
   processor overlaps one block's memory accesses with the next one's hashing. */
enum { BLOCK_KEYS = 64, BLOCK_SLOTS = 1024 };

INLINE size_t block_keys(size_t slots_per_key) {
    size_t keys = smaller(BLOCK_SLOTS / slots_per_key, BLOCK_KEYS);
    return keys >= 16 ? keys / 16 * 16 : keys;
}
