/* Statistics of a prefix table's cells. _top_k/loops.py has their contracts. */
#pragma once

#include <math.h>

#include "arguments.h"

/* `as_number`, in steps that AVX2 has for vectors. Each half is exact in a float whose exponent is
   fixed, and only their sum is rounded. */
INLINE double number_in_lane(Value cell, bool real) {
    const double upper = as_double(cell >> 32 ^ 0x4530000080000000) - (0x1p84 + 0x1p63 + 0x1p52);
    return real ? as_double(cell) : upper + as_double((uint32_t)cell | 0x4330000000000000);
}

/* Minus the magnitude, which even the lowest int64 has. Floats are in the order of their bits. */
INLINE int64_t negated_size(Value cell, bool real) {
    return (int64_t)(real ? -(cell & INT64_MAX) : (int64_t)cell < 0 ? cell : -cell);
}

INLINE void find_peaks(const PrefixTable *table, const Value *cells, bool real, double *out) {
    enum { STRANDS = 16 }; /* No comparison waits for the one before it. */
    for (size_t row = 0; row < PREFIX_ROWS; row++, cells += table->width) {
        int64_t lowest[STRANDS] = {0}, least = 0;
        size_t at = 0;
        for (; at + STRANDS <= table->width; at += STRANDS) {
            UNROLL(1)
            for (size_t i = 0; i < STRANDS; i++) {
                const int64_t size = negated_size(cells[at + i], real);
                lowest[i] = size < lowest[i] ? size : lowest[i];
            }
        }
        for (size_t i = 0; i < STRANDS; i++) {
            const int64_t size = at + i < table->width ? negated_size(cells[at + i], real) : 0;
            least = size < least ? size : least;
            least = lowest[i] < least ? lowest[i] : least;
        }
        out[row] = real ? as_double(-(Value)least) : (double)-(Value)least;
    }
}

typedef struct {
    double sum;
    size_t beyond;
} Clipped;

/* The sum of the squares up to `most`, and how many exceed it. */
INLINE Clipped clip_squares(const double *squares, size_t count, double most) {
    double sums[SUM_STRANDS] = {0};
    int64_t beyond[SUM_STRANDS] = {0};
    for (size_t at = 0; at < count; at += SUM_STRANDS) {
        UNROLL(1)
        for (size_t i = 0; i < SUM_STRANDS; i++) {
            const Value over = -(Value)(squares[at + i] > most);
            sums[i] += as_double(from_double(squares[at + i]) & ~over);
            beyond[i] -= (int64_t)over;
        }
    }
    Clipped all = {0, 0};
    for (size_t i = 0; i < SUM_STRANDS; i++)
        all.sum += sums[i], all.beyond += beyond[i];
    return all;
}

INLINE Noise find_noise(const Sample *sample, bool real) {
    double squares[MAX_SAMPLE + SUM_STRANDS];
    const size_t count = sample->count;
    for (size_t i = 0; i < count; i++) {
        const double number = as_number(sample->cells[i * sample->stride], real);
        squares[i] = number * number;
    }
    memset(squares + count, 0, SUM_STRANDS * sizeof *squares);
    double most = 3 * clip_squares(squares, count, 0).beyond > count ? INFINITY : 0;
    while (most) {
        const Clipped clipped = clip_squares(squares, count, most);
        if (3 * clipped.beyond >= count)
            break;
        const double next = 3 * clipped.sum / (double)(count - 3 * clipped.beyond);
        if (!(next < 0.999 * most))
            break;
        most = next;
    }
    const size_t beyond = clip_squares(squares, count, 0.5625 * most).beyond +
                          clip_squares(squares, count, 1.5625 * most).beyond;
    return (Noise){sqrt(most), 1 - (double)beyond / (double)(2 * count)};
}

INLINE void find_bins(const Sample *all, double scale, bool real, uint8_t *restrict bins,
                      int64_t *restrict counts) {
    enum { RUN = 512, STRANDS = 4 }; /* Most cells share a few bins, and would queue for them. */
    uint32_t tallies[STRANDS][BINS] = {0};
    for (size_t start = 0; start < all->count; start += RUN) {
        const size_t count = smaller(RUN, all->count - start);
        const Value *cells = all->cells + start;
        int32_t places[RUN];
        for (size_t i = 0; i < count; i++) {
            double place = number_in_lane(cells[i], real) * scale + (OUTER_BIN + 0.5);
            place = place > 0 ? place : 0;
            places[i] = (int32_t)(place < BINS - 1 ? place : BINS - 1);
        }
        for (size_t i = 0; i < count; i++)
            bins[start + i] = (uint8_t)places[i];
        UNROLL(4)
        for (size_t i = 0; i < count; i++)
            tallies[i % STRANDS][places[i]]++;
    }
    for (size_t bin = 0; bin < BINS; bin++) {
        counts[bin] = 0;
        for (size_t strand = 0; strand < STRANDS; strand++)
            counts[bin] += tallies[strand][bin];
    }
}
