/* The rounds of reweighted least squares. */
#pragma once

#include "split.h"

typedef struct {
    int sweeps, rounds, steps;
    double tolerance, settled;
} Effort;

typedef struct {
    Columns columns;
    Value *values, *residual;
    const double *replay;
    size_t size, replayed;
    double scale;
    Effort effort;
    int real;
} Reweighting;

enum { KEY_VECTORS = 6, CELL_VECTORS = 2 };

typedef struct {
    double *own_weight, *diagonal, *gradient, *direction, *curved, *step; /* For each key. */
    double *weights, *image; /* For each shared cell. */
} Vectors;

INLINE void weigh_row(const double *readings, const uint8_t *alone, size_t keys, double floor,
                      double *restrict own_weight, double *restrict gradient) {
    for (size_t i = 0; i < keys; i++) {
        const double weight = alone[i] / (readings[i] * readings[i] + floor);
        own_weight[i] += weight, gradient[i] += weight * readings[i];
    }
}

INLINE void weigh(const Split *split, double scale, Vectors v) {
    const size_t keys = split->keys;
    const double floor = 3 * scale * scale;
    memset(v.own_weight, 0, keys * sizeof(double));
    memset(v.gradient, 0, keys * sizeof(double));
    for (size_t row = 0; row < split->depth * keys; row += keys)
        weigh_row(split->own + row, split->alone + row, keys, floor, v.own_weight, v.gradient);
    for (size_t i = 0; i < split->shared_count; i++) {
        v.weights[i] = 1 / (split->shared[i] * split->shared[i] + floor);
        v.image[i] = v.weights[i] * split->shared[i];
    }
    memcpy(v.diagonal, v.own_weight, keys * sizeof(double));
    for (const Link *link = split->links, *end = link + split->link_count; link < end; link++) {
        v.diagonal[link->key] += v.weights[link->slot >> 1];
        v.gradient[link->key] += with_sign(v.image[link->slot >> 1], link->slot);
    }
}

/* Preconditioned conjugate gradients, into `v.step`. */
INLINE void descend(const Split *split, int steps, double tolerance, Vectors v) {
    const size_t keys = split->keys;
    for (size_t i = 0; i < keys; i++)
        v.step[i] = 0, v.direction[i] = v.gradient[i] / v.diagonal[i];
    double progress = dot(v.gradient, v.direction, keys);
    const double goal = progress * (tolerance * tolerance);
    while (steps-- > 0) {
        to_cells(split, v.direction, v.image);
        for (size_t i = 0; i < split->shared_count; i++)
            v.image[i] *= v.weights[i];
        for (size_t i = 0; i < keys; i++)
            v.curved[i] = v.own_weight[i] * v.direction[i];
        add_to_keys(split, v.image, v.curved);
        const double curvature = dot(v.direction, v.curved, keys), previous = progress;
        if (!(curvature > 0))
            break;
        const double length = progress / curvature;
        double *scaled = v.curved;
        for (size_t i = 0; i < keys; i++)
            v.step[i] += length * v.direction[i];
        for (size_t i = 0; i < keys; i++) {
            v.gradient[i] -= length * v.curved[i];
            scaled[i] = v.gradient[i] / v.diagonal[i];
        }
        progress = dot(v.gradient, scaled, keys);
        if (progress <= goal)
            break;
        for (size_t i = 0; i < keys; i++)
            v.direction[i] = scaled[i] + progress / previous * v.direction[i];
    }
}

INLINE void subtract_step(Split *split, Vectors v) {
    const size_t keys = split->keys;
    for (double *row = split->own; row < split->shared; row += keys)
        for (size_t i = 0; i < keys; i++)
            row[i] -= v.step[i];
    to_cells(split, v.step, v.image);
    for (size_t i = 0; i < split->shared_count; i++)
        split->shared[i] -= v.image[i];
}

/* Everything here is in `unit`s, but for the job's own scales and those that are written. */
INLINE int run_rounds(const Reweighting *job, double unit, Split *split, Vectors v,
                      double *correction, double *scales) {
    const Effort effort = job->effort;
    const double scale = fmin(fmax(job->scale / unit, NARROWEST), WIDEST);
    const double settled = effort.settled * scale * scale * split->keys / split->depth;
    memset(correction, 0, split->keys * sizeof *correction);
    for (int turn = 0;; turn++) {
        const double misfit = job->replayed ? job->replay[smaller(turn, job->replayed - 1)] / unit
                                            : median_size(split, scale);
        const double wide = fmin(fmax(scale, misfit), WIDEST);
        scales[turn] = wide * unit;
        weigh(split, wide, v);
        descend(split, effort.steps, effort.tolerance, v);
        for (size_t i = 0; i < split->keys; i++)
            correction[i] += v.step[i];
        if (turn + 1 == effort.rounds || dot(v.step, v.step, split->keys) < settled)
            return turn + 1;
        subtract_step(split, v);
    }
}

/* Returns how many rounds it took, or -1 if memory ran out. */
INLINE int find_correction(const Reweighting *job, const double *left, double unit,
                           double *correction, double *scales) {
    Split split;
    int rounds = -1;
    if (make_split(&job->columns, left, job->size, &split)) {
        const size_t keys = split.keys, cells = split.shared_count;
        double *room = malloc((KEY_VECTORS * keys + CELL_VECTORS * cells) * sizeof *room);
        if (room) {
            const Vectors v = {room,
                               room + keys,
                               room + 2 * keys,
                               room + 3 * keys,
                               room + 4 * keys,
                               room + 5 * keys,
                               room + 6 * keys,
                               room + 6 * keys + cells};
            rounds = run_rounds(job, unit, &split, v, correction, scales);
        }
        free(room);
    }
    free_split(&split);
    return rounds;
}
