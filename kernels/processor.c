/* What depends on the processor at hand. Login and compute nodes differ, so this is asked at run time. */
#include <stddef.h>

#include "kernels.h"

extern const Kernels portable_kernels;

#ifdef __x86_64__
#include <xmmintrin.h>

extern const Kernels avx512_kernels, avx2_kernels;

const Kernels *available_kernels(int position) {
    const Kernels *found[3];
    int count = 0;
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl"))
            found[count++] = &avx512_kernels;
        found[count++] = &avx2_kernels;
    }
    found[count++] = &portable_kernels;
    return position < count ? found[position] : NULL;
}

unsigned flush_subnormals(void) {
    const unsigned results_and_operands = 0x8040;
    unsigned state = _mm_getcsr();
    _mm_setcsr(state | results_and_operands);
    return state;
}

void restore_subnormals(unsigned state) { _mm_setcsr(state); }

#else

const Kernels *available_kernels(int position) { return position == 0 ? &portable_kernels : NULL; }

#ifdef __aarch64__

/* All of FPCR's settings are in its lower half. */
static unsigned float_control(void) {
    uint64_t state;
    __asm__ volatile("mrs %0, fpcr" : "=r"(state));
    return (unsigned)state;
}

void restore_subnormals(unsigned state) {
    /* Writing the register can stall the processor. */
    if (state != float_control()) __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)state) : "memory");
}

unsigned flush_subnormals(void) {
    const unsigned results_and_operands = 1u << 24;
    unsigned state = float_control();
    restore_subnormals(state | results_and_operands);
    return state;
}

#else

unsigned flush_subnormals(void) { return 0; }

void restore_subnormals(unsigned state) { (void)state; }

#endif
#endif
