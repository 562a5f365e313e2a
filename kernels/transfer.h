/* Transfers between a level and its blocks.
 *
 * The fine rows under one coarse row are summed, or served, through one scratch row in plain vector
 * loops. Pairing entries within a row, which vectorizes less well, is then done once per coarse row.
 */

/* Add the even entries of a run to `even`, and the odd ones to `odd`; either may be NULL.
 * If the run's entries are not paired, all of them go to `even`. */
INLINE void fold_run(const Blocks *blocks, const real *run, real *even, real *odd) {
    int64_t k = 0, n = blocks->run;
    if (!blocks->paired) {
        for (; k < n; k++) even[k] += run[k];
        return;
    }
    for (; 2 * (k + LANES) <= n; k += LANES) {
        vec a = load(run + 2 * k), b = load(run + 2 * k + LANES);
        if (even) store(even + k, load(even + k) + EVENS(a, b));
        if (odd) store(odd + k, load(odd + k) + ODDS(a, b));
    }
    for (; 2 * k < n; k++) {
        if (even) even[k] += run[2 * k];
        if (odd && 2 * k + 1 < n) odd[k] += run[2 * k + 1];
    }
}

/* Some rows of a vector, each with a term. */
#define MOST_FLOWS 16
typedef struct {
    int count, fresh; /* fresh until the sum has been written */
    const real *rows[MOST_FLOWS];
    Term terms[MOST_FLOWS];
} Flows;

INLINE void add_flow_vectors(const Flows *flows, int64_t k, const int count, vec *sum) {
    for (int c = 0; c < flows->count; c++) {
        const Term *term = &flows->terms[c];
        const real *row = flows->rows[c] + k;
        fetch(row, 0, count, 1);
        if (term->gate) UNROLL for (int u = 0; u < count; u++) sum[u] += gated_rates(term, k + u * LANES) * load(row + u * LANES);
        else if (term->profile) UNROLL for (int u = 0; u < count; u++) sum[u] += shaped_rates(term, k + u * LANES) * load(row + u * LANES);
        else UNROLL for (int u = 0; u < count; u++) sum[u] += term->weight * load(row + u * LANES);
    }
}

/* Add each row times its term's rates to the n entries of `sum`, and empty the list. */
static void add_flows(Flows *flows, int64_t n, real *sum) {
    int64_t k = 0;
    for (vec sums[BATCH]; k + CHUNK <= n; k += CHUNK) {
        UNROLL for (int u = 0; u < BATCH; u++) sums[u] = flows->fresh ? splat(0) : load(sum + k + u * LANES);
        add_flow_vectors(flows, k, BATCH, sums);
        UNROLL for (int u = 0; u < BATCH; u++) store(sum + k + u * LANES, sums[u]);
    }
    for (; k < n && n >= LANES; k += LANES) {
        /* A short end takes in columns that are done. */
        int64_t at = at_most(k, n - LANES);
        vec before = load(sum + at), sums = flows->fresh ? splat(0) : before;
        add_flow_vectors(flows, at, 1, &sums);
        store(sum + at, either(lane_numbers() < (lane)(k - at), before, sums));
    }
    for (; k < n; k++) {
        real total = flows->fresh ? 0 : sum[k];
        for (int c = 0; c < flows->count; c++) total += rate_at(&flows->terms[c], k) * flows->rows[c][k];
        sum[k] = total;
    }
    flows->count = flows->fresh = 0;
}

INLINE void list_flow(Flows *flows, const real *row, Term term, int64_t n, real *sum) {
    if (flows->count == MOST_FLOWS) add_flows(flows, n, sum);
    flows->rows[flows->count] = row, flows->terms[flows->count++] = term;
}

typedef struct {
    const Blocks *blocks;
    const Stencil *out;
    const real *source;
    Rough weights;
    real *target;
    double factor;
    Affine map;
    const Mixture *mixture;
    int multiplies;
    const Crossings *crossings;
    Summary *summaries;
    const Stencil *in;
} Transfer;

/* The first of a thread's three scratch rows. */
INLINE real *scratch_of(const Blocks *blocks, int part) { return (real *)blocks->scratch + 3 * part * blocks->length; }

INLINE real *rates_of(const Crossings *crossings, int move) { return crossings->rates[move]; }

/* Returns the number of parts. */
static int share_groups(void (*work)(void *, int, int), Transfer transfer) {
    const Blocks *blocks = transfer.blocks;
    int parts = parts_for(blocks->first_child[blocks->groups] * blocks->length, blocks->scratch_rows);
    share(parts, work, &transfer);
    return parts;
}

/* coarse = the block sums of one fine row. */
static void fold_row(const Blocks *blocks, const real *row, real *coarse) {
    memset(coarse, 0, blocks->coarse_length * sizeof *coarse);
    for (int64_t j = 0, k = 0; k < blocks->length; j++, k += blocks->run)
        fold_run(blocks, row + k, coarse + blocks->run_parents[j], coarse + blocks->run_parents[j]);
}

/* Each entry of a fine row gets `factor` times its block's value. */
static void spread_row(const Blocks *blocks, const real *coarse, real factor, real *restrict row) {
    int64_t run = blocks->run;
    for (int64_t j = 0, k = 0; k < blocks->length; j++, k += run) {
        const real *restrict from = coarse + blocks->run_parents[j];
        if (!blocks->paired) {
            for (int64_t p = 0; p < run; p++) row[k + p] = factor * from[p];
            continue;
        }
        for (int64_t p = 0; p < run / 2; p++) row[k + 2 * p] = row[k + 2 * p + 1] = factor * from[p];
        if (run % 2) row[k + run - 1] = factor * from[run / 2];
    }
}

/* coarse = the block sums of x under coarse row g. */
static void sum_group(const Blocks *blocks, real *scratch, int64_t g, const real *x, real *coarse) {
    Flows flows;
    flows.count = 0, flows.fresh = 1;
    for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++)
        list_flow(&flows, x + blocks->starts[blocks->children[c]], (Term){.weight = 1}, blocks->length, scratch);
    add_flows(&flows, blocks->length, scratch);
    fold_row(blocks, scratch, coarse);
}

/* sums = (or +=, unless `fresh`) the weights from i on * values, and masses likewise the weights. */
INLINE void weigh(real *sums, real *masses, int64_t n, const int fresh, Rough weights, int64_t i, const real *values) {
    int64_t k = 0;
    for (; k + LANES <= n; k += LANES) {
        vec weight = load_rough(weights, i + k), share = weight * load(values + k);
        fetch_rough(weights, i + k, 1, 1);
        store(sums + k, fresh ? share : load(sums + k) + share);
        store(masses + k, fresh ? weight : load(masses + k) + weight);
    }
    for (; k < n; k++) {
        real weight = rough_at(weights, i + k);
        sums[k] = (fresh ? 0 : sums[k]) + weight * values[k], masses[k] = (fresh ? 0 : masses[k]) + weight;
    }
}

/* The residual is put together span by span, and never leaves the cache. */
static void restrict_part(void *task, int part, int parts) {
    const Transfer *t = task;
    const Blocks *blocks = t->blocks;
    const Affine map = t->map;
    const Rough weights = t->weights;
    real *sums = scratch_of(blocks, part), *masses = sums + blocks->length, *mass = masses + blocks->length;
    real values[SPAN];
    Range range = no_entries();
    Row row;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
            int64_t r = blocks->children[c], start = blocks->starts[r];
            if (t->source) open_row(t->out, r, 0, &row);
            for (int64_t from = 0, to; from < blocks->length; from = to) {
                int64_t n = (to = span_end(t->out, from)) - from;
                if (t->source) product_span(t->out, &row, from, to, t->source, map, values);
                else put_rough(values, n, map.constant, map.b, start + from);
                extend_range(&range, values, n);
                if (c == blocks->first_child[g]) weigh(sums + from, masses + from, n, 1, weights, start + from, values);
                else weigh(sums + from, masses + from, n, 0, weights, start + from, values);
            }
        }
        real *restrict coarse = t->target + blocks->parents[g];
        fold_row(blocks, sums, coarse);
        fold_row(blocks, masses, mass);
        for (int64_t k = 0; k < blocks->coarse_length; k++) coarse[k] /= mass[k];
    }
    t->summaries[part] = summary_of(range);
}

static Summary restrict_residual(const Blocks *blocks, const Stencil *out, const void *x, Affine map, Rough weights,
                                 void *coarse) {
    Summary summaries[MAX_THREADS];
    Transfer transfer = {blocks, out, x, weights, coarse, .map = map, .summaries = summaries};
    return merged(summaries, share_groups(restrict_part, transfer));
}

static void sum_part(void *task, int part, int parts) {
    const Transfer *t = task;
    const Blocks *blocks = t->blocks;
    const real *b = t->map.b.entries;
    real *restrict sums = scratch_of(blocks, part), *restrict values = sums + blocks->length;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        if (!t->source) {
            sum_group(blocks, sums, g, b, t->target + blocks->parents[g]);
            continue;
        }
        transposed_row(t->in, t->out, blocks->children[blocks->first_child[g]], t->source, b, sums);
        for (int64_t c = blocks->first_child[g] + 1; c < blocks->first_child[g + 1]; c++) {
            transposed_row(t->in, t->out, blocks->children[c], t->source, b, values);
            for (int64_t k = 0, length = blocks->length; k < length; k++) sums[k] += values[k];
        }
        fold_row(blocks, sums, t->target + blocks->parents[g]);
    }
}

static void sum_residual(const Blocks *blocks, const Stencil *in, const Stencil *out, const void *x, Rough b, void *coarse) {
    share_groups(sum_part, (Transfer){blocks, out, x, .target = coarse, .map = {.b = b}, .in = in});
}

/* row = factors * n entries of a mixture from i on, which stay within a factor of 2 of its last vector's. */
INLINE void put_rescaled(real *row, int64_t n, const real *factors, const Mixture *of, int64_t i) {
    for (int64_t from = 0; from < n; from += SPAN) {
        real mixed[SPAN];
        int64_t count = at_most(SPAN, n - from);
        const real *last = (const real *)of->vectors[of->count - 1] + i + from;
        put_mixture(mixed, count, NULL, of, i + from);
        for (int64_t k = 0; k < count; k++) {
            real least = last[k] / 2, most = last[k] * 2, value = mixed[k] < least ? least : mixed[k];
            mixed[k] = (value > most ? most : value) * factors[from + k];
        }
        memcpy(row + from, mixed, count * sizeof *row);
    }
}

static void prolong_part(void *task, int part, int parts) {
    const Transfer *t = task;
    const Blocks *blocks = t->blocks;
    const real *weights = t->weights.entries;
    real *restrict spread = scratch_of(blocks, part), *restrict weighed = spread + blocks->length;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        spread_row(blocks, t->source + blocks->parents[g], t->factor, spread);
        for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
            int64_t start = blocks->starts[blocks->children[c]];
            if (weights)
                for (int64_t k = 0, length = blocks->length; k < length; k++) weighed[k] = spread[k] * weights[start + k];
            if (t->multiplies) put_rescaled(t->target + start, blocks->length, spread, t->mixture, start);
            else put_mixture(t->target + start, blocks->length, weights ? weighed : spread, t->mixture, start);
        }
    }
}

static void prolong(const Blocks *blocks, const void *coarse, double factor, Rough weights, const Mixture *mixture, void *x) {
    share_groups(prolong_part, (Transfer){blocks, NULL, coarse, weights, x, factor, .mixture = mixture});
}

static void rescale(const Blocks *blocks, const void *coarse, const Mixture *mixture, void *x) {
    Transfer transfer = {blocks, .source = coarse, .target = x, .factor = 1, .mixture = mixture, .multiplies = 1};
    share_groups(prolong_part, transfer);
}

static void lift_part(void *task, int part, int parts) {
    const Transfer *t = task;
    const Blocks *blocks = t->blocks;
    real *least = scratch_of(blocks, part), *mass = least + blocks->length;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        sum_group(blocks, least, g, t->target, mass);
        spread_row(blocks, mass, t->factor, least);
        for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
            real *restrict row = t->target + blocks->starts[blocks->children[c]];
            for (int64_t k = 0, length = blocks->length; k < length; k++) row[k] = row[k] < least[k] ? least[k] : row[k];
        }
    }
}

static void lift(const Blocks *blocks, double least_share, void *weights) {
    share_groups(lift_part, (Transfer){blocks, .target = weights, .factor = least_share});
}

/* Sum move t's flux over the rows of group g that cross as `pattern`; false if there is none. */
static int gather_flux(const Blocks *blocks, real *scratch, const Stencil *out, const Crossings *crossings,
                       int64_t g, int t, int pattern, const real *weights) {
    Flows flows;
    flows.count = 0, flows.fresh = 1;
    for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
        int64_t r = blocks->children[c];
        if (crossings->row_bits[r * out->terms + t] == pattern && out->weights[r * out->terms + t] != 0)
            list_flow(&flows, weights + blocks->starts[r], term_of(out, r, t), blocks->length, scratch);
    }
    if (!flows.count) return 0;
    add_flows(&flows, blocks->length, scratch);
    return 1;
}

static void coarsen_part(void *task, int part, int parts) {
    const Transfer *transfer = task;
    const Blocks *blocks = transfer->blocks;
    const Stencil *out = transfer->out;
    const Crossings *crossings = transfer->crossings;
    const real *weights = transfer->source;
    real *mass = transfer->target, *scratch = scratch_of(blocks, part);
    int64_t runs = blocks->length / blocks->run, length = blocks->coarse_length;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        int64_t parent = blocks->parents[g];
        sum_group(blocks, scratch, g, weights, mass + parent);
        for (int m = 0; m < crossings->moves; m++) memset(rates_of(crossings, m) + parent, 0, length * sizeof *mass);
        for (int t = 0; t < out->terms; t++) {
            const int32_t *targets = crossings->targets + t * crossings->patterns;
            for (int pattern = 0; pattern < crossings->patterns; pattern++) {
                if (!crossings->within_rows[t] && targets[pattern] < 0) continue;
                if (!gather_flux(blocks, scratch, out, crossings, g, t, pattern, weights)) continue;
                for (int64_t j = 0; j < runs; j++) {
                    int bits = pattern | crossings->run_bits[t * runs + j];
                    int even = targets[bits | crossings->parity_bits[2 * t]];
                    int odd = targets[bits | crossings->parity_bits[2 * t + 1]];
                    int64_t at = parent + blocks->run_parents[j];
                    if (even >= 0 || odd >= 0)
                        fold_run(blocks, scratch + j * blocks->run,
                                 even < 0 ? NULL : rates_of(crossings, even) + at,
                                 odd < 0 ? NULL : rates_of(crossings, odd) + at);
                }
            }
        }
        real *restrict inverse = scratch;
        for (int64_t k = 0; k < length; k++) inverse[k] = 1 / mass[parent + k];
        for (int m = 0; m < crossings->moves; m++) {
            real *restrict rates = rates_of(crossings, m) + parent;
            for (int64_t k = 0; k < length; k++) rates[k] *= inverse[k];
        }
    }
}

static void coarsen(const Blocks *blocks, const Stencil *out, const Crossings *crossings, const void *weights,
                    void *mass) {
    share_groups(coarsen_part,
                 (Transfer){.blocks = blocks, .out = out, .crossings = crossings, .source = weights, .target = mass});
}

static void cancel_flux(int64_t size, int64_t offset, const void *masses, double share, void *ups, void *downs) {
    const real *restrict mass = masses, fraction = share;
    real *restrict up = ups, *restrict down = downs;
    for (int64_t i = 0; i + offset < size; i++) {
        real rising = mass[i] * up[i], falling = mass[i + offset] * down[i + offset];
        real common = fraction * (rising < falling ? rising : falling);
        up[i] -= common / mass[i];
        down[i + offset] -= common / mass[i + offset];
    }
}
