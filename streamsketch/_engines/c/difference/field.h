/* Arithmetic modulo the two primes of a difference table. It needs no integer wider than 64 bits.
 */
#pragma once

#include "../engine.h"

/* The primes are 2^72 - WIDE_GAP and 2^32 - NARROW_GAP. */
enum { LIMB_BITS = 36, DIGIT_BITS = 24, WIDE_GAP = 93, NARROW_GAP = 5 };
#define LIMB_MASK ((INT64_C(1) << LIMB_BITS) - 1)
#define DIGIT (INT64_C(1) << DIGIT_BITS)
#define HALF_MASK INT64_C(0xFFFFFFFF)
#define NARROW_PRIME (HALF_MASK + 1 - NARROW_GAP)

/* low + high * 2^36, modulo the wide prime. Sums of these are taken limb by limb, with no carry. */
typedef struct {
    int64_t low, high;
} Residue;

/* The same residue, with limbs below 2^37 in magnitude. */
INLINE Residue carried(Residue x) {
    return (Residue){(x.low & LIMB_MASK) + WIDE_GAP * (x.high >> LIMB_BITS),
                     (x.high & LIMB_MASK) + (x.low >> LIMB_BITS)};
}

/* The one form that equal residues share: from 0 up to the prime, in limbs of 36 bits. */
INLINE Residue reduced(Residue x) {
    do {
        x.high += x.low >> LIMB_BITS;
        x = (Residue){(x.low & LIMB_MASK) + WIDE_GAP * (x.high >> LIMB_BITS), x.high & LIMB_MASK};
    } while (x.low >> LIMB_BITS);
    const int64_t excess = x.low - (LIMB_MASK + 1 - WIDE_GAP);
    return x.high == LIMB_MASK && excess >= 0 ? (Residue){excess, 0} : x;
}

/* For limbs below 2^37, and a factor of at most DIGIT in magnitude. */
INLINE Residue scaled(Residue x, int64_t factor) {
    return carried((Residue){x.low * factor, x.high * factor});
}

/* For limbs below 2^37 in `x`, and a reduced `y`. */
INLINE Residue times(Residue x, Residue y) {
    const int64_t middle = y.low >> DIGIT_BITS | (y.high & 0xFFF) << 12;
    const int64_t bottom = y.low & (DIGIT - 1);
    Residue sum = scaled(x, y.high >> 12);
    sum = carried((Residue){sum.low * DIGIT + x.low * middle, sum.high * DIGIT + x.high * middle});
    return reduced((Residue){sum.low * DIGIT + x.low * bottom, sum.high * DIGIT + x.high * bottom});
}

INLINE Residue residue_of(int64_t number) {
    return reduced((Residue){number & LIMB_MASK, number >> LIMB_BITS});
}

/* The inverses of small numbers that have been worked out. Zero stands for none yet. */
enum { KEPT_INVERSES = 256 };
typedef struct {
    Residue of[KEPT_INVERSES];
} Inverses;

static inline Residue work_out_inverse(uint64_t number, Inverses *kept);

/* The reduced inverse of a number from 1 up. */
INLINE Residue inverse_of(uint64_t number, Inverses *kept) {
    const bool known = number < KEPT_INVERSES && (kept->of[number].low | kept->of[number].high);
    return known ? kept->of[number] : work_out_inverse(number, kept);
}

static inline Residue work_out_inverse(uint64_t number, Inverses *kept) {
    Residue inverse = {1, 0};
    if (number >> (64 - LIMB_BITS)) { /* Fermat's theorem: the power is the prime less two. */
        const Residue x = {number & LIMB_MASK, number >> LIMB_BITS};
        for (int bit = 2 * LIMB_BITS; bit--;) {
            inverse = times(inverse, inverse);
            if (bit >= 8 || (256 - WIDE_GAP - 2) >> bit & 1)
                inverse = times(inverse, x);
        }
    } else if (number > 1) { /* If the prime is q * n + r, then 1 / n is -q / r. */
        const uint64_t rest = LIMB_MASK % number << LIMB_BITS | (LIMB_MASK + 1 - WIDE_GAP);
        const Residue minus_q = {-(int64_t)(rest / number), -(int64_t)(LIMB_MASK / number)};
        inverse = times(minus_q, inverse_of(rest % number, kept));
    }
    if (number < KEPT_INVERSES)
        kept->of[number] = inverse;
    return inverse;
}

/* The same number modulo the narrow prime, and below 2^34 in magnitude. */
INLINE int64_t narrow_carried(int64_t number) {
    return (number & HALF_MASK) + NARROW_GAP * (number >> 32);
}

INLINE int64_t narrow_reduced(int64_t number) {
    const int64_t rest = number % NARROW_PRIME;
    return rest < 0 ? rest + NARROW_PRIME : rest;
}
