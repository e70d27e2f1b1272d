/* A run of counters in the stored form, and counters of any width in memory. */
#pragma once

#include "state.h"

/* Counter `i` of `width` bytes each. They need not be aligned. */
INLINE Value counter_at(const void *counters, size_t i, size_t width) {
    const int unused = 64 - 8 * (int)width;
    int16_t two;
    int32_t four;
    if (width == 2)
        return memcpy(&two, (const uint8_t *)counters + 2 * i, 2), (Value)(int64_t)two;
    if (width == 4)
        return memcpy(&four, (const uint8_t *)counters + 4 * i, 4), (Value)(int64_t)four;
    return (Value)((int64_t)(load((const uint8_t *)counters + i * width, width) << unused) >>
                   unused);
}

INLINE void set_counter(void *counters, size_t i, size_t width, Value value) {
    const uint16_t two = (uint16_t)value;
    const uint32_t four = (uint32_t)value;
    if (width == 1)
        ((uint8_t *)counters)[i] = (uint8_t)value;
    else
        memcpy((uint8_t *)counters + i * width,
               width == 2   ? (void *)&two
               : width == 4 ? (void *)&four
                            : &value,
               width);
}

/* Copy integers to another width, which holds them all. */
void convert_counters(void *to, size_t to_width, const void *from, size_t from_width, size_t count);

/* Takes a run of `count` counters. Its width is 0 if it is absent. False if it is damaged. */
bool take_run(Input *, size_t count, bool real, const uint8_t **counters, size_t *width);
