/* Peeling, and the renumbering of cells before it. */
#pragma once

#include "../engine.h"

size_t renumber(const Slot *, size_t count, uint32_t *index, size_t places, Slot *renumbered,
                uint32_t *cells);
bool peel(const Columns *, Value *residual, size_t size, unsigned least, bool real, Value *values,
          uint16_t *own_cells);
