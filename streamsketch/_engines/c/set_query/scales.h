/* Trying scales of the weights on keys that are made of pure noise. */
#pragma once

#include "../reads.h"
#include "numerics.h"

enum { TRIAL_ROUNDS = 3, TYPICAL_CELLS = 512 };

typedef struct {
    const Value *noise;
    const uint32_t *draws;
    const double *choices;
    size_t cells, depth, keys, choice_count;
    int real;
} Trial;

INLINE double typical_size(const Trial *trial) {
    double sizes[2 * TYPICAL_CELLS], spare[2 * TYPICAL_CELLS];
    const size_t stride = trial->cells < TYPICAL_CELLS ? 1 : trial->cells / TYPICAL_CELLS;
    size_t count = 0;
    for (size_t i = 0; i < trial->cells; i += stride)
        sizes[count++] = fabs(as_number(trial->noise[i], trial->real));
    return count ? value_of_rank(sizes, spare, count, count * 9 / 10) : 0;
}

/* A row for each pick, in units of the typical cell. */
INLINE void draw_readings(const Trial *given, double typical, Value *restrict exact,
                          float *restrict readings) {
    const Trial trial = *given;
    const double limit = WIDEST * typical;
    for (size_t i = 0; i < trial.depth * trial.keys; i++)
        exact[i] = trial.noise[(uint64_t)trial.draws[i] * trial.cells >> 32];
    for (size_t i = 0; !trial.real && i < trial.depth * trial.keys; i++)
        exact[i] = from_double((double)(int64_t)exact[i]);
    for (size_t pick = 0; pick < trial.depth; pick++) {
        const double unit = pick & 1 ? typical : -typical;
        for (size_t i = pick * trial.keys; i < (pick + 1) * trial.keys; i++) {
            const double cell = as_double(exact[i]), size = fabs(cell);
            const double reading = copysign(size < limit ? size : limit, cell) / unit;
            exact[i] = from_double(reading), readings[i] = (float)reading;
        }
    }
}

INLINE void reweight_trial(const float *readings, size_t depth, size_t keys, float floor,
                           float *restrict errors, float *restrict total, float *restrict pull) {
    memset(total, 0, keys * sizeof *total);
    memset(pull, 0, keys * sizeof *pull);
    for (const float *row = readings; row < readings + depth * keys; row += keys)
        for (size_t i = 0; i < keys; i++) {
            const float left = row[i] - errors[i], weight = 1 / (left * left + floor);
            total[i] += weight, pull[i] += weight * row[i];
        }
    for (size_t i = 0; i < keys; i++)
        errors[i] = pull[i] / total[i];
}

/* Returns false if memory ran out. */
INLINE bool best_scale(const Trial *trial, double *best) {
    const double typical = typical_size(trial);
    *best = 0;
    if (!typical)
        return true;
    const size_t depth = trial->depth, keys = trial->keys;
    Value *exact = malloc((depth + 2) * keys * sizeof *exact);
    float *readings = malloc((depth + 3) * keys * sizeof *readings);
    const bool allocated = exact && readings;
    if (allocated) {
        Value *medians = exact + depth * keys;
        double *widened = (double *)(medians + keys);
        float *errors = readings + depth * keys;
        double least = INFINITY;
        draw_readings(trial, typical, exact, readings);
        take_medians(exact, depth, keys, true, medians);
        for (size_t choice = 0; choice < trial->choice_count; choice++) {
            const float floor = (float)(3 * trial->choices[choice] * trial->choices[choice]);
            for (size_t i = 0; i < keys; i++)
                errors[i] = (float)as_double(medians[i]);
            for (int round = 0; round < TRIAL_ROUNDS; round++)
                reweight_trial(readings, depth, keys, floor, errors, errors + keys,
                               errors + 2 * keys);
            for (size_t i = 0; i < keys; i++)
                widened[i] = errors[i];
            const double squares = dot(widened, widened, keys);
            if (squares < least)
                least = squares, *best = typical * trial->choices[choice];
        }
    }
    free(exact);
    free(readings);
    return allocated;
}
