/* The native state of the families whose counters are one dense array. */
#pragma once

#include "../state.h"

extern PyTypeObject CountersType;
extern PyTypeObject BlockType;
