/* What one option of a decision is worth along a span of a row. */

/* Columns [from, from + n) of row r, which begin at entry i of the vector x. */
typedef struct {
    int64_t r, from, n, i, size;
    const double *x;
} Span;

/* A table along a span: `scale`, times the profile unless that is NULL. */
typedef struct {
    double scale;
    const double *profile;
} Run;

INLINE double row_scale(const Table *t, int64_t r) { return t->weights ? t->scale * t->weights[r] : t->scale; }

/* Negative if the row has no profile. */
INLINE int64_t row_origin(const Table *t, int64_t r) { return !t->profiles ? -1 : t->origins ? t->origins[r] : 0; }

INLINE Run run_of(const Table *t, const Span *s) {
    int64_t origin = row_origin(t, s->r);
    return (Run){row_scale(t, s->r), origin < 0 ? NULL : (const double *)t->profiles + origin + s->from};
}

INLINE double run_at(Run run, int64_t k) { return run.profile ? run.scale * run.profile[k] : run.scale; }

INLINE vec run_from(Run run, int64_t k) { return run.profile ? run.scale * load(run.profile + k) : splat(run.scale); }

/* The link of a column outside [first_linked, last_linked) leaves the array. Its rate is zero. */
INLINE int64_t first_linked(const Span *s, int64_t offset) { return s->i + offset < 0 ? -(s->i + offset) : 0; }

INLINE int64_t last_linked(const Span *s, int64_t offset) { return at_most(s->n, s->size - s->i - offset); }

/* The sum of the rewards that are the same all along the span. */
INLINE double level_rewards(const Table *rewards, int count, const Span *s) {
    double sum = 0;
    for (int t = 0; t < count; t++) sum += row_origin(&rewards[t], s->r) < 0 ? row_scale(&rewards[t], s->r) : 0;
    return sum;
}

/* Add the others. */
static void add_shaped_rewards(const Table *rewards, int count, const Span *s, double *restrict worth) {
    for (int t = 0; t < count; t++) {
        Run run = run_of(&rewards[t], s);
        if (run.profile && run.scale != 0) for (int64_t k = 0; k < s->n; k++) worth[k] += run.scale * run.profile[k];
    }
}

static void add_link(const Link *link, const Span *s, double *restrict worth) {
    Run rates = run_of(&link->rates, s);
    const double *x = s->x;
    int64_t i = s->i, j = i + link->offset, k = first_linked(s, link->offset), last = last_linked(s, link->offset);
    if (rates.scale == 0) return;
    for (; k + LANES <= last; k += LANES) {
        fetch(x, j + k, 1, 1);
        store(worth + k, load(worth + k) + run_from(rates, k) * (load(x + (j + k)) - load(x + (i + k))));
    }
    for (; k < last; k++) worth[k] += run_at(rates, k) * (x[j + k] - x[i + k]);
}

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

/* Add what the best of a menu's actions is worth. Unless `rate` is NULL, it gets the rate of that action's move. */
static void add_menu(const Option *option, const Envelope *f, const Span *s, double *restrict worth, double *restrict rate) {
    const Run outside = run_of(&option->link->rates, s), inside = run_of(&option->inside, s);
    const double *x = s->x;
    int64_t offset = option->link->offset, i = s->i, j = i + offset, piece = 0;
    int64_t first = first_linked(s, offset), last = outside.scale == 0 ? 0 : last_linked(s, offset);
    if (rate && (first > 0 || last < s->n)) memset(rate, 0, s->n * sizeof *rate);
    for (int64_t k = first; k < last;) {
        /* Neighbours mostly share a piece. */
        const double *c = f->pieces + 4 * piece;
        double from = piece ? f->knots[piece - 1] : -INFINITY, to = piece < f->count ? f->knots[piece] : INFINITY;
        for (const double origin = c[0], height = c[1], fall = c[2], bend = c[3]; k + LANES <= last; k += LANES) {
            fetch(x, j + k, 1, 1);
            vec within = run_from(inside, k), drop = within * (load(x + (i + k)) - load(x + (j + k))), d = drop - origin;
            if (!all_within(drop, from, to)) break;
            vec factor = run_from(outside, k);
            store(worth + k, load(worth + k) + factor * (height - d * (fall + 0.5 * bend * d)));
            if (rate) store(rate + k, factor * within * larger(fall + bend * d, splat(0)));
        }
        for (int64_t stop = at_most(k + LANES, last); k < stop; k++) {
            double within = run_at(inside, k), drop = within * (x[i + k] - x[j + k]), factor = run_at(outside, k);
            if (!(from <= drop && drop < to)) {
                c = f->pieces + 4 * (piece = find_piece(f, drop));
                from = piece ? f->knots[piece - 1] : -INFINITY, to = piece < f->count ? f->knots[piece] : INFINITY;
            }
            double d = drop - c[0], slope = c[2] + c[3] * d;
            worth[k] += factor * (c[1] - d * (c[2] + 0.5 * c[3] * d));
            if (rate) rate[k] = factor * within * (slope > 0 ? slope : 0);
        }
    }
}

/* Add all that an option is worth but for its level rewards. `rate` is as in `add_menu`. */
INLINE void add_option(const Option *option, const Envelope *menus, const Span *s, double *worth, double *rate) {
    add_shaped_rewards(option->reward, option->rewards, s, worth);
    if (option->menu >= 0) add_menu(option, &menus[option->menu], s, worth, rate);
    else for (int t = 0; t < option->links; t++) add_link(&option->link[t], s, worth);
}

/* The action that an option stands for at column k. */
static int32_t action_at(const Option *option, const Envelope *menus, const Span *s, int64_t k) {
    if (option->menu < 0) return option->action;
    int64_t offset = option->link->offset;
    double within = run_at(run_of(&option->inside, s), k), factor = run_at(run_of(&option->link->rates, s), k);
    if (within == 0 || factor == 0 || k < first_linked(s, offset) || k >= last_linked(s, offset)) return option->action;
    return option->actions[find_piece(&menus[option->menu], within * (s->x[s->i + k] - s->x[s->i + k + offset]))];
}
