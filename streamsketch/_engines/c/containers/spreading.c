#include "spreading.h"

/* Sorting pays once a sketch gets this many events, and longer runs keep more of each sketch in
   the cache (benchmarks/speed_windows.py). */
enum { WORTH_SORTING = 16, LONGEST_RUN = 1 << 18, SPELLING_BYTES_AT_ONCE = 1 << 22 };

/* Words for each event: its fingerprint, code and delta, its row and its kind. */
enum { SORTED_WORDS = 4 };

typedef struct {
    State *state;
    uint32_t count, next;
} Share;

bool open_spread(Spread *spread, const Events *events, const Matrix *matrix, size_t columns) {
    const size_t stride = spelling_bytes(&matrix->layout);
    const size_t room =
        smaller(events->batch.count, smaller(LONGEST_RUN, SPELLING_BYTES_AT_ONCE / (stride + 1)));
    spread->events = events, spread->matrix = matrix, spread->room = room;
    spread->targets = spread->stack, spread->memory = NULL;
    if (room <= FEW_EVENTS)
        return true;
    const size_t words = (columns + SORTED_WORDS) * room + 2 * (room / WORTH_SORTING + 1);
    if (!(spread->memory = PyMem_RawMalloc(8 * words + stride * room)))
        return false;
    spread->targets = (State **)(spread->memory + words - columns * room);
    spread->spellings = (uint8_t *)(spread->memory + words);
    return true;
}

void close_spread(Spread *spread) {
    PyMem_RawFree(spread->memory);
}

static bool add_singly(const Spread *spread, State *const *targets, size_t start, size_t count) {
    const Matrix *matrix = spread->matrix;
    const size_t stride = spelling_bytes(&matrix->layout), ahead = 8;
    const uint64_t *fingerprints = spread->events->batch.fingerprints + start;
    for (size_t i = 0, fetched = 0; i < count; i++) {
        if (i + 2 * ahead < count)
            PREFETCH(targets[i + 2 * ahead]);
        for (; fetched < smaller(i + ahead, count); fetched++)
            prefetch_key(targets[fetched], matrix->family, fingerprints[fetched]);
        const Event event = event_at(spread->events, start + i, stride);
        if (targets[i] &&
            !add_event(targets[i], &event, growth_of(matrix, size_of(event.delta, matrix->real))))
            return false;
    }
    return true;
}

static double mass_of(const Batch *batch, bool real) {
    double largest = size_of(*batch->deltas, real);
    if (!batch->one_delta)
        largest = largest_size(batch->deltas, batch->count, real);
    return largest * batch->count;
}

/* The events `start` to `start + count` of some columns. `rows` are theirs in the names. */
static bool add_slice(State *state, const Events *all, size_t start, size_t count,
                      const uint32_t *rows) {
    Events events = *all;
    Batch *batch = &events.batch;
    batch->count = count, batch->fingerprints += start, batch->codes += start;
    batch->deltas += batch->one_delta ? 0 : start;
    batch->spellings += start * spelling_bytes(&state->matrix->layout);
    events.kinds = events.kinds ? events.kinds + start : NULL, events.rows = rows;
    /* The caller has allowed for the sum of the magnitudes, which this may exceed. */
    const double bound = state->bound;
    const bool done = add_events(state, &events, 0);
    double mass = mass_of(batch, state->matrix->real);
    if (!(bound + mass <= state->matrix->limit / 64)) {
        mass = 0;
        for (size_t i = 0; i < count; i++)
            mass += size_of(delta_at(batch, i), state->matrix->real);
    }
    state->bound = bound + growth_of(state->matrix, mass);
    return done;
}

/* Numbers the targets through their marks. Returns how many differ, or 0 if that is too many. */
static size_t count_shares(State *const *targets, size_t count, Share *shares) {
    size_t known = 0, i = 0;
    for (; i < count; i++) {
        State *state = targets[i];
        if (state && !state->mark) {
            if (known == count / WORTH_SORTING)
                break;
            shares[known++] = (Share){state, 0, 0}, state->mark = (uint32_t)known;
        }
        if (state)
            shares[state->mark - 1].count++;
    }
    for (size_t share = 0; i < count && share < known; share++)
        shares[share].state->mark = 0;
    return i < count ? 0 : known;
}

static bool have_one_target(State *const *targets, size_t count) {
    size_t same = 1;
    while (same < count && targets[same] == *targets)
        same++;
    return count >= WORTH_A_BATCH && same == count && *targets;
}

bool spread_events(Spread *spread, State *const *targets, size_t start, size_t count) {
    const size_t room = spread->room, stride = spelling_bytes(&spread->matrix->layout);
    Share *shares = spread->memory ? (Share *)(spread->memory + SORTED_WORDS * room) : NULL;
    const size_t known = shares ? count_shares(targets, count, shares) : 0;
    if (count <= FEW_EVENTS && !known && have_one_target(targets, count)) {
        uint32_t rows[FEW_EVENTS];
        for (size_t i = 0; i < count; i++)
            rows[i] = (uint32_t)(start + i);
        return add_slice(*targets, spread->events, start, count, rows);
    }
    if (!known)
        return add_singly(spread, targets, start, count);
    const Events all = *spread->events;
    uint64_t *fingerprints = spread->memory, *codes = fingerprints + room, *deltas = codes + room;
    uint32_t *rows = (uint32_t *)(deltas + room);
    uint8_t *kinds = (uint8_t *)(rows + room);
    if (known == 1 && shares->count == count) {
        shares->state->mark = 0;
        for (size_t i = 0; all.kinds && i < count; i++)
            rows[i] = (uint32_t)(start + i);
        return add_slice(shares->state, &all, start, count, rows);
    }
    for (uint32_t share = 0, next = 0; share < known; next += shares[share++].count)
        shares[share].next = next;
    const bool coded = spread->matrix->layout.locator.kind != NO_LOCATOR;
    for (size_t i = 0; i < count; i++) {
        if (!targets[i])
            continue;
        const size_t from = start + i, to = shares[targets[i]->mark - 1].next++;
        fingerprints[to] = all.batch.fingerprints[from];
        if (!all.batch.one_delta)
            deltas[to] = all.batch.deltas[from];
        if (all.kinds)
            rows[to] = (uint32_t)from, kinds[to] = all.kinds[from];
        if (coded)
            codes[to] = all.batch.codes[from];
        if (stride)
            memcpy(spread->spellings + to * stride, all.batch.spellings + from * stride, stride);
    }
    const Events sorted = {{count, fingerprints, coded ? codes : fingerprints, spread->spellings,
                            all.batch.one_delta ? all.batch.deltas : deltas, all.batch.one_delta,
                            NULL},
                           all.kinds ? kinds : NULL,
                           all.names,
                           NULL};
    bool done = true;
    for (const Share *share = shares; share < shares + known; share++) {
        const size_t first = share->next - share->count;
        share->state->mark = 0;
        done = done && add_slice(share->state, &sorted, first, share->count, rows + first);
    }
    return done;
}
