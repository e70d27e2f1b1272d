#include "groups.h"

#include <structmember.h>

static void groups_dealloc(Groups *self) {
    Py_XDECREF(self->blueprint);
    Py_XDECREF(self->members);
    Py_XDECREF(self->names);
    Py_TYPE(self)->tp_free(self);
}

static PyMemberDef members[] = {
    {"blueprint", T_OBJECT_EX, offsetof(Groups, blueprint), 0, NULL},
    {"members", T_OBJECT_EX, offsetof(Groups, members), 0, NULL},
    {"names", T_OBJECT_EX, offsetof(Groups, names), 0, NULL},
    {0},
};

PyTypeObject GroupsType = {
    BASE_TYPE(Groups),
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)groups_dealloc,
    .tp_members = members,
};

Groups *as_groups(PyObject *object) {
    Groups *groups = object && PyObject_TypeCheck(object, &GroupsType) ? (Groups *)object : NULL;
    return groups && groups->members && groups->names && PyDict_CheckExact(groups->members) &&
                   PyDict_CheckExact(groups->names)
               ? groups
               : NULL;
}

Groups *empty_groups_like(const Groups *like) {
    Groups *groups = (Groups *)new_object(Py_TYPE(like));
    if (!groups)
        return NULL;
    const bool paused = pause_collection();
    groups->blueprint = Py_XNewRef(like->blueprint);
    if (!(groups->members = PyDict_New()) || !(groups->names = PyDict_New()))
        Py_CLEAR(groups);
    resume_collection(paused);
    return groups;
}

static PyObject *item_under(PyObject *dict, PyObject *number) {
    PyObject *item = number ? PyDict_GetItemWithError(dict, number) : NULL;
    Py_XDECREF(number);
    return item;
}

PyObject *item_at(PyObject *dict, long long number) {
    return item_under(dict, PyLong_FromLongLong(number));
}

PyObject *member_of(const Groups *groups, uint64_t label) {
    return item_under(groups->members, PyLong_FromUnsignedLongLong(label));
}

State *as_state(PyObject *object, const Matrix *matrix) {
    return require(Py_IS_TYPE(object, matrix->type) && are_alike(((State *)object)->matrix, matrix))
               ? (State *)object
               : NULL;
}

/* The name, after its length times 8 plus its form, in base 128. */
static PyObject *packed_key(const Matrix *matrix, const Group *group) {
    if (group->packed)
        return Py_NewRef(group->object);
    const Names names = {.layout = &matrix->any_key, .objects = &group->object, .checked = true};
    Name name;
    if (!open_name(&names, 0, &name))
        return NULL;
    uint8_t digits[10];
    size_t used = 0;
    for (uint64_t head = (uint64_t)name.length << 3 | name.form; !used || head; head >>= 7)
        digits[used++] = (head & 127) | (head >= 128) << 7;
    PyObject *packed = PyBytes_FromStringAndSize(NULL, used + name.length);
    if (packed) {
        memcpy(PyBytes_AS_STRING(packed), digits, used);
        memcpy(PyBytes_AS_STRING(packed) + used, name.bytes, name.length);
    }
    close_name(&name);
    return packed;
}

State *add_group(Groups *groups, const Group *group, State *state, const Groups *named_in) {
    PyObject *label = state ? PyLong_FromUnsignedLongLong(group->label) : NULL;
    PyObject *name = label && named_in ? Py_XNewRef(PyDict_GetItem(named_in->names, label)) : NULL;
    if (label && !name)
        name = packed_key(state->matrix, group);
    bool done = name && !PyDict_SetItem(groups->names, label, name);
    if (done && PyDict_SetItem(groups->members, label, (PyObject *)state))
        done = false, PyDict_DelItem(groups->names, label);
    Py_XDECREF(label);
    Py_XDECREF(name);
    Py_XDECREF(state);
    return done ? state : NULL;
}
