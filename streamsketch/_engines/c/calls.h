/* The methods that run without a Python frame. What they decline goes to the method whose name is
   the same, after `_general_`. */
#pragma once

#include "binding.h"

bool start_calls(PyObject *module);
