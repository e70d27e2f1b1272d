#include "review.h"

#include "select.h"

enum { SAMPLE = 5, BYTES_PER_RANK = 2560, ADMISSION_ODDS = 6, LEAST_ODDS = 4 };
enum { ORDINARY_NAMES = 128, NOISE_CELLS = 512, NOISES_IN_A_CELL = 4, SALT_SHIFT = 40 };
enum { SCARCE_FILL = 38, SCARCE_SAMPLE = 1, MATURE_AGE = 256 };
#define NOISE_SHARE 0.4

/* Columns with a place for each entry, and for each of NOISE_CELLS. */
typedef struct {
    Ranked *items;
    double *sizes;
    uint64_t *keys, *fingerprints;
    Value *values;
    uint32_t *numbers;
    uint8_t *kinds;
    size_t count; /* Of the entries that `gather` took. */
} Work;

static bool start_work(const Summary *self, Work *work) {
    const size_t count = self->entries.count + NOISE_CELLS;
    Ranked *items = PyMem_RawMalloc(count * (sizeof(Ranked) + 4 * 8 + 4 + 1));
    uint64_t *words = items ? (uint64_t *)(items + count) : NULL;
    if (items)
        *work = (Work){items,
                       (double *)words,
                       words + count,
                       words + 2 * count,
                       words + 3 * count,
                       (uint32_t *)(words + 4 * count),
                       (uint8_t *)(words + 4 * count) + 4 * count,
                       0};
    return items;
}

/* The entries whose `flag` is as `wanted`. Floats come in order, so that their rounding does not
   depend on the order of the entries. */
static bool gather(const Summary *self, uint8_t flag, bool wanted, Work *work) {
    const Entries entries = self->entries;
    const uint8_t *flags = flags_of(&entries);
    size_t count = 0;
    for (uint32_t start = 0; start < entries.count; start += 8) {
        const size_t some = smaller(8, entries.count - start);
        uint64_t word = 0;
        some == 8 ? memcpy(&word, flags + start, 8) : memcpy(&word, flags + start, some);
        for (uint32_t i = 0; i < some; i++, word >>= 8) {
            work->numbers[count] = start + i;
            count += !(word & flag) != wanted;
        }
    }
    if (self->state.matrix->real && !sort_by_fingerprint(&entries, work->numbers, count))
        return false;
    for (size_t i = 0; i < count; i++) {
        const uint32_t entry = work->numbers[i];
        work->fingerprints[i] = entries.pairs[entry].fingerprint;
        work->values[i] = entries.pairs[entry].count, work->kinds[i] = kind_of(flags[entry]);
    }
    work->count = count;
    return true;
}

static PrefixKeys keys_in(const Work *work) {
    return (PrefixKeys){work->count, work->fingerprints, work->kinds};
}

static bool add_gathered(Summary *self, const Work *work) {
    const PrefixKeys keys = keys_in(work);
    return add_to_cells(&self->cells, self->state.matrix, &keys, work->values);
}

bool open_table(Summary *self) {
    const Matrix *matrix = self->state.matrix;
    if (!(self->cells = new_cells(matrix)))
        return false;
    compact_entries(&self->entries, true, matrix->real, longest_name(matrix, false), SIZE_MAX);
    uint64_t sum = 0;
    for (size_t entry = 0; entry < self->entries.count; entry++)
        sum += self->entries.pairs[entry].fingerprint;
    self->cells->pace.tick = mix(sum) >> 44 << SALT_SHIFT;
    return true;
}

static double sum_of_sizes(const Value *row, size_t count, bool real) {
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += size_of(row[i], real);
    return sum;
}

/* Whether the gathered counts would take more out of the last row than they would add. */
static int would_cancel(const Summary *self, const Work *work) {
    const Matrix *matrix = self->state.matrix;
    const Cells *cells = self->cells;
    const uint32_t width = matrix->layout.table.width;
    const uint64_t salt = matrix->layout.table.salts[PREFIX_ROWS - 1];
    Value *row = PyMem_RawMalloc(width * sizeof *row);
    if (!row)
        return FAILED;
    convert_counters(row, 8,
                     (const char *)cells->data + (cell_count(matrix) - width) * cells->width,
                     cells->width, width);
    const double before = sum_of_sizes(row, width, matrix->real);
    for (size_t i = 0; i < work->count; i++) {
        const uint64_t fingerprint = work->fingerprints[i];
        const uint32_t hash =
            ((uint32_t)(fingerprint >> 32) + work->kinds[i] * KIND_FACTOR) * (uint32_t)salt +
            (uint32_t)fingerprint * ((uint32_t)(salt >> 32) | 1);
        Value *cell = &row[(uint64_t)hash * width >> 32];
        const uint64_t mask = -((hash >> SIGN_BIT ^ fingerprint) & 1);
        *cell = plus(*cell, negate_if(work->values[i], mask, matrix->real), matrix->real);
    }
    const double after = sum_of_sizes(row, width, matrix->real);
    PyMem_RawFree(row);
    return after < 0.9 * before || !after;
}

static bool cancel(Summary *self, Work *work) {
    const Matrix *matrix = self->state.matrix;
    clear_backlog(self->cells, matrix);
    const int outcome = gather(self, EXACT, false, work) ? would_cancel(self, work) : FAILED;
    if (outcome != DONE)
        return outcome != FAILED;
    if (!add_gathered(self, work))
        return false;
    for (size_t i = 0; i < work->count; i++)
        self->entries.pairs[work->numbers[i]].count = 0;
    if (cells_are_zero(self->cells, matrix)) {
        PyMem_RawFree(self->cells);
        self->cells = NULL;
        compact_entries(&self->entries, true, matrix->real, SIZE_MAX, 0);
    }
    return true;
}

/* Each entry's magnitude, with what the table has of it. */
static bool measure(Summary *self, Work *work) {
    const Matrix *matrix = self->state.matrix;
    const Pair *pairs = self->entries.pairs;
    const bool real = matrix->real;
    if (!gather(self, EXACT, false, work))
        return false;
    const PrefixKeys keys = keys_in(work);
    estimate_in_cells(self->cells, matrix, &keys, work->values);
    for (size_t entry = 0; entry < self->entries.count; entry++)
        work->sizes[entry] = size_of(pairs[entry].count, real);
    for (size_t i = 0; i < work->count; i++)
        work->sizes[work->numbers[i]] =
            size_of(plus(pairs[work->numbers[i]].count, work->values[i], real), real);
    return true;
}

/* Of the DROPPED entries, keep the first by `keys` that fit, but none whose key is 0. Returns what
 * they take. */
static size_t keep_first(const Entries *given, Work *work, const uint64_t *keys, size_t room) {
    const Entries entries = *given;
    uint8_t *flags = flags_of(&entries);
    Ranked *items = work->items;
    size_t used = 0;
    for (size_t entry = 0; entry < entries.count; entry++)
        items[entry] = (Ranked){keys[entry] & -(uint64_t)(flags[entry] >= DROPPED),
                                ENTRY_BYTES + name_length(&entries, entry)};
    const uint64_t line = first_key_left_out(items, keep_side(items, entries.count, 0, true), room);
    for (size_t entry = 0; entry < entries.count; entry++) {
        const bool kept = (flags[entry] >= DROPPED) & (keys[entry] > line);
        used += kept * (ENTRY_BYTES + name_length(&entries, entry));
        flags[entry] -= kept * DROPPED;
    }
    return used;
}

/* Moves the sizes of the entries that are kept along with them. */
static bool evict(Summary *self, Work *work, size_t target, double noise, size_t most) {
    Entries *entries = &self->entries;
    const size_t count = entries->count, room = room_for(self->state.matrix, false);
    const size_t ordinary = room / ORDINARY_NAMES + ENTRY_BYTES;
    const uint64_t salt = mix(self->cells->pace.tick >> SALT_SHIFT);
    uint8_t *flags = flags_of(entries);
    for (size_t entry = 0; entry < count; entry++) {
        const size_t length = name_length(entries, entry);
        const uint64_t draw = mix(entries->pairs[entry].fingerprint ^ salt);
        const double size = work->sizes[entry];
        const double worth = length > ordinary ? size / ((double)length / (double)ordinary) : size;
        work->keys[entry] =
            (from_double(worth) >> 32 << 32 | draw >> 32 | 1) & -(uint64_t)(size >= noise);
        work->values[entry] =
            from_double(worth / ((uint32_t)draw + 1.0)) >> 32 << 32 | draw >> 32 | 1;
        flags[entry] |= DROPPED;
    }
    const bool scarce = count < 2 * self->state.matrix->budget / BYTES_PER_RANK;
    const uint64_t age = self->cells->pace.tick & (((uint64_t)1 << SALT_SHIFT) - 1);
    if (age > MATURE_AGE * count && target < room * AFTER_MERGING / FULL)
        target = room * AFTER_MERGING / FULL;
    const size_t sample = room * (scarce ? SCARCE_SAMPLE : SAMPLE) / FULL;
    if (scarce && target < room * SCARCE_FILL / FULL)
        target = room * SCARCE_FILL / FULL;
    const size_t used = keep_first(entries, work, work->keys, target - sample);
    keep_first(entries, work, work->values, noise ? sample : target - used);
    if (!gather(self, DROPPED, true, work) || !add_gathered(self, work)) {
        for (size_t entry = 0; entry < count; entry++)
            flags[entry] &= ~DROPPED;
        return false;
    }
    for (size_t entry = 0, kept = 0; entry < count; entry++) {
        work->sizes[kept] = work->sizes[entry];
        kept += flags[entry] < DROPPED;
    }
    compact_entries(entries, false, false, SIZE_MAX, most);
    return true;
}

/* The size that `rank` others come before, largest first. Sizes sort as their bits do. */
static double size_of_rank(Work *work, const double *sizes, size_t count, size_t rank) {
    for (size_t i = 0; i < count; i++)
        work->items[i] = (Ranked){from_double(sizes[i]), 1};
    return as_double(first_key_left_out(work->items, count, rank));
}

static double typical_cell(const Summary *self, Work *work) {
    const Matrix *matrix = self->state.matrix;
    const Cells *cells = self->cells;
    const size_t count = smaller(NOISE_CELLS, matrix->layout.table.width);
    double *sizes = (double *)work->keys;
    convert_counters(work->values, 8,
                     (const char *)cells->data + (cell_count(matrix) - count) * cells->width,
                     cells->width, count);
    for (size_t i = 0; i < count; i++)
        sizes[i] = size_of(work->values[i], matrix->real);
    return size_of_rank(work, sizes, count, count - 1 - count / 2);
}

static void set_pace(Summary *self, Work *work, double noise) {
    const Matrix *matrix = self->state.matrix;
    const size_t count = self->entries.count, size = self->entries.size,
                 room = room_for(matrix, false);
    Pace *pace = &self->cells->pace;
    pace->threshold = pace->certain = noise, pace->allowance = 0, pace->due = pace->tick + count;
    if (count) {
        const size_t rank = count * (room * (AFTER_UPDATES - SAMPLE) / FULL) / size;
        const double least = 2 * size > room
                                 ? size_of_rank(work, work->sizes, count, smaller(rank, count - 1))
                                 : noise;
        const double last = size_of_rank(work, work->sizes, count,
                                         smaller(matrix->budget / BYTES_PER_RANK, count) - 1);
        pace->threshold = fmax(fmin(last / ADMISSION_ODDS, least * LEAST_ODDS), noise);
        pace->certain = fmax(least, noise);
    }
    double largest = 0;
    uint64_t sum = 0; /* In whole parts of the largest, it is the same in any order. */
    for (size_t entry = 0; entry < count; entry++)
        largest = work->sizes[entry] > largest ? work->sizes[entry] : largest;
    if (1e-290 < largest && largest < 1e290) {
        const double scale = 0x1p30 / largest, total = total_size(self);
        for (size_t entry = 0; entry < count; entry++)
            sum += (uint64_t)(int64_t)(work->sizes[entry] * scale);
        const double held =
            fmax((double)sum / scale, NOISES_IN_A_CELL * noise * matrix->layout.table.width);
        pace->allowance = total ? fmin(held, total / 2) : held;
    }
}

bool evict_to(Summary *self, size_t target, size_t room) {
    Work work;
    if (!start_work(self, &work))
        return false;
    const bool done = measure(self, &work) && evict(self, &work, target, 0, largest_block(room));
    PyMem_RawFree(work.items);
    return done;
}

static bool review_with(Summary *self, size_t fill, Work *work) {
    const Matrix *matrix = self->state.matrix;
    const size_t room = room_for(matrix, false);
    if (self->cells && !cancel(self, work))
        return false;
    if (!self->cells && self->entries.size <= room_for(matrix, true))
        return true;
    if ((!self->cells && !open_table(self)) || !measure(self, work))
        return false;
    const double noise = NOISE_SHARE * typical_cell(self, work);
    if (self->entries.size > room && !evict(self, work, room * fill / FULL,
                                            fill == AFTER_UPDATES ? noise : 0, largest_block(room)))
        return false;
    set_pace(self, work, noise);
    return true;
}

bool review(Summary *self, size_t fill) {
    const Matrix *matrix = self->state.matrix;
    Work work;
    if (self->cells || self->entries.size > room_for(matrix, true)) {
        if (!start_work(self, &work))
            return false;
        const bool done = review_with(self, fill, &work);
        PyMem_RawFree(work.items);
        if (!done)
            return false;
    }
    trim(self);
    return true;
}

bool rebalance(Summary *self) {
    Work work;
    if (!start_work(self, &work))
        return false;
    bool done = measure(self, &work);
    for (size_t i = 0; done && i < work.count; i++)
        work.values[i] = -work.values[i];
    done = done && add_gathered(self, &work);
    for (size_t i = 0; done && i < work.count; i++)
        self->entries.pairs[work.numbers[i]].count -= work.values[i];
    PyMem_RawFree(work.items);
    return done;
}
