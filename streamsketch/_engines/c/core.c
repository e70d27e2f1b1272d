#include "core.h"

#include <structmember.h>

static void core_dealloc(Core *self) {
    Py_XDECREF(self->blueprint);
    Py_XDECREF(self->state);
    Py_XDECREF(self->lock);
    Py_XDECREF(self->keeper);
    PyMem_RawFree(self->routes);
    Py_TYPE(self)->tp_free(self);
}

static bool read_time_rule(PyObject *blueprint, TimeRule *out) {
    PyObject *rule = PyObject_GetAttrString(blueprint, "time_rule");
    PyObject *packed = rule ? PyObject_GetAttrString(rule, "packed") : NULL;
    *out = (TimeRule){0};
    const bool done = packed && require(PyTuple_Check(packed)) &&
                      PyArg_ParseTuple(packed, "Lp", &out->per_second, &out->has_zone);
    Py_XDECREF(rule);
    Py_XDECREF(packed);
    return done;
}

PyObject *bind_core(Core *self, PyObject *const *args, Py_ssize_t count) {
    if (!require(count == 5 && PyTuple_Check(args[4])))
        return NULL;
    bool timed = false, grouped = false;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(args[4]); i++) {
        PyObject *noun = PyTuple_GET_ITEM(args[4], i);
        *(PyUnicode_Check(noun) && !PyUnicode_CompareWithASCIIString(noun, "time") ? &timed
                                                                                   : &grouped) =
            true;
    }
    TimeRule times = {0};
    if (timed && !read_time_rule(args[0], &times))
        return NULL;
    PyObject *state = args[1], *old[] = {self->blueprint, self->state, self->lock, self->keeper};
    Matrix *matrix = Py_IS_TYPE(args[3], &MatrixType) ? (Matrix *)args[3] : NULL;
    PyObject *keeper = HAS_GIL ? Py_NewRef(args[3]) : PyTuple_Pack(1, args[3]);
    if (!keeper)
        return NULL;
    self->timed = timed, self->grouped = grouped, self->times = times;
    self->holding = NOTHING;
    if (!matrix || !PyObject_TypeCheck(args[2], &LockType))
        matrix = NULL;
    else if (Py_IS_TYPE(state, matrix->type) && are_alike(matrix, ((State *)state)->matrix))
        self->holding = SKETCH;
    else if (as_panes(state))
        self->holding = WINDOW;
    else if (as_groups(state))
        self->holding = self->timed ? GROUPS_OF_WINDOWS : GROUPS;
    self->blueprint = Py_NewRef(args[0]), self->state = Py_NewRef(state),
    self->lock = Py_NewRef(args[2]);
    self->matrix = self->holding ? matrix : NULL, self->keeper = keeper;
    if (self->holding) {
        spin_lock(lock_of(self));
        lock_of(self)->turns++; /* So that no zeroed route counts. */
        unlock(lock_of(self));
    }
    PyMem_RawFree(self->routes);
    self->routes = NULL;
    for (size_t i = 0; i < sizeof old / sizeof *old; i++)
        Py_XDECREF(old[i]);
    Py_RETURN_NONE;
}

static PyMemberDef members[] = {
    {"_blueprint", T_OBJECT_EX, offsetof(Core, blueprint), READONLY, NULL},
    {"_state", T_OBJECT_EX, offsetof(Core, state), READONLY, NULL},
    {"_lock", T_OBJECT_EX, offsetof(Core, lock), READONLY, NULL},
    {0},
};

static PyMethodDef methods[] = {METHOD("_bind", bind_core, METH_FASTCALL), {0}};

PyTypeObject CoreType = {
    BASE_TYPE(Core),       .tp_new = PyType_GenericNew, .tp_dealloc = (destructor)core_dealloc,
    .tp_members = members, .tp_methods = methods,
};
