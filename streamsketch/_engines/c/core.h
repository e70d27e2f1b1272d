/* The base class of every sketch, window and groups. */
#pragma once

#include "containers/routing.h"
#include "lock.h"

/* What its state is. With NOTHING, every call goes to Python. */
typedef enum { NOTHING, SKETCH, GROUPS, WINDOW, GROUPS_OF_WINDOWS } Holding;

/* What a number means as a time, and whether a time without a zone is other than UTC. If so,
   the local times from `first` and before `end` are known to be `offset` ahead of it. */
typedef struct {
    long long per_second, first, end, offset;
    int has_zone;
} TimeRule;

typedef struct {
    PyObject ob_base;
    PyObject *blueprint, *state, *lock;
    Matrix *matrix;
    /* Keeps the matrix alive. A call holds it, since a user's code may bind the object anew.
       Without the GIL it is an object of this sketch's own: like sketches share their matrix, and
       threads that all counted references to that would slow each other down. */
    PyObject *keeper;
    Routes *routes;
    TimeRule times;
    Holding holding;
    bool timed, grouped;
} Core;

extern PyTypeObject CoreType;

/* Takes a blueprint, a state, a lock, a matrix or None, and the nouns of the blueprint's columns.
   No other thread may be using the object. */
PyObject *bind_core(Core *, PyObject *const *args, Py_ssize_t count);

INLINE Lock *lock_of(const Core *self) {
    return (Lock *)self->lock;
}

/* Whether a native call may go on, which has read its input by this matrix. If so, it must
   `unlock` when it is done. */
INLINE bool enter(const Core *self, const Matrix *matrix) {
    return self->matrix == matrix && try_lock(lock_of(self));
}

INLINE Router router_of(Core *self) {
    return (Router){self->matrix, &self->routes, &lock_of(self)->turns};
}
