/* A summary's prefix table in memory. Integer cells take 2 bytes each, and widen when they must. */
#pragma once

#include "../runs.h"
#include "table.h"

/* When names are admitted, and when they are reviewed. _top_k/entries.py explains the fields. */
typedef struct {
    uint64_t tick, due;
    double threshold, certain, allowance;
} Pace;

/* Updates wait in a backlog, since the table takes a full vector of them far faster than one at a
   time. */
enum { BACKLOG = 32 };

typedef struct {
    Pace pace;
    double headroom; /* By how much any cell may still change, once the backlog is in. */
    size_t width;    /* In bytes. */
    size_t waiting;
    uint64_t fingerprints[BACKLOG];
    Value deltas[BACKLOG];
    uint8_t kinds[BACKLOG];
    Value data[];
} Cells;

INLINE size_t cell_count(const Matrix *matrix) {
    return table_size(&matrix->layout.table);
}

INLINE size_t cells_bytes(const Cells *cells, const Matrix *matrix) {
    return sizeof *cells + cells->width * cell_count(matrix);
}

/* Those that take a `Cells **` may move the table, and return false if memory ran out. */
Cells *new_cells(const Matrix *);
Cells *stored_cells(const Matrix *, const uint8_t *counters, size_t width);
Cells *copy_cells(const Cells *, const Matrix *);
void clear_backlog(Cells *, const Matrix *);
bool make_headroom(Cells **, const Matrix *, double mass, size_t count);
bool add_to_cells(Cells **, const Matrix *, const PrefixKeys *, const Value *deltas);
bool combine_cells(Cells **, const Matrix *, Cells *other, bool subtract);
void estimate_in_cells(Cells *, const Matrix *, const PrefixKeys *, Value *out);
double largest_cell(Cells *, const Matrix *); /* It may be 1 too large. */
bool cells_are_zero(Cells *, const Matrix *);
size_t stored_cell_width(Cells *, const Matrix *);

INLINE bool add_to_backlog(Cells **held, const Matrix *matrix, const Event *event, double size) {
    if ((*held)->headroom < size && !make_headroom(held, matrix, size, 1))
        return false;
    Cells *cells = *held;
    const size_t at = cells->waiting++;
    cells->headroom -= size;
    cells->fingerprints[at] = event->fingerprint, cells->deltas[at] = event->delta;
    cells->kinds[at] = event->kind;
    if (at + 1 == BACKLOG)
        clear_backlog(cells, matrix);
    return true;
}
