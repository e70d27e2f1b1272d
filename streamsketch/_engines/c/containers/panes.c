#include "panes.h"

#include <structmember.h>

/* As in _containers/sums.py. */
enum { OPEN_PANES = 2, PANES_READ_FOR_A_MOVE = 64 };

Panes *as_panes(PyObject *object) {
    Panes *panes = PyObject_TypeCheck(object, &PanesType) ? (Panes *)object : NULL;
    return panes && panes->matrix && Py_IS_TYPE(panes->matrix, &MatrixType) && panes->prototype &&
                   panes->members && PyDict_CheckExact(panes->members) && panes->newest &&
                   panes->late && panes->early && panes->total && panes->expired && panes->changed
               ? panes
               : NULL;
}

static Groups *groups_in(PyObject *pane) {
    Groups *groups = as_groups(pane);
    return require(groups) ? groups : NULL;
}

/* A pane's sketch for a group, or the pane itself. NULL if there is none, or with an error. */
static State *sketch_in(const Panes *panes, PyObject *pane, uint64_t label) {
    if (pane && panes->prototype != Py_None) {
        const Groups *groups = groups_in(pane);
        pane = groups ? member_of(groups, label) : NULL;
    }
    return pane ? as_state(pane, (Matrix *)panes->matrix) : NULL;
}

typedef bool Visit(Panes *, uint64_t label, State *, void *context);

static bool for_each_sketch(Panes *panes, PyObject *pane, Visit visit, void *context) {
    const Matrix *matrix = (Matrix *)panes->matrix;
    if (panes->prototype == Py_None)
        return as_state(pane, matrix) && visit(panes, 0, (State *)pane, context);
    const Groups *groups = groups_in(pane);
    PyObject *label, *state;
    for (Py_ssize_t at = 0; groups && PyDict_Next(groups->members, &at, &label, &state);)
        if (!as_state(state, matrix) ||
            !visit(panes, PyLong_AsUnsignedLongLongMask(label), (State *)state, context))
            return false;
    return groups;
}

static bool pack(Panes *Py_UNUSED(panes), uint64_t Py_UNUSED(label), State *state,
                 void *Py_UNUSED(context)) {
    pack_in_place(state);
    return true;
}

static bool take_out(Panes *panes, uint64_t label, State *state, void *oldest) {
    State *sum = sketch_in(panes, panes->total, label);
    if (!sum)
        return !PyErr_Occurred();
    if (panes->prototype == Py_None || sum->last_pane >= *(long long *)oldest)
        return combine_states(sum, state, true, EXPIRING);
    const Groups *groups = (Groups *)panes->total;
    PyObject *number = PyLong_FromUnsignedLongLong(label);
    const bool done = number && !PyDict_DelItem(groups->members, number) &&
                      !PyDict_DelItem(groups->names, number);
    Py_XDECREF(number);
    return done;
}

static bool recount(Panes *panes, uint64_t label, State *Py_UNUSED(state), void *oldest) {
    Matrix *matrix = (Matrix *)panes->matrix;
    const long long newest = *(long long *)oldest + panes->span - 1;
    State *sum = sketch_in(panes, panes->total, label);
    if (!sum || matrix->family->is_exact(sum) || newest < sum->recount_at)
        return !PyErr_Occurred();
    State *fresh = new_state(matrix);
    bool done = fresh;
    long long at = newest;
    for (; done && at >= *(long long *)oldest; at--) {
        State *part = sketch_in(panes, item_at(panes->members, at), label);
        done = part ? combine_states(fresh, part, false, WITHIN_BUDGET) : !PyErr_Occurred();
        if (!matrix->family->is_exact(fresh))
            break;
    }
    if (done && matrix->family->is_exact(fresh)) {
        matrix->family->adopt(sum, fresh);
        sum->bound = fresh->bound;
    } else {
        const long long soonest = newest + (newest - at) / PANES_READ_FOR_A_MOVE;
        sum->recount_at = at + panes->span > soonest ? at + panes->span : soonest;
    }
    Py_XDECREF(fresh);
    return done;
}

/* A pane that is leaving the window. */
typedef struct {
    PyObject *number, *pane;
} Leaving;

/* Either the numbers that are passed or the panes that exist are tried, whichever are fewer. */
static size_t find_leaving(const Panes *panes, long long first, long long oldest, Leaving *out) {
    PyObject *number, *pane;
    size_t count = 0;
    if (oldest - first >= PyDict_GET_SIZE(panes->members)) {
        for (Py_ssize_t at = 0; PyDict_Next(panes->members, &at, &number, &pane);)
            if (PyLong_AsLongLong(number) < oldest)
                out[count++] = (Leaving){Py_NewRef(number), Py_NewRef(pane)};
        return count;
    }
    for (long long at = first; at < oldest; at++)
        if ((pane = item_at(panes->members, at)) && (number = PyLong_FromLongLong(at)))
            out[count++] = (Leaving){number, Py_NewRef(pane)};
    return count;
}

/* All of them, or none if memory runs out. */
static bool remove_panes(Panes *panes, const Leaving *leaving, size_t count) {
    for (size_t i = 0; panes->expired != Py_None && i < count; i++) {
        if (PyDict_SetItem(panes->expired, leaving[i].number, leaving[i].pane)) {
            PyErr_Clear();
            while (i--)
                PyDict_DelItem(panes->expired, leaving[i].number);
            return false;
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (panes->changed != Py_None)
            PySet_Discard(panes->changed, leaving[i].number);
        PyDict_DelItem(panes->members, leaving[i].number);
    }
    return true;
}

/* Once panes have been removed the move must stand, so a lack of memory only costs the sum. */
static bool expire(Panes *panes, long long first, long long oldest) {
    const size_t most = smaller(oldest - first, PyDict_GET_SIZE(panes->members));
    Leaving *leaving = PyMem_RawMalloc(most * sizeof *leaving);
    if (!leaving)
        return false;
    const size_t count = find_leaving(panes, first, oldest, leaving);
    const bool removed = !PyErr_Occurred() && remove_panes(panes, leaving, count);
    bool done = removed;
    const bool summed = panes->total != Py_None && PyDict_GET_SIZE(panes->members) > 1;
    for (size_t i = 0; done && summed && i < count; i++)
        done = for_each_sketch(panes, leaving[i].pane, take_out, &oldest);
    for (size_t i = 0; done && summed && ((Matrix *)panes->matrix)->family->is_exact && i < count;
         i++)
        done = for_each_sketch(panes, leaving[i].pane, recount, &oldest);
    if (!done || !summed)
        Py_SETREF(panes->total, Py_NewRef(Py_None));
    PyErr_Clear();
    for (size_t i = 0; i < count; i++) {
        if (removed && panes->expired != Py_None)
            for_each_sketch(panes, leaving[i].pane, pack, NULL);
        Py_DECREF(leaving[i].number);
        Py_DECREF(leaving[i].pane);
    }
    PyMem_RawFree(leaving);
    return removed;
}

bool move_panes(Panes *panes, long long newest) {
    PyObject *number = PyLong_FromLongLong(newest);
    const long long before = has_started(panes) ? newest_of(panes) : newest;
    if (!number ||
        (newest > before && !expire(panes, before - panes->span + 1, newest - panes->span + 1))) {
        Py_XDECREF(number);
        return false;
    }
    Py_SETREF(panes->newest, number);
    for (long long at = before - OPEN_PANES + 1; at <= before && at <= newest - OPEN_PANES; at++) {
        PyObject *pane = item_at(panes->members, at);
        if (pane)
            for_each_sketch(panes, pane, pack, NULL);
        PyErr_Clear(); /* The pane stays as it is. */
    }
    return true;
}

/* The sum starts as a copy of the first pane, when a second one opens. */
static bool copy_to_sum(Panes *panes, uint64_t label, State *state, void *only) {
    const Leaving *pane = only;
    State *copy = copy_state(state);
    if (!copy || !unpack_in_place(copy)) {
        Py_XDECREF(copy);
        return false;
    }
    copy->last_pane = PyLong_AsLongLong(pane->number);
    if (panes->prototype != Py_None)
        return add_group((Groups *)panes->total, &(Group){label, Py_None, true}, copy,
                         (Groups *)pane->pane);
    Py_SETREF(panes->total, (PyObject *)copy);
    return true;
}

static bool start_sum(Panes *panes) {
    Leaving only;
    Py_ssize_t at = 0;
    if (panes->total != Py_None || !panes->summing || PyDict_GET_SIZE(panes->members) > 1 ||
        !PyDict_Next(panes->members, &at, &only.number, &only.pane))
        return true;
    if (panes->prototype != Py_None) {
        Groups *groups = empty_groups_like((Groups *)panes->prototype);
        if (!groups)
            return false;
        Py_SETREF(panes->total, (PyObject *)groups);
    }
    if (for_each_sketch(panes, only.pane, copy_to_sum, &only))
        return true;
    Py_SETREF(panes->total, Py_NewRef(Py_None));
    return false;
}

static State *new_sketch(const Panes *panes, long long pane) {
    State *state = new_state((Matrix *)panes->matrix);
    if (state && pane <= newest_of(panes) - OPEN_PANES)
        pack_in_place(state);
    return state;
}

static PyObject *open_pane(Panes *panes, long long at) {
    PyObject *pane = item_at(panes->members, at);
    if (pane || PyErr_Occurred() || (panes->prototype != Py_None && !groups_in(panes->prototype)) ||
        !start_sum(panes))
        return pane;
    pane = panes->prototype == Py_None ? (PyObject *)new_sketch(panes, at)
                                       : (PyObject *)empty_groups_like((Groups *)panes->prototype);
    PyObject *number = pane ? PyLong_FromLongLong(at) : NULL;
    const bool done = number && !PyDict_SetItem(panes->members, number, pane);
    Py_XDECREF(number);
    Py_XDECREF(pane);
    return done ? pane : NULL;
}

bool find_target(Panes *panes, long long at, const Group *group, Target *target) {
    PyObject *pane = open_pane(panes, at);
    const uint64_t label = group ? group->label : 0;
    const bool summed = panes->total != Py_None;
    if (!pane)
        return false;
    *target = (Target){sketch_in(panes, pane, label),
                       summed ? sketch_in(panes, panes->total, label) : NULL};
    if ((!target->own || (summed && !target->sum)) && (PyErr_Occurred() || !require(group)))
        return false;
    if (summed && !target->sum &&
        !(target->sum =
              add_group((Groups *)panes->total, group, new_state((Matrix *)panes->matrix), NULL)))
        return false;
    if (summed && target->sum->last_pane < at)
        target->sum->last_pane = at;
    if (!target->own)
        target->own = add_group((Groups *)pane, group, new_sketch(panes, at),
                                summed ? (Groups *)panes->total : NULL);
    return target->own;
}

bool count_up(PyObject **counter, size_t count) {
    PyObject *more = PyLong_FromSize_t(count), *sum = more ? PyNumber_Add(*counter, more) : NULL;
    Py_XDECREF(more);
    if (sum)
        Py_SETREF(*counter, sum);
    return sum;
}

bool note_change(Panes *panes, long long pane) {
    if (panes->changed == Py_None || pane > newest_of(panes) - OPEN_PANES)
        return true;
    PyObject *number = PyLong_FromLongLong(pane);
    const bool done = number && !PySet_Add(panes->changed, number);
    Py_XDECREF(number);
    return done;
}

int sum_of_window(const Panes *panes, const Group *group, State **out) {
    PyObject *sum = panes->total, *number;
    Py_ssize_t at = 0;
    if (sum == Py_None && PyDict_GET_SIZE(panes->members) > 1)
        return DECLINED;
    if (sum == Py_None && !PyDict_Next(panes->members, &at, &number, &sum))
        sum = NULL;
    *out = sketch_in(panes, sum, group ? group->label : 0);
    return *out ? ((*out)->packed ? DECLINED : DONE) : PyErr_Occurred() ? FAILED : DONE;
}

static void panes_dealloc(Panes *self) {
    PyObject *fields[] = {self->matrix, self->prototype,  self->members, self->newest,
                          self->late,   self->total,      self->expired, self->changed,
                          self->early,  self->clock.edges};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        Py_XDECREF(fields[i]);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *panes_move(PyObject *self, PyObject *number) {
    Panes *panes = as_panes(self);
    const long long newest = PyLong_AsLongLong(number);
    if (PyErr_Occurred() || !require(panes && llabs(newest) < 1LL << 62))
        return NULL;
    return move_panes(panes, newest) ? Py_NewRef(Py_None) : no_memory();
}

#define FIELD(name, type) {#name, type, offsetof(Panes, name), 0, NULL}
#define CLOCK_FIELD(name, type) {#name, type, offsetof(Panes, clock.name), 0, NULL}

static PyMemberDef fields[] = {
    FIELD(matrix, T_OBJECT_EX),
    FIELD(prototype, T_OBJECT_EX),
    FIELD(members, T_OBJECT_EX),
    FIELD(newest, T_OBJECT_EX),
    FIELD(late, T_OBJECT_EX),
    FIELD(total, T_OBJECT_EX),
    FIELD(expired, T_OBJECT_EX),
    FIELD(changed, T_OBJECT_EX),
    FIELD(span, T_LONGLONG),
    CLOCK_FIELD(pane_length, T_LONGLONG),
    CLOCK_FIELD(max_jump, T_LONGLONG),
    CLOCK_FIELD(latest, T_LONGLONG),
    CLOCK_FIELD(origin, T_LONGLONG),
    CLOCK_FIELD(edges, T_OBJECT),
    CLOCK_FIELD(skips, T_BOOL),
    FIELD(early, T_OBJECT_EX),
    FIELD(mass, T_DOUBLE),
    FIELD(summing, T_BOOL),
    {0},
};

static PyMethodDef methods[] = {METHOD("move", panes_move, METH_O), {0}};

PyTypeObject PanesType = {
    BASE_TYPE(Panes),     .tp_new = PyType_GenericNew, .tp_dealloc = (destructor)panes_dealloc,
    .tp_members = fields, .tp_methods = methods,
};
