/* Adding a run of events to the sketches that they belong to. Each sketch gets its own in their
   order, and all at once where that is worth sorting them for. */
#pragma once

#include "../state.h"

enum { FEW_EVENTS = 48 };

typedef struct {
    const Events *events;
    const Matrix *matrix;
    size_t room;     /* The most events in one run. */
    State **targets; /* For the caller: so many columns of `room`. */
    uint64_t *memory;
    uint8_t *spellings;
    State *stack[2 * FEW_EVENTS];
} Spread;

bool open_spread(Spread *, const Events *, const Matrix *, size_t columns);
void close_spread(Spread *);

/* Event `start + i` goes to `targets[i]`, unless that is NULL. False if memory ran out. */
bool spread_events(Spread *, State *const *targets, size_t start, size_t count);
