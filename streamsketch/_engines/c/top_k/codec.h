/* A summary as bytes. docs/format.md defines them, and _top_k/codec.py words the refusals. */
#pragma once

#include "summary.h"

PyObject *pack_summary(State *, size_t before, size_t after, bool flat);
int unpack_summary(State *, Input *);
int highest_tag_in_summary(const Matrix *, Input);

/* At least every counter, and every part of one, however the entries are evicted. */
double summary_bound(State *);
