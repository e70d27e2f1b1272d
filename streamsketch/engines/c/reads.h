/* Reading the counters: where keys lie, and the medians of what lies there. */
#pragma once

#include "hashes.h"

/* Slots are numbered across the whole table, and written a key at a time. */
INLINE void list_slots(const Table *table, const uint64_t *fingerprints, size_t total, Slot *out) {
    const size_t picks = table->picks, depth = picks * table->rows, step = block_keys(picks);
    Slot slots[BLOCK_SLOTS];
    for (size_t start = 0; start < total; start += step) {
        const size_t count = smaller(step, total - start);
        for (size_t row = 0; row < table->rows; row++) {
            const Slot first = (Slot)(2 * row * table->width);
            place(table, row, fingerprints + start, count, slots);
            for (size_t pick = 0; pick < picks; pick++)
                for (size_t i = 0; i < count; i++)
                    out[(start + i) * depth + row * picks + pick] = first + slots[pick * count + i];
        }
    }
}

INLINE void estimate_keys(const Table *table, const Value *counters, const uint64_t *fingerprints,
                          size_t total, bool real, Value *out) {
    const size_t picks = table->picks, depth = picks * table->rows;
    const size_t step = total == 1 ? 1 : block_keys(depth);
    Slot slots[BLOCK_SLOTS];
    Value values[BLOCK_SLOTS];
    for (size_t start = 0; start < total; start += step) {
        const size_t count = smaller(step, total - start), run = picks * count;
        for (size_t row = 0; row < table->rows; row++) {
            const Value *cells = counters + row * table->width;
            place(table, row, fingerprints + start, count, slots);
            for (size_t j = 0; j < run; j++)
                values[row * run + j] = signed_by(cells[slots[j] >> 1], slots[j], real);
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
