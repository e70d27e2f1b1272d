/* Adding events to a summary. Each is judged in turn, so batches give what single calls give. */
#pragma once

#include "summary.h"

bool add_to_summary(State *, const Event *);
void prefetch_in_summary(const State *, uint64_t fingerprint);
bool add_many_to_summary(State *, const Events *);
