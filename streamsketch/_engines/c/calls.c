#include "calls.h"

#include "batches.h"
#include "stored.h"

/* A new reference to `object`, as an int if it is a NumPy integer or the like. This may run a
   user's code, so it comes before any look at the state, and a container, which may have to keep
   other threads out meanwhile, takes only NumPy's own. NULL if that code raised.
   An array's `__index__` ignores its mask, and a float has rules of its own, so neither is
   converted. */
static PyObject *as_index(const Core *self, PyObject *object) {
    if (!PyIndex_Check(object) || PyLong_Check(object) || PyUnicode_Check(object) ||
        PyBytes_Check(object) || PySequence_Check(object) || PyFloat_Check(object) ||
        (self->holding != SKETCH && strncmp(Py_TYPE(object)->tp_name, "numpy.", 6)))
        return Py_NewRef(object);
    PyObject *number = PyNumber_Index(object);
    if (number || !PyErr_ExceptionMatches(PyExc_TypeError))
        return number;
    PyErr_Clear();
    return Py_NewRef(object);
}

/* A key that was read, and what its name may be fetched from. */
typedef struct {
    Key key;
    Names names;
    PyObject *object, *kept;
    uint8_t form;
    int64_t span[2];
    uint8_t spelling[LENGTH_BYTES + MAX_KEY_BYTES];
} Read;

/* For a rarer type of key, Python gives the fingerprint, the mark, the form and the name. */
static int read_rare_key(Core *self, const Layout *layout, Read *read) {
    if (!(read->object = read->kept = as_index(self, read->object)))
        return FAILED;
    if (read_key(layout, read->object, &read->key, read->spelling, 0))
        return DONE;
    if (layout->key_types != ANY_KEYS || (self->holding != SKETCH && PyIndex_Check(read->object)))
        return DECLINED;
    Py_SETREF(read->kept, call_python(self, "_identify", &read->object, 1, NULL));
    if (!read->kept || read->kept == Py_None)
        return read->kept ? DECLINED : FAILED;
    unsigned long long fingerprint;
    PyObject *name;
    if (!PyArg_ParseTuple(read->kept, "KbbS", &fingerprint, &read->key.mark, &read->form, &name))
        return FAILED;
    read->key.fingerprint = fingerprint, read->span[0] = 0, read->span[1] = PyBytes_GET_SIZE(name);
    read->names = (Names){.text = (const uint8_t *)PyBytes_AS_STRING(name),
                          .forms = &read->form,
                          .starts = read->span,
                          .ends = read->span + 1};
    return DONE;
}

/* Afterwards, `read->kept` is to be released. */
INLINE int read_one(Core *self, const Layout *layout, PyObject *object, Read *read) {
    read->object = object, read->kept = NULL;
    read->names = (Names){.layout = layout, .objects = &read->object, .checked = true};
    return read_key(layout, object, &read->key, read->spelling, 0)
               ? DONE
               : read_rare_key(self, layout, read);
}

/* Afterwards, `kept` is to be released. */
INLINE int read_group(Core *self, const Matrix *matrix, const Arguments *given, Group *group,
                      PyObject **kept) {
    Key key;
    *group = (Group){0, given->group, false};
    if (!read_key(&matrix->any_key, group->object, &key, NULL, 0)) {
        if (!(group->object = *kept = as_index(self, given->group)))
            return FAILED;
        if (!read_key(&matrix->any_key, group->object, &key, NULL, 0))
            return DECLINED;
    }
    group->label = key.fingerprint;
    return key.mark & HOLDS_NULL && !given->count_nulls ? DECLINED : DONE;
}

static int read_rare_delta(Core *self, PyObject *object, bool real, Value *delta, double *size) {
    PyObject *number = as_index(self, object);
    const int outcome = !number ? FAILED : read_delta(number, real, delta, size) ? DONE : DECLINED;
    Py_XDECREF(number);
    return outcome;
}

INLINE int deliver(Core *self, const Event *event, double size, int64_t time, const Group *group) {
    if (self->holding == SKETCH) {
        State *state = (State *)self->state;
        const double growth = growth_of(self->matrix, size);
        if (!(state->bound + growth <= self->matrix->limit) && !has_headroom(state, growth))
            return DECLINED;
        return add_event(state, event, growth) ? DONE : FAILED;
    }
    const Router router = router_of(self);
    if (self->holding == WINDOW)
        return route_to_pane(&router, (Panes *)self->state, event, size, time, group);
    if (self->holding == GROUPS)
        return route_to_group(&router, (Groups *)self->state, event, size, group);
    /* The windows of all groups share one counter of turns, and so cannot share routes. */
    PyObject *member = member_of((Groups *)self->state, group->label);
    Panes *panes = member ? as_panes(member) : NULL;
    ++*router.turns;
    return panes              ? route_to_pane(&router, panes, event, size, time, NULL)
           : PyErr_Occurred() ? FAILED
                              : DECLINED;
}

INLINE int try_update(Core *self, const Matrix *matrix, const Arguments *given) {
    const Holding holding = self->holding;
    Read read;
    Group group = {0};
    PyObject *kept = NULL;
    Value delta = 0;
    double size = 0;
    int64_t time = 0;
    int outcome = read_one(self, &matrix->layout, given->key, &read);
    if (outcome == DONE && !read_delta(given->delta, matrix->real, &delta, &size))
        outcome = read_rare_delta(self, given->delta, matrix->real, &delta, &size);
    if (outcome == DONE && given->time)
        outcome = read_time(self, given->time, &time);
    if (outcome == DONE && given->group)
        outcome = read_group(self, matrix, given, &group, &kept);
    if (outcome == DONE) {
        const Event event = {read.key.fingerprint,
                             code_of(&matrix->layout, read.key),
                             delta,
                             read.key.mark & KIND_BITS,
                             read.spelling,
                             &read.names,
                             0};
        const bool refused = read.key.mark & HOLDS_NULL && !given->count_nulls;
        outcome = DECLINED;
        if (!refused && self->holding == holding && self->grouped != !given->group &&
            enter(self, matrix)) {
            outcome = deliver(self, &event, size, time, given->group ? &group : NULL);
            unlock(lock_of(self));
        }
    }
    Py_XDECREF(read.kept);
    Py_XDECREF(kept);
    return outcome;
}

NOINLINE static PyObject *update_any(Core *self, PyObject *const *args, Py_ssize_t count,
                                     PyObject *keywords) {
    Arguments given;
    if (read_arguments(self, UPDATE, args, count, keywords, &given)) {
        PyObject *keeper = Py_NewRef(self->keeper);
        const int outcome = try_update(self, self->matrix, &given);
        Py_DECREF(keeper);
        if (outcome != DECLINED)
            return outcome == DONE ? Py_NewRef(Py_None) : no_memory();
    }
    return call_python(self, "_general_update", args, count, keywords);
}

/* The commonest call, a string or an integer into a sketch, can run no code of the user's. */
static PyObject *update(Core *self, PyObject *const *args, Py_ssize_t count, PyObject *keywords) {
    const Matrix *matrix = self->matrix;
    State *state = (State *)self->state;
    Key key;
    Value delta;
    double size;
    if (self->holding != SKETCH || keywords || count < 1 || count > 2 ||
        !(PyUnicode_CheckExact(*args) || PyLong_CheckExact(*args)) ||
        spelling_bytes(&matrix->layout) ||
        !read_delta(count == 2 ? args[1] : NULL, matrix->real, &delta, &size) ||
        !read_key(&matrix->layout, *args, &key, NULL, 0) || !enter(self, matrix))
        return update_any(self, args, count, keywords);
    const Names names = {.layout = &matrix->layout, .objects = args, .checked = true};
    const Event event = {key.fingerprint,
                         code_of(&matrix->layout, key),
                         delta,
                         key.mark & KIND_BITS,
                         NULL,
                         &names,
                         0};
    const double growth = growth_of(matrix, size);
    const bool fits = state->bound + growth <= matrix->limit;
    const bool done = fits && add_event(state, &event, growth);
    unlock(lock_of(self));
    return done ? Py_NewRef(Py_None) : fits ? no_memory() : update_any(self, args, count, keywords);
}

static PyObject *update_many(Core *self, PyObject *const *args, Py_ssize_t count,
                             PyObject *keywords) {
    Arguments given;
    if (read_arguments(self, UPDATE_MANY, args, count, keywords, &given)) {
        PyObject *keeper = Py_NewRef(self->keeper);
        const int outcome = try_batch(self, self->matrix, &given);
        Py_DECREF(keeper);
        if (outcome != DECLINED)
            return outcome == DONE ? Py_NewRef(Py_None) : no_memory();
    }
    return call_python(self, "_general_update_many", args, count, keywords);
}

INLINE int try_estimate(Core *self, const Matrix *matrix, Arguments *given, Value *value) {
    Read read;
    Group group = {0};
    PyObject *kept = NULL;
    State *state = NULL;
    int outcome = read_one(self, &matrix->layout, given->key, &read);
    given->count_nulls = true;
    if (outcome == DONE && given->group)
        outcome = read_group(self, matrix, given, &group, &kept);
    Py_XDECREF(read.kept);
    Py_XDECREF(kept);
    if (outcome != DONE || !enter(self, matrix))
        return outcome == FAILED ? FAILED : DECLINED;
    if (self->holding == WINDOW)
        outcome = sum_of_window((Panes *)self->state, given->group ? &group : NULL, &state);
    else if (self->holding != SKETCH || (state = (State *)self->state)->packed)
        outcome = DECLINED;
    if (outcome == DONE)
        *value =
            state ? matrix->family->estimate(state, read.key.fingerprint, read.key.mark & KIND_BITS)
                  : 0;
    unlock(lock_of(self));
    return outcome;
}

static PyObject *estimate(Core *self, PyObject *const *args, Py_ssize_t count, PyObject *keywords) {
    Arguments given;
    if (read_arguments(self, ESTIMATE, args, count, keywords, &given) &&
        self->matrix->family->estimate) {
        PyObject *keeper = Py_NewRef(self->keeper);
        const bool real = self->matrix->real;
        Value value = 0;
        const int outcome = try_estimate(self, self->matrix, &given, &value);
        Py_DECREF(keeper);
        if (outcome == DONE)
            return real ? PyFloat_FromDouble(as_double(value) + 0.0)
                        : PyLong_FromLongLong((int64_t)value);
        if (outcome == FAILED)
            return NULL;
    }
    return call_python(self, "_general_estimate", args, count, keywords);
}

static PyObject *to_bytes(Core *self, PyObject *const *args, Py_ssize_t count, PyObject *keywords) {
    State *state = (State *)self->state;
    if (!count && !keywords && self->holding == SKETCH && enter(self, state->matrix)) {
        const bool packed = state->packed;
        PyObject *stored = packed ? NULL : pack_for_frame(state);
        unlock(lock_of(self));
        if (!packed) {
            PyObject *keeper = Py_NewRef(self->keeper);
            stored = stored ? framed(self->matrix, stored) : NULL;
            Py_DECREF(keeper);
            return stored;
        }
    }
    return call_python(self, "_general_to_bytes", args, count, keywords);
}

static const PyMethodDef CALLS[] = {
    METHOD("update", update, METH_FASTCALL | METH_KEYWORDS),
    METHOD("update_many", update_many, METH_FASTCALL | METH_KEYWORDS),
    METHOD("estimate", estimate, METH_FASTCALL | METH_KEYWORDS),
    METHOD("to_bytes", to_bytes, METH_FASTCALL | METH_KEYWORDS),
};

/* Takes a class, the name of a call and its docstring. The definition lives as long as Python. */
static PyObject *py_method(PyObject *Py_UNUSED(module), PyObject *args) {
    PyTypeObject *owner;
    const char *name, *doc;
    size_t call = 0;
    if (!PyArg_ParseTuple(args, "O!ss", &PyType_Type, &owner, &name, &doc))
        return NULL;
    while (call < sizeof CALLS / sizeof *CALLS && strcmp(CALLS[call].ml_name, name))
        call++;
    if (!require(call < sizeof CALLS / sizeof *CALLS && PyType_IsSubtype(owner, &CoreType)))
        return NULL;
    PyMethodDef *definition = PyMem_RawMalloc(sizeof *definition + strlen(doc) + 1);
    if (!definition)
        return PyErr_NoMemory();
    *definition = CALLS[call];
    definition->ml_doc = memcpy(definition + 1, doc, strlen(doc) + 1);
    return PyDescr_NewMethod(owner, definition);
}

static PyMethodDef functions[] = {FUNCTION(method), {0}};

bool start_calls(PyObject *module) {
    return start_arguments() && !PyModule_AddFunctions(module, functions);
}
