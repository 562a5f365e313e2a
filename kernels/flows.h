/* The flows of a distribution x: whether it is stationary, and whether it has several peaks. */

/* The columns of [from, to) in row r whose link by this term lies inside the array. */
INLINE void linked_columns(const Stencil *s, int64_t r, const Term *term, int64_t *from, int64_t *to) {
    int64_t link = s->starts[r] + term->offset;
    *from = *from > -link ? *from : -link, *to = at_most(*to, s->size - link);
}

INLINE vec rates_from(const Term *term, int64_t k) { return term->gate ? gated_rates(term, k) : ungated_rates(term, k); }

/* Add each term's rate in the columns [from, to) of row r to `sum`, times x at its link if x is given. */
INLINE void add_terms(const Stencil *s, int64_t r, int64_t from, int64_t to, const double *x, double *sum) {
    for (int64_t n = s->first_firing[r]; n < s->first_firing[r + 1]; n++) {
        const Term term = term_of(s, r, s->firing[n]);
        int64_t link = s->starts[r] + term.offset, k = from, last = to;
        linked_columns(s, r, &term, &k, &last);
        for (; k + LANES <= last; k += LANES)
            store(sum + (k - from), load(sum + (k - from)) + rates_from(&term, k) * (x ? load(x + (link + k)) : splat(1)));
        for (; k < last; k++) sum[k - from] += rate_at(&term, k) * (x ? x[link + k] : 1);
    }
}

typedef struct {
    const Stencil *in, *out;
    const double *x;
    double floor, *outflow, worst[MAX_THREADS];
} Imbalance;

static void imbalance_part(void *task, int part, int parts) {
    Imbalance *t = task;
    const Stencil *out = t->out;
    int64_t unbounded = 0;
    double worst = 0;
    for (int64_t r = part_start(out->rows, part, parts); r < part_start(out->rows, part + 1, parts); r++) {
        for (int64_t from = 0; from < out->length; from += SPAN) {
            int64_t n = at_most(SPAN, out->length - from), i = out->starts[r] + from;
            double arriving[SPAN], leaving[SPAN];
            for (int64_t k = 0; k < n; k++) arriving[k] = leaving[k] = 0;
            add_terms(t->in, r, from, from + n, t->x, arriving);
            add_terms(out, r, from, from + n, NULL, leaving);
            for (int64_t k = 0; k < n; k++) {
                double flow = t->outflow[i + k] = leaving[k] * t->x[i + k], gap = fabs(arriving[k] - flow);
                if (t->x[i + k] <= t->floor || gap <= worst * flow) continue;
                if (gap / flow < INFINITY) worst = gap / flow;
                else unbounded++;
            }
        }
    }
    t->worst[part] = unbounded ? INFINITY : worst;
}

static double imbalance(const Stencil *in, const Stencil *out, const double *x, double floor, double *outflow) {
    Imbalance task = {in, out, x, floor, outflow, {0}};
    int parts = parts_for(out->rows * out->length, out->rows);
    share(parts, imbalance_part, &task);
    for (int part = 1; part < parts; part++) task.worst[0] = fmax(task.worst[0], task.worst[part]);
    return task.worst[0];
}

/* The lattice makes many shallow peaks. A search from one gives up after meeting this many states. */
#define NEIGHBOURHOOD 1000

typedef struct {
    const double *x, *outflow;
    double least;            /* a link that carries no more than this is not followed */
    int64_t origin;          /* the state whose outflow is to be beaten */
    int met;                 /* how many states the search has met, or -1 if it keeps none */
    int64_t states[NEIGHBOURHOOD];
    double promise[NEIGHBOURHOOD];
} Search;

/* Meet the states that column k of row r is linked to. Returns whether one of them beats the origin. */
INLINE int climbs(const Stencil *s, int64_t r, int64_t k, Search *search) {
    int64_t i = s->starts[r] + k;
    double height = search->outflow[search->origin];
    for (int t = 0; t < s->terms; t++) {
        int64_t j = i + s->offsets[t];
        if (j < 0 || j >= s->size) continue;
        int higher = search->outflow[j] > height || (search->outflow[j] == height && j < search->origin);
        if (!higher && search->met < 0) continue;
        Term term = term_of(s, r, t);
        if (term.weight == 0 || !(rate_at(&term, k) * search->x[s->inward ? j : i] > search->least)) continue;
        if (higher) return 1;
        int place = 0;
        while (place < search->met && search->states[place] != j) place++;
        if (place == search->met && place < NEIGHBOURHOOD) search->states[search->met++] = j;
    }
    return 0;
}

/* The row that holds entry i; -1 for an entry of the halo. */
static int64_t row_of(const Stencil *s, int64_t i) {
    int64_t low = 0, high = s->rows;
    while (high - low > 1) *(s->starts[(low + high) / 2] <= i ? &low : &high) = (low + high) / 2;
    return s->starts[low] <= i && i < s->starts[low] + s->length ? low : -1;
}

static double squared_distance(const HighestPeak *highest, int64_t i) {
    double sum = 0;
    for (int64_t axis = highest->axes - 1, j = highest->entry; axis >= 0; axis--) {
        int64_t n = highest->layout[axis];
        double gap = (double)(i % n - j % n);
        sum += gap * gap, i /= n, j /= n;
    }
    return sum;
}

/* Search outwards from the origin, always from the most promising state that has been met: the nearest to the
 * highest peak if that is given, else the one with the greatest outflow. */
static int climbs_nearby(const Stencil *in, const Stencil *out, const HighestPeak *highest, Search *search) {
    int64_t *states = search->states;
    double *promise = search->promise;
    states[0] = search->origin, search->met = 1;
    for (int done = 0, judged = 0; done < search->met; done++) {
        for (; judged < search->met; judged++)
            promise[judged] = highest ? -squared_distance(highest, states[judged]) : search->outflow[states[judged]];
        int best = done;
        for (int place = done; place < search->met; place++)
            if (promise[place] > promise[best]) best = place;
        int64_t i = states[best], r = row_of(out, i);
        states[best] = states[done], promise[best] = promise[done], states[done] = i;
        if (r >= 0 && (climbs(out, r, i - out->starts[r], search) || climbs(in, r, i - out->starts[r], search)))
            return 1;
    }
    return 0;
}

/* Raise `best` in the columns [from, to) of row r to the greatest flow by which a link joins each state to one of
 * greater outflow. The ends of the span may be left out. */
INLINE void climb_at_once(const Stencil *s, int64_t r, int64_t from, int64_t to, const Search *search, double *best) {
    for (int64_t n = s->first_firing[r]; n < s->first_firing[r + 1]; n++) {
        const Term term = term_of(s, r, s->firing[n]);
        int64_t first = from, last = to;
        linked_columns(s, r, &term, &first, &last);
        for (int64_t next = first; next < last && last - first >= LANES; next += LANES) {
            int64_t k = at_most(next, last - LANES), i = s->starts[r] + k, j = i + term.offset;
            vec flow = rates_from(&term, k) * load(search->x + (s->inward ? j : i));
            lanes higher = (lanes)(load(search->outflow + j) > load(search->outflow + i));
            store(best + (k - from), larger(load(best + (k - from)), either(higher, flow, splat(0))));
        }
    }
}

static int count_peaks(const Stencil *in, const Stencil *out, const double *x, double floor,
                       const double *outflow, double least_share, HighestPeak highest) {
    Search search = {.x = x, .outflow = outflow};
    int peaks = 0;
    for (int64_t r = 0; r < out->rows; r++) {
        for (int64_t from = 0; from < out->length; from += SPAN) {
            double best[SPAN];
            int64_t to = at_most(from + SPAN, out->length);
            memset(best, 0, (to - from) * sizeof *best);
            climb_at_once(out, r, from, to, &search, best);
            climb_at_once(in, r, from, to, &search, best);
            for (int64_t k = from, i = out->starts[r] + k; k < to && peaks < 2; k++, i++) {
                if (best[k - from] > least_share * outflow[i] || !(x[i] > floor)) continue;
                search.origin = i, search.least = least_share * outflow[i], search.met = -1;
                peaks += !climbs(out, r, k, &search) && !climbs(in, r, k, &search) &&
                         !climbs_nearby(in, out, &highest, &search) && !climbs_nearby(in, out, NULL, &search);
            }
        }
    }
    return peaks;
}
