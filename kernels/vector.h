/* Vectors of LANES numbers, in the notation that GCC and Clang share. */
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")

#ifdef SINGLE
typedef float real;
typedef int32_t lane;
#else
typedef double real;
typedef int64_t lane;
#endif
typedef real vec __attribute__((vector_size(sizeof(real) * LANES)));
typedef lane lanes __attribute__((vector_size(sizeof(real) * LANES)));

INLINE vec load(const real *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(real *to, vec v) { memcpy(to, &v, sizeof v); }

/* Compilers widen bytes one by one, unless they are given the instruction. */
INLINE lanes load_bytes(const uint8_t *from) {
#ifdef WIDEN_BYTES
    __m128i bytes = {0};
    memcpy(&bytes, from, LANES);
    return (lanes)WIDEN_BYTES(bytes);
#else
    lanes wide = {0};
    UNROLL for (int k = 0; k < LANES; k++) wide[k] = from[k];
    return wide;
#endif
}

INLINE vec splat(real value) { return value - (vec){0}; }

INLINE vec either(lanes holds, vec a, vec b) { return (vec)((holds & (lanes)a) | (~holds & (lanes)b)); }

/* Both give `a` if either is a NaN. Compilers do not find the one instruction that does this by themselves. */
#ifdef NATIVE
INLINE vec larger(vec a, vec b) { return NATIVE(max)(b, a); }

INLINE vec smaller(vec a, vec b) { return NATIVE(min)(b, a); }
#else
INLINE vec larger(vec a, vec b) { return either((lanes)(a < b), b, a); }

INLINE vec smaller(vec a, vec b) { return either((lanes)(a > b), b, a); }
#endif

/* Whether every lane lies in [from, to). */
INLINE int all_within(vec v, real from, real to) {
#if defined(NATIVE) && LANES == 4
    return NATIVE(movemask)((vec)((v >= from) & (v < to))) == 15;
#elif defined(NATIVE) && LANES == 8 && !defined(SINGLE)
    return _mm512_mask_cmp_pd_mask(_mm512_cmp_pd_mask(v, splat(from), _CMP_GE_OQ), v, splat(to), _CMP_LT_OQ) == 255;
#else
    lanes holds = (lanes)(v >= from) & (lanes)(v < to);
    lane both = -1;
    UNROLL for (int k = 0; k < LANES; k++) both &= holds[k];
    return both != 0;
#endif
}

INLINE int64_t at_most(int64_t a, int64_t b) { return a < b ? a : b; }

INLINE real sum_of(const real *a, int64_t n) {
    real sum = 0;
    int64_t i = 0;
    vec sums = {0};
    for (; i + LANES <= n; i += LANES) sums += load(a + i);
    UNROLL for (int k = 0; k < LANES; k++) sum += sums[k];
    for (; i < n; i++) sum += a[i];
    return sum;
}

INLINE real dot(const real *a, const real *b, int64_t n) {
    real sum = 0;
    int64_t i = 0;
    if (n >= LANES) {
        /* Separate sums, so that no addition waits for the one before it. */
        vec parts[4] = {{0}}, sums = {0};
        for (; i + 4 * LANES <= n; i += 4 * LANES)
            UNROLL for (int u = 0; u < 4; u++) parts[u] += load(a + i + u * LANES) * load(b + i + u * LANES);
        for (; i + LANES <= n; i += LANES) sums += load(a + i) * load(b + i);
        sums += (parts[0] + parts[1]) + (parts[2] + parts[3]);
        UNROLL for (int k = 0; k < LANES; k++) sum += sums[k];
    }
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* PICK(a, b, place, k) has in lane j the lane place(j, k) of a followed by b. */
#define FOUR(place, j, k) place(j, k), place((j + 1), k), place((j + 2), k), place((j + 3), k)
#if LANES == 16
#define PLACES(place, k) FOUR(place, 0, k), FOUR(place, 4, k), FOUR(place, 8, k), FOUR(place, 12, k)
#elif LANES == 8
#define PLACES(place, k) FOUR(place, 0, k), FOUR(place, 4, k)
#elif LANES == 4
#define PLACES(place, k) FOUR(place, 0, k)
#else
#define PLACES(place, k) place(0, k), place(1, k)
#endif
#ifdef __clang__
#define PICK(a, b, place, k) __builtin_shufflevector(a, b, PLACES(place, k))
#else
#define PICK(a, b, place, k) __builtin_shuffle(a, b, (lanes){PLACES(place, k)})
#endif

#define ITSELF(j, k) (j)
#define PARTNER(j, k) (j ^ k)
#define EVERY_OTHER(j, k) (2 * j + k)
#define BY_HALF(j, k) (j & k ? j + LANES : j)
#define MIDDLE(j, k) ((j & -2 * k) + k)
#define BEFORE_MIDDLE(j, k) (MIDDLE(j, k) - 1)

#define EVENS(a, b) PICK(a, b, EVERY_OTHER, 0)
#define ODDS(a, b) PICK(a, b, EVERY_OTHER, 1)
/* Each group of 2 k lanes has its first half from a, and its second from b. */
#define HALVES(a, b, k) PICK(a, b, BY_HALF, k)
/* Each group of 2 k lanes repeats the last lane of its first half, or the first lane of its second. */
#define HALF_ENDS(a, k) PICK(a, a, BEFORE_MIDDLE, k)
#define HALF_STARTS(a, k) PICK(a, a, MIDDLE, k)

INLINE lanes lane_numbers(void) { return (lanes){PLACES(ITSELF, 0)}; }

INLINE real sum_of_lanes(vec v) {
#if LANES > 8
    v += PICK(v, v, PARTNER, 8);
#endif
#if LANES > 4
    v += PICK(v, v, PARTNER, 4);
#endif
#if LANES > 2
    v += PICK(v, v, PARTNER, 2);
#endif
    return v[0] + v[1];
}
