/* The loops that only the decoder of a prefix table uses. _top_k/loops.py has their contracts. */
#pragma once

#include "arguments.h"

/* These touch no Python object, and need no GIL. */
typedef struct {
    void (*peaks)(const PrefixTable *, const Value *cells, bool real, double *out);
    Noise (*noise)(const Sample *, bool real);
    void (*bins)(const Sample *, double scale, bool real, uint8_t *bins, int64_t *counts);
    void (*huber)(const PrefixTable *, const Value *cells, const PrefixKeys *, const Huber *,
                  bool real, double *out);
    /* Returns the sum of the squared moves, or -1 if memory ran out. */
    double (*step)(const PrefixTable *, Value *cells, const PrefixKeys *, const Step *, bool real,
                   Value *values);
    /* Returns how many fingerprints it wrote, at most `beam`, or SIZE_MAX if memory ran out. */
    size_t (*search)(const PrefixTable *, const Search *, uint64_t *out);
    void (*prove)(const PrefixTable *, const Proof *, int32_t *totals, int32_t *surpluses);
} Decoder;

/* The loops of the vector path that is in use. */
const Decoder *decoder(void);

/* For each cell, the gain of its bin and then that of the opposite bin. */
void spread_gains(const uint8_t *bins, size_t count, const int8_t *gains, int8_t *out);
