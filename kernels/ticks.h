/* Uniformization: time passes in the ticks of a Poisson clock that is faster than any state's moves. */

INLINE int refresh_halo(Peers peers, int vector) { return peers.exchange ? peers.exchange(peers.context, vector) : 0; }

/* slope = T(x). Returns this rank's range of it. */
static Summary slope_at(const Bellman *operator, const double *x, double *slope) {
    return bellman(operator, x, &(Improvement){.residual = {.entries = slope}, .unit = 1});
}

static int uniformize(const Bellman *operator, const Stencil *in, const Stencil *out, Ticks *t, Peers peers) {
    int64_t size = (operator ? operator->out : out)->size;
    for (int64_t k = 0; k < t->count; k++) {
        if (t->weights && t->weights[k] != 0) combine((Combination){size, t->sum, 1, t->weights[k], 0, t->x, NULL, NULL});
        if (refresh_halo(peers, 0)) return 1;
        if (operator) {
            Summary range = slope_at(operator, t->x, t->scratch);
            t->low = range.low, t->high = range.high;
        } else {
            transposed_product(in, out, t->x, t->scratch);
        }
        combine((Combination){size, t->x, 1, 1 / t->rate, 0, t->scratch, NULL, NULL});
        if (t->drained) t->drained[k] = t->x[t->sink], t->x[t->sink] = 0;
    }
    return 0;
}
