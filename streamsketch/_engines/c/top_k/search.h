/* The beam search down the tree of prefixes. _top_k/loops.py has its contract. */
#pragma once

#include <stdlib.h>

#include "arguments.h"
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
                slots[member][i] = row_hash(row, upper[i], lower[i]) + member * step;
        for (size_t member = 0; member < 4; member++)
            to_slots(row, count, slots[member]);
        for (size_t i = 0; i < count; i++)
            for (size_t member = 0; member < 4; member++) {
                int8_t gain = gains[slots[member][i]];
                KEEP_IN_REGISTER(gain); /* Plain loads beat a compiler's gathers. */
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
    enum { STRANDS = 64 }; /* Narrow sums fill a vector with paths. */
    size_t total = 0, at = 0;
    while (at + STRANDS <= count) {
        uint8_t some[STRANDS] = {0};
        for (size_t turn = 0; turn < UINT8_MAX && at + STRANDS <= count; turn++, at += STRANDS)
            for (size_t i = 0; i < STRANDS; i++)
                some[i] += credits[at + i] > line;
        uint16_t all = 0;
        for (size_t i = 0; i < STRANDS; i++)
            all += some[i];
        total += all;
    }
    for (; at < count; at++)
        total += credits[at] > line;
    return total;
}

/* For each set of eight paths, as bits, its members and their number. */
typedef struct {
    uint32_t members[256][8];
    uint8_t counts[256];
} Subsets;

INLINE void list_subsets(Subsets *out) {
    memset(out, 0, sizeof *out);
    for (unsigned member = 0; member < 8; member++)
        for (unsigned without = 0; without < 1u << member; without++) {
            const unsigned with = without | 1u << member;
            memcpy(out->members[with], out->members[without], sizeof *out->members);
            out->members[with][out->counts[without]] = member;
            out->counts[with] = out->counts[without] + 1;
        }
}

/* Append the paths from `start` to `end` that are above `line`, eight at a time. */
INLINE uint32_t *list_above(const Subsets *subsets, const uint8_t *credits, size_t start,
                            size_t end, uint8_t line, uint32_t *restrict kept) {
    enum { RUN = 512 };
    uint8_t marks[RUN + 8];
    for (; start < end; start += RUN) {
        const size_t count = smaller(RUN, end - start);
        for (size_t i = 0; i < count; i++)
            marks[i] = credits[start + i] > line;
        memset(marks + count, 0, 8);
        for (size_t at = 0; at < count; at += 8) {
            uint64_t eight;
            memcpy(&eight, marks + at, 8);
            const size_t subset = eight * 0x0102040810204080 >> 56; /* Gathers a bit from each. */
            UNROLL(1)
            for (size_t i = 0; i < 8; i++)
                kept[i] = (uint32_t)(start + at) + subsets->members[subset][i];
            kept += subsets->counts[subset];
        }
    }
    return kept;
}

/* Where the first `ties` paths that have exactly this credit end. There must be that many. */
INLINE size_t end_of_ties(const uint8_t *credits, size_t count, uint8_t credit, size_t ties) {
    enum { RUN = 128 };
    size_t end = 0;
    for (; end + RUN <= count; end += RUN) {
        uint8_t some = 0;
        for (size_t i = 0; i < RUN; i++)
            some += credits[end + i] == credit;
        if (some >= ties)
            break;
        ties -= some;
    }
    for (; ties; end++)
        ties -= credits[end] == credit;
    return end;
}

/* List the `room` richest paths above `least`, in order. `kept` has eight places to spare. */
INLINE size_t keep_richest(const Subsets *subsets, const uint8_t *credits, size_t count,
                           unsigned least, size_t room, uint32_t *kept) {
    unsigned line = least;
    size_t above = count_above(credits, count, line), tied = 0;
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
        tied = end_of_ties(credits, count, line, room - above);
    }
    uint32_t *const rest = list_above(subsets, credits, 0, tied, line - 1, kept);
    return list_above(subsets, credits, tied, count, line, rest) - kept;
}

INLINE size_t search_tree(const PrefixTable *table, const Search *search, uint64_t *out) {
    const size_t first = search->first_row, beam = search->beam;
    const size_t most = (search->count / 4 > 8 * beam ? search->count / 4 : 8 * beam) + 8;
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
    Subsets subsets;
    list_subsets(&subsets);
    memset(now.credits, FIRST_CREDIT, now.count);
    for (size_t row = first; row < TREE_ROWS; row++) {
        const unsigned unseen = 64 - prefix_bits(row);
        score_members(row_of(table, row), unseen >= 32, search->gains + 2 * row * table->width,
                      &now, credits);
        next.count = keep_richest(&subsets, credits, 4 * now.count, unseen ? 0 : LAST_CREDIT,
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
