/* The Bellman operator in one pass: T = Q h + rewards + what each decision's best option is worth. A span of T is
 * put together in the cache, and only its range, the policy and a copy in any precision leave it. */

/* The best option so far at each column of a span. `rate` is that of its move, if it is a menu. */
typedef struct {
    double worth[SPAN], rate[SPAN];
    int64_t option[SPAN];
} Best;

/* Let option o, which is worth this much, take over where it is allowed and better. */
static void challenge(Best *restrict best, int64_t n, int64_t o, const uint8_t *restrict allowed, double *restrict worth,
                      const double *restrict rate) {
    if (allowed) for (int64_t k = 0; k < n; k++) worth[k] = allowed[k] ? worth[k] : -INFINITY;
    if (rate) for (int64_t k = 0; k < n; k++) best->rate[k] = worth[k] > best->worth[k] ? rate[k] : best->rate[k];
    /* The buffers end on a whole vector. */
    for (int64_t k = 0; k < n; k += LANES) {
        vec offer = load(worth + k), held = load(best->worth + k);
        lanes wins = (lanes)(offer > held), options;
        memcpy(&options, best->option + k, sizeof options);
        options = (wins & o) | (~wins & options);
        memcpy(best->option + k, &options, sizeof options);
        store(best->worth + k, larger(held, offer));
    }
}

/* Add the worth of a decision's best option to `value`. With `rates`, a menu's rate is kept too. */
static void decide(const Decision *decision, const Envelope *menus, const Span *s, int rates, Best *best, double *value) {
    double worth[SPAN], rate[SPAN];
    int64_t n = s->n, padded = (n + LANES - 1) / LANES * LANES;
    if (decision->options == 1) {
        double level = level_rewards(decision->option->reward, decision->option->rewards, s);
        if (level != 0) for (int64_t k = 0; k < n; k++) value[k] += level;
        add_option(decision->option, menus, s, value, rates ? best->rate : NULL);
        return;
    }
    for (int64_t k = 0; k < padded; k++) best->worth[k] = -INFINITY, best->option[k] = 0;
    for (int o = 0; o < decision->options; o++) {
        const Option *option = &decision->option[o];
        if (row_scale(&option->allowed, s->r) == 0) continue;
        double level = level_rewards(option->reward, option->rewards, s), *kept = rates && option->menu >= 0 ? rate : NULL;
        int64_t origin = row_origin(&option->allowed, s->r);
        for (int64_t k = 0; k < padded; k++) worth[k] = level;
        add_option(option, menus, s, worth, kept);
        challenge(best, n, o, origin < 0 ? NULL : (const uint8_t *)option->allowed.profiles + origin + s->from, worth, kept);
    }
    for (int64_t k = 0; k < n; k++) value[k] += best->worth[k];
}

/* Add rates to a field's span, in either precision: everywhere if `options` is NULL, else where it holds o. */
INLINE void add_rates(void *field, const int single, const Span *s, Run rates, const int64_t *restrict options, int64_t o) {
    for (int64_t k = 0, i = s->i, n = s->n; k < n; k++) {
        double rate = run_at(rates, k), taken = !options || options[k] == o ? rate : 0;
        if (single) ((float *)field)[i + k] += (float)taken;
        else ((double *)field)[i + k] += taken;
    }
}

/* Write down what decision d has chosen. */
static void record(const Bellman *b, int d, const Span *s, const Best *best, const Improvement *to) {
    const Decision *decision = &b->decision[d];
    const int64_t *options = decision->options > 1 ? best->option : NULL;
    for (int o = 0; to->fields && o < decision->options; o++) {
        const Option *option = &decision->option[o];
        for (const Link *link = option->link; link < option->link + option->links; link++) {
            Run rates = option->menu >= 0 ? (Run){1, best->rate} : run_of(&link->rates, s);
            if (link->field < 0 || rates.scale == 0) continue;
            if (to->single) add_rates(to->field[link->field], 1, s, rates, options, o);
            else add_rates(to->field[link->field], 0, s, rates, options, o);
        }
    }
    if (options && to->gates && to->gates[d]) {
        uint8_t *restrict gate = to->gates[d] + s->i;
        for (int64_t k = 0, n = s->n; k < n; k++) gate[k] = (uint8_t)options[k];
    }
    for (int64_t k = 0; to->actions && k < s->n; k++)
        to->actions[d][s->i + k] = action_at(&decision->option[options ? options[k] : 0], b->menus, s, k);
}

/* to[i + k] = (from[k] - offset) x scale, in either precision. */
INLINE void put(void *to, int single, int64_t i, const double *restrict from, int64_t n, double offset, double scale) {
    if (single) for (int64_t k = 0; k < n; k++) ((float *)to)[i + k] = (from[k] - offset) * scale;
    else for (int64_t k = 0; k < n; k++) ((double *)to)[i + k] = (from[k] - offset) * scale;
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
    Summary summary = no_entries();
    Row row;
    Best best;
    double value[SPAN];
    for (int64_t r = part_start(out->rows, part, parts); r < part_start(out->rows, part + 1, parts); r++) {
        open_row(out, r, 0, &row);
        for (int64_t from = 0, end; from < out->length; from = end) {
            end = span_end(out, from);
            const Span s = {r, from, end - from, row.start + from, out->size, t->x};
            Affine map = {1, b->discount, b->constant + level_rewards(b->reward, b->rewards, &s), NULL, 0};
            product_span(out, &row, from, end, t->x, map, value);
            add_shaped_rewards(b->reward, b->rewards, &s, value);
            for (int f = 0; f < to->fields; f++) memset((char *)to->field[f] + s.i * entry, 0, s.n * entry);
            for (int d = 0; d < b->decisions; d++) {
                decide(&b->decision[d], b->menus, &s, to->fields, &best, value);
                record(b, d, &s, &best, to);
            }
            extend_range(&summary, value, s.n);
            if (to->residual) put(to->residual, to->single, s.i, value, s.n, to->centre, 1 / to->unit);
        }
    }
    t->summaries[part] = summary;
}

static Summary bellman(const Bellman *operator, const double *x, const Improvement *to) {
    BellmanTask task;
    task.operator = operator, task.x = x, task.to = to;
    int parts = parts_for(operator->out->rows * operator->out->length, operator->out->rows);
    share(parts, bellman_part, &task);
    return merged(task.summaries, parts);
}
