/* The loops of a prefix table, for other C files. */
#pragma once

#include "layout.h"

/* These run on the chosen vector path, touch no Python object, and need no GIL. Their contracts
   are on the twins in _top_k/loops.py. */
void add_prefixes(const PrefixTable *, Value *cells, const PrefixKeys *, const Value *deltas,
                  bool one_delta, bool real);
void estimate_prefixes(const PrefixTable *, const Value *cells, const PrefixKeys *, bool real,
                       Value *out);
void prefix_slots(const PrefixTable *, const PrefixKeys *, Slot *out);
