/* The native half of _containers/panes.py, which says what the fields mean. */
#pragma once

#include "clock.h"
#include "groups.h"

typedef struct {
    PyObject ob_base;
    PyObject *matrix;    /* None where only Python may make changes. */
    PyObject *prototype; /* Groups, if that is what a pane is, and otherwise None. */
    PyObject *members, *newest, *late, *early, *total, *expired, *changed;
    long long span;
    Clock clock;
    double mass;
    char summing;
} Panes;

/* Where an event goes: a sketch of its pane, and of the window's sum if there is one. */
typedef struct {
    State *own, *sum;
} Target;

extern PyTypeObject PanesType;

/* The object as panes that native calls may change, or NULL. */
Panes *as_panes(PyObject *);

INLINE bool has_started(const Panes *panes) {
    return panes->newest != Py_None;
}

INLINE long long newest_of(const Panes *panes) {
    return PyLong_AsLongLong(panes->newest);
}

/* Whether the window's sum is as it should be. Python builds one that is missing. */
INLINE bool is_summed(const Panes *panes) {
    return panes->total != Py_None || !panes->summing || PyDict_GET_SIZE(panes->members) < 2;
}

/* These return false, perhaps with no error set, if memory ran out. `group` is NULL if the panes
   have none. */
bool move_panes(Panes *, long long newest);
bool find_target(Panes *, long long pane, const Group *group, Target *);
bool count_up(PyObject **counter, size_t count);
bool note_change(Panes *, long long pane);

/* The sketch of the whole window, or NULL if that is empty. It is DECLINED if Python must look. */
int sum_of_window(const Panes *, const Group *group, State **out);
