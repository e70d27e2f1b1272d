/* Adding to and reading a prefix table whose integer cells take 2 or 4 bytes. A vector holds twice
   as many of them as of 8-byte cells, and the cache up to four times as many. */
#pragma once

#include "reads.h"

INLINE void add_to_cell(void *cells, size_t width, uint32_t cell, int32_t value) {
    if (width == 2)
        ((uint16_t *)cells)[cell] += (uint16_t)value;
    else
        ((uint32_t *)cells)[cell] += (uint32_t)value;
}

INLINE int32_t cell_at(const void *cells, size_t width, uint32_t cell) {
    return width == 2 ? ((const int16_t *)cells)[cell] : ((const int32_t *)cells)[cell];
}

/* One key's cell in each row, numbered across the table, and the masks to negate them by. */
INLINE void place_key(const PrefixTable *table, uint64_t fingerprint, uint8_t kind,
                      Places *restrict out) {
    const uint32_t upper = fingerprint >> 32, lower = (uint32_t)fingerprint;
    for (uint32_t row = 0; row < PREFIX_ROWS; row++) {
        const uint64_t salt = table->salts[row];
        const int32_t unseen = 64 - FIRST_BITS - 2 * (int32_t)row;
        const uint32_t high = (upper >> (unseen > 32 ? unseen - 32 : 0)) +
                              (row >= TREE_ROWS ? kind * KIND_FACTOR : 0);
        const uint32_t low = lower >> (unseen > 0 ? unseen & 31 : 0) & -(uint32_t)(unseen < 32);
        const uint32_t hash = high * (uint32_t)salt + low * ((uint32_t)(salt >> 32) | 1);
        out->cells[row] = row * table->width + (uint32_t)((uint64_t)hash * table->width >> 32);
        out->masks[row] = hash_mask(hash) ^ -(int32_t)(lower & 1);
    }
}

/* For each lane, a cell's number and what to add to it. Side by side they take one load, and the
   loop that adds them is three times as fast as with two. */
typedef uint32_t Addends[2 * LANES];

INLINE void find_addends(Row row, bool narrow, const uint32_t *upper, const uint32_t *lower,
                         const int32_t *values, uint32_t *restrict out) {
    for (size_t i = 0; i < LANES; i++) {
        const uint32_t hash = row_hash(row, upper[i], lower[i]);
        out[2 * i] = narrow ? narrow_hash_cell(row, hash) : hash_cell(row, hash);
        out[2 * i + 1] = (values[i] ^ hash_mask(hash)) - hash_mask(hash);
    }
}

INLINE void add_addends(void *row, size_t width, const Addends addends) {
    UNROLL(32)
    for (size_t i = 0; i < LANES; i++) {
        uint64_t word;
        memcpy(&word, &addends[2 * i], sizeof word);
        add_to_cell(row, width, (uint32_t)word, (int32_t)(word >> 32));
    }
}

/* Up to RUN_KEYS keys, a row at a time, so that one row has to stay in cache. The vector units
   hash two steps ahead of the scalar ones, and neither waits. Spare lanes add zero. */
INLINE void add_narrow_run(const PrefixTable *table, void *cells, size_t width,
                           const PrefixKeys *keys, const Value *deltas) {
    enum { AHEAD = 2, RING = 4 };
    Group groups[RUN_GROUPS];
    _Alignas(64) Addends addends[RING];
    _Alignas(64) int32_t values[RUN_KEYS];
    void *rows[RING];
    const size_t count = keys->count, used = (count + LANES - 1) / LANES;
    for (size_t at = 0; at < used; at++)
        take_group(keys, at * LANES, &groups[at]);
    memset(values + count, 0, -count % LANES * sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = (int32_t)negate_if(deltas[i], -(keys->fingerprints[i] & 1), false);
    size_t step = 0;
    for (size_t number = 0; number < PREFIX_ROWS; number++) {
        const Row row = row_of(table, number);
        for (size_t at = 0; at < used; at++, step++) {
            const uint32_t *upper = upper_for(&groups[at], number), *lower = groups[at].lower;
            if (is_narrow(row))
                find_addends(row, true, upper, lower, values + at * LANES, addends[step % RING]);
            else
                find_addends(row, false, upper, lower, values + at * LANES, addends[step % RING]);
            rows[step % RING] = (char *)cells + number * table->width * width;
            if (step >= AHEAD)
                add_addends(rows[(step - AHEAD) % RING], width, addends[(step - AHEAD) % RING]);
        }
    }
    for (size_t last = step - AHEAD; last < step; last++)
        add_addends(rows[last % RING], width, addends[last % RING]);
}

/* A few keys would leave most lanes empty, so each fills a vector with its rows instead. */
enum { FEW_NARROW_KEYS = 12 };

INLINE void add_narrow(const PrefixTable *table, void *cells, size_t width, const PrefixKeys *keys,
                       const Value *deltas) {
    if (keys->count > FEW_NARROW_KEYS) {
        add_narrow_run(table, cells, width, keys, deltas);
        return;
    }
    for (size_t i = 0; i < keys->count; i++) {
        Places places;
        place_key(table, keys->fingerprints[i], keys->kinds[i], &places);
        for (size_t row = 0; row < PREFIX_ROWS; row++)
            places.masks[row] = ((int32_t)deltas[i] ^ places.masks[row]) - places.masks[row];
        UNROLL(32)
        for (size_t row = 0; row < PREFIX_ROWS; row++)
            add_to_cell(cells, width, places.cells[row], places.masks[row]);
    }
}

INLINE int32_t least(int32_t a, int32_t b) {
    return a < b ? a : b;
}

INLINE int32_t greatest(int32_t a, int32_t b) {
    return a < b ? b : a;
}

INLINE void sort_narrow_half(int32_t (*rows)[LANES]) {
    for (size_t i = 0; i < LANES; i++) {
        int32_t lane[HALF];
        UNROLL(16)
        for (size_t row = 0; row < HALF; row++)
            lane[row] = rows[row][i];
        UNROLL(63)
        for (size_t step = 0; step < COMPARISONS; step++) {
            const size_t low = NETWORK[step] >> 4, high = NETWORK[step] & 15;
            const int32_t a = lane[low], b = lane[high];
            lane[low] = least(a, b), lane[high] = greatest(a, b);
        }
        UNROLL(16)
        for (size_t row = 0; row < HALF; row++)
            rows[row][i] = lane[row];
    }
}

/* The middle two of a key's cells are the largest with at most 15, and 16, below them. */
INLINE Value estimate_narrow_key(const PrefixTable *table, const void *cells, size_t width,
                                 uint64_t fingerprint, uint8_t kind) {
    Places places;
    _Alignas(64) int32_t values[PREFIX_ROWS], below[PREFIX_ROWS] = {0};
    place_key(table, fingerprint, kind, &places);
    for (size_t row = 0; row < PREFIX_ROWS; row++)
        values[row] =
            (cell_at(cells, width, places.cells[row]) ^ places.masks[row]) - places.masks[row];
    UNROLL(1)
    for (size_t other = 0; other < PREFIX_ROWS; other++)
        for (size_t row = 0; row < PREFIX_ROWS; row++)
            below[row] += values[other] < values[row];
    int32_t low = INT32_MIN, high = INT32_MIN;
    for (size_t row = 0; row < PREFIX_ROWS; row++) {
        low = greatest(low, below[row] < HALF ? values[row] : INT32_MIN);
        high = greatest(high, below[row] <= HALF ? values[row] : INT32_MIN);
    }
    return midpoint((Value)(int64_t)low, (Value)(int64_t)high, false);
}

INLINE void estimate_narrow(const PrefixTable *table, const void *cells, size_t width,
                            const PrefixKeys *keys, Value *out) {
    Group group;
    Places places[PREFIX_ROWS];
    _Alignas(64) int32_t rows[PREFIX_ROWS][LANES], low[LANES], high[LANES];
    size_t start = 0;
    for (; start + FEW_NARROW_KEYS < keys->count; start += LANES) {
        const size_t count = take_group(keys, start, &group);
        for (size_t row = 0; row < PREFIX_ROWS; row++)
            find_places(table, row, &group, &places[row]);
        for (size_t row = 0; row < PREFIX_ROWS; row++) {
            const void *first = (const char *)cells + row * table->width * width;
            UNROLL(16)
            for (size_t i = 0; i < LANES; i += 2) {
                uint64_t pair;
                memcpy(&pair, &places[row].cells[i], sizeof pair);
                rows[row][i] = cell_at(first, width, (uint32_t)pair);
                rows[row][i + 1] = cell_at(first, width, pair >> 32);
            }
        }
        for (size_t row = 0; row < PREFIX_ROWS; row++)
            for (size_t i = 0; i < LANES; i++)
                rows[row][i] = (rows[row][i] ^ places[row].masks[i]) - places[row].masks[i];
        for (size_t row = 0; row < PREFIX_ROWS; row += HALF)
            sort_narrow_half(rows + row);
        for (size_t i = 0; i < LANES; i++) {
            low[i] = INT32_MIN, high[i] = INT32_MAX;
            UNROLL(16)
            for (size_t row = 0; row < HALF; row++) {
                const int32_t a = rows[row][i], b = rows[PREFIX_ROWS - 1 - row][i];
                low[i] = greatest(low[i], least(a, b)), high[i] = least(high[i], greatest(a, b));
            }
        }
        for (size_t i = 0; i < count; i++)
            out[start + i] = (Value)(((int64_t)low[i] + high[i]) / 2);
    }
    for (; start < keys->count; start++)
        out[start] =
            estimate_narrow_key(table, cells, width, keys->fingerprints[start], keys->kinds[start]);
}

/* The largest of the cells and their complements, which is within 1 of the largest magnitude. */
INLINE int32_t largest_narrow(const void *cells, size_t width, size_t count) {
    int16_t short_low = 0, short_high = 0;
    int32_t low = 0, high = 0;
    for (size_t i = 0; width == 2 && i < count; i++) {
        const int16_t cell = ((const int16_t *)cells)[i];
        short_low = cell < short_low ? cell : short_low,
        short_high = cell > short_high ? cell : short_high;
    }
    for (size_t i = 0; width == 4 && i < count; i++)
        low = least(low, ((const int32_t *)cells)[i]),
        high = greatest(high, ((const int32_t *)cells)[i]);
    return greatest(greatest(~short_low, short_high), greatest(~low, high));
}
