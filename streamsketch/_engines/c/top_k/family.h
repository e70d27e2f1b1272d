/* The native type of a TopKSketch's state. */
#pragma once

#include "../state.h"

extern PyTypeObject SummaryType;
