/* Three ways to solve x[i] = known[i] + sum over near terms of gain[t][i] x[i + offset[t]] along a chunk of a row.
 *
 * A prefix scan serves if the only near link is to the entry just written. Where axes are short, several links are
 * near. A few Jacobi passes in vectors then come close, and going entry by entry is exact. */

typedef struct {
    vec known[BATCH], gain[MAX_TERMS][BATCH];
} Recurrence;

/* One round of Sklansky's (1960) scan: in each group of 2 k lanes, the later half takes in the earlier one.
 * Only the last rounds cross 128 bits, which is slow on some processors. */
#define SCAN_STEP(k)                                                   \
    if (direction > 0) {                                               \
        known += HALVES(splat(0), gain, k) * HALF_ENDS(known, k);      \
        gain = HALVES(gain, gain * HALF_ENDS(gain, k), k);             \
    } else {                                                           \
        known += HALVES(gain, splat(0), k) * HALF_STARTS(known, k);    \
        gain = HALVES(gain * HALF_STARTS(gain, k), gain, k);           \
    }

/* Early processors with AVX2 shuffle slowly between a vector's halves. So each half is scanned, and finished, on its own. */
#ifdef SPLIT_VECTORS
#define SCANNED (LANES / 2)
#else
#define SCANNED LANES
#endif
typedef real strip __attribute__((vector_size(sizeof(real) * SCANNED)));
typedef union {
    vec whole;
    strip strips[LANES / SCANNED];
} Strips;

INLINE strip repeated(real value) { return value - (strip){0}; }

/* `last` is the entry just written, in every lane. */
INLINE void scan_chunk(const vec *knowns, const vec *gains, const int count, const int direction, strip *last, real *x) {
    strip carry = *last;
    UNROLL for (int step = 0; step < count; step++) {
        int u = direction > 0 ? step : count - 1 - step;
        vec known = knowns[u], gain = gains[u];
        SCAN_STEP(1)
#if SCANNED > 2
        SCAN_STEP(2)
#endif
#if SCANNED > 4
        SCAN_STEP(4)
#endif
#if SCANNED > 8
        SCAN_STEP(8)
#endif
        Strips knowns = {known}, gains = {gain};
        UNROLL for (int n = 0; n < LANES / SCANNED; n++) {
            int p = direction > 0 ? n : LANES / SCANNED - 1 - n;
            strip done = knowns.strips[p] + gains.strips[p] * carry;
            memcpy(x + u * LANES + p * SCANNED, &done, sizeof done);
            /* Not read from `done`, so that the next carry waits for one operation alone. */
            const int end = direction > 0 ? SCANNED - 1 : 0;
            carry = repeated(knowns.strips[p][end]) + repeated(gains.strips[p][end]) * carry;
        }
    }
    *last = carry;
}

/* The n entries at x. If `chained`, the last near term links to the entry just written, which then stays in a
 * register: its latency is what bounds this loop. */
INLINE void step_chunk(const Row *row, const Recurrence *next, const int nears, const int chained, int n,
                       const int direction, real *x) {
    const real *known = (const real *)next->known, *gain = (const real *)next->gain;
    int j = direction > 0 ? 0 : n - 1;
    real previous = chained ? x[j - direction] : 0;
    for (int left = n; left > 0; left--, j += direction) {
        real value = known[j];
        for (int t = 0; t < nears - chained; t++) value += gain[t * CHUNK + j] * x[j + row->near[t].offset];
        if (chained) value += gain[(nears - 1) * CHUNK + j] * previous;
        x[j] = previous = value;
    }
}

INLINE void step_towards(const Row *row, const Recurrence *next, int n, const int direction, real *x) {
    int nears = row->nears, chained = row->near[nears - 1].offset == -direction;
    if (chained && nears == 2) step_chunk(row, next, 2, 1, n, direction, x);
    else if (chained && nears == 3) step_chunk(row, next, 3, 1, n, direction, x);
    else if (chained) step_chunk(row, next, nears, 1, n, direction, x);
    else step_chunk(row, next, nears, 0, n, direction, x);
}

/* Not inlined: its many copies would take longer to compile than all else. */
static __attribute__((noinline)) void step_entries(const Row *row, const Recurrence *next, int n, int direction, real *x) {
    if (direction > 0) step_towards(row, next, n, 1, x);
    else step_towards(row, next, n, -1, x);
}

/* A pass waits for the stores of the one before. With few links or short vectors, going entry by entry is quicker. */
INLINE int passes_pay(int nears) { return nears * LANES > 16; }

/* Each pass leaves out the paths with one more near move, so most moves must be of other kinds. */
#define MOST_NEAR_SHARE 0.6

/* Judged by the chunk's vector u. */
INLINE int soon_forgets(const Row *row, const Recurrence *next, int u) {
    vec gains = splat(0);
    for (int t = 0; t < row->nears; t++) gains += next->gain[t][u];
    return sum_of_lanes(gains) < (real)(MOST_NEAR_SHARE * LANES);
}

INLINE void pass_chunk(const Row *row, const Recurrence *next, const int count, int passes, real *x) {
    const int nears = row->nears;
    for (int pass = 0; pass < passes; pass++) {
        vec value[BATCH];
        UNROLL for (int u = 0; u < count; u++) value[u] = next->known[u];
        for (int t = 0; t < nears; t++) {
            const real *linked = x + row->near[t].offset;
            UNROLL for (int u = 0; u < count; u++) value[u] += next->gain[t][u] * load(linked + u * LANES);
        }
        UNROLL for (int u = 0; u < count; u++) store(x + u * LANES, value[u]);
    }
}
