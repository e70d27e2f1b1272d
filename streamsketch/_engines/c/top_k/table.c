/* The loops of a prefix table, compiled once for each instruction set. */
#include "table.h"

#include "../dispatch.h"
#include "adding.h"
#include "reads.h"

typedef struct {
    void (*add)(const PrefixTable *, Value *, const PrefixKeys *, const Value *, bool, bool);
    void (*estimate)(const PrefixTable *, const Value *, const PrefixKeys *, bool, Value *);
    void (*slots)(const PrefixTable *, const PrefixKeys *, Slot *);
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
    target static void name##_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) { \
        list_prefix_slots(table, keys, out);                                                       \
    }                                                                                              \
    static const PrefixPath name = {name##_add, name##_estimate, name##_slots};

FOR_EACH_PATH(DEFINE_PATH)

void add_prefixes(const PrefixTable *table, Value *cells, const PrefixKeys *keys,
                  const Value *deltas, bool one_delta, bool real) {
    IN_USE->add(table, cells, keys, deltas, one_delta, real);
}

void estimate_prefixes(const PrefixTable *table, const Value *cells, const PrefixKeys *keys,
                       bool real, Value *out) {
    IN_USE->estimate(table, cells, keys, real, out);
}

void prefix_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) {
    IN_USE->slots(table, keys, out);
}
