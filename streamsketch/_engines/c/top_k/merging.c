#include "merging.h"

#include <float.h>

#include "review.h"
#include "updates.h"

/* A sum that is being built may have this many times its room, and evicts down to a part of that.
 */
enum { SPARE_ROOM = 8, PART_KEPT = 6 };

static void combine_totals(Value *total, const Value *other, bool subtract, bool real) {
    if (real) {
        const double net = as_double(other[0]);
        double fallen = as_double(other[1]);
        if (subtract)
            fallen = fmin(fmax(0, net + fallen), DBL_MAX);
        total[0] = from_double(as_double(total[0]) + (subtract ? -net : net));
        total[1] = from_double(fmin(as_double(total[1]) + fallen, DBL_MAX));
    } else if (subtract) {
        total[1] -= other[1] + (total[0] < other[0]), total[0] -= other[0];
    } else {
        total[0] += other[0], total[1] += other[1] + (total[0] < other[0]);
    }
}

/* Flags an entry of mine that the other has exactly, while their entries are taken. */
enum { SHARED = 32, AHEAD = 4 };

/* `unseen` is the flag of a key that is new here. Without `admitting`, such keys go to the table.
 */
static bool take_entries(Summary *self, const Summary *other, bool subtract, uint8_t unseen,
                         bool admitting, size_t room) {
    const Matrix *matrix = self->state.matrix;
    const Entries theirs = other->entries;
    const size_t longest = longest_name(matrix, !self->cells);
    const uint8_t shared = other->cells ? SHARED : 0;
    const bool real = matrix->real;
    Entries *mine = &self->entries;
    for (size_t entry = 0; entry < theirs.count; entry++) {
        if (mine->capacity && entry + 2 * AHEAD < theirs.count) {
            const size_t soon =
                held_at(mine, first_place(mine, theirs.pairs[entry + AHEAD].fingerprint));
            PREFETCH(mine->pairs + soon - (soon != 0));
            prefetch_in_summary(&self->state, theirs.pairs[entry + 2 * AHEAD].fingerprint);
        }
        Pair pair = theirs.pairs[entry];
        if (!other->cells && !(pair.count << real))
            continue;
        pair.count = negate_if(pair.count, -(uint64_t)subtract, real);
        uint8_t flags = flags_of(&theirs)[entry];
        size_t place, length = name_length(&theirs, entry);
        const size_t held = find_entry(mine, pair.fingerprint, &place);
        cut_name(&flags, &length, longest);
        if (held) {
            uint8_t *own = &flags_of(mine)[held - 1];
            const uint8_t exact = *own & flags & EXACT ? EXACT | shared : 0;
            add_to_count(self, held - 1, pair.count, real);
            *own = (*own & FORM_BITS) | exact;
            /* Their name serves where mine is only the start of one. */
            if ((*own & FORM_BITS) < CUT_TEXT_NAME || (flags & FORM_BITS) >= CUT_TEXT_NAME ||
                (!self->cells && !(mine->pairs[held - 1].count << real)))
                continue;
            pair.count = mine->pairs[held - 1].count, flags = (flags & FORM_BITS) | exact;
            mine->size -= (uint32_t)(ENTRY_BYTES + name_length(mine, held - 1));
            *own = DROPPED, mine->pairs[held - 1].count = 0;
        } else if (!admitting) {
            const Event event = {
                .fingerprint = pair.fingerprint, .delta = pair.count, .kind = kind_of(flags)};
            if (!add_to_backlog(&self->cells, matrix, &event, size_of(pair.count, real)))
                return false;
            continue;
        } else {
            flags = (flags & FORM_BITS) | (flags & unseen ? EXACT | shared : 0);
        }
        if (!admit(self, place, pair, flags, names_of(&theirs) + name_start(&theirs, entry), length,
                   room))
            return false;
    }
    const size_t in_use = ENTRY_BYTES * (size_t)mine->count + name_start(mine, mine->count);
    if (in_use > mine->size && (self->cells || !mine->size))
        compact_entries(mine, !self->cells, real, SIZE_MAX, mine->size ? SIZE_MAX : 0);
    /* Their table may hold part of any key that they do not have exactly. */
    uint8_t *flags = flags_of(mine);
    for (size_t entry = 0, count = shared ? mine->count : 0; entry < count; entry++)
        flags[entry] = (flags[entry] & FORM_BITS) | (flags[entry] & SHARED ? EXACT : 0);
    return true;
}

bool combine_summaries(State *state, State *given, bool subtract, Merging merging) {
    Summary *self = (Summary *)state, *other = (Summary *)given;
    const Matrix *matrix = state->matrix;
    const bool exact = !self->cells, real = matrix->real;
    const size_t spare = smaller(SPARE_ROOM * room_for(matrix, false), INT32_MAX);
    const size_t roomy = spare > room_for(matrix, true) ? spare : room_for(matrix, true);
    if (other->cells && exact) {
        if (!open_table(self))
            return false;
        self->cells->pace = other->cells->pace;
    }
    if (other->cells && !combine_cells(&self->cells, matrix, other->cells, subtract))
        return false;
    combine_totals(self->total, other->total, subtract, real);
    const size_t room = room_for(matrix, !self->cells);
    const size_t needed = (size_t)self->entries.size + other->entries.size;
    if (!take_entries(self, other, subtract, exact * EXACT, exact || merging != EXPIRING,
                      merging == ROOMY ? roomy + other->entries.size
                      : needed > room  ? needed
                                       : room)) {
        for (size_t entry = 0; entry < self->entries.count; entry++)
            flags_of(&self->entries)[entry] &= FORM_BITS | DROPPED | (self->cells ? 0 : EXACT);
        compact_entries(&self->entries, !self->cells, real, SIZE_MAX, SIZE_MAX);
        return false;
    }
    if (merging == ROOMY)
        return self->entries.size <= roomy ||
               ((self->cells || open_table(self)) && evict_to(self, roomy / PART_KEPT, 2 * roomy));
    if (merging == EXPIRING && self->cells) {
        self->cells->pace.allowance -= total_size(other);
        if (!other->cells && self->cells->pace.allowance >= 0 && self->entries.size <= room)
            return trim(self), true;
        if (!rebalance(self))
            return false;
    }
    if (subtract || other->cells || self->entries.size > room)
        return review(self, AFTER_MERGING);
    trim(self);
    return true;
}
