#ifdef __x86_64__
#define SINGLE
#define LANES 16
#define TABLE avx512_singles
#define NATIVE(name) _mm512_##name##_ps
#define WIDEN_BYTES _mm512_cvtepu8_epi32
#define WIDEN_HALVES(halves) _mm512_cvtepu16_epi32((__m256i)halves)
#define TARGET "avx512f,avx512dq,avx512vl,avx2,fma"
#include "instance.h"
#endif
