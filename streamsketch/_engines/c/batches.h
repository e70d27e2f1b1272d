#pragma once

#include "bound.h"

PyObject *core_try_many(Core *, PyObject *const *args, Py_ssize_t count);
