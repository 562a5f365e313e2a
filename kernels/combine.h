/* Passes over flat vectors, and what they find out about their result on the way. */

/* The range and the sum of the entries so far, lane by lane. */
typedef struct {
    vec low, high, sum;
} Range;

INLINE Range no_entries(void) { return (Range){splat(INFINITY), splat(-INFINITY), splat(0)}; }

INLINE Range joined(Range a, Range b) { return (Range){smaller(a.low, b.low), larger(a.high, b.high), a.sum + b.sum}; }

INLINE Range range_of(vec v) { return (Range){v, v, v}; }

INLINE void extend_range(Range *range, const real *values, int64_t n) {
    Range even = no_entries(), odd = even;
    int64_t k = 0;
    for (; k + 2 * LANES <= n; k += 2 * LANES)
        even = joined(even, range_of(load(values + k))), odd = joined(odd, range_of(load(values + k + LANES)));
    for (; k + LANES <= n; k += LANES) even = joined(even, range_of(load(values + k)));
    if (k < n && n > LANES) {
        vec v = load(values + n - LANES);
        odd = joined(odd, (Range){v, v, either(lane_numbers() < (lane)(LANES - (n - k)), splat(0), v)});
    }
    for (; k < n && n < LANES; k++) odd = joined(odd, (Range){splat(values[k]), splat(values[k]), (vec){values[k]}});
    *range = joined(*range, joined(even, odd));
}

/* A sum that is not finite makes the range infinite. */
INLINE Summary summary_of(Range range) {
    Summary summary = {INFINITY, -INFINITY, 0, 0};
    for (int k = 0; k < LANES; k++) {
        if (range.low[k] < summary.low) summary.low = range.low[k];
        if (range.high[k] > summary.high) summary.high = range.high[k];
        summary.sum += range.sum[k];
    }
    return isfinite(summary.sum) ? summary : (Summary){-INFINITY, INFINITY, summary.sum, 0};
}

INLINE Summary merged(const Summary *summaries, int parts) {
    Summary all = {INFINITY, -INFINITY, 0, 0};
    for (int part = 0; part < parts; part++) {
        all.low = fmin(all.low, summaries[part].low), all.high = fmax(all.high, summaries[part].high);
        all.sum += summaries[part].sum, all.inner += summaries[part].inner;
    }
    return all;
}

typedef struct {
    Combination of;
    Summary summaries[MAX_THREADS];
} CombineTask;

static void combine_part(void *task, int part, int parts) {
    const Combination *c = &((CombineTask *)task)->of;
    Range range = no_entries();
    double inner = 0;
    int64_t end = part_start(c->size, part + 1, parts);
    for (int64_t i = part_start(c->size, part, parts); i < end; i += SPAN) {
        int64_t n = at_most(SPAN, end - i);
        real *y = (real *)c->y + i, a = c->a, b = c->b, keep = c->keep;
        const real *u = c->u, *v = c->v, *against = c->against;
        if (u && v) for (int64_t k = 0; k < n; k++) y[k] = keep * y[k] + a * u[i + k] + b * v[i + k];
        else if (u) for (int64_t k = 0; k < n; k++) y[k] = keep * y[k] + a * u[i + k];
        extend_range(&range, y, n);
        if (against) inner += dot(y, against + i, n);
    }
    Summary summary = summary_of(range);
    ((CombineTask *)task)->summaries[part] = (Summary){summary.low, summary.high, summary.sum, inner};
}

static Summary combine(Combination of) {
    CombineTask task;
    task.of = of;
    int parts = parts_for(of.size, MAX_THREADS);
    share(parts, combine_part, &task);
    return merged(task.summaries, parts);
}

typedef struct {
    int64_t size;
    const real *delta;
    double offset, scale, *x;
} AddTask;

static void add_part(void *task, int part, int parts) {
    AddTask *t = task;
    int64_t end = part_start(t->size, part + 1, parts);
    double offset = t->offset, scale = t->scale, *restrict x = t->x;
    for (int64_t i = part_start(t->size, part, parts); i < end; i++) x[i] += scale * (t->delta[i] - offset);
}

static void add_correction(int64_t size, const void *delta, double offset, double scale, double *x) {
    AddTask task = {size, delta, offset, scale, x};
    share(parts_for(size, MAX_THREADS), add_part, &task);
}
