/* The types that the C files share. Hashing, Table, Locator and Layout mirror _layout.py. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

enum { MAX_CELLS_PER_KEY = 512, MAX_KEY_BYTES = 4096, LENGTH_BYTES = 2, MAX_NESTING = 16 };
enum { INT_KEYS = 1, STR_KEYS = 2, BYTES_KEYS = 4, ANY_KEYS = 7 };
enum { NATURAL, NEGATIVE, NO_INTEGER, KIND_BITS, HOLDS_NULL, PAIR = 8, UNREAD = 16 };
enum { MAX_KEY_SIZE = 1 << 26, MEMBER_SIZE = 64 };
enum { NULL_TAG, TUPLE_TAG, FLOAT_TAG, DATE_TAG, DATETIME_TAG, INSTANT_TAG };
enum { FAR_DATETIME_TAG = 6, FAR_INSTANT_TAG, UUID_TAG };
enum { DURATION_TAG = 13, FAR_DURATION_TAG, TIME_OF_DAY_TAG };
enum { LAST_TAG_OF_FORMAT_2 = 11, LAST_TAG = TIME_OF_DAY_TAG };
enum { NO_LOCATOR, ROW_LOCATOR, BIT_LOCATOR, BLOCK_LOCATOR };

typedef struct {
    unsigned long long seed, whitener, negative;
    int murmur;
} Hashing;

typedef struct {
    unsigned width, picks, rows;
    const uint64_t *salts;
} Table;

typedef struct {
    int kind;
    Table table;
    union {
        unsigned max_key_bytes; /* BIT_LOCATOR */
        struct {                /* BLOCK_LOCATOR */
            unsigned long long block_size;
            const uint64_t *projection_salts;
        };
    };
} Locator;

typedef struct {
    Hashing hashing;
    Table table;
    Locator locator;
    int key_types;
    unsigned long long universe; /* 0 if every integer is a key. */
} Layout;

/* The bits of an int64 or, where `real` is set, a float64. Integer arithmetic wraps. */
typedef uint64_t Value;

/* Twice a cell's number, plus one if the key enters that cell negated. */
typedef uint32_t Slot;

typedef struct {
    size_t count;
    const uint64_t *fingerprints, *codes;
    const uint8_t *spellings;
    const Value *deltas;
    bool one_delta;
    const uint32_t *origins; /* After folding: each key's row in `codes` and `spellings`. */
} Batch;

/* Some keys' columns of the sketch matrix: `depth` slots for each key. */
typedef struct {
    const Slot *slots;
    size_t count, depth;
} Columns;

INLINE size_t smaller(size_t a, size_t b) {
    return a < b ? a : b;
}

INLINE size_t spelling_bytes(const Layout *layout) {
    const size_t most = layout->locator.kind == BIT_LOCATOR ? layout->locator.max_key_bytes : 0;
    return most ? LENGTH_BYTES + most : 0;
}

INLINE size_t bucket_size(const Layout *layout) {
    return layout->locator.kind == BIT_LOCATOR ? 64 + 8 * spelling_bytes(layout) : 1;
}

INLINE size_t table_size(const Table *table) {
    return (size_t)table->rows * table->width;
}

INLINE size_t locator_size(const Layout *layout) {
    return table_size(&layout->locator.table) * bucket_size(layout);
}

INLINE double as_double(Value value) {
    double number;
    memcpy(&number, &value, sizeof number);
    return number;
}

INLINE double as_number(Value value, bool real) {
    return real ? as_double(value) : (double)(int64_t)value;
}

INLINE Value from_double(double number) {
    Value value;
    memcpy(&value, &number, sizeof value);
    return value;
}

INLINE Value plus(Value a, Value b, bool real) {
    return real ? from_double(as_double(a) + as_double(b)) : a + b;
}

/* `mask` is all ones to negate, and zero to leave alone. */
INLINE Value negate_if(Value value, uint64_t mask, bool real) {
    return real ? value ^ (mask << 63) : (value ^ mask) - mask;
}

INLINE Value signed_by(Value value, Slot slot, bool real) {
    return negate_if(value, -(uint64_t)(slot & 1), real);
}

/* Integers round toward zero, so that negating a sketch negates its estimates. */
INLINE Value midpoint(Value a, Value b, bool real) {
    if (real)
        return from_double(as_double(a) / 2 + as_double(b) / 2);
    int64_t floor = (int64_t)(a & b) + ((int64_t)(a ^ b) >> 1);
    return (Value)floor + (floor < 0 ? (a ^ b) & 1 : 0);
}

INLINE void put_in_order(Value *low, Value *high, bool real) {
    const Value a = *low, b = *high;
    if (real) {
        const Value swap = (a ^ b) & -(Value)(as_double(b) < as_double(a));
        *low = a ^ swap, *high = b ^ swap;
    } else {
        const int64_t x = (int64_t)a, y = (int64_t)b;
        *low = x < y ? x : y, *high = x < y ? y : x;
    }
}

/* An insertion sort without branches. Reorders `values`. */
INLINE Value median(Value *values, size_t count, bool real) {
    for (size_t i = 1; i < count; i++) {
        Value next = values[i];
        for (size_t j = 0; j < i; j++)
            put_in_order(&values[j], &next, real);
        values[i] = next;
    }
    const Value *middle = values + count / 2;
    return count & 1 ? *middle : midpoint(middle[-1], *middle, real);
}

INLINE Value delta_at(const Batch *batch, size_t i) {
    return batch->deltas[batch->one_delta ? 0 : i];
}

/* Sizes of floats are in the same order as their bits, and a maximum of integers vectorises. */
INLINE double largest_size(const Value *cells, size_t count, bool real) {
    uint64_t largest = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t size = negate_if(cells[i], -(cells[i] >> 63), real);
        largest = size > largest ? size : largest;
    }
    return real ? as_double(largest) : (double)largest;
}
