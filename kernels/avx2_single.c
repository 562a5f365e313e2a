#ifdef __x86_64__
#define SINGLE
#define LANES 8
#define TABLE avx2_singles
#define NATIVE(name) _mm256_##name##_ps
#define WIDEN_BYTES _mm256_cvtepu8_epi32
#define WIDEN_HALVES(halves) _mm256_cvtepu16_epi32((__m128i)halves)
#define SPLIT_VECTORS
#define TARGET "avx2,fma"
#include "instance.h"
#endif
