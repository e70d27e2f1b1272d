#include "updates.h"

#include <float.h>

#include "review.h"

INLINE void add_to_total(Value *total, Value delta, bool real) {
    const Value before = total[0];
    total[0] = plus(before, delta, real);
    if (!real)
        total[1] += (total[0] < before) - (delta >> 63);
    else if (as_double(delta) < 0)
        total[1] = from_double(fmin(as_double(total[1]) - as_double(delta), DBL_MAX));
}

INLINE bool admits(const Pace *pace, uint64_t fingerprint, double size) {
    const uint32_t draw = (fingerprint ^ pace->tick) * 0x9E3779B97F4A7C15 >> 32;
    return (size > draw * (pace->threshold * 0x1p-32)) | (size > pace->certain);
}

static bool admit_event(Summary *self, size_t place, const Event *event) {
    const Matrix *matrix = self->state.matrix;
    const bool exact = !self->cells;
    const Pair pair = {event->fingerprint, event->delta};
    if (event->kind != NO_INTEGER)
        return admit(self, place, pair, event->kind | exact * EXACT, NULL, 0,
                     room_for(matrix, exact));
    Name name;
    if (!open_name(event->names, event->row, &name))
        return false;
    uint8_t flags = (name.form < NO_INTEGER ? CUT_TEXT_NAME : name.form) | exact * EXACT;
    cut_name(&flags, &name.length, longest_name(matrix, exact));
    const bool done =
        admit(self, place, pair, flags, name.bytes, name.length, room_for(matrix, exact));
    close_name(&name);
    return done;
}

INLINE bool is_due(const Summary *self, const Pace *pace, bool real) {
    return pace->allowance < 0 && (pace->tick >= pace->due ||
                                   !(real ? self->total[0] << 1 : self->total[0] | self->total[1]));
}

enum { DUE = DONE + 1 };

/* Returns DUE if the names are now to be reviewed. */
INLINE int add_one(Summary *self, const Event *event, bool real) {
    const Matrix *matrix = self->state.matrix;
    size_t place;
    const size_t held = find_entry(&self->entries, event->fingerprint, &place);
    const uint32_t before = self->entries.size;
    const double size = size_of(event->delta, real);
    if (held) {
        add_to_count(self, held - 1, event->delta, real);
    } else if (self->cells ? admits(&self->cells->pace, event->fingerprint, size) : size > 0) {
        if (!admit_event(self, place, event))
            return FAILED;
    } else if (self->cells && !add_to_backlog(&self->cells, matrix, event, size)) {
        return FAILED;
    }
    add_to_total(self->total, event->delta, real);
    bool due = self->entries.size > before && self->entries.size > room_for(matrix, !self->cells);
    if (self->cells) {
        Pace *pace = &self->cells->pace;
        pace->tick++, pace->allowance -= size;
        due |= is_due(self, pace, real);
    }
    return due ? DUE : DONE;
}

bool add_to_summary(State *state, const Event *event) {
    Summary *self = (Summary *)state;
    const int outcome =
        state->matrix->real ? add_one(self, event, true) : add_one(self, event, false);
    return outcome == DONE || (outcome == DUE && review(self, AFTER_UPDATES));
}

void prefetch_in_summary(const State *state, uint64_t fingerprint) {
    const Entries *entries = &((const Summary *)state)->entries;
    if (entries->capacity)
        PREFETCH((const char *)(entries->pairs + entries->capacity) +
                 first_place(entries, fingerprint) * (is_wide(entries) ? 4 : 2));
}

/* The most events that `add_usual` takes at once. */
enum { BLOCK = 512 };

/* Add integer events to a summary with a table, from `start`, and return the first that needs
   more care: one that admits its key, or after which a review may be due. Whether a key is held
   is a coin toss, so there is no branch on that. */
static size_t add_usual(Summary *self, const Events *events, size_t start, PrefixKeys *missed,
                        Value *deltas) {
    const Entries entries = self->entries;
    const Batch batch = events->batch;
    const size_t stop = smaller(start + BLOCK - missed->count, batch.count);
    uint64_t *fingerprints = (uint64_t *)missed->fingerprints;
    uint8_t *kinds = (uint8_t *)missed->kinds;
    Pace pace = self->cells->pace;
    Value total[2] = {self->total[0], self->total[1]};
    size_t i = start, misses = missed->count;
    for (; i < stop; i++, pace.tick++) {
        const uint64_t fingerprint = batch.fingerprints[i];
        const Value delta = delta_at(&batch, i);
        const double size = size_of(delta, false);
        size_t place = first_place(&entries, fingerprint), held = held_at(&entries, place);
        Pair *pair = &entries.pairs[held - (held != 0)];
        if ((held != 0) & (pair->fingerprint != fingerprint)) {
            held = find_entry(&entries, fingerprint, &place);
            pair = &entries.pairs[held - (held != 0)];
        }
        const bool watched =
            (pace.allowance < size) & ((pace.tick + 1 >= pace.due) | !(total[0] + delta));
        if (watched | (!held & admits(&pace, fingerprint, size)))
            break;
        pair->count += delta & -(Value)(held != 0);
        fingerprints[misses] = fingerprint, kinds[misses] = events->kinds[i],
        deltas[misses] = delta;
        misses += !held;
        pace.allowance -= size;
        add_to_total(total, delta, false);
    }
    self->cells->pace = pace, self->total[0] = total[0], self->total[1] = total[1];
    missed->count = misses;
    return i;
}

/* The same without a table, up to the first event whose key is new or may come to zero. */
static size_t add_to_known(Summary *self, const Batch *batch, size_t start) {
    enum { AHEAD = 8 };
    const Entries entries = self->entries;
    Value total[2] = {self->total[0], self->total[1]};
    size_t i = start, place;
    for (; i < batch->count; i++) {
        prefetch_in_summary(&self->state,
                            batch->fingerprints[smaller(i + AHEAD, batch->count - 1)]);
        const size_t held = find_entry(&entries, batch->fingerprints[i], &place);
        const Value delta = delta_at(batch, i), before = held ? entries.pairs[held - 1].count : 0;
        if (!before || !(before + delta))
            break;
        entries.pairs[held - 1].count = before + delta;
        add_to_total(total, delta, false);
    }
    self->total[0] = total[0], self->total[1] = total[1];
    return i;
}

/* Integer misses may reach the table in any order, but all before the next review. */
static bool add_integers(Summary *self, const Events *events) {
    const Matrix *matrix = self->state.matrix;
    const size_t count = events->batch.count;
    uint64_t fingerprints[BLOCK];
    Value deltas[BLOCK];
    uint8_t kinds[BLOCK];
    PrefixKeys missed = {0, fingerprints, kinds};
    for (size_t i = 0; i < count; i++) {
        if (self->cells && self->entries.capacity)
            i = add_usual(self, events, i, &missed, deltas);
        else if (!self->cells)
            i = add_to_known(self, &events->batch, i);
        if (i == count)
            break;
        const Event event = event_at(events, i, 0);
        const int outcome = add_one(self, &event, false);
        if (missed.count && (outcome != DONE || missed.count > BLOCK - BACKLOG)) {
            if (!add_to_cells(&self->cells, matrix, &missed, deltas))
                return false;
            missed.count = 0;
        }
        if (outcome == FAILED || (outcome == DUE && !review(self, AFTER_UPDATES)))
            return false;
    }
    if (missed.count >= BACKLOG)
        return add_to_cells(&self->cells, matrix, &missed, deltas);
    for (size_t i = 0; i < missed.count; i++) {
        const Event event = {.fingerprint = fingerprints[i], .delta = deltas[i], .kind = kinds[i]};
        if (!add_to_backlog(&self->cells, matrix, &event, size_of(deltas[i], false)))
            return false;
    }
    return true;
}

bool add_many_to_summary(State *state, const Events *events) {
    if (!state->matrix->real && events->batch.count >= WORTH_A_BATCH)
        return add_integers((Summary *)state, events);
    for (size_t i = 0; i < events->batch.count; i++) {
        const Event event = event_at(events, i, 0);
        if (!add_to_summary(state, &event))
            return false;
    }
    return true;
}
