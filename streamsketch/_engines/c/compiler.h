/* All that only GCC and Clang accept, each beside its fallback in ISO C11. Other compilers get the
   fallbacks, and defining STREAMSKETCH_PLAIN_C selects them anywhere. No result depends on which.
 */
#pragma once

#include <stdint.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the native engine needs a little-endian machine"
#endif

#if SIZE_MAX < UINT64_MAX
#error "the native engine needs a 64-bit machine"
#endif

#if defined(__GNUC__) && !defined(STREAMSKETCH_PLAIN_C)

/* Loops are inlined into each vector path, where their `real` flag becomes a constant. */
#define INLINE static inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(times) PRAGMA(GCC unroll times)
#define PREFETCH __builtin_prefetch
#define KEEP_IN_REGISTER(variable) __asm__("" : "+r"(variable))

/* Makes a typedef a vector. Code that uses it has a plain loop for where it is not defined. */
#define VECTOR(bytes, alignment) __attribute__((vector_size(bytes), aligned(alignment), may_alias))

/* Where these are not defined, there is only the baseline path. */
#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw")))
#define CPU_SUPPORTS __builtin_cpu_supports
#endif

/* Keep one function, or the rest of a file, from being vectorised. */
#ifdef __clang__
#define SCALAR
#define SCALAR_FILE
#else
#define SCALAR __attribute__((optimize("no-tree-vectorize")))
#define SCALAR_FILE PRAGMA(GCC optimize("no-tree-vectorize"))
#endif

/* Both take a word that is not zero. */
#define leading_zeros __builtin_clz
#define trailing_zeros __builtin_ctz

#else

#define INLINE static inline
#define NOINLINE
#define UNROLL(times)
#define PREFETCH no_prefetch
#define KEEP_IN_REGISTER(variable) (void)(variable)
#define SCALAR
#define SCALAR_FILE

INLINE void no_prefetch(const void *address, ...) {
    (void)address;
}

INLINE int leading_zeros(uint32_t word) {
    int count = 0;
    while (!(word << count >> 31))
        count++;
    return count;
}

INLINE int trailing_zeros(uint32_t word) {
    int count = 0;
    while (!(word >> count & 1))
        count++;
    return count;
}

#endif
