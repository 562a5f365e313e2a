/* The kernels for one instruction set and one precision. The including file defines LANES and TABLE, and
 * on x86 TARGET, which tells the compiler of the instructions, and NATIVE and WIDEN_*, which name intrinsics.
 * For single precision it defines SINGLE. For double it defines NAME, and SINGLES as the name of the other's table. */
#include <fenv.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#ifdef NATIVE
#include <immintrin.h>
#endif

#include "kernels.h"
#include "pool.h"

#define PRAGMA_TEXT(text) _Pragma(#text)
#define PRAGMA(text) PRAGMA_TEXT(text)
#if defined(TARGET) && defined(__clang__)
PRAGMA(clang attribute push(__attribute__((target(TARGET))), apply_to = function))
#elif defined(TARGET)
PRAGMA(GCC target(TARGET))
#endif

#include "vector.h"

#include "row.h"

#include "combine.h"
#include "rough.h"

#include "product.h"
#include "recurrence.h"

#include "sweep.h"
#include "transfer.h"

#ifndef SINGLE
#include "wide.h"

#include "band.h"

#include "panel.h"
#include "options.h"

#include "bellman.h"
#include "flows.h"

#include "ticks.h"

#include "march.h"
#endif

#if defined(TARGET) && defined(__clang__)
#pragma clang attribute pop
#endif

#define CYCLE_KERNELS \
    {product, transposed_product, sweep, transposed_sweep, restrict_residual, sum_residual, prolong, rescale, lift, \
     coarsen, cancel_flux, term_sums, widen, round_off, combine, add_correction}

#ifdef SINGLE
const CycleKernels TABLE = CYCLE_KERNELS;
#else
extern const CycleKernels SINGLES;
static const CycleKernels doubles = CYCLE_KERNELS;
const Kernels TABLE = {NAME, {&doubles, &SINGLES}, bellman, uniformize, march, imbalance, count_peaks,
                       eliminate, balance, substitute, transposed_substitute};
#endif
