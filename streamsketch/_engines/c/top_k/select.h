/* Choosing the largest items that fit, in linear time. */
#pragma once

#include "../engine.h"

typedef struct {
    uint64_t key, weight;
} Ranked;

/* The largest key such that the items from it up weigh more than `room`, or 0 if all fit. It is
   quickselect without branches on the data, which it overwrites. `spare` is as long. */
static inline uint64_t first_key_left_out(Ranked *items, Ranked *spare, size_t count, size_t room) {
    for (uint64_t draw = 0; count;) {
        draw = draw * 6364136223846793005 + 1442695040888963407;
        const uint64_t pivot = items[(draw >> 32) * count >> 32].key;
        size_t below = 0, above = 0, heavier = 0, level = 0;
        for (size_t i = 0; i < count; i++) {
            const Ranked item = items[i];
            const bool low = item.key<pivot, high = item.key> pivot;
            items[below] = spare[above] = item;
            below += low, above += high;
            heavier += item.weight & -(uint64_t)high, level += item.weight & -(uint64_t)!low;
        }
        if (heavier > room) {
            Ranked *const emptied = items;
            count = above, items = spare, spare = emptied;
        } else if (level > room) {
            return pivot;
        } else {
            count = below, room -= level;
        }
    }
    return 0;
}
