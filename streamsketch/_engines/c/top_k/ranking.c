#include "ranking.h"

#include "../state.h"

enum { FEW = 32 }; /* So many are sorted fastest by insertion. */

INLINE bool comes_first(const Listed *a, const Listed *b) {
    return (a->size > b->size) | ((a->size == b->size) & (a->fingerprint < b->fingerprint));
}

static int compare(const void *a, const void *b) {
    return comes_first(b, a) - comes_first(a, b);
}

void sort_first(Listed *items, size_t count, size_t k) {
    Ranked *ranked = (Ranked *)(items + count);
    if (k < count && count > FEW) {
        size_t kept = 0, above = 0, ties = 0;
        for (size_t i = 0; i < count; i++)
            ranked[i] = (Ranked){items[i].size, 1};
        const uint64_t size = first_key_left_out(ranked, count, k - 1);
        for (size_t i = 0; i < count; i++) {
            ranked[ties] = (Ranked){~items[i].fingerprint, 1};
            ties += items[i].size == size, above += items[i].size > size;
        }
        const Listed last = {size, ~first_key_left_out(ranked, ties, k - above - 1), 0};
        for (size_t i = 0; i < count; i++) {
            const Listed item = items[i];
            items[kept] = item;
            kept += !comes_first(&last, &item);
        }
        count = kept;
    }
    if (count > FEW)
        qsort(items, count, sizeof *items, compare);
    for (size_t i = 1; count <= FEW && i < count; i++) {
        const Listed next = items[i];
        size_t at = i;
        for (; at && comes_first(&next, &items[at - 1]); at--)
            items[at] = items[at - 1];
        items[at] = next;
    }
}

/* In the order of the magnitudes, for floats too. */
INLINE uint64_t size_bits(Value value, bool real) {
    return negate_if(value, -(value >> 63), real);
}

/* The twin of `choose` in _top_k/listing.py. `least` is a size in bits, and above zero. */
FUNCTION_WITH_BUFFERS(choose_largest) {
    Py_buffer *keys = buffers++, *all_values = buffers++, *all_margins = buffers++,
              *out = buffers++;
    unsigned long long least;
    int sign, real;
    if (!PyArg_ParseTuple(args, "y*y*y*Kipw*", keys, all_values, all_margins, &least, &sign, &real,
                          out))
        return NULL;
    const size_t count = keys->len / 8, k = out->len / 8;
    if (!require(holds(keys, count, 8) && holds(all_values, count, 8) &&
                 holds(all_margins, count, 8) && holds(out, k, 8)))
        return NULL;
    Listed *items = PyMem_RawMalloc(count * sizeof(RoomToSort));
    if (!items)
        return PyErr_NoMemory();
    const Value *values = all_values->buf;
    const double *margins = all_margins->buf;
    size_t wanted = 0;
    for (size_t i = 0; i < count; i++) {
        const Listed item = {size_bits(values[i], real), ((const uint64_t *)keys->buf)[i], i};
        items[wanted] = item;
        wanted += item.size >= least && sign != (values[i] >> 63 ? 1 : -1);
    }
    if (k)
        sort_first(items, wanted, k);
    const size_t listed = smaller(k, wanted);
    int64_t *rows = out->buf;
    for (size_t i = 0; i < listed; i++)
        rows[i] = (int64_t)items[i].entry;
    bool *is_listed = memset(items, 0, count * sizeof(bool));
    for (size_t i = 0; i < listed; i++)
        is_listed[rows[i]] = true;
    double most = 0;
    for (size_t i = 0; i < count; i++) {
        const double value = as_number(values[i], real);
        const double reach = (sign ? value * sign : fabs(value)) + margins[i];
        most = reach > most && !is_listed[i] ? reach : most;
    }
    PyMem_RawFree(items);
    return Py_BuildValue("nd", (Py_ssize_t)listed, most);
}

typedef struct {
    const Value *values, *counts;
    Value *moves;
    double error, reach, fewest;
    int real;
} Shrinking;

/* A key's reading in the table, in standard errors and toward its count. False unless it is small.
 */
INLINE bool small_part(const Shrinking *job, size_t row, double *part, double *sign) {
    const double count = as_number(job->counts[row], job->real);
    const Value rest =
        plus(job->values[row], negate_if(job->counts[row], -1, job->real), job->real);
    *sign = (count > 0) - (count < 0);
    *part = as_number(rest, job->real) / job->error * *sign;
    return fabs(*part) < job->reach && *sign != 0;
}

static void shrink_band(const Shrinking *job, const Listed *band, size_t count) {
    double part, sign, members = 0, sum = 0, squares = 0;
    for (size_t i = 0; i < count; i++)
        if (small_part(job, band[i].entry, &part, &sign))
            members++, sum += part;
    if (members < (double)count / 2 || members < job->fewest)
        return;
    const double mean = sum / members;
    for (size_t i = 0; i < count; i++)
        if (small_part(job, band[i].entry, &part, &sign))
            squares += (part - mean) * (part - mean);
    const double share = fmin((members - 3) / (squares + 1e-9), 1);
    for (size_t i = 0; i < count; i++)
        if (small_part(job, band[i].entry, &part, &sign)) {
            const double move = -job->error * share * (part - mean) * sign;
            job->moves[band[i].entry] = job->real ? from_double(move) : (Value)(int64_t)rint(move);
        }
}

/* The twin of `_in_bands` in _top_k/shrinkage.py. The moves start as zeros. */
FUNCTION_WITH_BUFFERS(shrink_in_bands) {
    Py_buffer *values = buffers++, *counts = buffers++, *moves = buffers++;
    Shrinking job;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(args, "y*y*dnddpw*", values, counts, &job.error, &width, &job.reach,
                          &job.fewest, &job.real, moves))
        return NULL;
    const size_t count = values->len / 8;
    if (!require(holds(values, count, 8) && holds(counts, count, 8) && holds(moves, count, 8) &&
                 count < UINT32_MAX && width > 0 &&
                 (job.real || fabs(job.error * job.reach) < 0x1p60)))
        return NULL;
    job.values = values->buf, job.counts = counts->buf, job.moves = moves->buf;
    Listed *items = PyMem_RawMalloc(count * sizeof(RoomToSort));
    if (!items)
        return PyErr_NoMemory();
    for (size_t i = 0; i < count; i++)
        items[i] = (Listed){~size_bits(job.counts[i], job.real), i, i};
    sort_first(items, count, count);
    const size_t bands = (count + width - 1) / width;
    for (size_t band = 0, start = 0, end; band < bands; band++, start = end) {
        end = ((band + 1) * count + bands - 1) / bands;
        shrink_band(&job, items + start, end - start);
    }
    PyMem_RawFree(items);
    Py_RETURN_NONE;
}

PyMethodDef ranking_functions[] = {FUNCTION(choose_largest), FUNCTION(shrink_in_bands), {0}};
