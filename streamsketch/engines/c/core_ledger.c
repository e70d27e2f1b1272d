/* Small calls on a ledger, in place. They equal `Ledger.add` in state/ledger.py, and decline
   wherever that would grow the page or review its names. */
#include "core.h"

typedef struct {
    Page page;
    PrefixTable table;
    Value *cells; /* NULL while every key is held. */
} Ledger;

INLINE bool open_ledger(const Core *self, Ledger *ledger) {
    if (!is_free(self) || !self->pages || PyList_GET_SIZE(self->pages) != 2 ||
        !open_page(PyList_GET_ITEM(self->pages, 0), &ledger->page))
        return false;
    PyObject *cells = PyList_GET_ITEM(self->pages, 1);
    ledger->table = (PrefixTable){self->layout.table.width, self->layout.table.salts};
    ledger->cells = PyByteArray_CheckExact(cells) ? (Value *)PyByteArray_AS_STRING(cells) : NULL;
    return !ledger->cells ||
           (size_t)PyByteArray_GET_SIZE(cells) == 8 * table_size(&self->layout.table);
}

INLINE Value delta_of(const Updates *updates, size_t i) {
    return updates->deltas[updates->one_delta ? 0 : i];
}

/* The heading after the updates. False if a counter could overflow, or a review falls due. */
INLINE bool advance(const Ledger *ledger, const Updates *updates, size_t count, bool real,
                    Heading *after) {
    *after = *ledger->page.heading;
    after->bound += updates->largest * count + (real ? 0 : 4096);
    after->allowance -= updates->largest * count;
    after->tick += count;
    if (!(after->bound <= (real ? 0x1p1023 : 0x1p63 - 4096)) ||
        (ledger->cells && after->allowance < 0 && after->tick >= after->due))
        return false;
    for (size_t i = 0; i < count; i++) {
        const Value delta = delta_of(updates, i), before = after->total[0];
        after->total[0] = plus(before, delta, real);
        after->total[1] += real ? 0 : (after->total[0] < before) - (delta >> 63);
    }
    /* Python checks a total that nears the end of its range. */
    return real ? fabs(as_double(after->total[0])) <= 0x1p1023
                : after->total[1] + ((Value)1 << 62) < (Value)1 << 63;
}

/* A new reference to a key's name: a byte for its form, and then its bytes. */
static PyObject *name_of(Core *self, PyObject *key) {
    const bool ascii = PyUnicode_Check(key) && PyUnicode_IS_COMPACT_ASCII(key);
    if (!ascii && !PyBytes_Check(key)) {
        PyObject *name = PyObject_CallMethod((PyObject *)self, "_name", "(O)", key);
        if (name && !require(PyBytes_Check(name) && PyBytes_GET_SIZE(name)))
            Py_CLEAR(name);
        return name;
    }
    const size_t length = ascii ? PyUnicode_GET_LENGTH(key) : PyBytes_GET_SIZE(key);
    PyObject *name = PyBytes_FromStringAndSize(NULL, length + 1);
    if (name) {
        *PyBytes_AS_STRING(name) = ascii ? TEXT : BYTES;
        memcpy(PyBytes_AS_STRING(name) + 1, ascii ? PyUnicode_DATA(key) : PyBytes_AS_STRING(key),
               length);
    }
    return name;
}

INLINE bool is_admitted(const Page *page, const Updates *updates, size_t i, bool real) {
    return admits(page->heading->threshold, updates->keys.fingerprints[i], page->heading->tick + i,
                  size_of(delta_of(updates, i), real));
}

INLINE size_t name_bytes(const Page *page) {
    return page->heading->count ? page->ends[page->heading->count - 1] : 0;
}

static void admit(const Ledger *ledger, size_t place, uint64_t fingerprint, uint8_t kind,
                  PyObject *name) {
    const Page *page = &ledger->page;
    const size_t start = name_bytes(page), entry = page->heading->count++;
    const size_t length = name ? PyBytes_GET_SIZE(name) - 1 : 0;
    if (name)
        memcpy(page->names + start, PyBytes_AS_STRING(name) + 1, length);
    page->fingerprints[entry] = fingerprint, page->counts[entry] = 0;
    page->ends[entry] = (uint32_t)(start + length);
    page->flags[entry] = (name ? *PyBytes_AS_STRING(name) : kind) | (ledger->cells ? 0 : WHOLE);
    set_entry(page, place, entry + 1);
}

enum { NAMES_FETCHED = DONE + 1, MISSES_AT_ONCE = 256 };

/* See that the page has room for every key that may be admitted. Fetching a name can run Python
   code, and so another thread: after that, the caller must look again. */
static int survey(Core *self, const Page *page, const Updates *updates, PyObject **names) {
    size_t entries = page->heading->count, bytes = name_bytes(page);
    const size_t count = updates->keys.count, longest = page->heading->longest;
    bool lacking = false;
    for (size_t i = 0; i < count; i++) {
        if (!is_admitted(page, updates, i, self->real) ||
            entry_at(page, place_in(page, updates->keys.fingerprints[i])))
            continue;
        entries++;
        if (updates->keys.kinds[i] != NO_INTEGER)
            continue;
        if (!names[i] || names[i] == Py_None)
            lacking = (names[i] = Py_None);
        else if ((size_t)PyBytes_GET_SIZE(names[i]) - 1 > longest)
            return DECLINED;
        else
            bytes += PyBytes_GET_SIZE(names[i]) - 1;
    }
    if (entries > page->heading->capacity || bytes > page->name_capacity ||
        ENTRY_BYTES * entries + bytes > page->heading->room)
        return DECLINED;
    for (size_t i = 0; lacking && i < count; i++)
        if (names[i] == Py_None && !(names[i] = name_of(self, updates->objects[i])))
            return FAILED;
    return lacking ? NAMES_FETCHED : DONE;
}

static void commit(const Ledger *ledger, const Updates *updates, PyObject **names, bool real) {
    const Page *page = &ledger->page;
    uint64_t missed[MISSES_AT_ONCE];
    uint8_t kinds[MISSES_AT_ONCE];
    Value deltas[MISSES_AT_ONCE];
    for (size_t i = 0, misses = 0; i < updates->keys.count; i++) {
        const uint64_t fingerprint = updates->keys.fingerprints[i];
        const size_t place = place_in(page, fingerprint);
        if (!entry_at(page, place) && is_admitted(page, updates, i, real))
            admit(ledger, place, fingerprint, updates->keys.kinds[i], names[i]);
        const size_t entry = entry_at(page, place);
        if (entry) {
            page->counts[entry - 1] = plus(page->counts[entry - 1], delta_of(updates, i), real);
        } else if (ledger->cells) {
            missed[misses] = fingerprint, kinds[misses] = updates->keys.kinds[i];
            deltas[misses++] = delta_of(updates, i);
        }
        if (misses && (misses == MISSES_AT_ONCE || i + 1 == updates->keys.count)) {
            add_prefixes(&ledger->table, ledger->cells, &(PrefixKeys){misses, missed, kinds},
                         deltas, false, real);
            misses = 0;
        }
    }
}

static int add_with_names(Core *self, const Updates *updates) {
    const size_t count = updates->keys.count;
    const bool real = self->real;
    PyObject **names = PyMem_Calloc(count, sizeof *names);
    Ledger ledger;
    Heading after;
    int outcome = names ? NAMES_FETCHED : DECLINED;
    while (outcome == NAMES_FETCHED)
        outcome = open_ledger(self, &ledger) && real == self->real &&
                          advance(&ledger, updates, count, real, &after)
                      ? survey(self, &ledger.page, updates, names)
                      : DECLINED;
    if (outcome == DONE) {
        commit(&ledger, updates, names, real);
        after.count = ledger.page.heading->count;
        *ledger.page.heading = after;
    }
    for (size_t i = 0; names && i < count; i++)
        if (names[i] != Py_None)
            Py_XDECREF(names[i]);
    PyMem_Free(names);
    return outcome;
}

int add_to_ledger(Core *self, const Updates *updates) {
    const bool real = self->real;
    Ledger ledger;
    Heading after;
    if (updates->keys.count != 1)
        return add_with_names(self, updates);
    /* The usual single update admits no name. */
    if (!open_ledger(self, &ledger) || !advance(&ledger, updates, 1, real, &after))
        return DECLINED;
    const Page *page = &ledger.page;
    const size_t entry = entry_at(page, place_in(page, *updates->keys.fingerprints));
    if (entry)
        page->counts[entry - 1] = plus(page->counts[entry - 1], *updates->deltas, real);
    else if (is_admitted(page, updates, 0, real))
        return add_with_names(self, updates);
    else if (ledger.cells)
        add_prefixes(&ledger.table, ledger.cells, &updates->keys, updates->deltas, true, real);
    *page->heading = after;
    return DONE;
}

int estimate_in_ledger(Core *self, Key key, Value *out) {
    Ledger ledger;
    if (!open_ledger(self, &ledger))
        return DECLINED;
    const size_t entry = entry_at(&ledger.page, place_in(&ledger.page, key.fingerprint));
    const uint8_t kind = key.mark & KIND_BITS;
    Value rest = 0;
    if (ledger.cells && !(entry && ledger.page.flags[entry - 1] & WHOLE))
        estimate_prefixes(&ledger.table, ledger.cells, &(PrefixKeys){1, &key.fingerprint, &kind},
                          self->real, &rest);
    *out = plus(entry ? ledger.page.counts[entry - 1] : 0, rest, self->real);
    return DONE;
}
