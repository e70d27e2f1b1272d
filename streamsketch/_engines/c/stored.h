/* The frame of a sketch that is stored by itself, without compression. */
#pragma once

#include "state.h"

/* The stored form of a state that is not packed takes two steps. Only the first needs the lock. The
   second fills in the header and the checksum, takes over the reference, and may let others run. */
PyObject *pack_for_frame(State *);
PyObject *framed(const Matrix *, PyObject *stored);

extern PyMethodDef stored_functions[];
