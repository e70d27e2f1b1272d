#pragma once

#include "bound.h"

extern PyTypeObject CoreType;
