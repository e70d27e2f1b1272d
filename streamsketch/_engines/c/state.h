/* The native state of one sketch, and the table of functions that each family fills in. The core,
   the containers and `merge_all` reach every family through this alone. */
#pragma once

#include <math.h>

#include "names.h"

typedef struct Family Family;

/* What like states share. It never changes. */
typedef struct {
    PyObject ob_base;
    Layout layout, any_key; /* The second is for reading groups. */
    const Family *family;
    PyTypeObject *type; /* Of the states. */
    PyObject *python_layout, *layout_tuple;
    PyObject *header, *checksum; /* For storing a sketch by itself: see stored.c. */
    size_t budget;
    bool real;
    double limit; /* No counter can overflow while a bound is at most this. */
} Matrix;

/* A state as it would be stored, and the events that have come since. */
typedef struct {
    PyObject *stored;
    size_t used, capacity;
    uint8_t late[];
} Packed;

/* Each family's state starts with this. With the rest zeroed, it holds no memory. */
typedef struct {
    PyObject ob_base;
    Matrix *matrix;
    double bound;   /* At least the magnitude of every counter. */
    Packed *packed; /* If set, the family's own fields are zeroed. */
    /* In a window's sum: the newest pane that has a part of it, and when to add it up afresh. */
    long long last_pane, recount_at;
    uint32_t mark; /* For a caller's use during one call, and 0 otherwise. */
} State;

/* One checked update. Its name is number `row` of `names`. */
typedef struct {
    uint64_t fingerprint, code;
    Value delta;
    uint8_t kind;
    const uint8_t *spelling;
    const Names *names;
    size_t row;
} Event;

typedef struct {
    Batch batch;
    const uint8_t *kinds; /* NULL unless the family is `named`. */
    const Names *names;
    const uint32_t *rows; /* Each event's row in `names`, if that is not its own number. */
} Events;

enum { WORTH_A_BATCH = 4 }; /* Fewer events are added faster one by one. */

/* Stored bytes that are still to be read. `width` is that of a run without a byte for it. */
typedef struct {
    const uint8_t *at, *end;
    size_t width;
} Input;

typedef enum {
    WITHIN_BUDGET,
    ROOMY,   /* A sum that is being built may exceed its budget, until `settle`. */
    EXPIRING /* Taking a pane out of a window's sum. */
} Merging;

/* No function is given a packed state, and none sets a Python error: false means that memory ran
   out. The caller rules out overflow, and keeps `bound` up to date in `add` and `combine`. */
struct Family {
    bool named;                          /* Whether it needs the kinds and names of keys. */
    bool (*start)(State *);              /* From zeroed to empty. May be NULL. */
    void (*release)(State *);            /* Back to zeroed. */
    bool (*copy)(State *, State *from);  /* From zeroed. */
    void (*adopt)(State *, State *from); /* Take over its contents, and leave it any others. */
    bool (*add)(State *, const Event *);
    void (*prefetch)(const State *, uint64_t fingerprint); /* May be NULL. Takes packed states. */
    bool (*add_many)(State *, const Events *); /* Needs no GIL, unless the names are objects. */
    bool (*combine)(State *, State *other, bool subtract, Merging);
    bool (*settle)(State *);   /* May be NULL. */
    bool (*is_exact)(State *); /* NULL if the way that a sum is taken makes no difference. */
    double (*tight_bound)(State *);
    size_t (*nbytes)(State *);
    Value (*estimate)(State *, uint64_t fingerprint, uint8_t kind); /* May be NULL. */
    /* The stored form, between margins that are left to the caller. This one sets an error. */
    PyObject *(*pack)(State *, size_t before, size_t after, bool flat);
    /* From zeroed. It declines whatever is damaged or unusual, and may then need `release`. */
    int (*unpack)(State *, Input *);
    /* The highest tag among the names in a sound stored form. NULL if that has no names. */
    int (*highest_tag)(const Matrix *, Input);
};

extern PyTypeObject MatrixType;
extern PyTypeObject StateType;

/* For each family's class method `matrix(layout, real, budget)`. */
PyObject *new_matrix(PyObject *type, PyObject *args, const Family *);

/* These take packed states too. They return NULL or false if memory ran out, and may or may not
   have set an error: `no_memory` sets it. */
State *new_state(Matrix *);
State *copy_state(State *);
State *unpacked(State *); /* A new reference to the state itself, or to a copy if it is packed. */
bool unpack_in_place(State *);
void pack_in_place(State *); /* This cannot fail: at worst the state stays as it is. */
bool add_late_event(State *, const Event *);
bool add_events(State *, const Events *, double mass);
bool combine_states(State *, State *other, bool subtract, Merging);
int read_state(Matrix *, Input *, State **out);

INLINE int highest_stored_tag(const Matrix *matrix, const uint8_t *start, const uint8_t *end) {
    return matrix->family->highest_tag ? matrix->family->highest_tag(matrix, (Input){start, end, 0})
                                       : 0;
}

/* Whether the bound can grow by so much, if need be after it has been worked out afresh. */
bool has_headroom(State *, double growth);

/* Whether their states have the same shape in memory. */
INLINE bool are_alike(const Matrix *a, const Matrix *b) {
    return a == b || (a->family == b->family && a->real == b->real && a->budget == b->budget &&
                      table_size(&a->layout.table) == table_size(&b->layout.table) &&
                      locator_size(&a->layout) == locator_size(&b->layout) &&
                      spelling_bytes(&a->layout) == spelling_bytes(&b->layout));
}

INLINE PyObject *no_memory(void) {
    return PyErr_Occurred() ? NULL : PyErr_NoMemory();
}

INLINE double size_of(Value value, bool real) {
    return fabs(as_number(value, real));
}

/* The most that deltas of this total magnitude add to a bound. Bounds are floats, which round by
   up to 512 near 2**63. */
INLINE double growth_of(const Matrix *matrix, double mass) {
    const double gain = matrix->layout.locator.kind == BLOCK_LOCATOR ? 30 : 1;
    return gain * mass + (matrix->real ? 0 : 4096);
}

INLINE void prefetch_key(const State *state, const Family *family, uint64_t fingerprint) {
    if (state && family->prefetch)
        family->prefetch(state, fingerprint);
}

INLINE bool add_event(State *state, const Event *event, double growth) {
    state->bound += growth;
    return state->packed ? add_late_event(state, event) : state->matrix->family->add(state, event);
}

INLINE Event event_at(const Events *events, size_t i, size_t spelling_bytes) {
    const Batch *batch = &events->batch;
    return (Event){batch->fingerprints[i],
                   batch->codes[i],
                   delta_at(batch, i),
                   events->kinds ? events->kinds[i] : NO_INTEGER,
                   batch->spellings + i * spelling_bytes,
                   events->names,
                   events->rows ? events->rows[i] : i};
}

INLINE const uint8_t *take(Input *input, size_t size) {
    if (size > (size_t)(input->end - input->at))
        return NULL;
    input->at += size;
    return input->at - size;
}

/* A chunk as `_state/native.py` lays it out. */
typedef struct {
    Events events;
    Names names;
    double mass; /* At least the sum of the deltas' magnitudes. */
    Py_buffer buffers[10];
} Chunk;

/* Whatever it returns, call `close_chunk`. The chunk starts zeroed. */
bool open_chunk(const Matrix *, PyObject *tuple, Chunk *);
void close_chunk(Chunk *);
