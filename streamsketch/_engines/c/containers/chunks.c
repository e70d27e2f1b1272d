#include "chunks.h"

/* Takes the groups' labels, each event's number among them, a list of the groups and whether those
 * are packed keys. */
static bool open_groups(PyObject *tuple, Py_buffer *labels, Py_buffer *numbers, Rows *rows) {
    PyObject *list;
    int packed;
    if (tuple == Py_None)
        return true;
    if (!require(PyTuple_Check(tuple)) ||
        !PyArg_ParseTuple(tuple, "y*y*O!p", labels, numbers, &PyList_Type, &list, &packed))
        return false;
    const size_t count = rows->events.batch.count, known = PyList_GET_SIZE(list);
    bool sound = holds(labels, known, 8) && holds(numbers, count, 4);
    rows->labels = labels->buf, rows->numbers = numbers->buf;
    rows->groups = PySequence_Fast_ITEMS(list), rows->packed = packed, rows->group_count = known;
    for (size_t i = 0; sound && i < count; i++)
        sound = rows->numbers[i] < known;
    for (size_t i = 0; sound && i < known; i++)
        sound = PyBytes_Check(rows->groups[i]) ||
                (!packed && (PyUnicode_Check(rows->groups[i]) || PyLong_Check(rows->groups[i])));
    return require(sound);
}

static int route(const Router *router, PyObject *container, PyObject *original,
                 const Py_buffer *times, Rows *rows) {
    Panes *panes = as_panes(container);
    Groups *groups = as_groups(container);
    const size_t count = rows->events.batch.count;
    rows->times = times->len ? times->buf : NULL;
    if (groups)
        return require(rows->labels) ? route_to_groups(router, groups, as_groups(original), rows)
                                     : FAILED;
    return require(panes && holds(times, panes->clock.pane_length ? count : 0, 8) &&
                   !rows->labels == (panes->prototype == Py_None))
               ? route_to_panes(router, panes, rows)
               : FAILED;
}

/* Takes a matrix, a container, the groups that it is a working copy of, a chunk, its times and
   its groups. False if it changed nothing, and Python must look. */
FUNCTION_WITH_BUFFERS(route) {
    PyObject *container, *original, *tuple, *groups;
    Py_buffer *times = buffers++, *labels = buffers++, *numbers = buffers++;
    Routes *routes = NULL;
    uint64_t turns = 1;
    Router router = {NULL, &routes, &turns};
    if (!PyArg_ParseTuple(args, "O!OOOy*O", &MatrixType, &router.matrix, &container, &original,
                          &tuple, times, &groups))
        return NULL;
    Chunk chunk = {0};
    int outcome = FAILED;
    if (open_chunk(router.matrix, tuple, &chunk)) {
        Rows rows = {.events = chunk.events, .mass = chunk.mass};
        if (!rows.events.batch.count)
            outcome = DONE;
        else if (open_groups(groups, labels, numbers, &rows))
            outcome = route(&router, container, original, times, &rows);
    }
    close_chunk(&chunk);
    PyMem_RawFree(routes);
    return outcome == FAILED ? no_memory() : PyBool_FromLong(outcome == DONE);
}

PyMethodDef routing_functions[] = {FUNCTION(route), {0}};
