/* From a key's name to its code, and back. */
#pragma once

#include "../key_names.h"
#include "table.h"

/* A code is built three bits up, so that its name starts on the third byte. */
enum { CODE_SHIFT = 3, CODE_BYTES = MOST_WORDS * 9 + 16 };

INLINE size_t limb_start(size_t limb) {
    return CODE_SHIFT + limb / 2 * WORD_BITS + limb % 2 * LIMB_BITS;
}

/* A string and its bytes are one key, so a tuple's name must not tell them apart. */
static inline void forget_types(uint8_t *name, size_t length) {
    for (size_t at = 0; at < length;) {
        size_t first = at, head = 0;
        for (int shift = 0, more = true; more && shift < 32 && at < length; shift += 7)
            head |= (size_t)(name[at] & 127) << shift, more = name[at++] >= 128;
        name[first] -= head % 8 == BYTES_NAME;
        at += head % 8 == TUPLE_NAME ? 0 : head / 8; /* The members of a tuple come next. */
    }
}

/* Put the code of the key with this name in the lanes of a cell. False if it is not spelled. */
static inline bool long_code(const Shape *shape, int form, const uint8_t *name, size_t length,
                             Lane *key, uint64_t *hash) {
    size_t tag = form == TUPLE_NAME ? TUPLE_TAG : STRING_TAG;
    if (form == TAGGED_NAME && length)
        tag = *name++, length--;
    if (form > TAGGED_NAME || length > shape->max_key_bytes)
        return false;
    uint8_t bytes[CODE_BYTES];
    memset(bytes, 0, 9 * shape->words + 16);
    memcpy(bytes + 2, name, length);
    if (form == TUPLE_NAME)
        forget_types(bytes + 2, length);
    const uint64_t fingerprint = fingerprint_bytes(&shape->hashing, bytes + 2, length);
    *hash = key_hash(shape->salt, fingerprint, NAMED + tag);
    const uint16_t start = (uint16_t)((head_of(*hash, NAMED) | tag << 7) << CODE_SHIFT);
    memcpy(bytes, &start, 2);
    bytes[2 + length] = 1;
    for (size_t limb = 0; limb < 2 * shape->words; limb++) {
        const size_t bit = limb_start(limb);
        key[CODE + limb] = load(bytes + bit / 8, 8) >> bit % 8 & LIMB_MASK >> limb % 2;
    }
    return true;
}

/* The name in the reduced code of a spelled key starts at `bytes + 2`, which has CODE_BYTES.
   Returns its length, or -1 if the code is no key's. */
static inline ptrdiff_t read_name(const Shape *shape, const Lane *key, uint8_t *bytes) {
    size_t end = 9 * shape->words + 16;
    memset(bytes, 0, end);
    for (size_t limb = 0; limb < 2 * shape->words; limb++) {
        const size_t bit = limb_start(limb);
        const uint64_t word = load(bytes + bit / 8, 8) | key[CODE + limb] << bit % 8;
        memcpy(bytes + bit / 8, &word, 8);
    }
    while (--end > 2 && !bytes[end])
        ;
    return bytes[end] == 1 && end - 2 <= shape->max_key_bytes ? (ptrdiff_t)end - 2 : -1;
}

INLINE uint64_t tag_in(const Lane *key) {
    return key[CODE] >> 7 & 63;
}
