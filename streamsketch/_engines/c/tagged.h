/* Python's dates, times, durations and UUIDs as a tag and words. None of this runs a user's code.
 */
#pragma once

#include "binding.h"

typedef struct {
    int tag, count;
    uint64_t words[2];
} Tagged;

/* Call once, as the module is imported. */
bool prepare_tagged(void);

/* Returns false, with no exception set, for any other object. Subclasses are other objects. */
bool read_tagged(PyObject *object, Tagged *out);

/* An exact datetime as microseconds since 1970: in UTC if it has a zone, else on its own clock.
   Returns false, with no exception set, for another object or a zone that is written in Python. */
bool read_datetime(PyObject *object, int64_t *microseconds, bool *zoned);

/* Whether a datetime's `fold` is set, which its local microseconds cannot show. */
bool is_second_of_two(PyObject *datetime);

/* Days since 1970, counted in years that start in March, so that a leap day comes last. */
INLINE int64_t days_since_1970(unsigned year, unsigned month, unsigned day) {
    const unsigned years = year - (month < 3);
    const unsigned in_year = (153 * (month < 3 ? month + 9 : month - 3) + 2) / 5 + day - 1;
    return (int64_t)(365 * years + years / 4 - years / 100 + years / 400 + in_year) - 719468;
}
