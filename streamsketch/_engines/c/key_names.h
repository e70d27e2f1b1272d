/* The name of a Python object that is a key. _keys/names.py is the specification. */
#pragma once

#include "binding.h"

/* The forms of a name. Those of integers are their marks. */
enum { TEXT_NAME = 2, BYTES_NAME, TUPLE_NAME, TAGGED_NAME };

/* The form and the name of a key that `read_key` accepts. Returns the name's length, and writes
   the name only if that is at most `room`. Runs no user's code.
   Returns -1, with an exception set, if memory runs out. */
Py_ssize_t write_name(PyObject *key, uint8_t *form, uint8_t *out, size_t room);

/* The highest tag in a name, as far as it can be read, or 0 if it has none. */
int highest_tag(uint8_t form, const uint8_t *name, size_t length);
