#include "runs.h"

INLINE void convert(void *restrict to, size_t to_width, const void *restrict from,
                    size_t from_width, size_t count) {
    for (size_t i = 0; i < count; i++)
        set_counter(to, i, to_width,
                    from_width == 1 ? (Value)((const int8_t *)from)[i]
                                    : counter_at(from, i, from_width));
}

/* With both widths constant, the loop is vectorised. */
#define FROM(width)                                                                                \
    (to_width == 1   ? convert(to, 1, from, width, count)                                          \
     : to_width == 2 ? convert(to, 2, from, width, count)                                          \
     : to_width == 4 ? convert(to, 4, from, width, count)                                          \
                     : convert(to, 8, from, width, count))

void convert_counters(void *to, size_t to_width, const void *from, size_t from_width,
                      size_t count) {
    if (to_width == from_width)
        memcpy(to, from, count * to_width);
    else
        from_width == 1 ? FROM(1) : from_width == 2 ? FROM(2) : from_width == 4 ? FROM(4) : FROM(8);
}

bool take_run(Input *input, size_t count, bool real, const uint8_t **counters, size_t *width) {
    const uint8_t *byte = input->width ? NULL : take(input, 1);
    if (!input->width && !byte)
        return false;
    *width = byte ? *byte : input->width, *counters = NULL;
    if (!*width)
        return true;
    if (!(*width == 8 || (!real && (*width == 1 || *width == 2 || *width == 4))) ||
        !(*counters = take(input, count * *width)))
        return false;
    Value carries = 0; /* Only an exponent of all ones carries into the sign. */
    for (size_t i = 0; real && i < count; i++)
        carries |= (counter_at(*counters, i, 8) & INT64_MAX) + ((Value)1 << 52);
    return !(carries >> 63);
}
