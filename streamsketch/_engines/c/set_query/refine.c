/* The functions of refinement, with their loops compiled once for each instruction set. */
#include "refine.h"

#include "reweight.h"
#include "scales.h"

typedef struct {
    bool (*best_scale)(const Trial *, double *best);
    int (*reweight)(const Reweighting *, double *scales);
} Loops;

#define DEFINE_LOOPS(name, target)                                                                 \
    target static bool name##_best_scale(const Trial *trial, double *best) {                       \
        return best_scale(trial, best);                                                            \
    }                                                                                              \
    target static int name##_reweight(const Reweighting *job, double *scales) {                    \
        return job->real ? reweight(job, true, scales) : reweight(job, false, scales);             \
    }                                                                                              \
    static const Loops name = {name##_best_scale, name##_reweight};

FOR_EACH_PATH(DEFINE_LOOPS)

FUNCTION_WITH_BUFFERS(untouched) {
    Py_buffer *cells = buffers++, *touched = buffers++, *out = buffers++;
    int shift;
    if (!PyArg_ParseTuple(args, "y*y*iw*", cells, touched, &shift, out) ||
        !require(0 <= shift && shift < 32))
        return NULL;
    const size_t size = cells->len / 8, count = touched->len / 4,
                 between = ((size_t)1 << shift) - 1;
    const size_t places = (size + between) >> shift;
    if (!require(holds(cells, size, 8) && holds(touched, count, 4) && holds(out, places, 8)))
        return NULL;
    uint8_t *taken = calloc(places + 1, 1);
    if (!taken)
        return PyErr_NoMemory();
    for (const uint32_t *cell = touched->buf, *end = cell + count; cell < end; cell++)
        taken[*cell < size && !(*cell & between) ? *cell >> shift : places] = true;
    const Value *from = cells->buf;
    Value *restrict to = out->buf;
    size_t kept = 0;
    UNROLL(4)
    for (size_t i = 0; i < places; i++) {
        to[kept] = from[i * (between + 1)];
        kept += 1 - taken[i];
    }
    free(taken);
    return PyLong_FromSize_t(kept);
}

INLINE void resample(const Value *noise, size_t size, const uint32_t *draws, size_t count,
                     bool real, Value *restrict out) {
    for (size_t i = 0; i < count; i++) {
        const uint64_t place = (uint64_t)(draws[i] & INT32_MAX) * size >> 31;
        out[i] = negate_if(noise[place], -(uint64_t)(draws[i] >> 31), real);
    }
}

FUNCTION_WITH_BUFFERS(resample) {
    Py_buffer *noise = buffers++, *draws = buffers++, *out = buffers++;
    int real;
    if (!PyArg_ParseTuple(args, "y*py*w*", noise, &real, draws, out))
        return NULL;
    const size_t size = noise->len / 8, count = draws->len / 4;
    if (!require(size && holds(noise, size, 8) && holds(draws, count, 4) && holds(out, count, 8)))
        return NULL;
    real ? resample(noise->buf, size, draws->buf, count, true, out->buf)
         : resample(noise->buf, size, draws->buf, count, false, out->buf);
    Py_RETURN_NONE;
}

FUNCTION_WITH_BUFFERS(best_scale) {
    Py_buffer *noise = buffers++, *draws = buffers++, *choices = buffers++;
    Py_ssize_t depth;
    Trial trial;
    if (!PyArg_ParseTuple(args, "y*py*ny*", noise, &trial.real, draws, &depth, choices) ||
        !require(depth > 0 && depth <= MAX_CELLS_PER_KEY))
        return NULL;
    trial.noise = noise->buf, trial.cells = noise->len / 8;
    trial.draws = draws->buf, trial.depth = depth, trial.keys = draws->len / 4 / depth;
    trial.choices = choices->buf, trial.choice_count = choices->len / 8;
    if (!require(trial.keys && holds(noise, trial.cells, 8) &&
                 holds(draws, trial.keys * depth, 4) && holds(choices, trial.choice_count, 8)))
        return NULL;
    double best;
    return IN_USE->best_scale(&trial, &best) ? PyFloat_FromDouble(best) : PyErr_NoMemory();
}

FUNCTION_WITH_BUFFERS(reweight) {
    Py_buffer *slots = buffers++, *values = buffers++, *residual = buffers++, *replay = buffers++,
              *scales = buffers++;
    Py_ssize_t depth;
    Reweighting job;
    Effort *effort = &job.effort;
    if (!PyArg_ParseTuple(args, "y*nw*w*pdy*(iiidd)w*", slots, &depth, values, residual, &job.real,
                          &job.scale, replay, &effort->sweeps, &effort->rounds, &effort->steps,
                          &effort->tolerance, &effort->settled, scales) ||
        !to_columns(slots, depth, residual, values, &job.columns))
        return NULL;
    job.values = values->buf, job.residual = residual->buf, job.size = residual->len / 8;
    job.replay = replay->buf, job.replayed = replay->len / 8;
    if (!require(job.columns.count && effort->rounds > 0 && holds(replay, job.replayed, 8) &&
                 holds(scales, effort->rounds, 8)))
        return NULL;
    const Loops *chosen = IN_USE;
    int rounds;
    WITHOUT_GIL(job.columns.count, rounds = chosen->reweight(&job, scales->buf));
    return rounds < 0 ? PyErr_NoMemory() : PyLong_FromLong(rounds);
}

PyMethodDef refine_functions[] = {
    FUNCTION(untouched), FUNCTION(resample), FUNCTION(best_scale), FUNCTION(reweight), {0},
};
