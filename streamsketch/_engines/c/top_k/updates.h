#pragma once

#include "../bound.h"
#include "summary.h"

int add_to_summary(Core *, const Updates *);
int estimate_in_summary(Core *, Key, Value *out);
