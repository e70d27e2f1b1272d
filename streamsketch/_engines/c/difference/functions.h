/* The loops of a difference table, as functions of the module. */
#pragma once

#include "../binding.h"

extern PyMethodDef difference_functions[];
