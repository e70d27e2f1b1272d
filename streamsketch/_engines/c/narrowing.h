/* Counters as they are stored: integers in the fewest bytes, and floats without -0.0. */
#pragma once

#include "engine.h"

INLINE size_t stored_width(const Value *counters, size_t count) {
    Value changes = 0; /* Above its highest bit, every counter just repeats its sign. */
    for (size_t i = 0; i < count; i++)
        changes |= counters[i] ^ counters[i] << 1;
    return changes >> 32 ? 8 : changes >> 16 ? 4 : changes >> 8 ? 2 : 1;
}

#define COPY_AS(type)                                                                              \
    for (size_t i = 0; i < count; i++)                                                             \
    ((type *)out)[i] = (type)counters[i]

INLINE void copy_narrowed(const Value *restrict counters, size_t count, size_t width, bool real,
                          void *restrict out) {
    if (real)
        for (size_t i = 0; i < count; i++)
            ((double *)out)[i] = as_double(counters[i]) + 0.0;
    else if (width == 1)
        COPY_AS(uint8_t);
    else if (width == 2)
        COPY_AS(uint16_t);
    else if (width == 4)
        COPY_AS(uint32_t);
    else
        COPY_AS(uint64_t);
}
