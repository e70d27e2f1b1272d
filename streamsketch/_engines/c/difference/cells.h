/* Changing a difference table. The contracts are on the twins in _difference/loops.py. */
#pragma once

#include "table.h"

/* `key` has the code in the lanes of a cell, and is overwritten. */
void difference_add_spelled(const Shape *, Lane *table, Lane *key, uint64_t hash, int64_t delta);
void difference_add_one(const Shape *, Lane *table, uint64_t fingerprint, uint8_t kind,
                        int64_t delta);
void difference_add(const Shape *, Lane *table, const Batch *, const uint8_t *kinds);
void difference_combine(const Shape *, Lane *table, const Lane *other, bool subtract);
void difference_reduce(const Shape *, Lane *table);
void difference_fold(const Shape *, Lane *table, uint32_t cells);
