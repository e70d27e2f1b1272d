/* What the loops of refinement share. _set_query/loops.py states the contracts. */
#pragma once

#include <math.h>
#include <stdlib.h>

#include "../engine.h"

#define NARROWEST 1e-12
#define WIDEST 1e12

enum { SUM_LANES = 8 };

/* The order of the sum is the same on every path. */
INLINE double dot(const double *a, const double *b, size_t count) {
    double lanes[SUM_LANES] = {0}, sum = 0;
    size_t i = 0;
#ifdef VECTOR
    typedef double Half VECTOR(4 * SUM_LANES, 8);
    Half halves[2] = {0};
    for (; i + SUM_LANES <= count; i += SUM_LANES)
        for (size_t half = 0; half < 2; half++)
            halves[half] += ((const Half *)(a + i))[half] * ((const Half *)(b + i))[half];
    memcpy(lanes, halves, sizeof lanes);
#else
    for (; i + SUM_LANES <= count; i += SUM_LANES)
        for (size_t lane = 0; lane < SUM_LANES; lane++)
            lanes[lane] += a[i + lane] * b[i + lane];
#endif
    for (size_t lane = 0; lane < SUM_LANES; lane++)
        sum += i + lane < count ? lanes[lane] + a[i + lane] * b[i + lane] : lanes[lane];
    return sum;
}

/* Quickselect without branches on the data, which it overwrites. `spare` is as long. */
INLINE double value_of_rank(double *values, double *spare, size_t count, size_t rank) {
    for (;;) {
        const double pivot = values[count / 2];
        size_t below = 0, above = 0;
        for (size_t i = 0; i < count; i++) {
            const double value = values[i];
            values[below] = spare[above] = value;
            below += value<pivot, above += value> pivot;
        }
        if (rank < below) {
            count = below;
        } else if (rank >= count - above) {
            double *const emptied = values;
            rank -= count - above, count = above, values = spare, spare = emptied;
        } else {
            return pivot;
        }
    }
}
