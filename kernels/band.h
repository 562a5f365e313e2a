/* Banded elimination after Grassmann, Taksar and Heyman (1985): a pivot is the sum of the rates that
 * remain, so nothing is subtracted and tiny probabilities keep their digits. Rates are at most 1.
 *
 * Afterwards row k holds, left of the diagonal, the probabilities of where state k goes next among
 * the lower states, and right of it, its rates into the higher ones as they were when those left.
 * A pivot of 0 says that state k never reaches a lower state.
 */

/* A linear solve divides by no smaller pivot, so that it stays finite. */
#define LEAST_PIVOT 1e-300

/* Indexed by the column: rates[diagonal(band, i) + j - i] is the rate from i to j. */
INLINE int64_t diagonal(const Band *band, int64_t i) { return i * (2 * band->width + 1) + band->width; }

/* The rows [from, to) are left as they are. */
static void eliminate_plain(const Band *band, int64_t k, int64_t from, int64_t to) {
    int64_t reach = at_most(band->width, k), skip = 0;
    double *restrict next = band->rates + diagonal(band, k) - reach, pivot = band->exits[k];
    while (skip < reach && next[skip] == 0) skip++;
    for (int64_t j = skip; j < reach; j++) pivot += next[j];
    band->rates[diagonal(band, k)] = pivot;
    if (pivot == 0) return;
    for (int64_t j = skip; j < reach; j++) next[j] /= pivot;
    double discount = band->exits[k] / pivot;
    for (int64_t i = k - reach; i < k; i++) {
        if (from <= i && i < to && (i = to) == k) break;
        double *restrict row = band->rates + diagonal(band, i) + (k - reach - i), rate = row[reach];
        if (rate == 0) continue;
        for (int64_t j = skip; j < reach; j++) row[j] += rate * next[j];
        band->exits[i] += rate * discount;
    }
}

INLINE Wide entry(const Band *band, int64_t at) {
    return wide(band->rates[at], band->exponents ? band->exponents[at] : 0);
}

INLINE void set_entry(const Band *band, int64_t at, Wide value) {
    band->rates[at] = value.mantissa, band->exponents[at] = value.exponent;
}

static void eliminate_wide(const Band *band, int64_t k) {
    int64_t reach = at_most(band->width, k), next = diagonal(band, k) - reach, skip = 0;
    while (skip < reach && band->rates[next + skip] == 0) skip++;
    Wide pivot = wide(0, 0);
    for (int64_t j = skip; j < reach; j++) pivot = wide_sum(pivot, entry(band, next + j));
    pivot = wide(pivot.mantissa, pivot.exponent);
    set_entry(band, diagonal(band, k), pivot);
    if (pivot.mantissa == 0) return;
    for (int64_t j = skip; j < reach; j++) set_entry(band, next + j, wide_quotient(entry(band, next + j), pivot));
    for (int64_t i = k - reach; i < k; i++) {
        int64_t row = diagonal(band, i) + (k - reach - i);
        Wide rate = entry(band, row + reach);
        if (rate.mantissa != 0)
            add_multiple(reach - skip, rate, band->rates + next + skip, band->exponents + next + skip,
                         band->rates + row + skip, band->exponents + row + skip);
    }
}

/* In plain doubles, which is several times quicker. Returns whether their range was enough. */
static int balance_plainly(const Band *band, int64_t root, double total, double *x) {
    feclearexcept(FE_UNDERFLOW | FE_OVERFLOW);
    memset(x, 0, band->n * sizeof *x);
    for (int64_t k = root; k < band->n; k++) {
        const double *restrict row = band->rates + diagonal(band, k);
        double mass = x[k] = k == root ? 1 : x[k] / row[0], *restrict later = x + k;
        for (int64_t j = 1, reach = at_most(band->width, band->n - 1 - k); j <= reach; j++) later[j] += mass * row[j];
    }
    double scale = total / sum_of(x, band->n);
    for (int64_t k = 0; k < band->n; k++) x[k] *= scale;
    return !fetestexcept(FE_UNDERFLOW | FE_OVERFLOW);
}

static void balance(const Band *band, double total, int64_t *exponents, double *x) {
    int64_t n = band->n, root = n - 1, top = NO_EXPONENT;
    /* The root is the lowest recurrent state. */
    while (band->rates[diagonal(band, root)] != 0 && root > 0) root--;
    if (!band->exponents && balance_plainly(band, root, total, x)) return;
    for (int64_t k = 0; k < n; k++) x[k] = 0, exponents[k] = NO_EXPONENT;
    /* Beyond k, x holds the inflow so far. */
    for (int64_t k = root; k < n; k++) {
        int64_t at = diagonal(band, k);
        Wide mass = k == root ? wide(1, 0) : wide_quotient(wide(x[k], exponents[k]), entry(band, at));
        x[k] = mass.mantissa, exponents[k] = mass.exponent;
        if (mass.exponent > top) top = mass.exponent;
        add_multiple(at_most(band->width, n - 1 - k), mass, band->rates + at + 1,
                     band->exponents ? band->exponents + at + 1 : NULL, x + k + 1, exponents + k + 1);
    }
    int lift = ilogb(total);
    for (int64_t k = 0; k < n; k++) x[k] *= power_of_two(exponents[k] - top + lift);
    double scale = total / sum_of(x, n);
    for (int64_t k = 0; k < n; k++) x[k] *= scale;
}

static void substitute(const Band *band, double *b) {
    for (int64_t k = band->n - 1; k >= 0; k--) {
        const double *row = band->rates + diagonal(band, k);
        double sum = b[k] + dot(row + 1, b + k + 1, at_most(band->width, band->n - 1 - k));
        b[k] = sum / (row[0] < LEAST_PIVOT ? LEAST_PIVOT : row[0]);
    }
    for (int64_t k = 1; k < band->n; k++) {
        int64_t reach = at_most(band->width, k);
        b[k] += dot(band->rates + diagonal(band, k) - reach, b + k - reach, reach);
    }
}

static void transposed_substitute(const Band *band, double *b) {
    for (int64_t k = band->n - 1; k > 0; k--) {
        const double *restrict row = band->rates + diagonal(band, k), flow = b[k];
        for (int64_t j = -at_most(band->width, k); j < 0; j++) b[k + j] += flow * row[j];
    }
    for (int64_t k = 0; k < band->n; k++) {
        const double *restrict row = band->rates + diagonal(band, k);
        double mass = b[k] /= row[0] < LEAST_PIVOT ? LEAST_PIVOT : row[0];
        for (int64_t j = 1, reach = at_most(band->width, band->n - 1 - k); j <= reach; j++) b[k + j] += mass * row[j];
    }
}
