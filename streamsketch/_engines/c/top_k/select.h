/* Choosing the largest items that fit, in linear time. */
#pragma once

#include "../engine.h"

typedef struct {
    uint64_t key, weight;
} Ranked;

enum { PIVOT_SAMPLE = 15, UNROLLED = 4 };

/* A key close to the one that has `share` of the items before it, on the side of the middle. The
   answer then lies in the smaller part. */
INLINE uint64_t choose_pivot(const Ranked *items, size_t count, double share, uint64_t *draw) {
    const size_t size = count > 8 * PIVOT_SAMPLE ? PIVOT_SAMPLE : 1;
    const size_t rank = (size_t)((0.12 + 0.76 * (share < 1 ? share : 1)) * (double)size);
    uint64_t sample[PIVOT_SAMPLE], pivot = 0;
    for (size_t i = 0; i < size; i++) {
        *draw = *draw * 6364136223846793005 + 1442695040888963407;
        sample[i] = items[(*draw >> 32) * count >> 32].key;
    }
    for (size_t i = 0; i < size; i++) {
        size_t level = 0;
        for (size_t other = 0; other < size; other++)
            level += sample[other] >= sample[i];
        pivot = level > rank && sample[i] > pivot ? sample[i] : pivot;
    }
    return pivot;
}

/* Keep the items above the pivot, or those below it. Several are loaded before any is stored,
   since a load may have to wait until it is known where the last store goes. */
INLINE size_t keep_side(Ranked *items, size_t count, uint64_t pivot, bool above) {
    size_t kept = 0, at = 0;
    for (; at + UNROLLED <= count; at += UNROLLED) {
        const Ranked a = items[at], b = items[at + 1], c = items[at + 2], d = items[at + 3];
#define KEEP(item) items[kept] = item, kept += above ? item.key > pivot : item.key < pivot
        KEEP(a), KEEP(b), KEEP(c), KEEP(d);
    }
    for (; at < count; at++) {
        const Ranked item = items[at];
        KEEP(item);
#undef KEEP
    }
    return kept;
}

/* The largest key such that the items from it up weigh more than `room`, or 0 if all fit. It is
   quickselect without branches on the data, which it overwrites. */
static inline uint64_t first_key_left_out(Ranked *items, size_t count, size_t room) {
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += items[i].weight;
    for (uint64_t draw = 0; total > room;) {
        const uint64_t pivot = choose_pivot(items, count, (double)room / (double)total, &draw);
        size_t heavier = 0, level = 0;
        for (size_t i = 0; i < count; i++) {
            heavier += items[i].weight & -(uint64_t)(items[i].key > pivot);
            level += items[i].weight & -(uint64_t)(items[i].key >= pivot);
        }
        if (heavier > room)
            count = keep_side(items, count, pivot, true), total = heavier;
        else if (level > room)
            return pivot;
        else
            count = keep_side(items, count, pivot, false), room -= level, total -= level;
    }
    return 0;
}
