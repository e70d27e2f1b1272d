#pragma once

#include "../binding.h"

extern PyMethodDef refine_functions[];
