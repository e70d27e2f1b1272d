/* The same loops, compiled once for each instruction set, and the choice among them. */
#include "dispatch.h"

#include "narrowing.h"
#include "reads.h"
#include "small_deltas.h"
#include "updates.h"

#define DEFINE_PATH(name, target)                                                                  \
    target static void name##_fingerprint(const Hashing *given, const uint64_t *words,             \
                                          size_t count, bool is_signed, uint64_t *out) {           \
        const Hashing hashing = *given;                                                            \
        for (size_t i = 0; i < count; i++)                                                         \
            out[i] = fingerprint_integer(&hashing, words[i], -(words[i] >> 63 & is_signed));       \
    }                                                                                              \
    target static unsigned name##_floats(const Hashing *hashing, const double *values,             \
                                         size_t count, double limit, uint64_t *out,                \
                                         uint8_t *marks) {                                         \
        return fingerprint_floats(hashing, values, count, limit, out, marks);                      \
    }                                                                                              \
    target static void name##_mix(const uint64_t *states, bool one_state, const uint64_t *words,   \
                                  size_t count, uint64_t *restrict out) {                          \
        for (size_t i = 0; one_state && i < count; i++)                                            \
            out[i] = mix(*states ^ words[i]);                                                      \
        for (size_t i = 0; !one_state && i < count; i++)                                           \
            out[i] = mix(states[i] ^ words[i]);                                                    \
    }                                                                                              \
    target static void name##_fill(uint64_t *restrict words, const uint8_t *mask, size_t count,    \
                                   uint64_t word) {                                                \
        for (size_t i = 0; i < count; i++)                                                         \
            words[i] ^= (words[i] ^ word) & -(uint64_t)(mask[i] != 0);                             \
    }                                                                                              \
    target static void name##_slots(const Table *table, const uint64_t *keys, size_t count,        \
                                    Slot *out) {                                                   \
        list_slots(table, keys, count, out);                                                       \
    }                                                                                              \
    target static void name##_small(const Table *table, Value *counters, const Batch *batch) {     \
        add_small_deltas(table, counters, true, batch, name##_draw);                               \
    }                                                                                              \
    target static void name##_add(const Layout *layout, Value *counters, const Batch *batch,       \
                                  bool real) {                                                     \
        real ? add_batch(layout, counters, batch, true, name##_small)                              \
             : add_batch(layout, counters, batch, false, name##_small);                            \
    }                                                                                              \
    target static void name##_scratch(const Table *table, uint32_t *counters,                      \
                                      const Batch *batch) {                                        \
        add_small_deltas(table, counters, false, batch, name##_draw);                              \
    }                                                                                              \
    target static void name##_locator(const Layout *layout, Value *counters, uint64_t fingerprint, \
                                      uint64_t code, const uint8_t *spelling, Value delta,         \
                                      bool real) {                                                 \
        const Batch one = {1, &fingerprint, &code, spelling, &delta, true, NULL};                  \
        real ? add_to_locator(layout, counters, &one, true, name##_small)                          \
             : add_to_locator(layout, counters, &one, false, name##_small);                        \
    }                                                                                              \
    target static void name##_estimate(const Table *table, const Value *cells,                     \
                                       const uint64_t *keys, size_t count, bool real,              \
                                       Value *out) {                                               \
        real ? estimate_keys(table, cells, keys, count, true, out)                                 \
             : estimate_keys(table, cells, keys, count, false, out);                               \
    }                                                                                              \
    target static void name##_medians(const Columns *columns, const Value *cells, bool real,       \
                                      Value *out) {                                                \
        real ? column_medians(columns, cells, true, out)                                           \
             : column_medians(columns, cells, false, out);                                         \
    }                                                                                              \
    target static size_t name##_width(const Value *counters, size_t count) {                       \
        return stored_width(counters, count);                                                      \
    }                                                                                              \
    target static void name##_narrow(const Value *counters, size_t count, size_t width, bool real, \
                                     void *out) {                                                  \
        copy_narrowed(counters, count, width, real, out);                                          \
    }                                                                                              \
    static const Path name = {name##_path,    name##_fingerprint, name##_floats,  name##_mix,      \
                              name##_fill,    name##_slots,       name##_add,     name##_scratch,  \
                              name##_locator, name##_estimate,    name##_medians, name##_width,    \
                              name##_narrow};

FOR_EACH_PATH(DEFINE_PATH)

const Path *path = &baseline;

bool select_path(const char *name) {
    const Path *named = strcmp(name, "baseline") ? NULL : &baseline;
#ifdef AVX2
    if (!strcmp(name, "avx2") && CPU_SUPPORTS("avx2"))
        named = &avx2;
    if (!strcmp(name, "avx512") && CPU_SUPPORTS("avx512f") && CPU_SUPPORTS("avx512dq") &&
        CPU_SUPPORTS("avx512vl") && CPU_SUPPORTS("avx512bw"))
        named = &avx512;
#endif
    path = named ? named : path;
    return named;
}
