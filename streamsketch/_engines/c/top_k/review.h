/* Reviewing a summary's names: evicting some, and setting the pace at which others are admitted.
   _top_k/retention.py explains the rules and their constants. */
#pragma once

#include "summary.h"

/* In 40ths of the room: what an eviction leaves in use. */
enum { AFTER_UPDATES = 25, AFTER_MERGING = 34, FULL = 40 };

/* Each returns false if memory ran out. */
bool open_table(Summary *);
bool review(Summary *, size_t fill);
bool evict_to(Summary *, size_t target, size_t room); /* Needs a table. */
bool rebalance(Summary *);
