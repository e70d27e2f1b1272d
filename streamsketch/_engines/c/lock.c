#include "lock.h"

#ifdef Py_GIL_DISABLED

#ifdef _WIN32
#include <windows.h>
#else
#include <sched.h>
#endif

/* A waiter first spins, then yields its core, and then sleeps. */
enum { SPINS = 100, YIELDS = 100 };

/* A PyMutex would not do: it hands itself to a waiter, which a fork may leave behind. Python stops
   every attached thread before it forks, so a waiter detaches only while it holds nothing. */
static void stand_back(bool for_long) {
    PyThreadState *state = PyEval_SaveThread();
#ifdef _WIN32
    Sleep(for_long);
#else
    if (for_long)
        nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
    else
        sched_yield();
#endif
    PyEval_RestoreThread(state);
}

void wait_for_spin_lock(Lock *lock) {
    for (size_t tries = 0; atomic_load_explicit(&lock->spinning, memory_order_relaxed) ||
                           atomic_exchange_explicit(&lock->spinning, 1, memory_order_acquire);
         tries++)
        if (tries >= SPINS)
            stand_back(tries >= SPINS + YIELDS);
}

/* A call that steps aside goes to Python, and so makes other calls step aside. A short wait keeps
   busy threads from holding each other on that slow path. It cannot be long, since this very thread
   may have set the flag. The spin lock is held on entry, and on return unless that is false. */
bool wait_for_python(Lock *lock) {
    for (int tries = 0; lock->flag; tries++) {
        unlock(lock);
        if (tries == YIELDS)
            return false;
        stand_back(false);
        spin_lock(lock);
    }
    return true;
}

#endif

static void lock_dealloc(Lock *self) {
    Py_XDECREF(self->mutex);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *get_flag(Lock *self, void *Py_UNUSED(closure)) {
    spin_lock(self);
    const unsigned char flag = self->flag;
    unlock(self);
    return PyLong_FromLong(flag);
}

static int set_flag(Lock *self, PyObject *value, void *Py_UNUSED(closure)) {
    if (!require(value && PyLong_CheckExact(value)))
        return -1;
    spin_lock(self);
    self->flag = (unsigned char)PyLong_AsUnsignedLongMask(value), self->turns++;
    unlock(self);
    return 0;
}

static PyObject *get_mutex(Lock *self, void *Py_UNUSED(closure)) {
    spin_lock(self);
    PyObject *mutex = Py_XNewRef(self->mutex), *made;
    unlock(self);
    if (mutex || !(made = PyObject_CallMethod((PyObject *)self, "new_mutex", NULL)))
        return mutex;
    spin_lock(self);
    if (!self->mutex) /* Unless another thread was quicker. */
        self->mutex = Py_NewRef(made);
    mutex = Py_NewRef(self->mutex);
    unlock(self);
    Py_DECREF(made);
    return mutex;
}

/* Only for the child of a fork, which has one thread. */
static int set_mutex(Lock *self, PyObject *value, void *Py_UNUSED(closure)) {
    Py_XSETREF(self->mutex, Py_XNewRef(value));
    return 0;
}

static PyGetSetDef fields[] = {
    {"flag", (getter)get_flag, (setter)set_flag, NULL, NULL},
    {"mutex", (getter)get_mutex, (setter)set_mutex, NULL, NULL},
    {0},
};

static PyObject *lock_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    exempt_from_collection(type);
    return PyType_GenericNew(type, args, keywords);
}

PyTypeObject LockType = {
    BASE_TYPE(Lock),
    .tp_new = lock_new,
    .tp_dealloc = (destructor)lock_dealloc,
    .tp_getset = fields,
};
