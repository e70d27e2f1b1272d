#include "lock.h"

static void lock_dealloc(Lock *self) {
    Py_XDECREF(self->mutex);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *get_flag(Lock *self, void *Py_UNUSED(closure)) {
    return PyLong_FromLong(self->flag);
}

static int set_flag(Lock *self, PyObject *value, void *Py_UNUSED(closure)) {
    if (!require(value && PyLong_CheckExact(value)))
        return -1;
    self->flag = (unsigned char)PyLong_AsUnsignedLongMask(value), self->turns++;
    return 0;
}

static PyObject *get_mutex(Lock *self, void *Py_UNUSED(closure)) {
    if (!self->mutex) {
        PyObject *mutex = PyObject_CallMethod((PyObject *)self, "new_mutex", NULL);
        if (!mutex)
            return NULL;
        if (self->mutex) /* Another thread was quicker. */
            Py_DECREF(mutex);
        else
            self->mutex = mutex;
    }
    return Py_NewRef(self->mutex);
}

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
