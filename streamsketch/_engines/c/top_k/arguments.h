/* What the loops of decoder.h are given, and what they return. */
#pragma once

#include "layout.h"

/* These mirror _top_k/layout.py. */
enum { KINDS = 3, LAST_ROWS = 8 };
enum { OUTER_BIN = 40, BINS = 2 * OUTER_BIN + 1, MAX_SAMPLE = 4096, SUM_STRANDS = 16 };

typedef struct {
    const Value *cells;
    size_t count, stride;
} Sample;

typedef struct {
    double limit, inside;
} Noise;

typedef struct {
    const double *offsets;
    double limit;
    unsigned first_row, end_row;
} Huber;

typedef struct {
    const uint8_t *confounded;
    double limit, inside, line;
    unsigned first_row;
} Step;

typedef struct {
    const int8_t *gains;
    unsigned first_row;
    uint64_t start;
    size_t count, beam;
} Search;

typedef struct {
    const int8_t *gains;
    const int32_t *prices; /* One for each row from 0 to TREE_ROWS. */
    const uint64_t *paths;
    size_t count;
    unsigned first_row;
} Proof;
