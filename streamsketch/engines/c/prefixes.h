/* The table that locates its own keys, for other C files. It mirrors prefixes.py. */
#pragma once

#include "engine.h"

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

typedef struct {
    const double *offsets;
    double limit;
    unsigned first_row;
} Poll;

typedef struct {
    const int8_t *gains;
    unsigned first_row;
    uint64_t start;
    size_t count, beam;
} Search;

/* These run on the chosen vector path, touch no Python object, and need no GIL. Their contracts
   are on the twins in numpy_prefixes.py. */
void add_prefixes(const PrefixTable *, Value *cells, const PrefixKeys *, const Value *deltas,
                  bool one_delta, bool real);
void estimate_prefixes(const PrefixTable *, const Value *cells, const PrefixKeys *, bool real,
                       Value *out);
void poll_prefixes(const PrefixTable *, const Value *cells, const PrefixKeys *, const Poll *,
                   bool real, double *out);
void prefix_slots(const PrefixTable *, const PrefixKeys *, Slot *out);
/* Returns how many fingerprints it wrote, at most `beam`, or SIZE_MAX if memory ran out. */
size_t search_prefixes(const PrefixTable *, const Search *, uint64_t *out);

/* Follow `path`, after it has changed. */
void choose_prefix_path(void);

#ifdef Py_PYTHON_H
/* A converter for "O&". The salts point into the tuple's bytes, so it must be kept alive. */
int to_prefix_table(PyObject *tuple, PrefixTable *out);
extern PyMethodDef prefix_functions[];
#endif
