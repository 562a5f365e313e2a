/* The elimination of band.h on a wide band, which does not fit the caches: PANEL states in one pass over the
 * rows before them. */

#define PANEL 16
#define PANEL_VECTORS (PANEL / LANES)
/* Narrower bands gain nothing. */
#define LEAST_PANELLED (4 * PANEL)

/* Row i, indexed by the column. */
INLINE double *band_row(const Band *band, int64_t i) { return band->rates + (diagonal(band, i) - i); }

/* The rows [top, low) get their rates into each state of the panel, by way of its higher ones too. */
static void enter_panel(const Band *band, int64_t top, int64_t low) {
    /* From each state, the mean visits to each lower one before the panel is left; and the probability of an exit. */
    double visits[PANEL][PANEL] = {{0}}, exit[PANEL];
    for (int b = 0; b < PANEL; b++) {
        const double *next = band_row(band, low + b) + low;
        for (int c = 0; c < b; c++) for (int d = 0; d <= c; d++) visits[b][d] += next[c] * visits[c][d];
        visits[b][b] = 1, exit[b] = next[b] != 0 ? band->exits[low + b] / next[b] : 0;
    }
    for (int64_t i = top; i < low; i++) {
        double *rates = band_row(band, i) + low;
        vec sums[PANEL_VECTORS] = {{0}}, exits = splat(0);
        for (int b = 0; b < PANEL; b++)
            UNROLL for (int u = 0; u < PANEL_VECTORS; u++) sums[u] += rates[b] * load(visits[b] + u * LANES);
        UNROLL for (int u = 0; u < PANEL_VECTORS; u++) store(rates + u * LANES, sums[u]), exits += sums[u] * load(exit + u * LANES);
        band->exits[i] += sum_of_lanes(exits);
    }
}

/* `count` rows from i on take over a chunk of the panel's rows, which stands at column j. */
INLINE void bypass_chunk(const Band *band, int64_t i, const int count, int64_t low, int64_t j, const double (*chunk)[CHUNK]) {
    vec sums[2][BATCH];
    UNROLL for (int r = 0; r < count; r++) UNROLL for (int u = 0; u < BATCH; u++) sums[r][u] = load(band_row(band, i + r) + j + u * LANES);
    for (int b = 0; b < PANEL; b++)
        UNROLL for (int r = 0; r < count; r++)
            UNROLL for (int u = 0; u < BATCH; u++) sums[r][u] += band_row(band, i + r)[low + b] * load(chunk[b] + u * LANES);
    UNROLL for (int r = 0; r < count; r++) UNROLL for (int u = 0; u < BATCH; u++) store(band_row(band, i + r) + j + u * LANES, sums[r][u]);
}

/* The states [low, low + PANEL). `chunks` has room for the panel's rows, in whole chunks. */
static void eliminate_panel(const Band *band, int64_t low, double (*chunks)[PANEL][CHUNK], int64_t *columns) {
    /* The rows from `top` on hold a rate into each state of the panel. */
    int64_t high = low + PANEL, top = high - 1 - at_most(band->width, high - 1), count = 0;
    for (int64_t k = high - 1; k >= low; k--) eliminate_plain(band, k, top, low);
    enter_panel(band, top, low);
    /* A stiff chain's fill-in underflows, and leaves whole chunks empty. The first may begin before the band. */
    for (int64_t j = low - CHUNK; j + CHUNK > low - at_most(band->width, low); j -= CHUNK) {
        for (int64_t k = low; k < high; k++)
            for (int c = 0; c < CHUNK; c++)
                chunks[count][k - low][c] = j + c < k - band->width ? 0 : band_row(band, k)[j + c];
        if (sum_of(&chunks[count][0][0], PANEL * CHUNK) != 0) columns[count++] = j;
    }
    for (int64_t i = top; i < low; i += 2) {
        if (sum_of(band_row(band, i) + low, PANEL) == 0 && (i + 1 == low || sum_of(band_row(band, i + 1) + low, PANEL) == 0)) continue;
        for (int64_t c = 0; c < count; c++) {
            if (i + 1 < low) bypass_chunk(band, i, 2, low, columns[c], chunks[c]);
            else bypass_chunk(band, i, 1, low, columns[c], chunks[c]);
        }
    }
}

static int eliminate(const Band *band, int64_t low, int64_t high) {
    int64_t most = band->width / CHUNK + 1, k = high;
    int panelled = !band->exponents && band->width >= LEAST_PANELLED;
    double (*chunks)[PANEL][CHUNK] = panelled ? aligned_alloc(64, most * sizeof *chunks) : NULL;
    int64_t *columns = panelled ? malloc(most * sizeof *columns) : NULL;
    feclearexcept(FE_UNDERFLOW);
    for (; chunks && columns && k - PANEL >= low; k -= PANEL) eliminate_panel(band, k - PANEL, chunks, columns);
    for (; k > low; k--) {
        if (band->exponents) eliminate_wide(band, k - 1);
        else eliminate_plain(band, k - 1, 0, 0);
    }
    free(chunks), free(columns);
    return !band->exponents && fetestexcept(FE_UNDERFLOW);
}
