/* The decoder's loops, compiled once for each instruction set. */
#include "decoder.h"

#include "../dispatch.h"
#include "scores.h"
#include "search.h"
#include "statistics.h"
#include "step.h"

#define DEFINE_DECODER(name, target)                                                               \
    target static void name##_peaks(const PrefixTable *table, const Value *cells, bool real,       \
                                    double *out) {                                                 \
        real ? find_peaks(table, cells, true, out) : find_peaks(table, cells, false, out);         \
    }                                                                                              \
    target static Noise name##_noise(const Sample *sample, bool real) {                            \
        return real ? find_noise(sample, true) : find_noise(sample, false);                        \
    }                                                                                              \
    target static void name##_bins(const Sample *all, double scale, bool real, uint8_t *bins,      \
                                   int64_t *counts) {                                              \
        real ? find_bins(all, scale, true, bins, counts)                                           \
             : find_bins(all, scale, false, bins, counts);                                         \
    }                                                                                              \
    target static void name##_huber(const PrefixTable *table, const Value *cells,                  \
                                    const PrefixKeys *keys, const Huber *huber, bool real,         \
                                    double *out) {                                                 \
        real ? score_keys(table, cells, keys, huber, true, out)                                    \
             : score_keys(table, cells, keys, huber, false, out);                                  \
    }                                                                                              \
    target static double name##_step(const PrefixTable *table, Value *cells,                       \
                                     const PrefixKeys *keys, const Step *step, bool real,          \
                                     Value *values) {                                              \
        return real ? step_keys(table, cells, keys, step, true, values)                            \
                    : step_keys(table, cells, keys, step, false, values);                          \
    }                                                                                              \
    target static size_t name##_search(const PrefixTable *table, const Search *search,             \
                                       uint64_t *out) {                                            \
        return search_tree(table, search, out);                                                    \
    }                                                                                              \
    target static void name##_prove(const PrefixTable *table, const Proof *proof, int32_t *totals, \
                                    int32_t *surpluses) {                                          \
        prove_paths(table, proof, totals, surpluses);                                              \
    }                                                                                              \
    static const Decoder name = {name##_peaks, name##_noise,  name##_bins, name##_huber,           \
                                 name##_step,  name##_search, name##_prove};

FOR_EACH_PATH(DEFINE_DECODER)

const Decoder *decoder(void) {
    return IN_USE;
}

void spread_gains(const uint8_t *bins, size_t count, const int8_t *gains, int8_t *out) {
    int8_t pairs[UINT8_MAX + 1][2] = {0};
    for (size_t bin = 0; bin < BINS; bin++)
        pairs[bin][0] = gains[bin], pairs[bin][1] = gains[BINS - 1 - bin];
    UNROLL(4)
    for (size_t i = 0; i < count; i++)
        memcpy(out + 2 * i, pairs[bins[i]], 2);
}
