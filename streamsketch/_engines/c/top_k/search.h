/* The beam search down the tree of prefixes. _top_k/loops.py has its contract. */
#pragma once

#include <stdlib.h>

#include "rows.h"

/* Paths come in families of four, which differ in their last two bits. A family is held as the
   halves of its first member's fingerprint, and the credit that its members start from. */
typedef struct {
    size_t count;
    uint32_t *upper, *lower;
    uint8_t *credits;
} Families;

enum { FAMILIES_AT_ONCE = 256 };

/* Each member's credit after this row. */
INLINE void score_members(Row row, bool in_upper, const int8_t *gains, const Families *families,
                          uint8_t *restrict credits) {
    const uint32_t step = in_upper ? row.upper_factor : row.lower_factor;
    Slot slots[4][FAMILIES_AT_ONCE];
    int8_t gained[4 * FAMILIES_AT_ONCE];
    for (size_t start = 0; start < families->count; start += FAMILIES_AT_ONCE) {
        const size_t count = smaller(FAMILIES_AT_ONCE, families->count - start);
        const uint32_t *upper = families->upper + start, *lower = families->lower + start;
        const uint8_t *before = families->credits + start;
        for (size_t i = 0; i < count; i++)
            for (uint32_t member = 0; member < 4; member++)
                slots[member][i] =
                    hash_slot(row, row_hash(row, upper[i], lower[i]) + member * step);
        for (size_t i = 0; i < count; i++)
            for (size_t member = 0; member < 4; member++) {
                int8_t gain = gains[slots[member][i]];
                __asm__("" : "+r"(gain)); /* Plain loads beat a compiler's gathers. */
                gained[4 * i + member] = gain;
            }
        for (size_t i = 0; i < count; i++)
            for (size_t member = 0; member < 4; member++) {
                int16_t credit = before[i] + gained[4 * i + member] - TOLL;
                credit = credit < FULL_CREDIT ? credit : FULL_CREDIT;
                credits[4 * (start + i) + member] = credit > 0 ? credit : 0;
            }
    }
}

INLINE size_t count_above(const uint8_t *credits, size_t count, uint8_t line) {
    size_t total = 0;
    for (size_t start = 0; start < count; start += 192) {
        uint8_t some = 0; /* A narrow sum fills a vector with paths. */
        for (size_t i = start, end = smaller(start + 192, count); i < end; i++)
            some += credits[i] > line;
        total += some;
    }
    return total;
}

/* List the `room` richest paths above `least`, in order. `kept` has one place to spare. */
INLINE size_t keep_richest(const uint8_t *credits, size_t count, unsigned least, size_t room,
                           uint32_t *restrict kept) {
    unsigned line = least;
    size_t above = count_above(credits, count, line), ties = 0, known = 0, i = 0;
    if (above > room) {
        unsigned low = least;
        for (line = FULL_CREDIT, above = 0; line - low > 1;) {
            const unsigned middle = (low + line) / 2;
            const size_t found = count_above(credits, count, middle);
            if (found > room)
                low = middle;
            else
                line = middle, above = found;
        }
        ties = room - above;
    }
    for (; ties; i++) {
        kept[known] = i;
        known += credits[i] >= line;
        ties -= credits[i] == line;
    }
#pragma GCC unroll 4
    for (; i < count; i++) {
        kept[known] = i;
        known += credits[i] > line;
    }
    return known;
}

INLINE size_t search_tree(const PrefixTable *table, const Search *search, uint64_t *out) {
    const size_t first = search->first_row, beam = search->beam;
    const size_t most = (search->count / 4 > 8 * beam ? search->count / 4 : 8 * beam) + 1;
    uint32_t *const words = malloc(most * (5 * sizeof *words + 6));
    if (!words)
        return SIZE_MAX;
    uint32_t *const kept = words + 4 * most;
    uint8_t *const bytes = (uint8_t *)(kept + most), *const credits = bytes + 2 * most;
    Families now = {search->count / 4, words, words + most, bytes};
    Families next = {0, words + 2 * most, words + 3 * most, bytes + most};

    for (size_t i = 0; i < now.count; i++) {
        const uint64_t path = (search->start + 4 * i) << (64 - prefix_bits(first));
        now.upper[i] = path >> 32, now.lower[i] = (uint32_t)path;
    }
    memset(now.credits, FIRST_CREDIT, now.count);
    for (size_t row = first; row < TREE_ROWS; row++) {
        const unsigned unseen = 64 - prefix_bits(row);
        score_members(row_of(table, row), unseen >= 32, search->gains + 2 * row * table->width,
                      &now, credits);
        next.count = keep_richest(credits, 4 * now.count, unseen ? 0 : LAST_CREDIT,
                                  row < first + 3 ? beam << (first + 3 - row) : beam, kept);
        for (size_t i = 0; i < next.count; i++) {
            const uint32_t member = kept[i];
            const uint64_t bits = (uint64_t)(member & 3) << unseen;
            next.upper[i] = now.upper[member / 4] | bits >> 32;
            next.lower[i] = now.lower[member / 4] | (uint32_t)bits;
            next.credits[i] = credits[member];
        }
        const Families spent = now;
        now = next, next = spent;
    }
    for (size_t i = 0; i < now.count; i++)
        out[i] = (uint64_t)now.upper[i] << 32 | now.lower[i];
    free(words);
    return now.count;
}
