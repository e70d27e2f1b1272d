/* A residual in two parts: the cells that one key has to itself, and those that keys share. */
#pragma once

#include "numerics.h"

enum { MISFIT_CELLS = 1024 };

/* A key's entry in a shared cell. Its slot numbers the shared cells alone. */
typedef struct {
    uint32_t key;
    Slot slot;
} Link;

typedef struct {
    size_t keys, depth, shared_count, link_count, watched_count;
    double *own; /* A row for each pick, with the key's sign. `shared` follows it. */
    double *shared;
    uint8_t *alone; /* 0 where an entry of `own` is unused, since its cell is shared. */
    Link *links;
    size_t watched[MISFIT_CELLS]; /* Where the first cells lie, counted from `own`. */
} Split;

INLINE double with_sign(double value, Slot slot) {
    return as_double(signed_by(from_double(value), slot, true));
}

/* Gives each shared cell its number plus one, and the others 0. `numbers` starts zeroed. */
INLINE void number_shared(const Columns *columns, size_t size, uint32_t *numbers, Split *split) {
    for (size_t i = 0, count = columns->count * columns->depth; i < count; i++)
        numbers[columns->slots[i] >> 1]++;
    size_t shared = 0, links = 0;
    for (size_t cell = 0; cell < size; cell++) {
        const uint32_t crowded = -(uint32_t)(numbers[cell] > 1);
        links += numbers[cell] & crowded, shared += crowded & 1;
        numbers[cell] = (uint32_t)shared & crowded;
    }
    split->shared_count = shared, split->link_count = links;
}

/* Every slot writes a link and a shared cell, to save a branch, so both have one place spare. */
INLINE void fill_split(const Columns *columns, const double *residual, const uint32_t *numbers,
                       Split *split) {
    const size_t keys = split->keys, depth = split->depth, spare = split->shared_count;
    double *restrict own = split->own, *restrict shared = split->shared;
    uint8_t *restrict alone = split->alone;
    Link *restrict link = split->links;
    const Slot *slots = columns->slots;
    for (size_t key = 0; key < keys; key++)
        for (size_t place = key; place < depth * keys; place += keys) {
            const Slot slot = *slots++, cell = slot >> 1;
            const uint32_t number = numbers[cell] - 1;
            own[place] = with_sign(residual[cell], slot);
            alone[place] = !numbers[cell];
            shared[smaller(number, spare)] = residual[cell];
            *link = (Link){(uint32_t)key, number << 1 | (slot & 1)};
            link += numbers[cell] != 0;
            if (cell < MISFIT_CELLS)
                split->watched[cell] = numbers[cell] ? depth * keys + number : place;
        }
}

/* Returns false if memory ran out. Either way, call `free_split`. */
INLINE bool make_split(const Columns *columns, const double *residual, size_t size, Split *split) {
    const size_t entries = columns->count * columns->depth;
    *split = (Split){columns->count, columns->depth, .watched_count = smaller(size, MISFIT_CELLS)};
    uint32_t *numbers = calloc(size, sizeof *numbers);
    if (!numbers)
        return false;
    number_shared(columns, size, numbers, split);
    split->own = malloc((entries + split->shared_count + 1) * sizeof(double));
    split->alone = malloc(entries);
    split->links = malloc((split->link_count + 1) * sizeof(Link));
    const bool allocated = split->own && split->alone && split->links;
    if (allocated) {
        split->shared = split->own + entries;
        fill_split(columns, residual, numbers, split);
    }
    free(numbers);
    return allocated;
}

INLINE void free_split(Split *split) {
    free(split->own);
    free(split->alone);
    free(split->links);
}

/* The two sparse products, over the shared cells: cells = A values, and values += A' cells. */
INLINE void to_cells(const Split *split, const double *values, double *restrict cells) {
    memset(cells, 0, split->shared_count * sizeof *cells);
    for (const Link *link = split->links, *end = link + split->link_count; link < end; link++)
        cells[link->slot >> 1] += with_sign(values[link->key], link->slot);
}

INLINE void add_to_keys(const Split *split, const double *cells, double *restrict values) {
    for (const Link *link = split->links, *end = link + split->link_count; link < end; link++)
        values[link->key] += with_sign(cells[link->slot >> 1], link->slot);
}

/* The median size of the watched cells, or `least` if that is more. */
INLINE double median_size(const Split *split, double least) {
    double sizes[MISFIT_CELLS], spare[MISFIT_CELLS];
    const size_t count = split->watched_count;
    size_t above = 0;
    for (size_t i = 0; i < count; i++) {
        const double size = fabs(split->own[split->watched[i]]);
        sizes[above] = size, above += size > least;
    }
    const size_t rest = count - above;
    return count / 2 < rest ? least : value_of_rank(sizes, spare, above, count / 2 - rest);
}
