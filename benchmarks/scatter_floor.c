/* The least that a batch update can cost: the additions alone, with cells and
 * signs given. */
#include <stddef.h>
#include <stdint.h>

void scatter(int64_t *counters, const uint32_t *cells, const int8_t *signs,
             size_t count) {
#pragma GCC unroll 4
  for (size_t i = 0; i < count; i++)
    counters[cells[i]] += signs[i];
}
