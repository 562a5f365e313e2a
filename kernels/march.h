/* Steps on dx/dt = T(x), each with a bound on its error. docs/method.md has the proof.
 *
 * A step is that of Heun's third-order method. Between its ends runs the cubic with the right slopes there, which is
 * a mean of four control points. T is convex, so its values at those points and at their centre bound the cubic's
 * defect from both sides, at all times of the step.
 */

/* Longer steps, times the rate, are not stable. */
#define LONGEST_STEP 1.2
/* A step aims at this share of the error that may still be spent, and is taken again if it spends more than half. */
#define AIMED_SHARE 0.125
/* The slopes differ by about this much of the greatest entry of x, times the rate, through rounding alone. */
#define SLOPE_ROUND_OFF (32 * 0x1p-52)

typedef struct {
    int64_t size;
    double *x, *slack;
    /* T at the four control points, at two thirds of the step, and at the centre. The last is replaced by `defect`. */
    double *first, *second, *third, *last, *inner, *centre;
    double step, decay, growth;
    double *stage, shares[4];
    double maxima[MAX_THREADS][3];
} Step;

/* stage = x + the shares of the first, second, inner and last slopes. */
static void stage_part(void *task, int part, int parts) {
    const Step *s = task;
    const double a = s->shares[0], b = s->shares[1], c = s->shares[2], d = s->shares[3];
    const double *restrict x = s->x, *restrict first = s->first, *restrict second = s->second;
    const double *restrict inner = s->inner, *restrict last = s->last;
    double *restrict stage = s->stage;
    int64_t i = part_start(s->size, part, parts), end = part_start(s->size, part + 1, parts);
    if (b != 0) for (; i < end; i++) stage[i] = x[i] + b * second[i];
    else if (c == 0) for (; i < end; i++) stage[i] = x[i] + a * first[i];
    else if (d == 0) for (; i < end; i++) stage[i] = x[i] + (a * first[i] + c * inner[i]);
    else for (; i < end; i++) stage[i] = x[i] + (a * first[i] + c * inner[i] + d * last[i]);
}

/* Set `slope` to T at such a stage, whose shares are in steps. */
static int sample(const Bellman *operator, Step *s, Peers peers, const double shares[4], double *slope, Summary *range) {
    for (int k = 0; k < 4; k++) s->shares[k] = s->step * shares[k];
    share(parts_for(s->size, MAX_THREADS), stage_part, s);
    if (refresh_halo(peers, MARCH_STAGE)) return 1;
    *range = slope_at(operator, s->stage, slope);
    return 0;
}

/* n entries of a vector, and zeros after them. */
INLINE vec load_some(const double *from, int64_t n) {
    if (n >= LANES) return load(from);
    vec v = splat(0);
    memcpy(&v, from, n * sizeof *from);
    return v;
}

/* Replace the slope at the centre by a bound on the integral of the defect, of either sign. The maxima are those of
 * that bound, of what it asks of the greatest error, and of the size of x. */
static void defect_part(void *task, int part, int parts) {
    Step *s = task;
    vec zero = splat(0), most[3] = {zero, zero, zero};
    const double step = s->step, lead = 1 / s->decay;
    for (int64_t i = part_start(s->size, part, parts), n; (n = part_start(s->size, part + 1, parts) - i) > 0; i += LANES) {
        vec first = load_some(s->first + i, n), second = load_some(s->second + i, n);
        vec third = load_some(s->third + i, n), last = load_some(s->last + i, n), x = load_some(s->x + i, n);
        /* The middle one of the three control points of the cubic's derivative. */
        vec middle = 2.25 * load_some(s->inner + i, n) - 0.25 * first - last;
        vec early = second - (first + 2 * middle) * (1.0 / 3), late = third - (2 * middle + last) * (1.0 / 3);
        vec gap = larger(0.25 * (first + second + third + last) - load_some(s->centre + i, n), zero);
        vec above = 0.25 * (larger(early, zero) + larger(late, zero));
        vec below = 0.25 * (larger(-early, zero) + larger(-late, zero)) + gap;
        vec defect = step * larger(above, below);
        if (n >= LANES) store(s->centre + i, defect);
        else memcpy(s->centre + i, &defect, n * sizeof(double));
        most[0] = larger(most[0], defect), most[1] = larger(most[1], lead * defect - load_some(s->slack + i, n));
        most[2] = larger(most[2], larger(x, -x));
    }
    for (int m = 0; m < 3; m++) {
        s->maxima[part][m] = 0;
        for (int k = 0; k < LANES; k++) s->maxima[part][m] = fmax(s->maxima[part][m], most[m][k]);
    }
}

static void accept_part(void *task, int part, int parts) {
    const Step *s = task;
    const double a = s->step * 0.25, c = s->step * 0.75, decay = s->decay, growth = s->growth;
    const double *restrict first = s->first, *restrict inner = s->inner, *restrict defect = s->centre;
    double *restrict x = s->x, *restrict slack = s->slack;
    for (int64_t i = part_start(s->size, part, parts), end = part_start(s->size, part + 1, parts); i < end; i++) {
        double left = decay * (slack[i] + growth) - defect[i];
        x[i] += a * first[i] + c * inner[i];
        slack[i] = left > 0 ? left : 0;
    }
}

/* The error that may have been spent by this time. Half goes by the logarithm of the time, since x is roughest at first. */
static double allowance(const March *m, double time) {
    return m->budget * (0.1 + 0.45 * time / m->duration + 0.45 * log1p(m->rate * time) / log1p(m->rate * m->duration));
}

INLINE int agree_on_maxima(Peers peers, double *values, int count) {
    return peers.maxima ? peers.maxima(peers.context, values, count) : 0;
}

INLINE int has_ended(const March *m) {
    return !(m->elapsed < m->horizon && m->error + (m->horizon - m->elapsed) * (m->high - m->low) / 2 > m->enough);
}

static int march(const Bellman *operator, March *m, int64_t steps, double *const vectors[MARCH_VECTORS], Peers peers) {
    double *const *slopes = vectors + MARCH_SLOPES;
    Step s;
    s.size = operator->out->size, s.x = vectors[MARCH_X], s.stage = vectors[MARCH_STAGE], s.slack = vectors[MARCH_SLACK];
    s.first = slopes[0], s.second = slopes[1], s.third = slopes[2], s.last = slopes[3], s.inner = slopes[4], s.centre = slopes[5];
    int parts = parts_for(s.size, MAX_THREADS);
    if (refresh_halo(peers, MARCH_X)) return 1;
    Summary range = slope_at(operator, s.x, s.first), unused;
    double ends[2] = {-range.low, range.high};
    if (agree_on_maxima(peers, ends, 2)) return 1;
    m->low = -ends[0], m->high = ends[1];
    for (; !(m->ended = has_ended(m)) && steps > 0; steps--) {
        double left = m->horizon - m->elapsed;
        s.step = fmin(fmin(m->step, LONGEST_STEP / m->rate), left), s.decay = exp(-m->rate * s.step);
        if (sample(operator, &s, peers, (double[]){1.0 / 3, 0, 0, 0}, s.second, &unused) ||
            sample(operator, &s, peers, (double[]){0, 2.0 / 3, 0, 0}, s.inner, &unused) ||
            sample(operator, &s, peers, (double[]){0.25, 0, 0.75, 0}, s.last, &range) ||
            sample(operator, &s, peers, (double[]){0.25, 0, 0.75, -1.0 / 3}, s.third, &unused) ||
            sample(operator, &s, peers, (double[]){5.0 / 24, 0, 0.375, -1.0 / 12}, s.centre, &unused))
            return 1;
        share(parts, defect_part, &s);
        double found[5] = {0, 0, 0, -range.low, range.high};
        for (int part = 0; part < parts; part++)
            for (int k = 0; k < 3; k++) found[k] = fmax(found[k], s.maxima[part][k]);
        if (agree_on_maxima(peers, found, 5)) return 1;
        double noise = SLOPE_ROUND_OFF * (found[2] * m->rate + fmax(fabs(m->low), fabs(m->high))) * s.step;
        double credit = fmax(allowance(m, m->elapsed + s.step) - m->error, noise / AIMED_SHARE / AIMED_SHARE);
        s.growth = fmin(found[0], found[1]);
        m->step = s.step * fmax(0.2, fmin(1.5, cbrt(AIMED_SHARE * credit / found[0])));
        if (s.growth > credit / 2) continue;
        share(parts, accept_part, &s);
        m->elapsed = s.step < left ? m->elapsed + s.step : m->horizon;
        m->error += s.growth + 0x1p-52 * found[2];
        m->low = -found[3], m->high = found[4];
        double *spare = s.first;
        s.first = s.last, s.last = spare;
    }
    return 0;
}
