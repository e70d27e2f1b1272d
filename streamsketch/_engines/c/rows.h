#pragma once

#include "binding.h"

extern PyMethodDef row_functions[];
