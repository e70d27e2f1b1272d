/* The loops of a prefix table, compiled once for each instruction set. */
#include "table.h"

#include "../dispatch.h"
#include "reads.h"
#include "search.h"
#include "adding.h"

typedef struct {
    __typeof__(add_prefixes) *add;
    __typeof__(estimate_prefixes) *estimate;
    __typeof__(huber_scores) *huber;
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
    target static void name##_huber(const PrefixTable *table, const Value *cells,                   \
                                   const PrefixKeys *keys, const Huber *huber, bool real,            \
                                   double *out) {                                                  \
        real ? score_runs(table, cells, keys, huber, true, out)                                      \
             : score_runs(table, cells, keys, huber, false, out);                                    \
    }                                                                                              \
    target static void name##_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) { \
        list_prefix_slots(table, keys, out);                                                       \
    }                                                                                              \
    target static size_t name##_search(const PrefixTable *table, const Search *search,             \
                                       uint64_t *out) {                                            \
        return search_tree(table, search, out);                                                    \
    }                                                                                              \
    static const PrefixPath name = {name##_add, name##_estimate, name##_huber, name##_slots,        \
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

void huber_scores(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                   const Huber *huber, bool real, double *out) {
    chosen->huber(table, cells, keys, huber, real, out);
}

void prefix_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) {
    chosen->slots(table, keys, out);
}

size_t search_prefixes(const PrefixTable *table, const Search *search, uint64_t *out) {
    return chosen->search(table, search, out);
}
