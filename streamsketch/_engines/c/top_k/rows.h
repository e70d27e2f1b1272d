/* Where keys lie in a prefix table.
   A row needs only 32-bit multiplications, so a vector holds twice the keys. */
#pragma once

#include "layout.h"

/* A row's hash is (upper >> upper_shift) * upper_factor + (lower >> lower_shift) * lower_factor. */
typedef struct {
    uint32_t width, upper_shift, upper_factor, lower_shift, lower_factor;
} Row;

INLINE unsigned prefix_bits(size_t row) {
    return smaller(FIRST_BITS + 2 * row, 64);
}

INLINE Row row_of(const PrefixTable *table, size_t row) {
    const uint64_t salt = table->salts[row];
    const unsigned bits = prefix_bits(row);
    return bits <= 32 ? (Row){table->width, 32 - bits, (uint32_t)salt, 0, 0}
                      : (Row){table->width, 0, (uint32_t)salt, 64 - bits, salt >> 32 | 1};
}

INLINE uint32_t row_hash(Row row, uint32_t upper, uint32_t lower) {
    return (upper >> row.upper_shift) * row.upper_factor +
           (lower >> row.lower_shift) * row.lower_factor;
}

INLINE uint32_t hash_cell(Row row, uint32_t hash) {
    return (uint32_t)((uint64_t)hash * row.width >> 32);
}

INLINE int32_t hash_mask(uint32_t hash) {
    return (int32_t)(hash << (31 - SIGN_BIT)) >> 31;
}

INLINE Slot hash_slot(Row row, uint32_t hash) {
    return hash_cell(row, hash) << 1 | (hash >> SIGN_BIT & 1);
}

/* In a narrow table no product needs more than 32 bits, which spares vector code its shuffles. */
INLINE bool is_narrow(Row row) {
    return row.width < 1 << 16;
}

INLINE uint32_t narrow_hash_cell(Row row, uint32_t hash) {
    return ((hash >> 16) * row.width + ((hash & 0xFFFF) * row.width >> 16)) >> 16;
}

/* Replace many hashes by their slots. */
INLINE void to_slots(Row row, size_t count, uint32_t *hashes) {
    const bool narrow = is_narrow(row);
    for (size_t i = 0; narrow && i < count; i++) {
        const uint32_t hash = hashes[i];
        hashes[i] = narrow_hash_cell(row, hash) << 1 | (hash >> SIGN_BIT & 1);
    }
    for (size_t i = 0; !narrow && i < count; i++)
        hashes[i] = hash_slot(row, hashes[i]);
}

/* Keys go through a row in groups of LANES, and through the table in runs of RUN_KEYS. */
enum { LANES = 32, RUN_GROUPS = 16, RUN_KEYS = RUN_GROUPS * LANES };

/* The halves of some fingerprints. `marked` is the upper half as the last rows see it. */
typedef struct {
    _Alignas(64) uint32_t upper[LANES], lower[LANES], marked[LANES];
} Group;

/* Take up to LANES keys from `start`, and return how many. Spare lanes hold a harmless key. */
INLINE size_t take_group(const PrefixKeys *keys, size_t start, Group *restrict group) {
    const size_t count = smaller(LANES, keys->count - start);
    const uint64_t *fingerprints = keys->fingerprints + start;
    const uint8_t *kinds = keys->kinds + start;
    if (count < LANES)
        *group = (Group){0};
    for (size_t i = 0; i < count; i++) {
        group->upper[i] = fingerprints[i] >> 32;
        group->lower[i] = (uint32_t)fingerprints[i];
        group->marked[i] = group->upper[i] + kinds[i] * KIND_FACTOR;
    }
    return count;
}

INLINE const uint32_t *upper_for(const Group *group, size_t row) {
    return row < TREE_ROWS ? group->upper : group->marked;
}

/* A group's slots within one row, with the sign of the fingerprint's last bit. */
INLINE void group_slots(const PrefixTable *table, size_t number, const Group *group,
                        Slot *restrict out) {
    const Row row = row_of(table, number);
    const uint32_t *upper = upper_for(group, number);
    for (size_t i = 0; i < LANES; i++)
        out[i] = hash_slot(row, row_hash(row, upper[i], group->lower[i])) ^ (group->lower[i] & 1);
}

INLINE void list_prefix_slots(const PrefixTable *table, const PrefixKeys *keys, Slot *out) {
    Group group;
    Slot slots[LANES];
    for (size_t start = 0; start < keys->count; start += LANES) {
        const size_t count = take_group(keys, start, &group);
        for (size_t row = 0; row < PREFIX_ROWS; row++) {
            group_slots(table, row, &group, slots);
            for (size_t i = 0; i < count; i++)
                out[(start + i) * PREFIX_ROWS + row] = slots[i] + 2 * row * table->width;
        }
    }
}
