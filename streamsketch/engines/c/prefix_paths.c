/* The loops of a prefix table, compiled once for each instruction set. */
#include "prefix_reads.h"
#include "prefix_search.h"
#include "prefix_updates.h"

typedef struct {
    __typeof__(add_prefixes) *add;
    __typeof__(estimate_prefixes) *estimate;
    __typeof__(poll_prefixes) *poll;
    __typeof__(prefix_slots) *slots;
    __typeof__(search_prefixes) *search;
} PrefixPath;

#define DEFINE_PATH(name, target)                                                                  \
    target static void name##_add(const PrefixTable *table, Value *cells, const PrefixKeys *keys,  \
                                  const Value *deltas, bool one_delta, bool real) {                \
        real ? add_keys(table, cells, keys, deltas, one_delta, true)                               \
             : add_keys(table, cells, keys, deltas, one_delta, false);                             \
    }                                                                                              \
    target static void name##_estimate(const PrefixTable *table, const Value *cells,               \
                                       const PrefixKeys *keys, bool real, Value *out) {            \
        real ? estimate_groups(table, cells, keys, true, out)                                      \
             : estimate_groups(table, cells, keys, false, out);                                    \
    }                                                                                              \
    target static void name##_poll(const PrefixTable *table, const Value *cells,                   \
                                   const PrefixKeys *keys, const Poll *poll, bool real,            \
                                   double *out) {                                                  \
        real ? poll_runs(table, cells, keys, poll, true, out)                                      \
             : poll_runs(table, cells, keys, poll, false, out);                                    \
    }                                                                                              \
    target static void name##_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) { \
        list_prefix_slots(table, keys, out);                                                       \
    }                                                                                              \
    target static size_t name##_search(const PrefixTable *table, const Search *search,             \
                                       uint64_t *out) {                                            \
        return search_tree(table, search, out);                                                    \
    }                                                                                              \
    static const PrefixPath name = {name##_add, name##_estimate, name##_poll, name##_slots,        \
                                    name##_search};

DEFINE_PATH(baseline, )
#ifdef __x86_64__
DEFINE_PATH(avx2, __attribute__((target("avx2"))))
DEFINE_PATH(avx512, __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw"))))
#endif

static const PrefixPath *chosen = &baseline;

void choose_prefix_path(void) {
#ifdef __x86_64__
    chosen = !strcmp(path->name, "avx512") ? &avx512
             : !strcmp(path->name, "avx2") ? &avx2
                                           : &baseline;
#endif
}

void add_prefixes(const PrefixTable *table, Value *cells, const PrefixKeys *keys,
                  const Value *deltas, bool one_delta, bool real) {
    chosen->add(table, cells, keys, deltas, one_delta, real);
}

void estimate_prefixes(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                       bool real, Value *out) {
    chosen->estimate(table, cells, keys, real, out);
}

void poll_prefixes(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                   const Poll *poll, bool real, double *out) {
    chosen->poll(table, cells, keys, poll, real, out);
}

void prefix_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) {
    chosen->slots(table, keys, out);
}

size_t search_prefixes(const PrefixTable *table, const Search *search, uint64_t *out) {
    return chosen->search(table, search, out);
}
