/* One row of a stencil, with its terms sorted by how they are best applied. */

/* Four vectors at a time amortize the loop over terms, and fit the registers of every target. */
#define BATCH 4
#define CHUNK (BATCH * LANES)
/* A few buffers of this many entries fit the first-level cache. */
#define SPAN 1024

typedef struct {
    int64_t offset, origin; /* the rate at column k is weight * profile[origin + k] */
    const real *profile;
    const uint8_t *gate; /* unless NULL, the rate is zero where gate[gate_origin + k] is not `code` */
    int64_t gate_origin;
    real weight;
    uint8_t code;
} Term;

typedef struct {
    int64_t start, lowest, highest; /* its first entry, and the extreme offsets */
    int64_t first, last; /* every link of the columns in [first, last) lies inside the array */
    int flats, shapeds, gateds, nears, fields;
    real flat_total;
    Term flat[MAX_TERMS];   /* one rate along the row */
    Term shaped[MAX_TERMS]; /* a rate for each column */
    Term gated[MAX_TERMS];  /* a rate that a policy switches on and off */
    Term near[MAX_TERMS];   /* links to entries that a sweep writes in the same chunk */
    uintptr_t field[MAX_TERMS]; /* where the rates that are stored for each state begin for this row */
} Row;

INLINE Term term_of(const Stencil *s, int64_t r, int t) {
    int64_t own = s->starts[r] + (s->inward ? s->offsets[t] : 0);
    Term term = {s->offsets[t], 0, s->profiles[t], s->gates[t], own, s->weights[r * s->terms + t], s->codes[t]};
    if (s->per_state[t]) term.origin = own;
    else if (s->origins && (term.origin = s->origins[r * s->terms + t]) < 0) term.profile = NULL;
    return term;
}

/* `reach` is a sweep's chunk length, negative if it goes by falling index; 0 when nothing is near. */
INLINE void open_row(const Stencil *s, int64_t r, int reach, Row *row) {
    int64_t start = s->starts[r], lowest = 0, highest = 0;
    int flats = 0, shapeds = 0, gateds = 0, nears = 0, fields = 0;
    real flat_total = 0;
    for (int64_t n = s->first_firing[r], end = s->first_firing[r + 1]; n < end; n++) {
        int t = s->firing[n];
        Term term = term_of(s, r, t);
        if (s->per_state[t]) row->field[fields++] = (uintptr_t)term.profile + (uintptr_t)term.origin * sizeof(real);
        if (term.offset < lowest) lowest = term.offset;
        if (term.offset > highest) highest = term.offset;
        if (reach > 0 ? -reach < term.offset && term.offset < 0 : 0 < term.offset && term.offset < -reach) {
            row->near[nears++] = term;
        } else if (term.gate) {
            row->gated[gateds++] = term;
        } else if (term.profile) {
            row->shaped[shapeds++] = term;
        } else {
            row->flat[flats++] = term;
            flat_total += term.weight;
        }
    }
    row->start = start, row->lowest = lowest, row->highest = highest;
    row->flats = flats, row->shapeds = shapeds, row->gateds = gateds, row->nears = nears, row->fields = fields;
    row->flat_total = flat_total;
    row->first = start + lowest < 0 ? -(start + lowest) : 0;
    row->last = s->size - start - highest < s->length ? s->size - start - highest : s->length;
    if (row->last - row->first < LANES) row->first = row->last = 0;
}

/* Processors foresee neither a dozen streams at once, nor falling chunks of rising vectors. */
#define FETCH_AHEAD 512
/* Into the second-level cache, which can wait for more lines at once than the first. */
#define FETCH_LOCALITY 2

INLINE void fetch_entries(const void *array, size_t entry, int64_t at, const int count, const int direction) {
    uintptr_t ahead = (uintptr_t)array + (uintptr_t)(at + direction * FETCH_AHEAD) * entry;
    for (size_t byte = 0; byte < count * LANES * entry; byte += 64)
        __builtin_prefetch((const void *)(ahead + byte), 0, FETCH_LOCALITY);
}

#define fetch(array, at, count, direction) fetch_entries(array, sizeof *(array), at, count, direction)

INLINE void fetch_fields(const Row *row, int64_t k, const int count, const int direction) {
    for (int t = 0; t < row->fields; t++) fetch((const real *)row->field[t], k, count, direction);
}

/* The entries between the extreme links were used a short while ago. */
INLINE void fetch_links(const Row *row, int64_t k, const int count, const int direction, const real *x) {
    fetch(x, row->start + k + row->lowest, count, direction);
    fetch(x, row->start + k, count, direction);
    fetch(x, row->start + k + row->highest, count, direction);
    fetch_fields(row, k, count, direction);
}

/* The rate of a term at a column whose link lies inside the array. */
INLINE real rate_at(const Term *term, int64_t k) {
    if (term->gate && term->gate[term->gate_origin + k] != term->code) return 0;
    return term->profile ? term->weight * term->profile[term->origin + k] : term->weight;
}

INLINE vec shaped_rates(const Term *t, int64_t k) { return t->weight * load(t->profile + (t->origin + k)); }

INLINE vec ungated_rates(const Term *t, int64_t k) { return t->profile ? shaped_rates(t, k) : splat(t->weight); }

INLINE vec gated_rates(const Term *t, int64_t k) {
    return (vec)((lanes)ungated_rates(t, k) & (lanes)(load_bytes(t->gate + (t->gate_origin + k)) == t->code));
}

/* Add the total rate of a row without near terms, at `count` vectors from column k. */
INLINE void add_totals(const Row *row, int64_t k, const int count, vec *total) {
    UNROLL for (int u = 0; u < count; u++) total[u] += row->flat_total;
    for (int t = 0; t < row->shapeds; t++)
        UNROLL for (int u = 0; u < count; u++) total[u] += shaped_rates(&row->shaped[t], k + u * LANES);
    for (int t = 0; t < row->gateds; t++)
        UNROLL for (int u = 0; u < count; u++) total[u] += gated_rates(&row->gated[t], k + u * LANES);
}

INLINE void add_column(const Term *terms, int count, const Row *row, int64_t size, int64_t k, const real *x,
                       real base, real *total, real *sum) {
    for (int t = 0; t < count; t++) {
        int64_t j = row->start + k + terms[t].offset;
        if (j < 0 || j >= size) continue;
        real rate = rate_at(&terms[t], k);
        *total += rate;
        *sum += rate * (x[j] - base);
    }
}

/* Sums over the links of one column: the total rate, and the rate-weighted sum of x - base.
 * They serve short rows, and the ends of the array of `size` entries, where vector loads would stray. */
static void column_sums(const Row *row, int64_t size, int64_t k, const real *x, real base, real *total, real *sum) {
    *total = *sum = 0;
    add_column(row->flat, row->flats, row, size, k, x, base, total, sum);
    add_column(row->shaped, row->shapeds, row, size, k, x, base, total, sum);
    add_column(row->gated, row->gateds, row, size, k, x, base, total, sum);
    add_column(row->near, row->nears, row, size, k, x, base, total, sum);
}
