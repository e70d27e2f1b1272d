#pragma once

#include "../binding.h"
#include "layout.h"

/* A converter for "O&". The salts point into the tuple's bytes, so it must be kept alive. */
int to_prefix_table(PyObject *tuple, PrefixTable *out);
extern PyMethodDef prefix_functions[];
