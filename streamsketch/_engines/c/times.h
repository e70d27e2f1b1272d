/* The times of events, as microseconds since 1970. _inputs/iso.py and _inputs/times.py are the
   specification. None of this runs a user's code. */
#pragma once

#include "binding.h"

/* An instant, a time without a zone, and anything that Python must read or refuse. */
enum { ABSOLUTE_TIME, LOCAL_TIME, NO_TIME };

/* An int or a float, in a unit of which `per_second` make a second; a datetime; or ISO 8601 text.
   Returns one of the marks above, and sets no exception. The time is in the years 1 to 9999. */
int read_event_time(PyObject *object, int64_t per_second, int64_t *time);

extern PyMethodDef time_functions[];
