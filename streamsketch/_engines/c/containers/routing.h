/* Sending events to their panes and groups. A batch is checked whole, and then added in place. */
#pragma once

#include "panes.h"

/* A cache of targets, so that most events need no dict. It starts zeroed. */
typedef struct {
    uint64_t label, turn;
    long long pane;
    Target target;
} Route;

typedef struct {
    size_t mask, misses;
    Route slots[];
} Routes;

/* `turns` is that of the lock, or any counter above zero. A route holds until it rises. */
typedef struct {
    Matrix *matrix;
    Routes **routes;
    uint64_t *turns;
} Router;

/* Checked events, with the columns that a container needs. */
typedef struct {
    Events events;
    double mass;
    const int64_t *times; /* In microseconds. NULL for a window without a pane length. */
    bool one_time;
    const uint64_t *labels; /* NULL without groups. */
    PyObject *const *groups;
    const uint32_t *numbers; /* Each event's place in those two, if that is not its own number. */
    size_t group_count;
    bool packed;
    bool reports_drops; /* Then Python must take a batch in which any event is late or early. */
} Rows;

/* FAILED means that memory ran out, and may come with no error set. `group` may be NULL. */
int route_to_pane(const Router *, Panes *, const Event *, double size, int64_t time, const Group *);
int route_to_group(const Router *, Groups *, const Event *, double size, const Group *);
int route_to_panes(const Router *, Panes *, const Rows *);

/* A group that `groups` lacks starts as a copy of that of `original`, if that is given. */
int route_to_groups(const Router *, Groups *groups, const Groups *original, const Rows *);
