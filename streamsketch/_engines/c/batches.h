/* `update_many` on short lists or arrays, where Python's own checks would cost more than the keys.
   It takes only what it can check in full, and declines the rest. */
#pragma once

#include "arguments.h"

int try_batch(Core *, const Matrix *, const Arguments *);
