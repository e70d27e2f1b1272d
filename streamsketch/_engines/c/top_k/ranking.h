/* Putting keys in order of size, for a list of the largest. */
#pragma once

#include "../binding.h"
#include "select.h"

typedef struct {
    uint64_t size, fingerprint;
    size_t entry;
} Listed;

/* An array of these has room for as many items, followed by as many `Ranked`. */
typedef struct {
    Listed item;
    Ranked ranked;
} RoomToSort;

/* Leaves the first `k` of `count` items at the front, in order. They lie in a `RoomToSort`. */
void sort_first(Listed *items, size_t count, size_t k);
extern PyMethodDef ranking_functions[];
