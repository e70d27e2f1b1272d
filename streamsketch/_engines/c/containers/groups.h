/* The native half of _containers/groups.py. */
#pragma once

#include "../state.h"

typedef struct {
    PyObject ob_base;
    PyObject *blueprint;
    PyObject *members, *names; /* Dicts, by each group's label. */
} Groups;

/* An event's group. Its name is needed only if it is new. */
typedef struct {
    uint64_t label;
    PyObject *object; /* One that `read_key` has accepted, */
    bool packed;      /* or its packed key. */
} Group;

extern PyTypeObject GroupsType;

/* The object as groups, or NULL. */
Groups *as_groups(PyObject *);
Groups *empty_groups_like(const Groups *);

/* A dict's item under an integer, borrowed, or NULL. An error is set only if memory ran out. */
PyObject *item_at(PyObject *dict, long long number);
PyObject *member_of(const Groups *, uint64_t label);

/* The object as a state of this matrix, or NULL with an error set. */
State *as_state(PyObject *, const Matrix *);

/* Give a new group `state`, whose reference this takes, and return it borrowed. `named_in` has the
   group's name already, unless it is NULL. */
State *add_group(Groups *, const Group *, State *state, const Groups *named_in);
