/* Gauss-Seidel sweeps, vectorized.
 *
 * A chunk of a row is done in two phases. The first applies, in vectors, all links but the near ones,
 * and leaves the recurrence x[i] = known[i] + sum over near terms of gain[t][i] x[i + offset[t]].
 * The second solves it, as in recurrence.h.
 *
 * `direction` is a compile-time constant: 1 by rising index, -1 by falling. A sweep on Q' may have no `b`, and
 * takes its states' total rates from the row `leaving`, which is otherwise NULL.
 */

typedef struct {
    const Stencil *links, *out;
    real *x;
    Rough b;
    real constant;
    real damping, least_rate, floor, discount;
    int rising, passes;
    int at_seams; /* which of the two rounds this is, when threads share the rows */
} Sweep;

INLINE void set_up_chunk(const Sweep s, const Row *row, const Row *leaving, int64_t k, const int count,
                         const int nears, const int direction, vec *known, vec (*gain)[BATCH]) {
    int64_t i = row->start + k;
    vec sum[BATCH], total[BATCH], step[BATCH];
    fetch_links(row, k, count, direction, s.x);
    if (leaving) {
        fetch_fields(leaving, k, count, direction);
        UNROLL for (int u = 0; u < count; u++) sum[u] = total[u] = splat(0);
        if (s.b.entries) {
            fetch_rough(s.b, i, count, direction);
            UNROLL for (int u = 0; u < count; u++) sum[u] = load_rough(s.b, i + u * LANES);
        }
        add_links(row, k, count, s.x, sum, NULL);
        add_totals(leaving, k, count, total);
    } else {
        fetch_rough(s.b, i, count, direction);
        UNROLL for (int u = 0; u < count; u++) sum[u] = s.constant + load_rough(s.b, i + u * LANES), total[u] = splat(s.discount);
        add_links(row, k, count, s.x, sum, total);
    }
    for (int t = 0; t < nears; t++) {
        const Term term = row->near[t];
        UNROLL for (int u = 0; u < count; u++) {
            gain[t][u] = term.gate ? gated_rates(&term, k + u * LANES) : ungated_rates(&term, k + u * LANES);
            if (!leaving) total[u] += gain[t][u];
        }
    }
    UNROLL for (int u = 0; u < count; u++) {
        vec pace = larger(total[u], splat(s.least_rate));
        step[u] = s.damping / pace;
        /* Written so that an undamped sweep keeps exactly nothing of the old value. */
        vec kept = (1 - s.damping) + (pace - total[u]) * step[u];
        known[u] = sum[u] * step[u] + kept * load(s.x + i + u * LANES);
        /* The recurrence only adds, so the floor can go here, where nothing waits for it. */
        if (leaving) known[u] = larger(known[u], splat(s.floor));
    }
    for (int t = 0; t < nears; t++) UNROLL for (int u = 0; u < count; u++) gain[t][u] *= step[u];
}

enum { NOTHING_NEAR, ONE_ADJACENT, SEVERAL_NEAR };

/* The lanes that the sweep meets first, and has `done`, hold `instead`. */
INLINE vec unless_done(int done, const int direction, vec value, vec instead) {
    return either(direction > 0 ? lane_numbers() < done : lane_numbers() >= LANES - done, instead, value);
}

/* The next `count` vectors of a row that has `left` columns to go. A short end takes in some that are `done`. */
INLINE void sweep_chunk(const Sweep s, const Row *row, const Row *leaving, int64_t left, const int count, int done,
                        const int kind, const int direction, strip *last, Recurrence *next) {
    int64_t k = direction > 0 ? row->last - left : row->first + left - count * LANES;
    real *x = s.x + row->start + k;
    int nears = kind == SEVERAL_NEAR ? row->nears : kind == ONE_ADJACENT;
    vec own_known[BATCH], own_gain[1][BATCH];
    vec *known = kind == SEVERAL_NEAR ? next->known : own_known, (*gain)[BATCH] = kind == SEVERAL_NEAR ? next->gain : own_gain;
    set_up_chunk(s, row, leaving, k, count, nears, direction, known, gain);
    if (done) {
        known[0] = unless_done(done, direction, known[0], load(x));
        for (int t = 0; t < nears; t++) gain[t][0] = unless_done(done, direction, gain[t][0], splat(0));
    }
    if (kind == NOTHING_NEAR) UNROLL for (int u = 0; u < count; u++) store(x + u * LANES, known[u]);
    else if (kind == ONE_ADJACENT) scan_chunk(known, gain[0], count, direction, last, x);
    else if (s.passes && passes_pay(nears) && soon_forgets(row, next, count / 2)) pass_chunk(row, next, count, s.passes, x);
    else step_entries(row, next, count * LANES, direction, x);
}

/* The columns from `first` to `last`. */
INLINE void sweep_row(const Sweep s, const Row *row, const Row *leaving, int batch, const int kind,
                      const int direction, Recurrence *next) {
    int64_t left = row->last - row->first;
    real *x = s.x + row->start;
    strip last = repeated(kind != ONE_ADJACENT || !left ? 0 : direction > 0 ? x[row->first - 1] : x[row->last]);
    while (left > 0) {
        int count = left / LANES < batch ? (int)(left / LANES) : batch, done = count ? 0 : LANES - (int)left;
        if (count == BATCH) sweep_chunk(s, row, leaving, left, BATCH, 0, kind, direction, &last, next);
        else if (count == 3) sweep_chunk(s, row, leaving, left, 3, 0, kind, direction, &last, next);
        else if (count == 2) sweep_chunk(s, row, leaving, left, 2, 0, kind, direction, &last, next);
        else sweep_chunk(s, row, leaving, left + done, count = 1, done, kind, direction, &last, next);
        left -= count * LANES;
    }
}

static void sweep_columns(const Sweep *s, const Row *row, const Row *leaving, int64_t from, int64_t to, int direction) {
    for (int64_t n = 0; n < to - from; n++) {
        int64_t k = direction > 0 ? from + n : to - 1 - n, i = row->start + k;
        real total, sum, unused;
        column_sums(row, s->links->size, k, s->x, 0, &total, &sum);
        if (s->b.entries) sum += s->constant + rough_at(s->b, i);
        if (!leaving) total += s->discount;
        else column_sums(leaving, s->out->size, k, s->x, 0, &total, &unused);
        real pace = total > s->least_rate ? total : s->least_rate, step = s->damping / pace;
        real value = sum * step + ((1 - s->damping) + (pace - total) * step) * s->x[i];
        s->x[i] = !leaving || value > s->floor ? value : s->floor;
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
INLINE void sweep_rows(const Sweep *s, int64_t begin, int64_t end, const int transposed, const int direction) {
    Row row, leaving;
    Recurrence next;
    int64_t rows = s->links->rows, length = s->links->length, nearest = nearest_behind(s->links, direction);
    /* A chunk is shorter than BATCH vectors if that lets it scan, but a lone vector would not pay. */
    int batch = nearest >= 2 * LANES ? (int)(nearest / LANES) : BATCH;
    for (int64_t n = begin; n < end; n++) {
        int64_t r = direction > 0 ? n : rows - 1 - n;
        open_row(s->links, r, direction * batch * LANES, &row);
        if (transposed) open_row(s->out, r, 0, &leaving);
        const Row *out = transposed ? &leaving : NULL;
        int64_t first = row.first, last = row.last;
        if (direction > 0 ? first > 0 : last < length)
            sweep_columns(s, &row, out, direction > 0 ? 0 : last, direction > 0 ? first : length, direction);
        if (!row.nears) sweep_row(*s, &row, out, batch, NOTHING_NEAR, direction, &next);
        else if (row.nears == 1 && row.near[0].offset == -direction) sweep_row(*s, &row, out, batch, ONE_ADJACENT, direction, &next);
        else sweep_row(*s, &row, out, batch, SEVERAL_NEAR, direction, &next);
        if (direction > 0 ? last < length : first > 0)
            sweep_columns(s, &row, out, direction > 0 ? last : 0, direction > 0 ? length : first, direction);
    }
}

/* Each thread has the same slab of every period. The last rows of a slab are its seam, which the next slab
 * reads. All seams wait for a second round, so no thread reads a row that another one writes. */
static void sweep_part(void *task, int part, int parts) {
    const Sweep sweep = *(const Sweep *)task, *s = &sweep;
    int64_t period = parts > 1 ? s->links->period : s->links->rows, seam = parts > 1 ? s->links->seam : 0;
    int64_t begin = part_start(period, part, parts), end = part_start(period, part + 1, parts);
    if (s->at_seams) begin = end - seam;
    else end -= seam;
    for (int64_t base = 0; base < s->links->rows; base += period) {
        if (!s->links->inward && s->rising) sweep_rows(s, base + begin, base + end, 0, 1);
        else if (!s->links->inward) sweep_rows(s, base + begin, base + end, 0, -1);
        else if (s->rising) sweep_rows(s, base + begin, base + end, 1, 1);
        else sweep_rows(s, base + begin, base + end, 1, -1);
    }
}

static void share_sweep(const Stencil *links, const Stencil *out, real *x, real constant, Rough b, Relaxation how) {
    Sweep s = {links, out, x, b, constant, how.damping, how.least_rate, how.floor, how.discount, how.rising, how.passes, 0};
    int parts = parts_for(links->rows * links->length, links->period / (2 * links->seam));
    share(parts, sweep_part, &s);
    s.at_seams = 1;
    if (parts > 1) share(parts, sweep_part, &s);
}

static void sweep(const Stencil *out, void *x, double constant, Rough b, Relaxation how) {
    share_sweep(out, out, x, constant, b, how);
}

static void transposed_sweep(const Stencil *in, const Stencil *out, void *x, Rough b, Relaxation how) {
    share_sweep(in, out, x, 0, b, how);
}
