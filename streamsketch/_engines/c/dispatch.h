/* The vector paths, and the one in use. */
#pragma once

#include "engine.h"

/* One vector path: the loops that gain from wider registers. */
typedef struct {
    enum { baseline_path, avx2_path, avx512_path } name;
    void (*fingerprint)(const Hashing *, const uint64_t *, size_t, bool is_signed, uint64_t *out);
    unsigned (*floats)(const Hashing *, const double *, size_t, double limit, uint64_t *out,
                       uint8_t *marks);
    void (*mix)(const uint64_t *states, bool one_state, const uint64_t *, size_t, uint64_t *out);
    void (*fill)(uint64_t *, const uint8_t *mask, size_t, uint64_t word);
    void (*slots)(const Table *, const uint64_t *, size_t, Slot *out);
    void (*add)(const Layout *, Value *counters, const Batch *, bool real);
    void (*add_to_scratch)(const Table *, uint32_t *counters, const Batch *);
    void (*add_one_to_locator)(const Layout *, Value *counters, uint64_t fingerprint, uint64_t code,
                               const uint8_t *spelling, Value delta, bool real);
    void (*estimate)(const Table *, const Value *, const uint64_t *, size_t, bool real, Value *out);
    void (*medians)(const Columns *, const Value *, bool real, Value *out);
    size_t (*stored_width)(const Value *, size_t);
    void (*narrow)(const Value *, size_t, size_t width, bool real, void *out);
} Path;

extern const Path *path;
/* False, with nothing changed, unless this processor can run the path of that name. */
bool select_path(const char *name);

/* A file gives FOR_EACH_PATH a macro that compiles its loops for one target, into a struct with the
   path's name. IN_USE then points to the struct of the path in use. */
#ifdef AVX2
#define FOR_EACH_PATH(define) define(baseline, ) define(avx2, AVX2) define(avx512, AVX512)
#define IN_USE (path->name == avx512_path ? &avx512 : path->name == avx2_path ? &avx2 : &baseline)
#else
#define FOR_EACH_PATH(define) define(baseline, )
#define IN_USE (&baseline)
#endif
