#include "entries.h"

void index_entries(const Entries *given) {
    const Entries entries = *given;
    if (entries.capacity)
        memset(entries.pairs + entries.capacity, 0, (size_t)8 * entries.capacity);
    for (size_t entry = 0; entry < entries.count; entry++) {
        if (flags_of(&entries)[entry] & DROPPED)
            continue;
        size_t place = first_place(&entries, entries.pairs[entry].fingerprint);
        while (held_at(&entries, place))
            place = place + 1 < place_count(&entries) ? place + 1 : 0;
        hold_at(&entries, place, entry + 1);
    }
}

bool resize_entries(Entries *entries, size_t capacity, size_t name_capacity) {
    if (ENTRY_BYTES * capacity + name_capacity > UINT32_MAX)
        return false;
    Entries new = {NULL, entries->count, (uint32_t)capacity, (uint32_t)name_capacity,
                   entries->size};
    if (capacity && !(new.pairs = PyMem_RawMalloc(block_bytes(&new))))
        return false;
    if (new.count) {
        memcpy(new.pairs, entries->pairs, new.count * sizeof(Pair));
        memcpy(ends_of(&new), ends_of(entries), new.count * sizeof(uint32_t));
        memcpy(flags_of(&new), flags_of(entries), new.count);
        memcpy(names_of(&new), names_of(entries), name_start(entries, new.count));
    }
    PyMem_RawFree(entries->pairs);
    *entries = new;
    return true;
}

/* The smallest blocks are the many, and get little to spare, or nothing. */
static bool fit_block(Entries *entries, size_t count, size_t bytes, size_t most) {
    const double allowed = (double)most / (double)(ENTRY_BYTES * count + bytes + !count);
    const double spare = count < 4 || allowed < 1 ? 1 : fmin(allowed, count < 64 ? 1.25 : 1.6);
    return resize_entries(entries, (size_t)(count * spare), (size_t)(bytes * spare));
}

static void remove_entries(Entries *entries, bool zeros, bool real, size_t longest) {
    const Entries old = *entries;
    size_t kept = 0, used = 0, start = 0;
    for (size_t entry = 0; entry < old.count; entry++) {
        const size_t end = ends_of(&old)[entry];
        uint8_t flags = flags_of(&old)[entry];
        size_t length = end - start;
        if (!(flags & DROPPED) && (!zeros || old.pairs[entry].count << real)) {
            cut_name(&flags, &length, longest);
            if (length && used != start)
                memmove(names_of(&old) + used, names_of(&old) + start, length);
            old.pairs[kept] = old.pairs[entry], flags_of(&old)[kept] = flags;
            ends_of(&old)[kept++] = (uint32_t)(used += length);
        }
        start = end;
    }
    entries->count = (uint32_t)kept, entries->size = (uint32_t)(ENTRY_BYTES * kept + used);
}

bool make_space(Entries *entries, size_t length, size_t most, bool zeros, bool real) {
    const size_t in_use =
        ENTRY_BYTES * (size_t)entries->count + name_start(entries, entries->count);
    bool roomy = false;
    if (in_use > entries->size) {
        remove_entries(entries, zeros, real, SIZE_MAX);
        roomy = has_space(entries, length) && entries->size <= in_use / 4 * 3;
    }
    const bool done = roomy || fit_block(entries, entries->count + 1,
                                         name_start(entries, entries->count) + length, most);
    index_entries(entries);
    return done;
}

void compact_entries(Entries *entries, bool zeros, bool real, size_t longest, size_t most) {
    remove_entries(entries, zeros, real, longest);
    if (block_bytes(entries) > most) /* Without memory for a smaller block, this one serves. */
        fit_block(entries, entries->count, name_start(entries, entries->count), most);
    index_entries(entries);
}

typedef struct {
    uint64_t fingerprint;
    uint32_t number;
} Numbered;

static int compare(const void *a, const void *b) {
    const uint64_t x = ((const Numbered *)a)->fingerprint, y = ((const Numbered *)b)->fingerprint;
    return (x > y) - (x < y);
}

enum { ON_STACK = 64, MOST_IN_A_BUCKET = 32 };

/* Fingerprints are uniform, so two buckets for each leave an insertion sort little to do. */
bool sort_by_fingerprint(const Entries *entries, uint32_t *numbers, size_t count) {
    Numbered stack[2 * ON_STACK];
    Numbered *sorted = count < ON_STACK ? stack : PyMem_RawMalloc(2 * (count + 1) * sizeof *sorted);
    if (!sorted)
        return false;
    const uint32_t buckets = (uint32_t)(2 * count);
    uint32_t *starts = memset(sorted + count, 0, (buckets + 1) * sizeof *starts), fullest = 0;
    for (size_t i = 0; i < count; i++)
        starts[cell_of(entries->pairs[numbers[i]].fingerprint, buckets) + 1]++;
    for (size_t bucket = 1; bucket < buckets + 1; bucket++) {
        fullest = starts[bucket] > fullest ? starts[bucket] : fullest;
        starts[bucket] += starts[bucket - 1];
    }
    for (size_t i = 0; i < count; i++) {
        const uint64_t fingerprint = entries->pairs[numbers[i]].fingerprint;
        sorted[starts[cell_of(fingerprint, buckets)]++] = (Numbered){fingerprint, numbers[i]};
    }
    if (fullest > MOST_IN_A_BUCKET)
        qsort(sorted, count, sizeof *sorted, compare);
    for (size_t i = 1; i < count; i++) {
        const Numbered next = sorted[i];
        size_t at = i;
        for (; at && sorted[at - 1].fingerprint > next.fingerprint; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = next;
    }
    for (size_t i = 0; i < count; i++)
        numbers[i] = sorted[i].number;
    if (sorted != stack)
        PyMem_RawFree(sorted);
    return true;
}
