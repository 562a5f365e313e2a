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

/* sum = (or +=, unless `fresh`) scale * a * b, where b may be NULL. */
INLINE void accumulate(real *restrict sum, int64_t n, int fresh, real scale, const real *restrict a,
                       const real *restrict b) {
    if (fresh && b) for (int64_t k = 0; k < n; k++) sum[k] = scale * a[k] * b[k];
    else if (fresh) for (int64_t k = 0; k < n; k++) sum[k] = scale * a[k];
    else if (b) for (int64_t k = 0; k < n; k++) sum[k] += scale * a[k] * b[k];
    else for (int64_t k = 0; k < n; k++) sum[k] += scale * a[k];
}

/* sum = (or +=, unless `fresh`) a * the rates of a gated term. */
static void accumulate_gated(real *sum, int64_t n, int fresh, const real *a, const Term *term) {
    int64_t k = 0;
    for (; k + LANES <= n; k += LANES) store(sum + k, (fresh ? splat(0) : load(sum + k)) + load(a + k) * gated_rates(term, k));
    for (; k < n; k++) sum[k] = (fresh ? 0 : sum[k]) + a[k] * rate_at(term, k);
}

typedef struct {
    const Blocks *blocks;
    const real *source, *weights, *mass;
    real *target;
    int mode;
    const Stencil *out;
    const Crossings *crossings;
} Transfer;

INLINE real *scratch_of(const Blocks *blocks, int part) { return (real *)blocks->scratch + part * blocks->length; }

INLINE real *rates_of(const Crossings *crossings, int move) { return crossings->rates[move]; }

static void share_groups(void (*work)(void *, int, int), Transfer transfer) {
    const Blocks *blocks = transfer.blocks;
    share(parts_for(blocks->first_child[blocks->groups] * blocks->length, blocks->scratch_rows), work, &transfer);
}

static void restrict_group(const Blocks *blocks, real *scratch, int64_t g, const real *x, const real *weights,
                           real *row) {
    for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
        int64_t start = blocks->starts[blocks->children[c]];
        accumulate(scratch, blocks->length, c == blocks->first_child[g], 1, x + start,
                   weights ? weights + start : NULL);
    }
    memset(row, 0, blocks->coarse_length * sizeof *row);
    for (int64_t j = 0, k = 0; k < blocks->length; j++, k += blocks->run)
        fold_run(blocks, scratch + k, row + blocks->run_parents[j], row + blocks->run_parents[j]);
}

static void restrict_part(void *task, int part, int parts) {
    const Transfer *transfer = task;
    const Blocks *blocks = transfer->blocks;
    const real *x = transfer->source, *weights = transfer->weights, *mass = transfer->mass;
    real *coarse = transfer->target, *scratch = scratch_of(blocks, part);
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        int64_t parent = blocks->parents[g];
        restrict_group(blocks, scratch, g, x, weights, coarse + parent);
        if (weights)
            for (int64_t k = parent; k < parent + blocks->coarse_length; k++) coarse[k] /= mass[k];
    }
}

static void restrict_(const Blocks *blocks, const void *x, const void *weights, const void *mass, void *coarse) {
    share_groups(restrict_part, (Transfer){.blocks = blocks, .source = x, .weights = weights, .mass = mass, .target = coarse});
}

static void prolong_part(void *task, int part, int parts) {
    const Transfer *transfer = task;
    const Blocks *blocks = transfer->blocks;
    const real *coarse = transfer->source;
    real *x = transfer->target, *restrict spread = scratch_of(blocks, part);
    int mode = transfer->mode;
    int64_t length = blocks->length, run = blocks->run;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        for (int64_t j = 0, k = 0; k < length; j++, k += run) {
            const real *restrict from = coarse + blocks->parents[g] + blocks->run_parents[j];
            if (!blocks->paired) {
                for (int64_t p = 0; p < run; p++) spread[k + p] = from[p];
                continue;
            }
            for (int64_t p = 0; p < run / 2; p++) spread[k + 2 * p] = spread[k + 2 * p + 1] = from[p];
            if (run % 2) spread[k + run - 1] = from[run / 2];
        }
        for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
            real *restrict row = x + blocks->starts[blocks->children[c]];
            if (mode == PROLONG_SET) memcpy(row, spread, length * sizeof *row);
            else if (mode == PROLONG_ADD) for (int64_t k = 0; k < length; k++) row[k] += spread[k];
            else if (mode == PROLONG_SCALE) for (int64_t k = 0; k < length; k++) row[k] *= spread[k];
            else for (int64_t k = 0; k < length; k++) row[k] = row[k] < spread[k] ? spread[k] : row[k];
        }
    }
}

static void prolong(const Blocks *blocks, const void *coarse, int mode, void *x) {
    share_groups(prolong_part, (Transfer){.blocks = blocks, .source = coarse, .mode = mode, .target = x});
}

/* Sum move t's flux over the rows of group g that cross as `pattern`; false if there is none. */
static int gather_flux(const Blocks *blocks, real *scratch, const Stencil *out, const Crossings *crossings,
                       int64_t g, int t, int pattern, const real *weights) {
    int fresh = 1;
    for (int64_t c = blocks->first_child[g]; c < blocks->first_child[g + 1]; c++) {
        int64_t r = blocks->children[c], start = blocks->starts[r];
        Term term = term_of(out, r, t);
        if (term.weight == 0 || crossings->row_bits[r * out->terms + t] != pattern) continue;
        const real *profile = term.profile ? term.profile + term.origin : NULL;
        if (term.gate) accumulate_gated(scratch, blocks->length, fresh, weights + start, &term);
        else accumulate(scratch, blocks->length, fresh, term.weight, weights + start, profile);
        fresh = 0;
    }
    return !fresh;
}

static void coarsen_part(void *task, int part, int parts) {
    const Transfer *transfer = task;
    const Blocks *blocks = transfer->blocks;
    const Stencil *out = transfer->out;
    const Crossings *crossings = transfer->crossings;
    const real *weights = transfer->weights;
    real *mass = transfer->target, *scratch = scratch_of(blocks, part);
    int64_t runs = blocks->length / blocks->run, length = blocks->coarse_length;
    for (int64_t g = part_start(blocks->groups, part, parts); g < part_start(blocks->groups, part + 1, parts); g++) {
        int64_t parent = blocks->parents[g];
        restrict_group(blocks, scratch, g, weights, NULL, mass + parent);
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
                 (Transfer){.blocks = blocks, .out = out, .crossings = crossings, .weights = weights, .target = mass});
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
