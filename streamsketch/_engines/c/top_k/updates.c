/* Small calls on a summary, in place. They equal `Summary.add` in state/summary.py, and decline
   wherever that would review its names. */
#include "updates.h"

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
} Summary;

INLINE bool open_summary(const Core *self, Summary *summary) {
    if (!is_free(self) || !self->pages || PyList_GET_SIZE(self->pages) != 2 ||
        !open_page(PyList_GET_ITEM(self->pages, 0), &summary->page))
        return false;
    PyObject *cells = PyList_GET_ITEM(self->pages, 1);
    summary->table = (PrefixTable){self->layout.table.width, self->layout.table.salts};
    summary->backlog = NULL;
    summary->cells = PyByteArray_CheckExact(cells) ? (Value *)PyByteArray_AS_STRING(cells) : NULL;
    if (!summary->cells)
        return true;
    const size_t size = table_size(&self->layout.table);
    if ((size_t)PyByteArray_GET_SIZE(cells) != 8 * size + sizeof(Backlog))
        return false;
    summary->backlog = (Backlog *)(summary->cells + size);
    return summary->backlog->count < BACKLOG;
}

INLINE void clear_backlog(const Summary *summary, bool real) {
    Backlog *backlog = summary->backlog;
    const PrefixTable table = summary->table;
    const PrefixKeys keys = {backlog->count, backlog->fingerprints, backlog->kinds};
    add_prefixes(&table, summary->cells, &keys, backlog->deltas, false, real);
    backlog->count = 0;
}

INLINE void add_to_backlog(const Summary *summary, uint64_t fingerprint, uint8_t kind, Value delta,
                           bool real) {
    Backlog *backlog = summary->backlog;
    const size_t at = backlog->count;
    backlog->fingerprints[at] = fingerprint, backlog->deltas[at] = delta, backlog->kinds[at] = kind;
    if ((backlog->count = at + 1) == BACKLOG)
        clear_backlog(summary, real);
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
INLINE bool find_sums(const Summary *summary, const Updates *updates, size_t count, bool real,
                      Sums *out) {
    const Heading *heading = summary->page.heading;
    const double mass = updates->largest * count;
    Sums sums = {heading->allowance - mass, heading->bound + (mass + (real ? 0 : 4096)),
                 heading->total[0], heading->total[1]};
    if (!(sums.bound <= (real ? 0x1p1023 : 0x1p63 - 4096)) ||
        (sums.allowance < 0 && summary->cells && heading->tick + count >= heading->due))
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

static void admit(const Summary *summary, size_t place, uint64_t fingerprint, uint8_t kind,
                  PyObject *name) {
    const Page *page = &summary->page;
    const size_t start = name_bytes(page), entry = page->heading->count++;
    const size_t length = name ? PyBytes_GET_SIZE(name) - 1 : 0;
    if (name)
        memcpy(page->names + start, PyBytes_AS_STRING(name) + 1, length);
    page->fingerprints[entry] = fingerprint, page->counts[entry] = 0;
    page->ends[entry] = (uint32_t)(start + length);
    page->flags[entry] = (name ? *PyBytes_AS_STRING(name) : kind) | (summary->cells ? 0 : EXACT);
    set_entry(page, place, entry + 1);
}

/* LOOK_AGAIN follows a step after which the page may be another: its growth, or the fetching of a
   name, which can run Python code and so another thread. */
enum { LOOK_AGAIN = DONE + 1, FEW_ENTRIES = 16 };

/* A page stays in proportion to its keys. So one with many deleted keys is left to Python, which
   drops them, and so is a batch with many newcomers, which may all be the same key. */
static int grow(Core *self, const Summary *summary, size_t entries, size_t bytes) {
    const Page *page = &summary->page;
    const size_t held = page->heading->count;
    size_t deleted = 0;
    for (size_t entry = 0; !summary->cells && entry < held; entry++)
        deleted += !size_of(page->counts[entry], self->real);
    if (entries - held + deleted > FEW_ENTRIES + (held - deleted) / 2)
        return DECLINED;
    PyObject *larger = enlarged(page, entries, bytes);
    return larger && !PyList_SetItem(self->pages, 0, larger) ? LOOK_AGAIN : FAILED;
}

/* See that the page has room for every key that may be admitted, and fetch their names. */
static int survey(Core *self, const Summary *summary, const Updates *updates, PyObject **names) {
    const Page *page = &summary->page;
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
        return grow(self, summary, entries, bytes);
    for (size_t i = 0; lacking && i < count; i++)
        if (names[i] == Py_None && !(names[i] = name_of(self, updates->objects[i])))
            return FAILED;
    return lacking ? LOOK_AGAIN : DONE;
}

static void commit(const Summary *summary, const Updates *updates, PyObject **names, bool real) {
    const Page *page = &summary->page;
    for (size_t i = 0; i < updates->keys.count; i++) {
        const uint64_t fingerprint = updates->keys.fingerprints[i];
        const size_t place = place_in(page, fingerprint);
        if (!entry_at(page, place) && is_admitted(page, updates, i, real))
            admit(summary, place, fingerprint, updates->keys.kinds[i], names[i]);
        const size_t entry = entry_at(page, place);
        if (entry)
            page->counts[entry - 1] = plus(page->counts[entry - 1], delta_of(updates, i), real);
        else if (summary->cells)
            add_to_backlog(summary, fingerprint, updates->keys.kinds[i], delta_of(updates, i), real);
    }
}

static int add_with_names(Core *self, const Updates *updates) {
    const size_t count = updates->keys.count;
    const bool real = self->real;
    PyObject **names = PyMem_Calloc(count, sizeof *names);
    Summary summary = {0};
    Sums sums = {0};
    int outcome = names ? LOOK_AGAIN : DECLINED;
    while (outcome == LOOK_AGAIN)
        outcome = open_summary(self, &summary) && real == self->real &&
                          find_sums(&summary, updates, count, real, &sums)
                      ? survey(self, &summary, updates, names)
                      : DECLINED;
    if (outcome == DONE) {
        commit(&summary, updates, names, real);
        put_sums(summary.page.heading, sums, count);
    }
    for (size_t i = 0; names && i < count; i++)
        if (names[i] != Py_None)
            Py_XDECREF(names[i]);
    PyMem_Free(names);
    return outcome;
}

int add_to_summary(Core *self, const Updates *updates) {
    const bool real = self->real;
    Summary summary;
    Sums sums = {0};
    if (updates->keys.count != 1)
        return add_with_names(self, updates);
    /* The usual single update admits no name. */
    if (!open_summary(self, &summary) || !find_sums(&summary, updates, 1, real, &sums))
        return DECLINED;
    const Page *page = &summary.page;
    const size_t entry = entry_at(page, place_in(page, *updates->keys.fingerprints));
    if (entry)
        page->counts[entry - 1] = plus(page->counts[entry - 1], *updates->deltas, real);
    else if (is_admitted(page, updates, 0, real))
        return add_with_names(self, updates);
    else if (summary.cells)
        add_to_backlog(&summary, *updates->keys.fingerprints, *updates->keys.kinds, *updates->deltas,
                       real);
    put_sums(page->heading, sums, 1);
    return DONE;
}

int estimate_in_summary(Core *self, Key key, Value *out) {
    Summary summary;
    if (!open_summary(self, &summary))
        return DECLINED;
    const size_t entry = entry_at(&summary.page, place_in(&summary.page, key.fingerprint));
    const uint8_t kind = key.mark & KIND_BITS;
    Value rest = 0;
    if (summary.cells && !(entry && summary.page.flags[entry - 1] & EXACT)) {
        clear_backlog(&summary, self->real);
        estimate_prefixes(&summary.table, summary.cells, &(PrefixKeys){1, &key.fingerprint, &kind},
                          self->real, &rest);
    }
    *out = plus(entry ? summary.page.counts[entry - 1] : 0, rest, self->real);
    return DONE;
}
