/* The paper's recovery procedure. _set_query/loops.py and numpy_engine.py state the contracts. */
#include "peel.h"

#include <stdlib.h>

#define NONE UINT32_MAX

/* `index` is a zeroed hash table, with a power of two of `places`, from a cell to its new number
   plus one. Cells are random already, so their low bits serve as the hash. Returns how many
   cells there are, or SIZE_MAX if the index is too small or was not zeroed. */
size_t renumber(const Slot *slots, size_t count, uint32_t *index, size_t places, Slot *renumbered,
                uint32_t *cells) {
    const size_t mask = places - 1, ahead = 32;
    uint32_t known = 0;
    for (size_t i = 0; i < count; i++) {
        if (i + ahead < count)
            PREFETCH(&index[slots[i + ahead] >> 1 & mask]);
        const uint32_t cell = slots[i] >> 1;
        size_t place = cell & mask;
        for (size_t probes = 1; index[place]; place = (place + 1) & mask, probes++) {
            if (index[place] > known || probes > places)
                return SIZE_MAX;
            if (cells[index[place] - 1] == cell)
                break;
        }
        if (!index[place]) {
            cells[known++] = cell;
            index[place] = known;
        }
        renumbered[i] = (index[place] - 1) << 1 | (slots[i] & 1);
    }
    return known;
}

/* Who is left in a cell: how many keys, and their numbers XORed, which names the last one. */
typedef struct {
    uint32_t count, keys;
} Tenants;

/* A stack of keys for each number of own cells, as doubly linked lists. */
typedef struct {
    uint32_t above, below, level;
} Link;

typedef struct {
    Link *links;
    uint32_t tops[MAX_CELLS_PER_KEY + 1];
} Stacks;

static void push(Stacks *stacks, uint32_t key, uint32_t level) {
    uint32_t top = stacks->tops[level];
    stacks->links[key] = (Link){NONE, top, level};
    if (top != NONE)
        stacks->links[top].above = key;
    stacks->tops[level] = key;
}

static void withdraw(Stacks *stacks, uint32_t key) {
    Link link = stacks->links[key];
    *(link.above == NONE ? &stacks->tops[link.level] : &stacks->links[link.above].below) =
        link.below;
    if (link.below != NONE)
        stacks->links[link.below].above = link.above;
}

INLINE void peel_keys(const Columns *columns, Tenants *tenants, Stacks *stacks, Value *residual,
                      unsigned least, bool real, Value *values, uint16_t *own_cells) {
    const unsigned depth = (unsigned)columns->depth;
    for (unsigned level = depth; level >= least;) {
        const uint32_t key = stacks->tops[level];
        if (key == NONE) {
            level--;
            continue;
        }
        withdraw(stacks, key);
        const Slot *slots = columns->slots + (size_t)key * depth;
        Value readings[MAX_CELLS_PER_KEY];
        unsigned own = 0;
        for (unsigned pick = 0; pick < depth; pick++) {
            readings[own] = signed_by(residual[slots[pick] >> 1], slots[pick], real);
            own += tenants[slots[pick] >> 1].count == 1;
        }
        values[key] = median(readings, own, real);
        own_cells[key] = (uint16_t)own;
        for (unsigned pick = 0; pick < depth; pick++) {
            const uint32_t cell = slots[pick] >> 1;
            residual[cell] =
                plus(residual[cell], signed_by(values[key], slots[pick] ^ 1, real), real);
            tenants[cell].keys ^= key;
            if (--tenants[cell].count == 1 && tenants[cell].keys != key) {
                const uint32_t heir = tenants[cell].keys, raised = stacks->links[heir].level + 1;
                PREFETCH(columns->slots + (size_t)heir * depth);
                withdraw(stacks, heir);
                push(stacks, heir, raised);
                level = raised > level ? raised : level;
            }
        }
    }
}

/* Returns false if memory ran out. `least` is at least 1. */
bool peel(const Columns *columns, Value *residual, size_t size, unsigned least, bool real,
          Value *values, uint16_t *own_cells) {
    const size_t depth = columns->depth;
    Tenants *tenants = calloc(size + 1, sizeof *tenants);
    Stacks stacks = {.links = calloc(columns->count + 1, sizeof(Link))};
    const bool allocated = tenants && stacks.links;
    if (allocated) {
        memset(stacks.tops, 0xFF, sizeof stacks.tops);
        const Slot *slot = columns->slots;
        for (uint32_t key = 0; key < columns->count; key++)
            for (size_t pick = 0; pick < depth; pick++, slot++) {
                tenants[*slot >> 1].count++;
                tenants[*slot >> 1].keys ^= key;
            }
        slot = columns->slots;
        for (uint32_t key = 0; key < columns->count; key++) {
            uint32_t level = 0;
            for (size_t pick = 0; pick < depth; pick++, slot++)
                level += tenants[*slot >> 1].count == 1;
            push(&stacks, key, level);
        }
        real ? peel_keys(columns, tenants, &stacks, residual, least, true, values, own_cells)
             : peel_keys(columns, tenants, &stacks, residual, least, false, values, own_cells);
    }
    free(tenants);
    free(stacks.links);
    return allocated;
}
