/* Adding one summary to another, or taking it away. */
#pragma once

#include "summary.h"

bool combine_summaries(State *, State *other, bool subtract, Merging);
