#include "cells.h"

#include "../narrowing.h"
#include "narrow.h"

typedef struct {
    void (*add)(const PrefixTable *, void *, size_t, const PrefixKeys *, const Value *);
    void (*estimate)(const PrefixTable *, const void *, size_t, const PrefixKeys *, Value *);
    int32_t (*largest)(const void *, size_t, size_t);
} Loops;

#define DEFINE_LOOPS(name, target)                                                                 \
    target static void name##_add(const PrefixTable *table, void *cells, size_t width,             \
                                  const PrefixKeys *keys, const Value *deltas) {                   \
        width == 2 ? add_narrow(table, cells, 2, keys, deltas)                                     \
                   : add_narrow(table, cells, 4, keys, deltas);                                    \
    }                                                                                              \
    target static void name##_estimate(const PrefixTable *table, const void *cells, size_t width,  \
                                       const PrefixKeys *keys, Value *out) {                       \
        width == 2 ? estimate_narrow(table, cells, 2, keys, out)                                   \
                   : estimate_narrow(table, cells, 4, keys, out);                                  \
    }                                                                                              \
    target static int32_t name##_largest(const void *cells, size_t width, size_t count) {          \
        return width == 2 ? largest_narrow(cells, 2, count) : largest_narrow(cells, 4, count);     \
    }                                                                                              \
    static const Loops name = {name##_add, name##_estimate, name##_largest};

FOR_EACH_PATH(DEFINE_LOOPS)

/* Finding the largest cell again should cost no more than reading this many cells for each key
   that is added (benchmarks/speed_rollups.py). */
enum { CELLS_READ_FOR_A_KEY = 256 };

static PrefixTable table_of(const Matrix *matrix) {
    return (PrefixTable){matrix->layout.table.width, matrix->layout.table.salts};
}

static double range_of(size_t width) {
    return width == 2 ? INT16_MAX : width == 4 ? INT32_MAX : INFINITY;
}

static Cells *allocate(const Matrix *matrix, size_t width, bool zeroed) {
    const size_t bytes = sizeof(Cells) + width * cell_count(matrix);
    Cells *cells = zeroed ? PyMem_RawCalloc(bytes, 1) : PyMem_RawMalloc(bytes);
    if (cells)
        *cells = (Cells){.width = width, .headroom = range_of(width)};
    return cells;
}

Cells *new_cells(const Matrix *matrix) {
    return allocate(matrix, matrix->real ? 8 : 2, true);
}

Cells *stored_cells(const Matrix *matrix, const uint8_t *counters, size_t width) {
    Cells *cells = allocate(matrix, width < 2 ? 2 : width, false);
    if (!cells)
        return NULL;
    convert_counters(cells->data, cells->width, counters, width, cell_count(matrix));
    if (width < 8)
        cells->headroom -= width == 1 ? 128 : largest_cell(cells, matrix);
    /* The lowest value of a width could not be negated in it. */
    if (cells->headroom < 0 && !make_headroom(&cells, matrix, 0, 1))
        PyMem_RawFree(cells), cells = NULL;
    return cells;
}

Cells *copy_cells(const Cells *cells, const Matrix *matrix) {
    Cells *copy = PyMem_RawMalloc(cells_bytes(cells, matrix));
    return copy ? memcpy(copy, cells, cells_bytes(cells, matrix)) : NULL;
}

/* At most RUN_KEYS, for which there is headroom. */
static void add_run_to(Cells *cells, const Matrix *matrix, const PrefixKeys *keys,
                       const Value *deltas) {
    const PrefixTable table = table_of(matrix);
    if (cells->width == 8)
        add_prefixes(&table, cells->data, keys, deltas, false, matrix->real);
    else
        IN_USE->add(&table, cells->data, cells->width, keys, deltas);
}

void clear_backlog(Cells *cells, const Matrix *matrix) {
    if (cells->waiting)
        add_run_to(cells, matrix, &(PrefixKeys){cells->waiting, cells->fingerprints, cells->kinds},
                   cells->deltas);
    cells->waiting = 0;
}

double largest_cell(Cells *cells, const Matrix *matrix) {
    clear_backlog(cells, matrix);
    if (cells->width < 8)
        return IN_USE->largest(cells->data, cells->width, cell_count(matrix)) + 1.0;
    return largest_size(cells->data, cell_count(matrix), matrix->real);
}

static bool widen(Cells **held, const Matrix *matrix, size_t width) {
    Cells *old = *held, *cells = allocate(matrix, width, false);
    if (!cells)
        return false;
    clear_backlog(old, matrix);
    convert_counters(cells->data, width, old->data, old->width, cell_count(matrix));
    cells->pace = old->pace, cells->headroom -= range_of(old->width) + 1;
    PyMem_RawFree(old);
    *held = cells;
    return true;
}

bool make_headroom(Cells **held, const Matrix *matrix, double mass, size_t count) {
    const double largest = largest_cell(*held, matrix);
    const double wanted =
        fmax(mass * fmax(1, (double)cell_count(matrix) / CELLS_READ_FOR_A_KEY / count), largest);
    size_t width = (*held)->width;
    while (width < 8 && range_of(width) - largest < wanted)
        width *= 2;
    if (width > (*held)->width && !widen(held, matrix, width))
        return false;
    (*held)->headroom = range_of(width) - largest;
    return true;
}

bool add_to_cells(Cells **held, const Matrix *matrix, const PrefixKeys *keys, const Value *deltas) {
    clear_backlog(*held, matrix);
    for (size_t at = 0; at < keys->count; at += RUN_KEYS) {
        const PrefixKeys run = {smaller(RUN_KEYS, keys->count - at), keys->fingerprints + at,
                                keys->kinds + at};
        uint64_t high = 0, low = 0; /* In halves, the sum cannot wrap. */
        for (size_t i = at; (*held)->width < 8 && i < at + run.count; i++) {
            const uint64_t size = negate_if(deltas[i], -(deltas[i] >> 63), false);
            high += size >> 32, low += (uint32_t)size;
        }
        const double mass = 0x1p32 * (double)high + (double)low;
        if ((*held)->headroom < mass && !make_headroom(held, matrix, mass, run.count))
            return false;
        (*held)->headroom -= mass;
        add_run_to(*held, matrix, &run, deltas + at);
    }
    return true;
}

INLINE void add_cells(void *restrict to, size_t width, const void *restrict from, size_t from_width,
                      size_t count, uint64_t mask, bool real) {
    for (size_t i = 0; i < count; i++)
        set_counter(to, i, width,
                    plus(counter_at(to, i, width),
                         negate_if(counter_at(from, i, from_width), mask, real), real));
}

bool combine_cells(Cells **held, const Matrix *matrix, Cells *other, bool subtract) {
    clear_backlog(*held, matrix);
    clear_backlog(other, matrix);
    if ((*held)->width < other->width && !widen(held, matrix, other->width))
        return false;
    const double largest = (*held)->width < 8 ? largest_cell(other, matrix) : 0;
    const size_t count = cell_count(matrix);
    if ((*held)->headroom < largest && !make_headroom(held, matrix, largest, count))
        return false;
    Cells *cells = *held;
    cells->headroom -= largest;
#define ADD(width, from_width, real)                                                               \
    (subtract ? add_cells(cells->data, width, other->data, from_width, count, ~0ULL, real)         \
              : add_cells(cells->data, width, other->data, from_width, count, 0, real))
    if (matrix->real)
        ADD(8, 8, true);
    else if (cells->width == 8)
        other->width == 8   ? ADD(8, 8, false)
        : other->width == 4 ? ADD(8, 4, false)
                            : ADD(8, 2, false);
    else if (cells->width == 4)
        other->width == 4 ? ADD(4, 4, false) : ADD(4, 2, false);
    else
        ADD(2, 2, false);
    return true;
}

void estimate_in_cells(Cells *cells, const Matrix *matrix, const PrefixKeys *keys, Value *out) {
    const PrefixTable table = table_of(matrix);
    clear_backlog(cells, matrix);
    if (cells->width == 8)
        estimate_prefixes(&table, cells->data, keys, matrix->real, out);
    else
        IN_USE->estimate(&table, cells->data, cells->width, keys, out);
}

bool cells_are_zero(Cells *cells, const Matrix *matrix) {
    clear_backlog(cells, matrix);
    for (size_t i = cells->width * cell_count(matrix) / 8; i--;)
        if (cells->data[i] << matrix->real)
            return false;
    return true;
}

size_t stored_cell_width(Cells *cells, const Matrix *matrix) {
    clear_backlog(cells, matrix);
    if (cells->width == 8)
        return matrix->real ? 8 : path->stored_width(cells->data, cell_count(matrix));
    return width_for((Value)IN_USE->largest(cells->data, cells->width, cell_count(matrix)) << 1);
}
