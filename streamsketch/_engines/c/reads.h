/* Reading the counters: where keys lie, and the medians of what lies there. */
#pragma once

#include "hashes.h"

/* The medians of `count` lists of `depth` values, stored a row of `count` at a time.
   A sorting network has no branches, and works on many lists at once. Reorders `values`. */
INLINE void take_medians(Value *values, size_t depth, size_t count, bool real, Value *out) {
    for (size_t round = 0; round < depth; round++)
        for (size_t row = round & 1; row + 1 < depth; row += 2) {
            Value *restrict low = values + row * count, *restrict high = low + count;
            for (size_t i = 0; i < count; i++)
                put_in_order(&low[i], &high[i], real);
        }
    const Value *middle = values + depth / 2 * count;
    for (size_t i = 0; i < count; i++)
        out[i] = depth & 1 ? middle[i] : midpoint((middle - count)[i], middle[i], real);
}

/* Slots are numbered across the whole table, and written a key at a time. */
INLINE void list_slots(const Table *table, const uint64_t *keys, size_t total, Slot *out) {
    const size_t picks = table->picks, depth = picks * table->rows, step = block_keys(picks);
    uint32_t cells[BLOCK_SLOTS];
    int32_t masks[BLOCK_SLOTS];
    for (size_t start = 0; start < total; start += step) {
        const size_t count = smaller(step, total - start);
        for (size_t row = 0; row < table->rows; row++) {
            const uint32_t first = (uint32_t)(row * table->width);
            place(table->salts + row * picks, table->width, picks, keys + start, count, cells,
                  masks);
            for (size_t j = 0; j < picks * count; j++)
                cells[j] = (first + cells[j]) << 1 | (masks[j] & 1);
            for (size_t pick = 0; pick < picks; pick++)
                for (size_t i = 0; i < count; i++)
                    out[(start + i) * depth + row * picks + pick] = cells[pick * count + i];
        }
    }
}

INLINE void estimate_keys(const Table *table, const Value *counters, const uint64_t *keys,
                          size_t total, bool real, Value *out) {
    const size_t picks = table->picks, depth = picks * table->rows, step = block_keys(depth);
    uint32_t cells[BLOCK_SLOTS];
    int32_t masks[BLOCK_SLOTS];
    Value values[BLOCK_SLOTS];
    for (size_t start = 0; start < total; start += step) {
        const size_t count = smaller(step, total - start), run = picks * count;
        for (size_t row = 0; row < table->rows; row++) {
            const Value *first = counters + row * table->width;
            place(table->salts + row * picks, table->width, picks, keys + start, count, cells,
                  masks);
            for (size_t j = 0; j < run; j++)
                values[row * run + j] = negate_if(first[cells[j]], masks[j], real);
        }
        take_medians(values, depth, count, real, out + start);
    }
}

INLINE void column_medians(const Columns *columns, const Value *cells, bool real, Value *out) {
    const size_t depth = columns->depth, step = block_keys(depth);
    Value values[BLOCK_SLOTS];
    for (size_t start = 0; start < columns->count; start += step) {
        const size_t count = smaller(step, columns->count - start);
        const Slot *slot = columns->slots + start * depth;
        for (size_t i = 0; i < count; i++)
            for (size_t pick = 0; pick < depth; pick++, slot++)
                values[pick * count + i] = signed_by(cells[*slot >> 1], *slot, real);
        take_medians(values, depth, count, real, out + start);
    }
}

/* The two sparse products of refinement: cells += A values, and out = A' cells. */
INLINE void scatter(const Columns *columns, const Value *values, bool real, Value *cells) {
    const Slot *slot = columns->slots;
    for (size_t i = 0, count = columns->count, depth = columns->depth; i < count; i++) {
        const Value value = values[i];
        for (size_t pick = 0; pick < depth; pick++, slot++)
            cells[*slot >> 1] = plus(cells[*slot >> 1], signed_by(value, *slot, real), real);
    }
}

INLINE void gather(const Columns *columns, const Value *cells, double *out) {
    const Slot *slot = columns->slots;
    for (size_t i = 0, count = columns->count, depth = columns->depth; i < count; i++) {
        double sum = 0;
        for (size_t pick = 0; pick < depth; pick++, slot++)
            sum += as_double(signed_by(cells[*slot >> 1], *slot, true));
        out[i] = sum;
    }
}
