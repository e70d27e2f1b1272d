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
    Routes *routes;
    TimeRule times;
    Holding holding;
    bool timed, grouped;
} Core;

extern PyTypeObject CoreType;

/* Whether a native call may go on, which has read its input by this matrix. */
INLINE bool is_ready(const Core *self, const Matrix *matrix) {
    return self->matrix == matrix && is_free((Lock *)self->lock);
}

INLINE Router router_of(Core *self) {
    return (Router){self->matrix, &self->routes, &((Lock *)self->lock)->turns};
}
