/* Routing the chunks that Python has read. It holds the lock meanwhile. */
#pragma once

#include "routing.h"

extern PyMethodDef routing_functions[];
