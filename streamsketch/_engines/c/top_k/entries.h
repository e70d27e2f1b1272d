/* The keys that a summary holds by name: a hash table in one block of memory. */
#pragma once

#include "../state.h"

/* An entry's flags are the form of its name, and these. _top_k/entries.py has the first. */
enum { EXACT = 8, DROPPED = 16 };
enum { ENTRY_BYTES = 29, PREFIX_BYTES = 32 };

typedef struct {
    uint64_t fingerprint;
    Value count;
} Pair;

/* The block has `capacity` pairs, eight bytes of index for each, where each name ends, the flags,
   and then the names. */
typedef struct {
    Pair *pairs;
    uint32_t count, capacity, name_capacity;
    uint32_t size; /* What the entries and their names count for. The caller keeps it. */
} Entries;

INLINE uint32_t *ends_of(const Entries *entries) {
    return (uint32_t *)((uint64_t *)entries->pairs + (size_t)3 * entries->capacity);
}

INLINE uint8_t *flags_of(const Entries *entries) {
    return (uint8_t *)(ends_of(entries) + entries->capacity);
}

INLINE uint8_t *names_of(const Entries *entries) {
    return flags_of(entries) + entries->capacity;
}

INLINE size_t name_start(const Entries *entries, size_t entry) {
    return entry ? ends_of(entries)[entry - 1] : 0;
}

INLINE size_t name_length(const Entries *entries, size_t entry) {
    return ends_of(entries)[entry] - name_start(entries, entry);
}

INLINE uint8_t kind_of(uint8_t flags) {
    return (uint8_t)smaller(flags & FORM_BITS, NO_INTEGER);
}

INLINE size_t block_bytes(const Entries *entries) {
    return (size_t)ENTRY_BYTES * entries->capacity + entries->name_capacity;
}

/* The index has four short places for each entry, or two wide ones. A place holds an entry's
   number plus one, or 0. */
INLINE bool is_wide(const Entries *entries) {
    return entries->capacity > UINT16_MAX;
}

INLINE size_t held_at(const Entries *entries, size_t place) {
    const void *index = entries->pairs + entries->capacity;
    return is_wide(entries) ? ((const uint32_t *)index)[place] : ((const uint16_t *)index)[place];
}

INLINE void hold_at(const Entries *entries, size_t place, size_t held) {
    void *index = entries->pairs + entries->capacity;
    if (is_wide(entries))
        ((uint32_t *)index)[place] = (uint32_t)held;
    else
        ((uint16_t *)index)[place] = (uint16_t)held;
}

INLINE size_t place_count(const Entries *entries) {
    return (size_t)entries->capacity * (is_wide(entries) ? 2 : 4);
}

/* By the low bits, since keys that are stored in order have like high ones. */
INLINE size_t first_place(const Entries *entries, uint64_t fingerprint) {
    return (size_t)((uint32_t)fingerprint * (uint64_t)place_count(entries) >> 32);
}

/* The key's entry plus one, or 0. `place` is where it is held, or where it belongs. */
INLINE size_t find_entry(const Entries *entries, uint64_t fingerprint, size_t *place) {
    size_t at = first_place(entries, fingerprint), held = 0;
    while (entries->capacity && (held = held_at(entries, at)) &&
           entries->pairs[held - 1].fingerprint != fingerprint)
        at = at + 1 < place_count(entries) ? at + 1 : 0;
    *place = at;
    return held;
}

INLINE bool has_space(const Entries *entries, size_t length) {
    return entries->count < entries->capacity &&
           name_start(entries, entries->count) + length <= entries->name_capacity;
}

/* There must be space. This leaves the index alone. */
INLINE void append_entry(Entries *entries, Pair pair, uint8_t flags, const uint8_t *name,
                         size_t length) {
    const size_t entry = entries->count++, start = name_start(entries, entry);
    entries->pairs[entry] = pair, flags_of(entries)[entry] = flags;
    ends_of(entries)[entry] = (uint32_t)(start + length);
    if (length)
        memcpy(names_of(entries) + start, name, length);
    entries->size += (uint32_t)(ENTRY_BYTES + length);
}

/* Of a name above `longest`, keep just the start. */
INLINE void cut_name(uint8_t *flags, size_t *length, size_t longest) {
    if (*length <= longest)
        return;
    const uint8_t form = *flags & FORM_BITS;
    const bool bytes = form == BYTES_NAME || form == CUT_BYTES_NAME;
    *length = bytes || form == TEXT_NAME || form == CUT_TEXT_NAME ? PREFIX_BYTES : 0;
    *flags = (*flags & EXACT) | (bytes ? CUT_BYTES_NAME : CUT_TEXT_NAME);
}

void index_entries(const Entries *);

/* Move to a block for so many entries and bytes of names. This leaves the index to be made. */
bool resize_entries(Entries *, size_t capacity, size_t name_capacity);

/* Make space for one more entry. The block stays within `most` bytes if it can. `zeros` says that
   entries with a count of zero may go. */
bool make_space(Entries *, size_t length, size_t most, bool zeros, bool real);

/* Remove the DROPPED entries, and those with a count of zero if `zeros`. Cut the names above
   `longest`, and move to a smaller block if this one is above `most` bytes. */
void compact_entries(Entries *, bool zeros, bool real, size_t longest, size_t most);

/* Sort entries' numbers by their fingerprints. False if memory ran out. */
bool sort_by_fingerprint(const Entries *, uint32_t *numbers, size_t count);
