#ifdef __x86_64__
#define LANES 4
#define NAME "avx2"
#define TABLE avx2_kernels
#define NATIVE(name) _mm256_##name##_pd
#define WIDEN_BYTES _mm256_cvtepu8_epi64
#define SPLIT_VECTORS
#define TARGET "avx2,fma"
#define SINGLES avx2_singles
#include "instance.h"
#endif
