/* The native half of _state/lock.py.

   A native call steps aside while Python holds the lock. Otherwise it works between `try_lock` and
   `unlock`, where it runs no Python code. The GIL then keeps other threads out. On a Python without
   the GIL, a spin lock does. */
#pragma once

#include "binding.h"

#ifdef Py_GIL_DISABLED
#include <stdatomic.h>
#endif

typedef struct {
    PyObject ob_base;
    PyObject *mutex; /* Made when Python first needs it. */
    uint64_t turns;  /* Rises whenever a container's members may have changed. */
    unsigned char flag;
#ifdef Py_GIL_DISABLED
    atomic_int spinning; /* The spin lock, which also guards the fields above. */
#endif
} Lock;

extern PyTypeObject LockType;

#ifdef Py_GIL_DISABLED

void wait_for_spin_lock(Lock *);
bool wait_for_python(Lock *);

INLINE void spin_lock(Lock *lock) {
    if (atomic_exchange_explicit(&lock->spinning, 1, memory_order_acquire))
        wait_for_spin_lock(lock);
}

INLINE void unlock(Lock *lock) {
    atomic_store_explicit(&lock->spinning, 0, memory_order_release);
}

INLINE bool try_lock(Lock *lock) {
    spin_lock(lock);
    return !lock->flag || wait_for_python(lock);
}

#else

INLINE void spin_lock(Lock *Py_UNUSED(lock)) {
}

INLINE void unlock(Lock *Py_UNUSED(lock)) {
}

INLINE bool try_lock(Lock *lock) {
    return !lock->flag;
}

#endif
