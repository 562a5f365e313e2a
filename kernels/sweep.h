/* Gauss-Seidel sweeps, exact in their order and yet vectorized.
 *
 * A chunk of a row is done in two phases. The first applies, in vectors, all links but the near ones,
 * and leaves the recurrence x[i] = known[i] + sum over near terms of gain[t][i] x[i + offset[t]].
 * The second solves it: by a prefix scan when the only near link is to the entry just written,
 * else entry by entry.
 *
 * `direction` is a compile-time constant: 1 by rising index, -1 by falling. A sweep on Q' has no `b`.
 */

typedef struct {
    real known[CHUNK];
    real gain[MAX_TERMS][CHUNK];
} Recurrence;

typedef struct {
    const Stencil *links, *out;
    real *x;
    const real *b;
    real constant;
    real damping, least_rate, floor, discount;
    int rising;
    int at_seams; /* which of the two passes this is, when threads share the rows */
} Sweep;

INLINE void set_up_chunk(const Sweep *s, const Row *row, const Row *leaving, int64_t k, const int count,
                         const int nears, const int direction, Recurrence *next) {
    int64_t i = row->start + k;
    vec sum[BATCH], total[BATCH], step[BATCH];
    fetch_links(row, k, count, direction, s->x);
    if (s->b) fetch(s->b, i, count, direction);
    else fetch_fields(leaving, k, count, direction);
    UNROLL for (int u = 0; u < count; u++) sum[u] = splat(s->constant), total[u] = splat(s->discount);
    if (s->b) {
        UNROLL for (int u = 0; u < count; u++) sum[u] += load(s->b + i + u * LANES);
        add_links(row, k, count, s->x, sum, total);
    } else {
        add_links(row, k, count, s->x, sum, NULL);
        add_totals(leaving, k, count, total);
    }
    for (int t = 0; t < nears; t++) {
        const Term *term = &row->near[t];
        UNROLL for (int u = 0; u < count; u++) {
            vec rate = term->gate ? gated_rates(term, k + u * LANES) : ungated_rates(term, k + u * LANES);
            store(next->gain[t] + u * LANES, rate);
            if (s->b) total[u] += rate;
        }
    }
    UNROLL for (int u = 0; u < count; u++) {
        vec pace = larger(total[u], splat(s->least_rate));
        step[u] = s->damping / pace;
        /* Written so that an undamped sweep keeps exactly nothing of the old value. */
        vec kept = (1 - s->damping) + (pace - total[u]) * step[u];
        vec known = sum[u] * step[u] + kept * load(s->x + i + u * LANES);
        /* The recurrence only adds, so the floor can go here, where nothing waits for it. */
        store(next->known + u * LANES, s->b ? known : larger(known, splat(s->floor)));
    }
    for (int t = 0; t < nears; t++)
        UNROLL for (int u = 0; u < count; u++)
            store(next->gain[t] + u * LANES, load(next->gain[t] + u * LANES) * step[u]);
}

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

/* Shuffles between the halves of a wide vector are slow. So each half is scanned, and finished, on its own. */
#ifdef NATIVE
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
INLINE void scan_chunk(const Recurrence *next, const int count, const int direction, strip *last, real *x) {
    strip carry = *last;
    UNROLL for (int step = 0; step < count; step++) {
        int at = (direction > 0 ? step : count - 1 - step) * LANES;
        vec known = load(next->known + at), gain = load(next->gain[0] + at);
        SCAN_STEP(1)
#if SCANNED > 2
        SCAN_STEP(2)
#endif
#if SCANNED > 4
        SCAN_STEP(4)
#endif
        Strips knowns = {known}, gains = {gain};
        UNROLL for (int n = 0; n < LANES / SCANNED; n++) {
            int p = direction > 0 ? n : LANES / SCANNED - 1 - n;
            strip done = knowns.strips[p] + gains.strips[p] * carry;
            memcpy(x + at + p * SCANNED, &done, sizeof done);
            carry = repeated(done[direction > 0 ? SCANNED - 1 : 0]);
        }
    }
    *last = carry;
}

/* Entries [from, to) of the chunk at x. If `chained`, the last near term links to the entry just
 * written, which then stays in a register: its latency is what bounds this loop. */
INLINE void step_chunk(const Row *row, const Recurrence *next, const int nears, const int chained, int from,
                       int to, const int direction, real *x) {
    int j = direction > 0 ? from : to - 1;
    real previous = chained ? x[j - direction] : 0;
    for (int left = to - from; left > 0; left--, j += direction) {
        real value = next->known[j];
        for (int t = 0; t < nears - chained; t++) value += next->gain[t][j] * x[j + row->near[t].offset];
        if (chained) value += next->gain[nears - 1][j] * previous;
        x[j] = previous = value;
    }
}

INLINE void step_towards(const Row *row, const Recurrence *next, int from, int to, const int direction, real *x) {
    int nears = row->nears, chained = nears && row->near[nears - 1].offset == -direction;
    if (!nears) memcpy(x + from, next->known + from, (to - from) * sizeof *x);
    else if (chained && nears == 1) step_chunk(row, next, 1, 1, from, to, direction, x);
    else if (chained && nears == 2) step_chunk(row, next, 2, 1, from, to, direction, x);
    else if (chained && nears == 3) step_chunk(row, next, 3, 1, from, to, direction, x);
    else if (chained) step_chunk(row, next, nears, 1, from, to, direction, x);
    else step_chunk(row, next, nears, 0, from, to, direction, x);
}

/* Not inlined: its many copies would take longer to compile than all else. */
static __attribute__((noinline)) void step_entries(const Row *row, const Recurrence *next, int from, int to,
                                                   int direction, real *x) {
    if (direction > 0) step_towards(row, next, from, to, 1, x);
    else step_towards(row, next, from, to, -1, x);
}

/* The next `count` vectors of a row that has `left` columns to go. */
INLINE void sweep_chunk(const Sweep *s, const Row *row, const Row *leaving, int64_t left, const int count,
                        const int scans, const int direction, strip *last, Recurrence *next) {
    int64_t k = direction > 0 ? row->last - left : row->first + left - count * LANES;
    set_up_chunk(s, row, leaving, k, count, scans ? 1 : row->nears, direction, next);
    if (scans) scan_chunk(next, count, direction, last, s->x + row->start + k);
    else step_entries(row, next, 0, count * LANES, direction, s->x + row->start + k);
}

/* The columns from `first` to `last`. It `scans` if the only near link is to the entry just written. */
INLINE void sweep_row(const Sweep *s, const Row *row, const Row *leaving, int batch, const int scans,
                      const int direction, Recurrence *next) {
    int64_t left = row->last - row->first;
    if (!left) return;
    real *x = s->x + row->start;
    strip last = repeated(!scans ? 0 : direction > 0 ? x[row->first - 1] : x[row->last]);
    while (left >= LANES) {
        int count = left / LANES < batch ? (int)(left / LANES) : batch;
        if (count == 3 && !scans) count = 2;
        if (count == BATCH) sweep_chunk(s, row, leaving, left, BATCH, scans, direction, &last, next);
        else if (count == 3 && scans) sweep_chunk(s, row, leaving, left, 3, scans, direction, &last, next);
        else if (count == 2) sweep_chunk(s, row, leaving, left, 2, scans, direction, &last, next);
        else sweep_chunk(s, row, leaving, left, 1, scans, direction, &last, next);
        left -= count * LANES;
    }
    int fresh = (int)left;
    if (fresh) {
        /* A short end reuses columns that are done, and writes only the new ones. */
        int64_t k = direction > 0 ? row->last - LANES : row->first;
        int from = direction > 0 ? LANES - fresh : 0;
        set_up_chunk(s, row, leaving, k, 1, scans ? 1 : row->nears, direction, next);
        step_entries(row, next, from, from + fresh, direction, x + k);
    }
}

static void sweep_columns(const Sweep *s, const Row *row, const Row *leaving, int64_t from, int64_t to, int direction) {
    for (int64_t n = 0; n < to - from; n++) {
        int64_t k = direction > 0 ? from + n : to - 1 - n, i = row->start + k;
        real total, sum, unused;
        column_sums(row, s->links->size, k, s->x, 0, &total, &sum);
        if (s->b) sum += s->constant + s->b[i], total += s->discount;
        else column_sums(leaving, s->out->size, k, s->x, 0, &total, &unused);
        real pace = total > s->least_rate ? total : s->least_rate, step = s->damping / pace;
        real value = sum * step + ((1 - s->damping) + (pace - total) * step) * s->x[i];
        s->x[i] = s->b || value > s->floor ? value : s->floor;
    }
}

/* The distance to the nearest entry behind, but for the adjacent one, that a link reads; at most a chunk. */
static int64_t nearest_behind(const Stencil *links, int direction) {
    int64_t nearest = CHUNK;
    for (int t = 0; t < links->terms; t++) {
        int64_t behind = -direction * links->offsets[t];
        if (behind > 1 && behind < nearest) nearest = behind;
    }
    return nearest;
}

/* The rows from the `begin`-th up to the `end`-th in the sweep's order. */
INLINE void sweep_rows(const Sweep *s, int64_t begin, int64_t end, const int direction) {
    Row row, leaving;
    Recurrence next;
    /* Only sweeps on Q' open this row. */
    leaving.start = 0;
    leaving.flats = leaving.shapeds = leaving.gateds = leaving.nears = leaving.fields = 0, leaving.flat_total = 0;
    int64_t rows = s->links->rows, length = s->links->length, nearest = nearest_behind(s->links, direction);
    /* A chunk is shorter than BATCH vectors if that lets it scan, but a lone vector would not pay. */
    int batch = nearest >= 2 * LANES ? (int)(nearest / LANES) : BATCH;
    for (int64_t n = begin; n < end; n++) {
        int64_t r = direction > 0 ? n : rows - 1 - n;
        open_row(s->links, r, direction * batch * LANES, &row);
        if (!s->b) open_row(s->out, r, 0, &leaving);
        int64_t first = row.first, last = row.last;
        if (direction > 0 ? first > 0 : last < length)
            sweep_columns(s, &row, &leaving, direction > 0 ? 0 : last, direction > 0 ? first : length, direction);
        if (row.nears == 1 && row.near[0].offset == -direction) sweep_row(s, &row, &leaving, batch, 1, direction, &next);
        else sweep_row(s, &row, &leaving, batch, 0, direction, &next);
        if (direction > 0 ? last < length : first > 0)
            sweep_columns(s, &row, &leaving, direction > 0 ? last : 0, direction > 0 ? length : first, direction);
    }
}

/* Each thread has the same slab of every period. The last rows of a slab are its seam, which the next slab
 * reads. All seams wait for a second pass, so no thread reads a row that another one writes. */
static void sweep_part(void *task, int part, int parts) {
    const Sweep sweep = *(const Sweep *)task, *s = &sweep;
    int64_t period = parts > 1 ? s->links->period : s->links->rows, seam = parts > 1 ? s->links->seam : 0;
    int64_t begin = part_start(period, part, parts), end = part_start(period, part + 1, parts);
    if (s->at_seams) begin = end - seam;
    else end -= seam;
    for (int64_t base = 0; base < s->links->rows; base += period) {
        if (s->rising) sweep_rows(s, base + begin, base + end, 1);
        else sweep_rows(s, base + begin, base + end, -1);
    }
}

static void share_sweep(const Stencil *links, const Stencil *out, real *x, real constant, const real *b, Relaxation how) {
    Sweep s = {links, out, x, b, constant, how.damping, how.least_rate, how.floor, how.discount, how.rising, 0};
    int parts = parts_for(links->rows * links->length, links->period / (2 * links->seam));
    share(parts, sweep_part, &s);
    s.at_seams = 1;
    if (parts > 1) share(parts, sweep_part, &s);
}

static void sweep(const Stencil *out, void *x, double constant, const void *b, Relaxation how) {
    share_sweep(out, out, x, constant, b, how);
}

static void transposed_sweep(const Stencil *in, const Stencil *out, void *x, Relaxation how) {
    share_sweep(in, out, x, 0, NULL, how);
}
