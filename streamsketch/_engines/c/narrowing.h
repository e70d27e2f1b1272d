/* Counters as they are stored: integers in the fewest bytes, and floats without -0.0. */
#pragma once

#include "engine.h"

/* The fewest bytes that hold counters, given the union of `value ^ value << 1` over them: above
   its highest bit, every counter just repeats its sign. */
INLINE size_t width_for(Value changes) {
    return changes >> 32 ? 8 : changes >> 16 ? 4 : changes >> 8 ? 2 : 1;
}

INLINE size_t stored_width(const Value *counters, size_t count) {
    Value changes = 0;
    for (size_t i = 0; i < count; i++)
        changes |= counters[i] ^ counters[i] << 1;
    return width_for(changes);
}

/* `out` need not be aligned. */
#define COPY_AS(type, value)                                                                       \
    for (size_t i = 0; i < count; i++) {                                                           \
        const type narrow = (type)(value);                                                         \
        memcpy((char *)out + i * sizeof narrow, &narrow, sizeof narrow);                           \
    }

INLINE void copy_narrowed(const Value *restrict counters, size_t count, size_t width, bool real,
                          void *restrict out) {
    if (real) {
        COPY_AS(double, as_double(counters[i]) + 0.0)
    } else if (width == 1) {
        COPY_AS(uint8_t, counters[i])
    } else if (width == 2) {
        COPY_AS(uint16_t, counters[i])
    } else if (width == 4) {
        COPY_AS(uint32_t, counters[i])
    } else {
        COPY_AS(uint64_t, counters[i])
    }
}
