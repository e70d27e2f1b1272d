/* The functions of streamsketch._engines._native. native.py allocates the arrays they fill. */
#include "calls.h"
#include "containers/chunks.h"
#include "core.h"
#include "difference/family.h"
#include "difference/functions.h"
#include "keys.h"
#include "reads.h"
#include "rows.h"
#include "set_query/counters.h"
#include "set_query/peel.h"
#include "set_query/refine.h"
#include "stored.h"
#include "times.h"
#include "top_k/family.h"
#include "top_k/functions.h"
#include "top_k/ranking.h"

FUNCTION_WITH_BUFFERS(add) {
    Layout layout;
    Py_buffer *counters = buffers++, *keys = buffers++, *codes = buffers++, *spellings = buffers++,
              *deltas = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&w*y*y*y*y*p", to_layout, &layout, counters, keys, codes,
                          spellings, deltas, &real))
        return NULL;
    const size_t count = keys->len / 8;
    const bool one_delta = holds(deltas, 1, 8);
    const size_t size = locator_size(&layout) + table_size(&layout.table);
    const bool narrow = !real && layout.locator.kind == NO_LOCATOR && holds(counters, size, 4);
    if (!require((narrow || holds(counters, size, 8)) && fits_keys(&layout, keys, spellings) &&
                 holds(codes, count, 8) && (one_delta || holds(deltas, count, 8))))
        return NULL;
    const Batch batch = {count,       keys->buf, codes->buf, spellings->buf,
                         deltas->buf, one_delta, NULL};
    WITHOUT_GIL(count, narrow ? path->add_to_scratch(&layout.table, counters->buf, &batch)
                              : path->add(&layout, counters->buf, &batch, real));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(slots) {
    Table table;
    Py_buffer *keys = buffers++, *out = buffers++;
    if (!PyArg_ParseTuple(args, "O&y*w*", to_table, &table, keys, out))
        return NULL;
    const size_t count = keys->len / 8;
    if (!require(holds(keys, count, 8) && holds(out, count * table.rows * table.picks, 4)))
        return NULL;
    WITHOUT_GIL(count, path->slots(&table, keys->buf, count, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(estimate) {
    Table table;
    Py_buffer *counters = buffers++, *keys = buffers++, *out = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "O&y*y*pw*", to_table, &table, counters, keys, &real, out))
        return NULL;
    const size_t count = keys->len / 8;
    if (!require(table.rows && holds(counters, table_size(&table), 8) && holds(keys, count, 8) &&
                 holds(out, count, 8)))
        return NULL;
    WITHOUT_GIL(count, path->estimate(&table, counters->buf, keys->buf, count, real, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(medians) {
    Py_buffer *slots = buffers++, *cells = buffers++, *out = buffers++;
    Py_ssize_t depth;
    Columns columns;
    int real;
    if (!PyArg_ParseTuple(args, "y*ny*pw*", slots, &depth, cells, &real, out) ||
        !to_columns(slots, depth, cells, out, &columns))
        return NULL;
    WITHOUT_GIL(columns.count, path->medians(&columns, cells->buf, real, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(scatter) {
    Py_buffer *slots = buffers++, *values = buffers++, *cells = buffers++;
    Py_ssize_t depth;
    Columns columns;
    int real;
    if (!PyArg_ParseTuple(args, "y*ny*pw*", slots, &depth, values, &real, cells) ||
        !to_columns(slots, depth, cells, values, &columns))
        return NULL;
    WITHOUT_GIL(columns.count, real ? scatter(&columns, values->buf, true, cells->buf)
                                    : scatter(&columns, values->buf, false, cells->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(gather) {
    Py_buffer *slots = buffers++, *cells = buffers++, *out = buffers++;
    Py_ssize_t depth;
    Columns columns;
    if (!PyArg_ParseTuple(args, "y*ny*w*", slots, &depth, cells, out) ||
        !to_columns(slots, depth, cells, out, &columns))
        return NULL;
    WITHOUT_GIL(columns.count, gather(&columns, cells->buf, out->buf));
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(renumber) {
    Py_buffer *slots = buffers++, *index = buffers++, *out = buffers++, *cells = buffers++;
    if (!PyArg_ParseTuple(args, "y*w*w*w*", slots, index, out, cells))
        return NULL;
    const size_t count = slots->len / 4, places = index->len / 4;
    if (!require(places && holds(index, places, 4) && holds(slots, count, 4) &&
                 holds(out, count, 4) && holds(cells, count, 4)))
        return NULL;
    size_t known;
    WITHOUT_GIL(count,
                known = renumber(slots->buf, count, index->buf, places, out->buf, cells->buf));
    return require(known != SIZE_MAX) ? PyLong_FromSize_t(known) : NULL;
}

FUNCTION_WITH_BUFFERS(peel) {
    Py_buffer *slots = buffers++, *residual = buffers++, *values = buffers++, *own = buffers++;
    Py_ssize_t depth;
    Columns columns;
    int least, real;
    if (!PyArg_ParseTuple(args, "y*nw*ipw*w*", slots, &depth, residual, &least, &real, values,
                          own) ||
        !to_columns(slots, depth, residual, values, &columns) ||
        !require(least > 0 && holds(own, columns.count, 2)))
        return NULL;
    bool done;
    WITHOUT_GIL(columns.count, done = peel(&columns, residual->buf, residual->len / 8, least, real,
                                           values->buf, own->buf));
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_select_path(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *name;
    return PyArg_ParseTuple(args, "s", &name) ? PyBool_FromLong(select_path(name)) : NULL;
}

static PyMethodDef functions[] = {
    FUNCTION(add),         FUNCTION(slots),
    FUNCTION(estimate),    FUNCTION(medians),
    FUNCTION(scatter),     FUNCTION(gather),
    FUNCTION(renumber),    FUNCTION(peel),
    FUNCTION(select_path), {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1,
                                 .m_methods = functions};

static bool add_types(PyObject *module) {
    PyTypeObject *types[] = {&LockType,     &MatrixType,         &StateType,  &BlockType,
                             &CountersType, &SummaryType,        &GroupsType, &PanesType,
                             &CoreType,     &DifferenceTableType};
    for (size_t i = 0; i < sizeof types / sizeof *types; i++)
        if (PyModule_AddType(module, types[i]) < 0)
            return false;
    return true;
}

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && (!add_types(module) || !start_calls(module) || !add_key_functions(module) ||
                   PyModule_AddFunctions(module, prefix_functions) < 0 ||
                   PyModule_AddFunctions(module, ranking_functions) < 0 ||
                   PyModule_AddFunctions(module, stored_functions) < 0 ||
                   PyModule_AddFunctions(module, routing_functions) < 0 ||
                   PyModule_AddFunctions(module, difference_functions) < 0 ||
                   PyModule_AddFunctions(module, refine_functions) < 0 ||
                   PyModule_AddFunctions(module, time_functions) < 0 ||
                   PyModule_AddFunctions(module, row_functions) < 0))
        Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
    if (module && PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED) < 0)
        Py_CLEAR(module);
#endif
    return module;
}
