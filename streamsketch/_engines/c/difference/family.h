/* The native state of a DifferenceSketch. */
#pragma once

#include "../state.h"

extern PyTypeObject DifferenceTableType;
