/* The table that locates its own keys. It mirrors _top_k/layout.py. */
#pragma once

#include "../engine.h"

enum { PREFIX_ROWS = 32, FIRST_BITS = 16, TREE_ROWS = 25, SIGN_BIT = 7, MAX_WIDTH = 1 << 26 };
enum { FIRST_CREDIT = 80, FULL_CREDIT = 176, LAST_CREDIT = 112, TOLL = 11 };
static const uint32_t KIND_FACTOR = 0x9E3779B9;

typedef struct {
    unsigned width;
    const uint64_t *salts;
} PrefixTable;

typedef struct {
    size_t count;
    const uint64_t *fingerprints;
    const uint8_t *kinds;
} PrefixKeys;
