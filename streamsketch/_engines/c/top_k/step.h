/* One step of the robust fit of some keys' values. _top_k/loops.py has its contract. */
#pragma once

#include <stdlib.h>

#include "scores.h"
#include "table.h"

/* Some of the keys, each with its place among them all and a number of its own. */
typedef struct {
    size_t count;
    uint64_t *fingerprints;
    Value *numbers;
    size_t *places;
    uint8_t *kinds;
} Chosen;

/* Written without a branch, so there must be room for the key even if it is not `wanted`. */
INLINE void choose_if(bool wanted, const PrefixKeys *keys, size_t place, Chosen *chosen) {
    chosen->fingerprints[chosen->count] = keys->fingerprints[place];
    chosen->kinds[chosen->count] = keys->kinds[place];
    chosen->places[chosen->count] = place;
    chosen->count += wanted;
}

INLINE Value nearest_value(double number, bool real) {
    const double largest = 0x1p63 - 1024;
    if (real)
        return from_double(number);
    number = number < largest ? number : largest;
    return (Value)(int64_t)rint(number > -largest ? number : -largest);
}

INLINE Value last_median(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                         size_t place, bool real) {
    Value readings[LAST_ROWS];
    for (size_t i = 0, row = PREFIX_ROWS - LAST_ROWS; i < LAST_ROWS; i++, row++) {
        Slot slot;
        row_slots(table, row, keys->fingerprints + place, keys->kinds + place, 1, &slot);
        readings[i] = signed_by(cells[row * table->width + (slot >> 1)],
                                slot ^ (Slot)keys->fingerprints[place], real);
    }
    return median(readings, LAST_ROWS, real);
}

/* Like `score_keys`, this finishes each row before the next. */
INLINE void subtract_chosen(const PrefixTable *table, Value *cells, const Chosen *chosen,
                            bool real) {
    Slot slots[SCORED_AT_ONCE];
    Value deltas[SCORED_AT_ONCE];
    for (size_t row = 0; row < PREFIX_ROWS; row++, cells += table->width)
        for (size_t start = 0; start < chosen->count; start += SCORED_AT_ONCE) {
            const size_t count = smaller(SCORED_AT_ONCE, chosen->count - start);
            const uint64_t *fingerprints = chosen->fingerprints + start;
            row_slots(table, row, fingerprints, chosen->kinds + start, count, slots);
            for (size_t i = 0; i < count; i++)
                deltas[i] = negate_if(chosen->numbers[start + i],
                                      ((slots[i] ^ fingerprints[i]) & 1) - 1, real);
            UNROLL(4)
            for (size_t i = 0; i < count; i++)
                cells[slots[i] >> 1] = plus(cells[slots[i] >> 1], deltas[i], real);
        }
}

INLINE double step_keys(const PrefixTable *table, Value *cells, const PrefixKeys *keys,
                        const Step *step, bool real, Value *values) {
    const size_t count = keys->count, rows = PREFIX_ROWS - step->first_row;
    double *const pulls =
        calloc(count + 1, 2 * sizeof(double) + 3 * sizeof(Value) + sizeof(size_t) + 1);
    if (!pulls)
        return -1;
    Value *const moves = (Value *)(pulls + 2 * count);
    size_t *const places = (size_t *)(moves + 3 * count);
    Chosen chosen = {0, moves + count, moves + 2 * count, places, (uint8_t *)(places + count)};

    const Huber huber = {pulls + count, step->limit, step->first_row, PREFIX_ROWS};
    score_keys(table, cells, keys, &huber, real, pulls);
    const bool quiet = !step->inside;
    const double far = (quiet ? 0.25 : 0.55) * (double)rows * step->limit;
    for (size_t i = 0; i < count; i++) {
        moves[i] = quiet ? 0 : nearest_value(pulls[i] / ((double)rows * step->inside), real);
        choose_if(fabs(pulls[i]) > far || (quiet && as_number(values[i], real) != 0), keys, i,
                  &chosen);
    }
    const PrefixKeys distant = {chosen.count, chosen.fingerprints, chosen.kinds};
    estimate_prefixes(table, cells, &distant, real, chosen.numbers);
    for (size_t i = 0; i < chosen.count; i++)
        moves[places[i]] = chosen.numbers[i];

    double moved = 0;
    chosen.count = 0;
    for (size_t i = 0; i < count; i++) {
        Value move = step->confounded[i] ? last_median(table, cells, keys, i, real) : moves[i];
        const Value kept =
            -(Value)(fabs(as_number(plus(values[i], move, real), real)) > step->line);
        move = (move & kept) | (negate_if(values[i], -1, real) & ~kept);
        const double distance = as_number(move, real);
        values[i] = plus(values[i], move, real);
        moved += distance * distance;
        chosen.numbers[chosen.count] = move;
        choose_if(distance != 0, keys, i, &chosen);
    }
    subtract_chosen(table, cells, &chosen, real);
    free(pulls);
    return moved;
}
