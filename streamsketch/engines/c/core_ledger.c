/* Small calls on a ledger, in place. They equal `Ledger.add` in state/ledger.py, and decline
   wherever that would review its names. */
#include "core.h"

#include <float.h>

/* Updates on their way to the table, which takes a full vector of them four times as fast as one
   at a time. They follow its cells in memory. */
enum { BACKLOG = 32 };

typedef struct {
    uint64_t count, fingerprints[BACKLOG];
    Value deltas[BACKLOG];
    uint8_t kinds[BACKLOG];
} Backlog;

typedef struct {
    Page page;
    PrefixTable table;
    Value *cells; /* NULL while every key is held. */
    Backlog *backlog;
} Ledger;

INLINE bool open_ledger(const Core *self, Ledger *ledger) {
    if (!is_free(self) || !self->pages || PyList_GET_SIZE(self->pages) != 2 ||
        !open_page(PyList_GET_ITEM(self->pages, 0), &ledger->page))
        return false;
    PyObject *cells = PyList_GET_ITEM(self->pages, 1);
    ledger->table = (PrefixTable){self->layout.table.width, self->layout.table.salts};
    ledger->backlog = NULL;
    ledger->cells = PyByteArray_CheckExact(cells) ? (Value *)PyByteArray_AS_STRING(cells) : NULL;
    if (!ledger->cells)
        return true;
    const size_t size = table_size(&self->layout.table);
    if ((size_t)PyByteArray_GET_SIZE(cells) != 8 * size + sizeof(Backlog))
        return false;
    ledger->backlog = (Backlog *)(ledger->cells + size);
    return ledger->backlog->count < BACKLOG;
}

INLINE void clear_backlog(const Ledger *ledger, bool real) {
    Backlog *backlog = ledger->backlog;
    const PrefixTable table = ledger->table;
    const PrefixKeys keys = {backlog->count, backlog->fingerprints, backlog->kinds};
    add_prefixes(&table, ledger->cells, &keys, backlog->deltas, false, real);
    backlog->count = 0;
}

INLINE void add_to_backlog(const Ledger *ledger, uint64_t fingerprint, uint8_t kind, Value delta,
                           bool real) {
    Backlog *backlog = ledger->backlog;
    const size_t at = backlog->count;
    backlog->fingerprints[at] = fingerprint, backlog->deltas[at] = delta, backlog->kinds[at] = kind;
    if ((backlog->count = at + 1) == BACKLOG)
        clear_backlog(ledger, real);
}

INLINE Value delta_of(const Updates *updates, size_t i) {
    return updates->deltas[updates->one_delta ? 0 : i];
}

/* The parts of a heading that every update changes. */
typedef struct {
    double allowance, bound;
    Value low, high;
} Sums;

/* False if a counter could overflow, or a review falls due. */
INLINE bool find_sums(const Ledger *ledger, const Updates *updates, size_t count, bool real,
                      Sums *out) {
    const Heading *heading = ledger->page.heading;
    const double mass = updates->largest * count;
    Sums sums = {heading->allowance - mass, heading->bound + (mass + (real ? 0 : 4096)),
                 heading->total[0], heading->total[1]};
    if (!(sums.bound <= (real ? 0x1p1023 : 0x1p63 - 4096)) ||
        (sums.allowance < 0 && ledger->cells && heading->tick + count >= heading->due))
        return false;
    for (size_t i = 0; i < count; i++) {
        const Value delta = delta_of(updates, i), before = sums.low;
        sums.low = plus(before, delta, real);
        if (!real)
            sums.high += (sums.low < before) - (delta >> 63);
        else if (as_double(delta) < 0)
            sums.high = from_double(fmin(as_double(sums.high) - as_double(delta), DBL_MAX));
    }
    *out = sums;
    /* Python checks a total that nears the end of its range. */
    return real ? fabs(as_double(sums.low)) <= 0x1p1023
                : sums.high + ((Value)1 << 62) < (Value)1 << 63;
}

INLINE void put_sums(Heading *heading, Sums sums, size_t count) {
    heading->allowance = sums.allowance, heading->bound = sums.bound, heading->tick += count;
    heading->total[0] = sums.low, heading->total[1] = sums.high;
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
    return admits(page->heading->odds, updates->keys.fingerprints[i], page->heading->tick + i,
                  size_of(delta_of(updates, i), real));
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

/* LOOK_AGAIN follows a step after which the page may be another: its growth, or the fetching of a
   name, which can run Python code and so another thread. */
enum { LOOK_AGAIN = DONE + 1, FEW_ENTRIES = 16 };

/* A page stays in proportion to its keys. So one with many deleted keys is left to Python, which
   drops them, and so is a batch with many newcomers, which may all be the same key. */
static int grow(Core *self, const Ledger *ledger, size_t entries, size_t bytes) {
    const Page *page = &ledger->page;
    const size_t held = page->heading->count;
    size_t deleted = 0;
    for (size_t entry = 0; !ledger->cells && entry < held; entry++)
        deleted += !size_of(page->counts[entry], self->real);
    if (entries - held + deleted > FEW_ENTRIES + (held - deleted) / 2)
        return DECLINED;
    PyObject *larger = enlarged(page, entries, bytes);
    return larger && !PyList_SetItem(self->pages, 0, larger) ? LOOK_AGAIN : FAILED;
}

/* See that the page has room for every key that may be admitted, and fetch their names. */
static int survey(Core *self, const Ledger *ledger, const Updates *updates, PyObject **names) {
    const Page *page = &ledger->page;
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
    if (ENTRY_BYTES * entries + bytes > page->heading->room)
        return DECLINED;
    if (entries > page->heading->capacity || bytes > page->name_capacity)
        return grow(self, ledger, entries, bytes);
    for (size_t i = 0; lacking && i < count; i++)
        if (names[i] == Py_None && !(names[i] = name_of(self, updates->objects[i])))
            return FAILED;
    return lacking ? LOOK_AGAIN : DONE;
}

static void commit(const Ledger *ledger, const Updates *updates, PyObject **names, bool real) {
    const Page *page = &ledger->page;
    for (size_t i = 0; i < updates->keys.count; i++) {
        const uint64_t fingerprint = updates->keys.fingerprints[i];
        const size_t place = place_in(page, fingerprint);
        if (!entry_at(page, place) && is_admitted(page, updates, i, real))
            admit(ledger, place, fingerprint, updates->keys.kinds[i], names[i]);
        const size_t entry = entry_at(page, place);
        if (entry)
            page->counts[entry - 1] = plus(page->counts[entry - 1], delta_of(updates, i), real);
        else if (ledger->cells)
            add_to_backlog(ledger, fingerprint, updates->keys.kinds[i], delta_of(updates, i), real);
    }
}

static int add_with_names(Core *self, const Updates *updates) {
    const size_t count = updates->keys.count;
    const bool real = self->real;
    PyObject **names = PyMem_Calloc(count, sizeof *names);
    Ledger ledger = {0};
    Sums sums = {0};
    int outcome = names ? LOOK_AGAIN : DECLINED;
    while (outcome == LOOK_AGAIN)
        outcome = open_ledger(self, &ledger) && real == self->real &&
                          find_sums(&ledger, updates, count, real, &sums)
                      ? survey(self, &ledger, updates, names)
                      : DECLINED;
    if (outcome == DONE) {
        commit(&ledger, updates, names, real);
        put_sums(ledger.page.heading, sums, count);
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
    Sums sums = {0};
    if (updates->keys.count != 1)
        return add_with_names(self, updates);
    /* The usual single update admits no name. */
    if (!open_ledger(self, &ledger) || !find_sums(&ledger, updates, 1, real, &sums))
        return DECLINED;
    const Page *page = &ledger.page;
    const size_t entry = entry_at(page, place_in(page, *updates->keys.fingerprints));
    if (entry)
        page->counts[entry - 1] = plus(page->counts[entry - 1], *updates->deltas, real);
    else if (is_admitted(page, updates, 0, real))
        return add_with_names(self, updates);
    else if (ledger.cells)
        add_to_backlog(&ledger, *updates->keys.fingerprints, *updates->keys.kinds, *updates->deltas,
                       real);
    put_sums(page->heading, sums, 1);
    return DONE;
}

int estimate_in_ledger(Core *self, Key key, Value *out) {
    Ledger ledger;
    if (!open_ledger(self, &ledger))
        return DECLINED;
    const size_t entry = entry_at(&ledger.page, place_in(&ledger.page, key.fingerprint));
    const uint8_t kind = key.mark & KIND_BITS;
    Value rest = 0;
    if (ledger.cells && !(entry && ledger.page.flags[entry - 1] & WHOLE)) {
        clear_backlog(&ledger, self->real);
        estimate_prefixes(&ledger.table, ledger.cells, &(PrefixKeys){1, &key.fingerprint, &kind},
                          self->real, &rest);
    }
    *out = plus(entry ? ledger.page.counts[entry - 1] : 0, rest, self->real);
    return DONE;
}
