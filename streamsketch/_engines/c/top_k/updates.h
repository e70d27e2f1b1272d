/* Adding events to a summary. Each is judged in turn, so batches give what single calls give. */
#pragma once

#include "summary.h"

bool add_to_summary(State *, const Event *);
bool add_many_to_summary(State *, const Events *);
