/* The native half of _state/lock.py. */
#pragma once

#include "binding.h"

typedef struct {
    PyObject ob_base;
    PyObject *mutex; /* Made when Python first needs it. */
    uint64_t turns;  /* Rises whenever a container's members may have changed. */
    unsigned char flag;
} Lock;

extern PyTypeObject LockType;

/* A native call takes no lock. It holds the GIL and runs no Python code from this check to its
   end, and it steps aside while Python holds the lock. */
INLINE bool is_free(const Lock *lock) {
    return !lock->flag;
}
