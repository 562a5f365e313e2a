/* The Bellman operator in one pass: T = Q h + rewards + what the best prices earn. A span of T is put together
 * in the cache, and only its range, or its single-precision copy, leaves it. */

INLINE int64_t find_piece(const Envelope *f, double x) {
    if (!(x >= f->knots[0])) return 0;
    if (x >= f->knots[f->count - 1]) return f->count;
    int64_t bucket = (int64_t)((x - f->knots[0]) * f->per_bucket);
    int64_t piece = f->first_piece[bucket < f->buckets ? bucket : f->buckets - 1];
    while (x < f->knots[piece - 1]) piece--; /* rounding can put x just outside its bucket */
    for (int64_t leap = 1; x >= f->knots[piece]; leap = 1) {
        while (piece + 2 * leap < f->count && x >= f->knots[piece + 2 * leap - 1]) leap *= 2;
        piece += leap;
    }
    return piece;
}

/* For n entries of one plane, from x on: add their earnings to `value`, and their demand to `descent` unless
 * that is NULL. */
static void add_earnings(const Envelope *f, int64_t *last_piece, const double *x, int64_t n, int64_t stride,
                         double scale, double stretch, const double *profile, double *value, double *descent) {
    double shrink = 1 / stretch;
    int64_t piece = *last_piece;
    for (int64_t i = 0; i < n;) {
        /* Neighbours mostly share a piece. */
        const double *c = f->pieces + 4 * piece;
        double from = piece ? f->knots[piece - 1] : -INFINITY, to = piece < f->count ? f->knots[piece] : INFINITY;
        for (const double origin = c[0], height = c[1], fall = c[2], bend = c[3]; i + LANES <= n; i += LANES) {
            fetch(x, i + stride, 1, 1);
            vec drop = (load(x + i) - load(x + i + stride)) * shrink, d = drop - origin;
            if (!all_within(drop, from, to)) break;
            vec factor = profile ? scale * load(profile + i) : splat(scale);
            store(value + i, load(value + i) + factor * stretch * (height - d * (fall + 0.5 * bend * d)));
            if (descent) store(descent + i, load(descent + i) + factor * larger(fall + bend * d, splat(0)));
        }
        for (int64_t stop = at_most(i + LANES, n); i < stop; i++) {
            double drop = (x[i] - x[i + stride]) * shrink, factor = profile ? scale * profile[i] : scale;
            if (!(from <= drop && drop < to)) {
                c = f->pieces + 4 * (piece = find_piece(f, drop));
                from = piece ? f->knots[piece - 1] : -INFINITY, to = piece < f->count ? f->knots[piece] : INFINITY;
            }
            double d = drop - c[0], slope = c[2] + c[3] * d;
            value[i] += factor * stretch * (c[1] - d * (c[2] + 0.5 * c[3] * d));
            if (descent) descent[i] += factor * (slope > 0 ? slope : 0);
        }
    }
    *last_piece = piece;
}

static void add_all_earnings(const Bellman *b, const double *x, int64_t start, int64_t n, double *value, double *descent) {
    for (int f = 0; f < b->classes; f++) {
        int64_t piece = 0, p = start / b->stride;
        for (int64_t done = 0, column = start % b->stride; done < n; done += b->stride - column, column = 0, p++) {
            if (b->scale[p] == 0) continue;
            const double *profile = b->origins[p] >= 0 ? b->profiles + b->origins[p] + column : NULL;
            add_earnings(&b->envelopes[f], &piece, x + start + done, at_most(b->stride - column, n - done), b->stride,
                         b->scale[p], b->stretch[p], profile, value + done, descent ? descent + done : NULL);
        }
    }
}

/* to[i + k] = (from[k] - offset) x scale, in either precision. */
INLINE void put(void *to, int single, int64_t i, const double *restrict from, int64_t n, double offset, double scale) {
    if (single) for (int64_t k = 0; k < n; k++) ((float *)to)[i + k] = (from[k] - offset) * scale;
    else for (int64_t k = 0; k < n; k++) ((double *)to)[i + k] = (from[k] - offset) * scale;
}

typedef struct {
    const Stencil *out;
    const double *x;
    const Bellman *operator;
    Summary summaries[MAX_THREADS];
} BellmanTask;

static void bellman_part(void *task, int part, int parts) {
    BellmanTask *t = task;
    const Stencil *out = t->out;
    const Bellman *b = t->operator;
    Summary summary = no_entries();
    Row row;
    double value[SPAN], descent[SPAN];
    for (int64_t r = part_start(out->rows, part, parts); r < part_start(out->rows, part + 1, parts); r++) {
        open_row(out, r, 0, &row);
        Affine map = {.sign = 1, .constant = b->row_rewards ? b->row_rewards[r] : 0, .b = b->rewards};
        for (int64_t from = 0, to; from < out->length; from = to) {
            int64_t i = row.start + from, n = (to = span_end(out, from)) - from;
            product_span(out, &row, from, to, t->x, map, value);
            if (b->column_rewards) for (int64_t k = 0; k < n; k++) value[k] += b->column_rewards[from + k];
            if (b->demands) memcpy(descent, b->demands + i, n * sizeof *descent);
            else if (b->arrivals) memset(descent, 0, n * sizeof *descent);
            add_all_earnings(b, t->x, i, n, value, b->arrivals ? descent : NULL);
            extend_range(&summary, value, n);
            if (b->residual) put(b->residual, b->single, i, value, n, b->centre, 1 / b->unit);
            if (b->arrivals) put(b->arrivals, b->single, i, descent, n, 0, 1);
        }
    }
    t->summaries[part] = summary;
}

static Summary bellman(const Stencil *out, const double *x, const Bellman *operator) {
    BellmanTask task;
    task.out = out, task.x = x, task.operator = operator;
    int parts = parts_for(out->rows * out->length, out->rows);
    share(parts, bellman_part, &task);
    return merged(task.summaries, parts);
}
