/* Adding integer deltas that fit 32 bits, of which a vector holds twice as many. They go to a
   sketch's own `wide` counters, or to a scratch table: 32-bit counters, in which a large batch is
   summed before it is merged, and of which the cache holds twice as many. */
#pragma once

#include "lanes.h"

/* SetQuerySketch's default depth, and the most for which blocks are kept on the stack. */
enum { USUAL_PICKS = 7, MOST_PICKS = 64 };

/* A row is seldom in cache when its turn comes, and comes faster in order than at random. That
   pays if each of its lines is to be touched twice (benchmarks/speed_batches.py). */
enum { LINE_BYTES = 64, TOUCHES_PER_LINE = 2 };

INLINE bool worth_fetching(size_t bytes, size_t touches) {
    return touches * LINE_BYTES >= bytes * TOUCHES_PER_LINE;
}

/* Memory that will be needed soon, of which the first `done` bytes have been asked for. */
typedef struct {
    const char *start;
    size_t bytes, done;
} Ahead;

INLINE void fetch(Ahead *ahead, size_t bytes) {
    const size_t goal = smaller(ahead->done + bytes, ahead->bytes);
    for (; ahead->done < goal; ahead->done += LINE_BYTES)
        PREFETCH(ahead->start + ahead->done, 0, 2);
}

/* The counters of one row of a table, and how keys are hashed to them. */
typedef struct {
    void *counters;
    bool wide;
    const uint64_t *salts;
    uint32_t width;
    size_t picks;
} Row;

INLINE void add_to_cell(Row row, uint32_t cell, int32_t value) {
    if (row.wide)
        ((Value *)row.counters)[cell] += value;
    else
        ((uint32_t *)row.counters)[cell] += value;
}

INLINE void add_run(Row row, const Run *run) {
    UNROLL(16)
    for (size_t i = 0; i < LANES; i++)
        add_to_cell(row, run->cells[i], run->values[i]);
}

/* A block has a run for each pick of its keys. With one pick it takes more keys, since a run that
   is added too soon after it is drawn has to be waited for (benchmarks/speed_batches.py). */
INLINE size_t keys_in_block(Row row) {
    return row.picks == 1 ? 2 * LANES : LANES;
}

INLINE void draw_run(Row row, Lanes lanes, size_t start, Run *block, size_t run, Draw draw) {
    if (row.picks == 1)
        draw(lanes, start + run * LANES, *row.salts, row.width - 1, block + run, 0);
    else
        draw(lanes, start, row.salts[run], row.width - row.picks + run, block, run);
}

/* The runs of one block are added between the drawing of those of the next, so that the vector
   units work while counters are fetched. Each block also asks for its share of the next row. */
INLINE void add_blocks(Row row, Lanes lanes, size_t count, Ahead ahead, Draw draw) {
    const size_t step = keys_in_block(row), runs = step / LANES * row.picks;
    const size_t share = ahead.bytes ? ahead.bytes / (count / step) + 1 : 0;
    Run blocks[2 * MOST_PICKS], *due = blocks, *next = blocks + runs;
    uint64_t salts[MOST_PICKS]; /* A copy, which no store to a counter can change. */
    row.salts = memcpy(salts, row.salts, row.picks * sizeof *salts);
    for (size_t run = 0; run < runs; run++)
        draw_run(row, lanes, 0, due, run, draw);
    for (size_t start = step; start < count; start += step) {
        UNROLL(7)
        for (size_t run = 0; run < runs; run++) {
            draw_run(row, lanes, start, next, run, draw);
            add_run(row, due + run);
        }
        fetch(&ahead, share);
        Run *const added = due;
        due = next, next = added;
    }
    for (size_t run = 0; run < runs; run++)
        add_run(row, due + run);
}

/* For keys that fill no block. The cells are those of `place`. */
INLINE void add_key(Row row, uint64_t key, int32_t delta) {
    uint32_t cells[MAX_CELLS_PER_KEY];
    UNROLL(7)
    for (size_t pick = 0; pick < row.picks; pick++) {
        const uint64_t product = key * row.salts[pick];
        const uint32_t last = row.width - row.picks + pick, drawn = cell_of(product, last + 1);
        bool taken = false;
        for (size_t earlier = 0; earlier < pick; earlier++)
            taken |= drawn == cells[earlier];
        cells[pick] = taken ? last : drawn;
        add_to_cell(row, cells[pick], negate_if(delta, mask_of(product), false));
    }
}

/* A row at a time, so that one row, not the whole table, has to stay in cache. */
INLINE void add_to_rows(Row row, size_t rows, const Batch batch, Draw draw) {
    const size_t bytes = row.width * (row.wide ? sizeof(Value) : sizeof(uint32_t));
    const size_t in_blocks =
        row.picks > MOST_PICKS ? 0 : batch.count - batch.count % keys_in_block(row);
    const size_t fetched = worth_fetching(bytes, in_blocks * row.picks) ? bytes : 0;
    fetch(&(Ahead){row.counters, fetched, 0}, fetched);
    while (rows--) {
        char *const next_row = (char *)row.counters + bytes;
        const Ahead ahead = {next_row, rows ? fetched : 0, 0};
        if (in_blocks && batch.one_delta)
            add_blocks(row, (Lanes){batch.fingerprints, NULL, true, *batch.deltas}, in_blocks,
                       ahead, draw);
        else if (in_blocks)
            add_blocks(row, (Lanes){batch.fingerprints, batch.deltas, false, 0}, in_blocks, ahead,
                       draw);
        for (size_t i = in_blocks; i < batch.count; i++)
            add_key(row, batch.fingerprints[i], delta_at(&batch, i));
        row.counters = next_row, row.salts += row.picks;
    }
}

/* Where the picks are a constant, the compiler unrolls the loops over them. */
INLINE void add_small_deltas(const Table *table, void *counters, bool wide, const Batch *batch,
                             Draw draw) {
    const uint64_t *salts = table->salts;
    const uint32_t width = table->width, picks = table->picks, rows = table->rows;
    if (picks == 1)
        add_to_rows((Row){counters, wide, salts, width, 1}, rows, *batch, draw);
    else if (picks == USUAL_PICKS)
        add_to_rows((Row){counters, wide, salts, width, USUAL_PICKS}, rows, *batch, draw);
    else
        add_to_rows((Row){counters, wide, salts, width, picks}, rows, *batch, draw);
}
