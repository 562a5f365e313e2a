/* The Bellman operator in one pass: T = Q h + rewards + what each decision's best option is worth. A span of T is
 * put together in the cache, and only its range, the policy and a copy in any precision leave it. */

/* Decisions take a span in parts of this length, so that all their buffers stay in the first-level cache. */
#define PART 256

/* The best option so far at each column. `rate` is that of its move, if it is a menu. */
typedef struct {
    double worth[PART], rate[PART], option[PART];
} Best;

/* Let option o, which is worth this much, take over where it is allowed and better. The buffers end on a whole
 * vector, and `allowed` need not. */
INLINE void challenge(Best *best, int64_t n, int o, const uint8_t *allowed, double *worth, const double *rate) {
    for (int64_t k = n / LANES * LANES; allowed && k < n; k++) worth[k] = allowed[k] ? worth[k] : -INFINITY;
    for (int64_t k = 0; k < n; k += LANES) {
        vec offer = load(worth + k), held = load(best->worth + k);
        if (allowed && k + LANES <= n) offer = either((lanes)(load_bytes(allowed + k) == 0), splat(-INFINITY), offer);
        lanes wins = (lanes)(offer > held);
        store(best->option + k, either(wins, splat(o), load(best->option + k)));
        if (rate) store(best->rate + k, either(wins, load(rate + k), load(best->rate + k)));
        store(best->worth + k, larger(held, offer));
    }
}

/* Add the worth of a decision's best option to `value`. With `rates`, a menu's rate is kept too. */
static void decide(const Decision *decision, const Envelope *menus, const Span *s, int rates, Best *best, double *value) {
    double worth[PART], rate[PART];
    int64_t n = s->n;
    if (decision->options == 1) {
        double level = level_rewards(decision->option->reward, decision->option->rewards, s);
        if (level != 0) for (int64_t k = 0; k < n; k++) value[k] += level;
        add_option(decision->option, menus, s, value, rates ? best->rate : NULL);
        return;
    }
    for (int64_t k = 0; k < n; k += LANES) store(best->worth + k, splat(-INFINITY)), store(best->option + k, splat(0));
    for (int o = 0; o < decision->options; o++) {
        const Option *option = &decision->option[o];
        if (row_scale(&option->allowed, s->r) == 0) continue;
        double level = level_rewards(option->reward, option->rewards, s), *kept = rates && option->menu >= 0 ? rate : NULL;
        int64_t origin = row_origin(&option->allowed, s->r);
        for (int64_t k = 0; k < n; k += LANES) store(worth + k, splat(level));
        add_option(option, menus, s, worth, kept);
        challenge(best, n, o, origin < 0 ? NULL : (const uint8_t *)option->allowed.profiles + origin + s->from, worth, kept);
    }
    for (int64_t k = 0; k < n; k++) value[k] += best->worth[k];
}

/* Add rates to a field's span, in either precision: everywhere if `options` is NULL, else where it holds o. */
static void add_rates(void *field, int single, const Span *s, Run rates, const double *options, int o) {
    double taken[PART];
    int64_t n = s->n, k = 0;
    for (; k + LANES <= n; k += LANES) {
        vec rate = run_from(rates, k);
        store(taken + k, options ? either((lanes)(load(options + k) == o), rate, splat(0)) : rate);
    }
    for (; k < n; k++) taken[k] = !options || options[k] == o ? run_at(rates, k) : 0;
    const int64_t i = s->i;
    if (single) for (k = 0; k < n; k++) ((float *)field)[i + k] += (float)taken[k];
    else for (k = 0; k < n; k++) ((double *)field)[i + k] += taken[k];
}

/* Write down what decision d has chosen. */
static void record(const Bellman *b, int d, const Span *s, const Best *best, const Improvement *to) {
    const Decision *decision = &b->decision[d];
    const double *options = decision->options > 1 ? best->option : NULL;
    for (int o = 0; to->fields && o < decision->options; o++) {
        const Option *option = &decision->option[o];
        for (const Link *link = option->link; link < option->link + option->links; link++) {
            Run rates = option->menu >= 0 ? (Run){1, best->rate} : run_of(&link->rates, s);
            if (link->field < 0 || rates.scale == 0) continue;
            add_rates(to->field[link->field], to->single, s, rates, options, o);
        }
    }
    if (options && to->gates && to->gates[d]) {
        uint8_t *restrict gate = to->gates[d] + s->i;
        for (int64_t k = 0, n = s->n; k < n; k++) gate[k] = (uint8_t)(int32_t)options[k];
    }
    for (int64_t k = 0; to->actions && k < s->n; k++)
        to->actions[d][s->i + k] = action_at(&decision->option[options ? (int)options[k] : 0], b->menus, s, k);
}

/* to[i + k] = (from[k] - offset) x scale, in any precision. */
INLINE void put(Rough to, int single, int64_t i, const double *restrict from, int64_t n, double offset, double scale) {
    if (to.halves) for (int64_t k = 0; k < n; k++) ((uint16_t *)to.entries)[i + k] = upper_half((from[k] - offset) * scale);
    else if (single) for (int64_t k = 0; k < n; k++) ((float *)to.entries)[i + k] = (from[k] - offset) * scale;
    else for (int64_t k = 0; k < n; k++) ((double *)to.entries)[i + k] = (from[k] - offset) * scale;
}

typedef struct {
    const Bellman *operator;
    const double *x;
    const Improvement *to;
    Summary summaries[MAX_THREADS];
} BellmanTask;

static void bellman_part(void *task, int part, int parts) {
    BellmanTask *t = task;
    const Bellman *b = t->operator;
    const Stencil *out = b->out;
    const Improvement *to = t->to;
    size_t entry = to->single ? sizeof(float) : sizeof(double);
    Range range = no_entries();
    Row row;
    Best best;
    double value[SPAN];
    for (int64_t r = part_start(out->rows, part, parts); r < part_start(out->rows, part + 1, parts); r++) {
        open_row(out, r, 0, &row);
        for (int64_t from = 0, end; from < out->length; from = end) {
            end = span_end(out, from);
            const Span s = {r, from, end - from, row.start + from, out->size, t->x};
            Affine map = {1, b->discount, b->constant + level_rewards(b->reward, b->rewards, &s), {0}};
            product_span(out, &row, from, end, t->x, map, value);
            add_shaped_rewards(b->reward, b->rewards, &s, value);
            for (int f = 0; f < to->fields; f++) memset((char *)to->field[f] + s.i * entry, 0, s.n * entry);
            for (int64_t done = 0; b->decisions && done < s.n; done += PART) {
                const Span piece = {r, from + done, at_most(PART, s.n - done), s.i + done, s.size, s.x};
                for (int d = 0; d < b->decisions; d++) {
                    decide(&b->decision[d], b->menus, &piece, to->fields, &best, value + done);
                    record(b, d, &piece, &best, to);
                }
            }
            extend_range(&range, value, s.n);
            if (to->residual.entries) put(to->residual, to->single, s.i, value, s.n, to->centre, 1 / to->unit);
        }
    }
    t->summaries[part] = summary_of(range);
}

static Summary bellman(const Bellman *operator, const double *x, const Improvement *to) {
    BellmanTask task;
    task.operator = operator, task.x = x, task.to = to;
    int parts = parts_for(operator->out->rows * operator->out->length, operator->out->rows);
    share(parts, bellman_part, &task);
    return merged(task.summaries, parts);
}
