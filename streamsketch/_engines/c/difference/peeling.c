#include "../compiler.h"

SCALAR_FILE /* A vector load of two fresh stores stalls. */

#include "peeling.h"

#include "codes.h"

/* A cell gives at most one key until it is split. So a false key, once taken back, is not found
   again, and peeling always ends. */
enum { SPENT = 1, QUEUED = 2, DEFERRED = 4 };
enum { AHEAD = 12 };

/* Changed cells wait in a ring. Those that need a division wait on a stack until it is empty. */
typedef struct {
    Shape shape;
    Peeling peeling;
    uint32_t cells, mask; /* Of the table so far. */
    uint32_t *ring, *stack;
    size_t head, tail, ring_mask, height;
    bool large; /* Whether any found key is. */
    Inverses inverses;
} Work;

INLINE bool is_large(Lane value) {
    return (value + ((Lane)1 << 62)) >> 63;
}

INLINE void enqueue(Work *work, uint32_t cell) {
    uint8_t *flags = work->peeling.flags + cell;
    work->ring[work->tail & work->ring_mask] = cell;
    work->tail += !(*flags & (QUEUED | SPENT));
    *flags |= *flags & SPENT ? 0 : QUEUED;
}

/* Divide a cell's sums by its count. False if a quotient is too large for a code. */
INLINE bool divide(Work *work, size_t words, const Lane *cell, bool wrapped, Lane *key) {
    const Lane negative = -(cell[COUNT] >> 63 ^ wrapped);
    const Lane size = (cell[COUNT] ^ negative) - negative;
    const Residue inverse = size == 1 ? (Residue){1, 0} : inverse_of(size, &work->inverses);
    bool fits = true;
    for (size_t i = 0; i < words && fits; i++) {
        Residue word = word_of(cell, i);
        word = (Residue){(word.low ^ negative) - negative, (word.high ^ negative) - negative};
        word = size == 1 ? reduced(word) : times(carried(word), inverse);
        fits = !(word.high >> (WORD_BITS - LIMB_BITS));
        set_word(key, i, word);
    }
    return fits;
}

/* These fill in the sort and the fingerprint of a found key, unless its code is no key's. */

INLINE bool identify_short(const Lane *key, Lane *found) {
    found[FOUND_FINGERPRINT] = key[CODE] >> 7 | key[CODE + 1] << 29;
    return (found[FOUND_SORT] = key[CODE] & 3) != NAMED;
}

INLINE bool identify(const Shape *shape, size_t words, const Lane *key, Lane *found) {
    if (identify_short(key, found)) {
        Lane rest = 0;
        for (size_t i = 2; i < 2 * words; i++)
            rest |= key[CODE + i];
        return !rest;
    }
    uint8_t bytes[CODE_BYTES];
    const ptrdiff_t length = read_name(shape, key, bytes);
    if (length < 0)
        return false;
    found[FOUND_SORT] += tag_in(key);
    found[FOUND_FINGERPRINT] = fingerprint_bytes(&shape->hashing, bytes + 2, length);
    return true;
}

/* If the cell holds one key alone, take that key out of the table. A count that has `wrapped`
   stands for the value of the other sign, which is taken out in two halves. */
INLINE void try_cell(Work *work, size_t words, uint32_t index, bool wrapped) {
    const Shape *shape = &work->shape;
    Peeling *peeling = &work->peeling;
    const size_t lanes = CODE + 2 * words;
    Lane *cells = peeling->table + FIRST_CELL, *cell = cells + index * lanes;
    Lane *found = peeling->found + peeling->found_count * (FOUND_CODE + 2 * words);
    Lane *key = found + FOUND_CODE - CODE, term[CODE + 2 * MOST_WORDS];
    if (peeling->found_count == peeling->found_room)
        return;
    /* Most cells fail, each for its own reason. Without names, one branch takes them all. */
    bool plausible = divide(work, words, cell, wrapped, key);
    if (shape->max_key_bytes) {
        if (!plausible || !identify(shape, words, key, found))
            return;
    } else {
        plausible &= identify_short(key, found);
    }
    const uint64_t sort = found[FOUND_SORT], fingerprint = found[FOUND_FINGERPRINT];
    const uint64_t hash = key_hash(shape->salt, fingerprint, sort);
    if ((Lane)!plausible | ((key[CODE] & 127) ^ head_of(hash, key[CODE] & 3)))
        return;
    uint32_t places[DIFFERENCE_ROWS];
    const int64_t value =
        wrapped ? (cell[COUNT] >> 1) ^ (~cell[COUNT] & (Lane)1 << 63) : cell[COUNT];
    cells_for(hash, work->cells, work->mask, places);
    term_of(words, key, hash, value, term);
    if (places[index % DIFFERENCE_ROWS] != index ||
        (peeling->whole && (int64_t)(cell[CHECK] - term[CHECK]) % NARROW_PRIME))
        return;

    const uint64_t mixed = fingerprint ^ (sort == NEGATIVE ? shape->hashing.negative : 0);
    found[FOUND_WORD] = sort <= NEGATIVE ? unmix(mixed) ^ shape->hashing.whitener : fingerprint;
    found[FOUND_VALUE] = value, peeling->found_count++;
    work->large |= is_large(value);
    peeling->flags[index] |= wrapped ? 0 : SPENT;
    for (int row = 0; row < DIFFERENCE_ROWS; row++) {
        add_lanes(cells + places[row] * lanes, term, lanes, -1);
        enqueue(work, places[row]);
    }
    peeling->table[STRATA + stratum_of(hash)] -= term[CHECK];
    add_to_sums(peeling->table, hash, value, -1);
}

static void try_wrapped(Work *work, uint32_t index) {
    try_cell(work, work->shape.words, index, true);
}

INLINE void drain(Work *work, size_t words) {
    const Lane *cells = work->peeling.table + FIRST_CELL;
    const size_t lanes = CODE + 2 * words;
    uint8_t *flags = work->peeling.flags;
    while (work->head != work->tail || work->height) {
        const bool deferred = work->head == work->tail;
        const uint32_t index =
            deferred ? work->stack[--work->height] : work->ring[work->head++ & work->ring_mask];
        if (work->head + AHEAD < work->tail)
            PREFETCH(cells + work->ring[(work->head + AHEAD) & work->ring_mask] * lanes);
        const unsigned flag = flags[index] &= deferred ? ~DEFERRED : ~QUEUED;
        const Lane count = cells[index * lanes + COUNT];
        if (!deferred && (count + 1) & ~(Lane)2) { /* It is not 1 or -1. */
            work->stack[work->height] = index;
            work->height += !(flag & DEFERRED);
            flags[index] |= DEFERRED;
        } else if (count && !(flag & SPENT)) {
            try_cell(work, words, index, false);
            if ((work->large || is_large(count)) && !work->peeling.whole && !(flags[index] & SPENT))
                try_wrapped(work, index);
        }
    }
}

/* Take new cells, none of which is another's parent, out of their parents. */
static void split(Work *work, uint32_t start, uint32_t stop) {
    const Shape shape = work->shape;
    const Peeling peeling = work->peeling;
    const uint32_t mask = mask_for(stop);
    for (size_t i = 0; i < peeling.found_count; i++) {
        const Lane *found = peeling.found + i * found_lanes(&shape);
        const uint64_t hash = key_hash(shape.salt, found[FOUND_FINGERPRINT], found[FOUND_SORT]);
        uint32_t places[DIFFERENCE_ROWS];
        work->large |= is_large(found[FOUND_VALUE]);
        cells_for(hash, stop, mask, places);
        for (int row = 0; row < DIFFERENCE_ROWS; row++) {
            Lane term[CODE + 2 * MOST_WORDS];
            if (places[row] < start)
                continue;
            term_of(shape.words, found + FOUND_CODE - CODE, hash, found[FOUND_VALUE], term);
            add_lanes(cell_at(&shape, peeling.table, places[row]), term, cell_lanes(&shape), -1);
        }
    }
    for (uint32_t index = start; index < stop; index++) {
        const uint32_t parent = index & mask >> 1;
        add_carried(cell_at(&shape, peeling.table, parent), cell_at(&shape, peeling.table, index),
                    shape.words, -1);
        peeling.flags[parent] &= ~SPENT;
        enqueue(work, parent);
    }
}

static bool is_finished(const Work *work) {
    Lane *table = work->peeling.table, any = 0;
    carry_limbs(table + TOTAL), carry_limbs(table + CHECKSUM);
    for (int i = TOTAL; i < CHECKSUM + SUM_LIMBS; i++)
        any |= table[i];
    for (size_t i = 0; !any && i < work->cells; i++)
        any = !is_vacant(cell_at(&work->shape, table, i), work->shape.words);
    return !any;
}

int difference_peel(const Shape *shape, Peeling *peeling, uint32_t start, uint32_t stop) {
    Work work = {*shape, *peeling, stop, mask_for(stop), .ring_mask = mask_for(stop + 1)};
    if (!(work.ring = malloc(sizeof *work.ring * (work.ring_mask + stop + 2))))
        return -1;
    work.stack = work.ring + work.ring_mask + 1;
    for (uint32_t at = start > DIFFERENCE_ROWS ? start : DIFFERENCE_ROWS, end;
         !peeling->whole && at < stop; at = end)
        split(&work, at, end = (uint32_t)smaller(stop, (size_t)mask_for(at + 1) + 1));
    for (uint32_t index = start; index < stop; index++)
        enqueue(&work, index);
    shape->words == 1 ? drain(&work, 1) : drain(&work, shape->words);
    free(work.ring);
    *peeling = work.peeling;
    return is_finished(&work);
}
