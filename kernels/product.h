/* Products with Q and with its transpose. x and y never overlap. */

/* Differences first: x may be far larger than its steps, and the certificate rests on these digits. */
INLINE void product_batch(const Row *row, int64_t k, const int count, const real *x, Affine map, real *y) {
    int64_t i = row->start + k;
    const Rough b = map.b;
    const real discount = map.discount, sign = map.sign, constant = map.constant;
    vec here[BATCH], sum[BATCH];
    fetch_links(row, k, count, 1, x);
    if (b.entries) fetch_rough(b, i, count, 1);
    UNROLL for (int u = 0; u < count; u++) here[u] = load(x + i + u * LANES), sum[u] = -discount * here[u];
    for (int t = 0; t < row->flats; t++) {
        const Term *term = &row->flat[t];
        UNROLL for (int u = 0; u < count; u++)
            sum[u] += term->weight * (load(x + (i + term->offset) + u * LANES) - here[u]);
    }
    for (int t = 0; t < row->shapeds; t++) {
        const Term *term = &row->shaped[t];
        UNROLL for (int u = 0; u < count; u++)
            sum[u] += shaped_rates(term, k + u * LANES) * (load(x + (i + term->offset) + u * LANES) - here[u]);
    }
    for (int t = 0; t < row->gateds; t++) {
        const Term *term = &row->gated[t];
        UNROLL for (int u = 0; u < count; u++)
            sum[u] += gated_rates(term, k + u * LANES) * (load(x + (i + term->offset) + u * LANES) - here[u]);
    }
    UNROLL for (int u = 0; u < count; u++) {
        vec value = sign * sum[u] + constant;
        store(y + u * LANES, b.entries ? value + load_rough(b, i + u * LANES) : value);
    }
}

/* The columns [from, to) of a row, of which y holds the first. */
static void product_span(const Stencil *out, const Row *row, int64_t from, int64_t to, const real *x, Affine map,
                         real *y) {
    int64_t first = from > row->first ? from : row->first, last = at_most(to, row->last);
    if (last - first < LANES) first = last = from;
    int64_t k = first;
    for (; k + CHUNK <= last; k += CHUNK) product_batch(row, k, BATCH, x, map, y + (k - from));
    /* One overlapping chunk ends a span sooner than going on vector by vector. */
    if (k > first && k + LANES < last) {
        product_batch(row, last - CHUNK, BATCH, x, map, y + (last - CHUNK - from));
        k = last;
    }
    for (; k < last; k += LANES) product_batch(row, at_most(k, last - LANES), 1, x, map, y + (at_most(k, last - LANES) - from));
    for (k = first > from ? from : last; k < to; k = k + 1 == first ? last : k + 1) {
        int64_t i = row->start + k;
        real total, sum;
        column_sums(row, out->size, k, x, x[i], &total, &sum);
        y[k - from] = map.sign * (sum - map.discount * x[i]) + map.constant + (map.b.entries ? rough_at(map.b, i) : 0);
    }
}

/* The end of the span that starts at this column. No span is left with only a few columns. */
INLINE int64_t span_end(const Stencil *s, int64_t from) {
    int64_t left = s->length - from;
    return from + (left <= SPAN ? left : left < SPAN + CHUNK ? SPAN / 2 : SPAN);
}

typedef struct {
    const Stencil *out;
    const real *x;
    Affine map;
    real *y;
} ProductTask;

static void product_part(void *task, int part, int parts) {
    const ProductTask *t = task;
    const Stencil *out = t->out;
    Row row;
    for (int64_t r = part_start(out->rows, part, parts); r < part_start(out->rows, part + 1, parts); r++) {
        open_row(out, r, 0, &row);
        product_span(out, &row, 0, out->length, t->x, t->map, t->y + row.start);
    }
}

static void product(const Stencil *out, const void *x, Affine map, void *y) {
    ProductTask task = {out, x, map, y};
    share(parts_for(out->rows * out->length, out->rows), product_part, &task);
}

/* The sum along a row of a gated term's rate, times `row` unless that is NULL. */
static double gated_sum(const Term *term, int64_t length, const real *row) {
    vec sums = splat(0);
    double sum = 0;
    int64_t k = 0;
    for (; k + LANES <= length; k += LANES) sums += gated_rates(term, k) * (row ? load(row + k) : splat(1));
    for (; k < length; k++) sum += rate_at(term, k) * (row ? row[k] : 1);
    for (k = 0; k < LANES; k++) sum += sums[k];
    return sum;
}

static void term_sums(const Stencil *out, const void *x, double *sums) {
    memset(sums, 0, out->terms * sizeof *sums);
    for (int64_t r = 0; r < out->rows; r++) {
        const real *row = x ? (const real *)x + out->starts[r] : NULL;
        double mass = row ? sum_of(row, out->length) : out->length;
        for (int t = 0; t < out->terms; t++) {
            Term term = term_of(out, r, t);
            if (term.weight == 0) continue;
            const real *profile = term.profile ? term.profile + term.origin : NULL;
            if (term.gate) sums[t] += gated_sum(&term, out->length, row);
            else sums[t] += term.weight * (!profile ? mass : row ? dot(row, profile, out->length) : sum_of(profile, out->length));
        }
    }
}

/* Add rate * x over the links that are not near, and if `total` is given, their rates. */
INLINE void add_links(const Row *row, int64_t k, const int count, const real *x, vec *sum, vec *total) {
    int64_t i = row->start + k;
    for (int t = 0; t < row->flats; t++) {
        const Term *term = &row->flat[t];
        UNROLL for (int u = 0; u < count; u++) sum[u] += term->weight * load(x + (i + term->offset) + u * LANES);
    }
    if (total) UNROLL for (int u = 0; u < count; u++) total[u] += row->flat_total;
    for (int t = 0; t < row->shapeds; t++) {
        const Term *term = &row->shaped[t];
        UNROLL for (int u = 0; u < count; u++) {
            vec rate = shaped_rates(term, k + u * LANES);
            sum[u] += rate * load(x + (i + term->offset) + u * LANES);
            if (total) total[u] += rate;
        }
    }
    for (int t = 0; t < row->gateds; t++) {
        const Term *term = &row->gated[t];
        UNROLL for (int u = 0; u < count; u++) {
            vec rate = gated_rates(term, k + u * LANES);
            sum[u] += rate * load(x + (i + term->offset) + u * LANES);
            if (total) total[u] += rate;
        }
    }
}

INLINE void transposed_batch(const Row *in, const Row *out, int64_t k, const int count, const real *x, const real *b,
                             real *y) {
    int64_t i = in->start + k;
    vec sum[BATCH], total[BATCH];
    fetch_links(in, k, count, 1, x);
    if (b) fetch(b, i, count, 1);
    UNROLL for (int u = 0; u < count; u++) sum[u] = total[u] = splat(0);
    add_links(in, k, count, x, sum, NULL);
    add_totals(out, k, count, total);
    UNROLL for (int u = 0; u < count; u++) {
        vec value = sum[u] - total[u] * load(x + i + u * LANES);
        store(y + u * LANES, b ? value + load(b + i + u * LANES) : value);
    }
}

/* y = row r of Q' x + b, where b may be NULL. */
static void transposed_row(const Stencil *in, const Stencil *out, int64_t r, const real *x, const real *b, real *y) {
    Row row, leaving;
    open_row(in, r, 0, &row);
    open_row(out, r, 0, &leaving);
    int64_t k = row.first;
    for (; k + CHUNK <= row.last; k += CHUNK) transposed_batch(&row, &leaving, k, BATCH, x, b, y + k);
    for (; k < row.last; k += LANES) {
        int64_t at = at_most(k, row.last - LANES);
        transposed_batch(&row, &leaving, at, 1, x, b, y + at);
    }
    for (k = row.first ? 0 : row.last; k < in->length; k = k + 1 == row.first ? row.last : k + 1) {
        real total, sum, unused;
        column_sums(&row, in->size, k, x, 0, &unused, &sum);
        column_sums(&leaving, out->size, k, x, 0, &total, &unused);
        y[k] = sum - total * x[row.start + k] + (b ? b[row.start + k] : 0);
    }
}

typedef struct {
    const Stencil *in, *out;
    const real *x;
    real *y;
} TransposedTask;

static void transposed_part(void *task, int part, int parts) {
    const TransposedTask *t = task;
    for (int64_t r = part_start(t->in->rows, part, parts); r < part_start(t->in->rows, part + 1, parts); r++)
        transposed_row(t->in, t->out, r, t->x, NULL, t->y + t->in->starts[r]);
}

static void transposed_product(const Stencil *in, const Stencil *out, const void *x, void *y) {
    TransposedTask task = {in, out, x, y};
    share(parts_for(in->rows * in->length, in->rows), transposed_part, &task);
}
