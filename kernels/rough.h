/* Reading and writing the `Rough` vectors of kernels.h. */

INLINE uint16_t upper_half(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (uint16_t)((bits + 0x8000) >> 16);
}

INLINE float from_half(uint16_t half) {
    uint32_t bits = (uint32_t)half << 16;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Never in double precision, as the compiler then knows. */
INLINE int in_halves(Rough v) { return sizeof(real) == sizeof(float) && v.halves; }

INLINE real rough_at(Rough v, int64_t i) {
    return in_halves(v) ? from_half(((const uint16_t *)v.entries)[i]) : ((const real *)v.entries)[i];
}

INLINE vec load_rough(Rough v, int64_t i) {
#ifdef SINGLE
    typedef uint32_t words __attribute__((vector_size(sizeof(vec))));
    uint16_t halves __attribute__((vector_size(sizeof(vec) / 2)));
    if (v.halves) {
        memcpy(&halves, (const uint16_t *)v.entries + i, sizeof halves);
#ifdef WIDEN_HALVES
        return (vec)((words)WIDEN_HALVES(halves) << 16);
#else
        return (vec)(__builtin_convertvector(halves, words) << 16);
#endif
    }
#endif
    return load((const real *)v.entries + i);
}

INLINE void fetch_rough(Rough v, int64_t i, const int count, const int direction) {
    if (in_halves(v)) fetch((const uint16_t *)v.entries, i, count, direction);
    else fetch((const real *)v.entries, i, count, direction);
}

/* to = constant + n entries from i on. */
INLINE void put_rough(real *to, int64_t n, real constant, Rough from, int64_t i) {
    int64_t k = 0;
    for (; k + LANES <= n; k += LANES) fetch_rough(from, i + k, 1, 1), store(to + k, constant + load_rough(from, i + k));
    for (; k < n; k++) to[k] = constant + rough_at(from, i + k);
}

/* to = base + n entries of a mixture, from i on. `base` may be NULL, and `to` may lie in one of the vectors. */
INLINE void put_mixture(real *to, int64_t n, const real *base, const Mixture *of, int64_t i) {
    int64_t k = 0;
    for (; k + LANES <= n; k += LANES) {
        vec sum = base ? load(base + k) : splat(0);
        for (int m = 0; m < of->count; m++) {
            const real *vector = of->vectors[m];
            fetch(vector, i + k, 1, 1);
            sum += (real)of->shares[m] * load(vector + i + k);
        }
        store(to + k, sum);
    }
    for (; k < n; k++) {
        real sum = base ? base[k] : 0;
        for (int m = 0; m < of->count; m++) sum += (real)of->shares[m] * ((const real *)of->vectors[m])[i + k];
        to[k] = sum;
    }
}

typedef struct {
    int64_t size;
    Rough rough;
    real *full;
    Mixture mixture;
} RoughTask;

static void widen_part(void *task, int part, int parts) {
    const RoughTask *t = task;
    int64_t i = part_start(t->size, part, parts);
    put_rough(t->full + i, part_start(t->size, part + 1, parts) - i, 0, t->rough, i);
}

static void widen(int64_t size, Rough from, void *to) {
    RoughTask task = {size, from, .full = to};
    share(parts_for(size, MAX_THREADS), widen_part, &task);
}

static void round_part(void *task, int part, int parts) {
    const RoughTask *t = task;
    int64_t end = part_start(t->size, part + 1, parts);
    for (int64_t i = part_start(t->size, part, parts); i < end; i += SPAN) {
        real sums[SPAN];
        int64_t n = at_most(SPAN, end - i);
        uint16_t *halves = t->rough.entries;
        put_mixture(in_halves(t->rough) ? sums : (real *)t->rough.entries + i, n, NULL, &t->mixture, i);
        if (in_halves(t->rough)) for (int64_t k = 0; k < n; k++) halves[i + k] = upper_half(sums[k]);
    }
}

static void round_off(int64_t size, Mixture from, Rough to) {
    RoughTask task = {size, to, .mixture = from};
    share(parts_for(size, MAX_THREADS), round_part, &task);
}
