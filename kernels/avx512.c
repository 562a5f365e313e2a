#ifdef __x86_64__
#define LANES 8
#define NAME "avx512"
#define TABLE avx512_kernels
#define NATIVE(name) _mm512_##name##_pd
#define WIDEN_BYTES _mm512_cvtepu8_epi64
#define TARGET "avx512f,avx512dq,avx512vl,avx2,fma"
#define SINGLES avx512_singles
#include "instance.h"
#endif
