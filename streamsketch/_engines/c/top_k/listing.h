/* Reading a summary for Python. _top_k/state.py has the twins of these methods. */
#pragma once

#include "summary.h"

PyObject *summary_columns(Summary *, PyObject *none);
PyObject *summary_estimates(Summary *, PyObject *args);
PyObject *summary_keys(Summary *, PyObject *args);
PyObject *summary_largest(Summary *, PyObject *const *args, Py_ssize_t count);
Value estimate_in_summary(State *, uint64_t fingerprint, uint8_t kind);
