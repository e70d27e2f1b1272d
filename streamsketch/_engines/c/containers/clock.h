/* Which pane a time falls in. _containers/timed.py is the specification. */
#pragma once

#include "../binding.h"

/* Times are microseconds since 1970. */
typedef struct {
    long long pane_length; /* 0 for a window that is advanced by hand. In a calendar, the mean. */
    long long origin, max_jump, latest;
    /* For a calendar, bytes of int64: nothing, or a pane's number and then the starts of that pane
       and of some that follow it. Python keeps them about the newest. Otherwise None or NULL. */
    PyObject *edges;
    char skips;
} Clock;

typedef struct {
    const int64_t *starts;
    int64_t first, count; /* `starts` has one more, where the last pane ends. */
} Edges;

INLINE bool is_calendar(const Clock *clock) {
    return clock->edges && PyBytes_CheckExact(clock->edges);
}

INLINE Edges edges_of(const Clock *clock) {
    const int64_t *words = (const int64_t *)PyBytes_AS_STRING(clock->edges);
    const int64_t count = PyBytes_GET_SIZE(clock->edges) / 8 - 2;
    return count > 0 ? (Edges){words + 1, *words, count} : (Edges){NULL, 0, 0};
}

/* Whether `pane_of` is right for this time, or else right that it is before the pane `oldest`. */
INLINE bool knows(const Clock *clock, int64_t time, long long oldest) {
    if (!is_calendar(clock))
        return true;
    const Edges edges = edges_of(clock);
    return edges.count && time < edges.starts[edges.count] &&
           (time >= *edges.starts || edges.first <= oldest);
}

INLINE long long pane_of(const Clock *clock, int64_t time) {
    if (!is_calendar(clock)) {
        time -= clock->origin;
        return time / clock->pane_length - (time % clock->pane_length < 0);
    }
    const Edges edges = edges_of(clock);
    if (time < *edges.starts)
        return edges.first - 1;
    int64_t at = smaller((time - *edges.starts) / clock->pane_length, edges.count);
    while (time < edges.starts[at])
        at--;
    while (at < edges.count && time >= edges.starts[at + 1])
        at++;
    return edges.first + at;
}

typedef struct {
    int64_t start;
    uint64_t length; /* 0 if the pane's edges are not known. */
} Extent;

INLINE Extent extent_of(const Clock *clock, long long pane) {
    if (!is_calendar(clock))
        return (Extent){pane * clock->pane_length + clock->origin, clock->pane_length};
    const Edges edges = edges_of(clock);
    const int64_t at = pane - edges.first;
    if (at < 0 || at >= edges.count)
        return (Extent){0, 0};
    return (Extent){edges.starts[at], edges.starts[at + 1] - edges.starts[at]};
}

INLINE bool is_within(Extent extent, int64_t time) {
    return (uint64_t)(time - extent.start) < extent.length;
}

INLINE bool is_early(const Clock *clock, int64_t latest, int64_t time) {
    return clock->max_jump && time - latest > clock->max_jump;
}
