/* Reweighting values: medians, and then a correction in floats, both in the counters' own type. */
#pragma once

#include "../dispatch.h"
#include "../reads.h"
#include "rounds.h"

#define LARGEST_STEP (0x1p63 - 1024)

/* Overwrites `step`. */
INLINE void move(const Reweighting *job, Value *restrict step, bool real) {
    Value *restrict values = job->values;
    for (size_t i = 0, keys = job->columns.count; i < keys; i++) {
        values[i] = plus(values[i], step[i], real);
        step[i] = negate_if(step[i], -1, real);
    }
    scatter(&job->columns, step, real, job->residual);
}

INLINE Value as_counter(double number, bool real) {
    if (real)
        return from_double(number);
    const double size = fabs(number) < LARGEST_STEP ? fabs(number) : LARGEST_STEP;
    return (Value)(int64_t)rint(copysign(size, number));
}

/* Returns how many rounds it took, or -1 if memory ran out. */
INLINE int reweight(const Reweighting *job, bool real, double *scales) {
    const size_t keys = job->columns.count, size = job->size;
    if (largest_size(job->residual, size, real) == 0)
        return 0;
    Value *step = malloc(keys * sizeof *step);
    double *left = malloc((size + keys) * sizeof *left);
    int rounds = -1, exponent;
    if (step && left) {
        for (int sweep = 0; sweep < job->effort.sweeps; sweep++) {
            path->medians(&job->columns, job->residual, real, step);
            move(job, step, real);
        }
        frexp(largest_size(job->residual, size, real), &exponent);
        const double unit = ldexp(1, exponent - 1);
        for (size_t i = 0; i < size; i++)
            left[i] = as_number(job->residual[i], real) / unit;
        double *correction = left + size;
        if ((rounds = find_correction(job, left, unit, correction, scales)) > 0) {
            for (size_t i = 0; i < keys; i++)
                step[i] = as_counter(correction[i] * unit, real);
            move(job, step, real);
        }
    }
    free(step);
    free(left);
    return rounds;
}
