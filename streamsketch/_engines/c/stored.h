/* The frame of a sketch that is stored by itself, without compression. */
#pragma once

#include "state.h"

/* The matrix must have a header. */
PyObject *framed_state(State *);

extern PyMethodDef stored_functions[];
