/* The times of events, as microseconds since 1970. _inputs/iso.py and _inputs/times.py are the
   specification. None of this runs a user's code. */
#pragma once

#include "binding.h"

/* An instant, a time without a zone, and anything that Python must read or refuse. */
enum { ABSOLUTE_TIME, LOCAL_TIME, NO_TIME };

static const int64_t SECOND = 1000000, FIRST_SECOND = -62135596800, END_SECOND = 253402300800;

/* Whether it is in the years 1 to 9999. */
INLINE bool is_in_range(int64_t time) {
    return time >= FIRST_SECOND * SECOND && time < END_SECOND * SECOND;
}

INLINE int64_t tick_length(int64_t per_second) {
    return per_second == 1 ? SECOND : per_second == 1000 ? 1000 : 1;
}

/* These two take a number in a unit of which `per_second` make a second. */
INLINE bool time_of_ticks(int64_t ticks, int64_t per_second, int64_t *time) {
    if (per_second > SECOND) { /* The ends of the range stand for infinity and NaT. */
        *time = ticks / 1000 - (ticks % 1000 < 0);
        return ticks > -INT64_MAX && ticks < INT64_MAX;
    }
    if (ticks < FIRST_SECOND * per_second || ticks >= END_SECOND * per_second)
        return false;
    return *time = ticks * tick_length(per_second), true;
}

INLINE bool time_of_float(double ticks, int64_t per_second, int64_t *time) {
    if (!(ticks > -0x1p63 && ticks < 0x1p63))
        return false;
    const int64_t whole = (int64_t)ticks - ((double)(int64_t)ticks > ticks);
    const int64_t length = tick_length(per_second);
    /* Adding 2**52 rounds to the nearest integer, and a tie to the even one. */
    const int64_t rest = (int64_t)((ticks - (double)whole) * length + 0x1p52) - (1LL << 52);
    return time_of_ticks(whole, per_second, time) &&
           (*time += rest < length ? rest : length - 1, true);
}

/* An int or a float, a datetime, or ISO 8601 text.
   Returns one of the marks above, and sets no exception. The time is in the years 1 to 9999. */
int read_event_time(PyObject *object, int64_t per_second, int64_t *time);

extern PyMethodDef time_functions[];
