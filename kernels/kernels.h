/* The kernels' interface. They know boxes, rows and rates; nothing of MPI or of prices.
 *
 * A vector is a flat array over a box and its halo, in C order. The states that the box owns form
 * `rows` runs of `length` consecutive entries. Kernels read the halo and write only those runs.
 * The entries behind a `void *` are all floats or all doubles, as the kernel's table says.
 */
#ifndef TANDEMLAB_KERNELS_H
#define TANDEMLAB_KERNELS_H

#include <stdint.h>

/* The most terms whose weight in one row is not zero. A row keeps those on the stack. */
#define MAX_TERMS 1024

/* Term t links entry i to entry i + offsets[t]. At column k of row r its rate is weights[r][t] times
 *   1                                         if profiles[t] is NULL, or origins[r][t] is negative,
 *   profiles[t][origins[r][t] + k]            if per_state[t] is 0: a few tables serve all rows,
 *   profiles[t][starts[r] + k]                otherwise, when the stencil is not `inward`,
 *   profiles[t][starts[r] + k + offsets[t]]   when it is: the rate belongs to the neighbour.
 * A link that leaves the box has rate zero. If `origins` is NULL, all are 0.
 * Unless gates[t] is NULL, it has a byte for each entry, and the rate is zero where that is not codes[t].
 * Like a rate by state, the byte belongs to the neighbour if the stencil is `inward`.
 *
 * The terms whose weight in row r is not zero are firing[first_firing[r] .. first_firing[r + 1]).
 * Threads share each `period` of rows. Counted within a period, no link spans more than `seam` rows. */
typedef struct {
    int64_t size, rows, length, period, seam;
    int terms, inward;
    const int64_t *starts, *offsets, *origins;
    const double *weights;
    const void **profiles;
    const uint8_t *per_state, **gates, *codes;
    int64_t *first_firing;
    int32_t *firing;
} Stencil;

/* Blocks of fine states, two long on each halved axis. Coarse row g starts at parents[g] and covers the fine rows
 * children[first_child[g] .. first_child[g + 1]). A fine row is made of runs of `run` entries along the
 * last axis, and run j lands at run_parents[j] within the coarse row: in pairs, if that axis is halved. */
typedef struct {
    int64_t groups, length, coarse_length, run;
    int paired;
    const int64_t *starts, *parents, *first_child, *children, *run_parents;
    void *scratch; /* three times `length` entries for each thread */
    int scratch_rows;
} Blocks;

/* Which coarse move a fine move feeds. Bit b of a pattern is the parity of the state on the b-th of
 * the halved axes along which the move takes an odd step. The pattern is row_bits[row][t] | run_bits[t][run] | parity_bits[t][column % 2],
 * and targets[t][pattern] is the coarse move, or -1. `within_rows[t]` says whether the pattern varies along a row.
 * Where rows are lumped, row_bits alone numbers the ways in which a move can change the lump. */
typedef struct {
    int patterns, moves;
    const int32_t *row_bits, *run_bits, *parity_bits, *targets;
    const uint8_t *within_rows;
    void **rates; /* one array per coarse move */
} Crossings;

/* A convex function in quadratic pieces. Piece p holds from knots[p - 1] up to knots[p], and is
 * (origin, value, descent, bend): at d = x - origin it is value - d (descent + bend d / 2).
 * Equal buckets between the outer knots speed up the search: bucket b starts in piece first_piece[b]. */
typedef struct {
    int64_t count, buckets;
    double per_bucket; /* buckets for each unit of x */
    const double *knots, *pieces;
    const int64_t *first_piece;
} Envelope;

/* A generator of n states in band form: the rate from i to j is rates[i][width + j - i], times
 * 2^exponents[i][width + j - i] unless `exponents` is NULL. A band with exponents takes no leaks. */
typedef struct {
    int64_t n, width;
    double *rates, *exits;
    int64_t *exponents;
} Band;

typedef struct {
    double damping;    /* the fraction of the Gauss-Seidel step that is taken */
    double least_rate; /* slower states relax as if they left at this rate */
    double floor;      /* the transposed sweep writes no smaller value */
    double discount;   /* the other takes Q - discount I for Q */
    int rising;        /* the order: by rising index, or by falling */
    int passes;        /* so many may stand in for the exact order among entries that lie close; 0 for none */
} Relaxation;

/* A vector of which two digits may do. Beside floats it may be in `halves`: the upper 16 bits of each, or bfloat16. */
typedef struct {
    void *entries;
    int halves;
} Rough;

/* x goes to sign (Q - discount I) x + constant + b, where b may have no entries. */
typedef struct {
    double sign, discount, constant;
    Rough b;
} Affine;

#define MAX_MIXED 8

/* The sum of shares[m] times vectors[m]. */
typedef struct {
    int count;
    double shares[MAX_MIXED];
    const void *vectors[MAX_MIXED];
} Mixture;

/* y = keep y + a u + b v. Without v that term is left out, and without u, y is only read. */
typedef struct {
    int64_t size;
    void *y;
    double keep, a, b;
    const void *u, *v, *against;
} Combination;

/* Of a vector y: its least and greatest entry, its sum, and if a vector to hold it against is given, y.against. */
typedef struct {
    double low, high, sum, inner;
} Summary;

/* Numbers over the states. At column k of row r it holds scale * weights[r] * profiles[origins[r] + k].
 * An array that is NULL counts as 1, or as 0 for the origins. A row whose origin is negative has no profile.
 * The profiles are doubles, but bytes in a table that says where an option is allowed. */
typedef struct {
    double scale;
    const double *weights;
    const int64_t *origins;
    const void *profiles;
} Table;

/* A move of an option, from entry i to entry i + offset. Its rate goes into this `field`, unless that is negative. */
typedef struct {
    int64_t offset;
    Table rates;
    int field;
} Link;

/* One way to take a decision. It is worth its rewards, plus rate * (x[i + offset] - x[i]) for each link.
 *
 * With a `menu` that is not negative, it stands for many actions on its one link. That envelope f is taken at
 * d = inside * (x[i] - x[i + offset]). The link is then worth rate * f(d), and fires at -rate * inside * f'(d).
 * The action is actions[p] in piece p of the envelope, and else, or where the link cannot fire, `action`. */
typedef struct {
    int links, rewards, menu;
    const Link *link;
    const Table *reward;
    Table allowed, inside;
    int32_t action;
    const int32_t *actions;
} Option;

typedef struct {
    int options;
    const Option *option;
} Decision;

/* T = (Q - discount I) x + constant + the rewards + for each decision, the greatest worth of an allowed option.
 * The first of equal options is taken. Every state must allow one. */
typedef struct {
    const Stencil *out;
    double discount, constant;
    int rewards, decisions;
    const Table *reward;
    const Decision *decision;
    const Envelope *menus;
} Bellman;

/* What is written of T and its options. Each array, and each entry of `gates`, may be NULL. */
typedef struct {
    int single; /* the precision of the residual and the fields */
    Rough residual; /* (T - centre) / unit */
    double centre, unit;
    int fields;
    void **field; /* the sum of the rates of the links that are taken */
    uint8_t **gates; /* for each decision, the number of its option */
    int32_t **actions; /* for each decision, its action */
} Improvement;

/* How a time loop reaches the other ranks. Both functions are NULL on one rank, and return 0 unless they fail. */
typedef struct {
    int (*exchange)(void *context, int vector); /* refresh the halo of the loop's vector with this number */
    int (*maxima)(void *context, double *values, int count);
    void *context;
} Peers;

/* So many ticks of a clock of this rate. Tick k adds weights[k] x to `sum`, and then dx/dt / rate to x, the
 * vector with number 0. It then moves x[sink] to drained[k]. `weights` and `drained` may be NULL. */
typedef struct {
    int64_t count, sink;
    double rate;
    const double *weights;
    double *x, *scratch, *sum, *drained;
    double low, high; /* set to this rank's range of the last T */
} Ticks;

/* The vectors of a march: x, a stage, how far each entry's error is below the greatest, and six slopes. */
enum { MARCH_X, MARCH_STAGE, MARCH_SLACK, MARCH_SLOPES, MARCH_VECTORS = MARCH_SLOPES + 6 };

/* A march towards the `horizon`. No state is left at a greater total rate than `rate`.
 * It may err by `budget` within the `duration`, and ends early once it knows x at the horizon to within `enough`. */
typedef struct {
    double horizon, rate, budget, duration, enough;
    double elapsed, step;
    double error;     /* no entry of x is further than this from the exact one */
    double low, high; /* the range of T(x) */
    int ended;
} March;

/* The entry with the greatest outflow, in an array with these lengths along its axes. */
typedef struct {
    int64_t entry, axes;
    const int64_t *layout;
} HighestPeak;

/* All that a cycle needs, in one precision. */
typedef struct {
    void (*product)(const Stencil *out, const void *x, Affine map, void *y);
    /* y = Q' x. */
    void (*transposed_product)(const Stencil *in, const Stencil *out, const void *x, void *y);
    /* One Gauss-Seidel sweep on Q x + constant + b = 0. */
    void (*sweep)(const Stencil *out, void *x, double constant, Rough b, Relaxation how);
    /* One Gauss-Seidel sweep on Q' x + b = 0, where b may have no entries. */
    void (*transposed_sweep)(const Stencil *in, const Stencil *out, void *x, Rough b, Relaxation how);
    /* coarse = the block means, by these weights, of what x goes to. Without x that is constant + b. Returns its range. */
    Summary (*restrict_residual)(const Blocks *, const Stencil *out, const void *x, Affine map, Rough weights, void *coarse);
    /* coarse = the block sums of Q' x + b, or without x of b, which is not in halves. */
    void (*sum_residual)(const Blocks *, const Stencil *in, const Stencil *out, const void *x, Rough b, void *coarse);
    /* x = the mixture + factor times its block's coarse value, times the weights if there are any, not in halves. */
    void (*prolong)(const Blocks *, const void *coarse, double factor, Rough weights, const Mixture *, void *x);
    /* x = the mixture times its block's coarse value. The mixture is first kept within a factor of 2 of its last vector. */
    void (*rescale)(const Blocks *, const void *coarse, const Mixture *, void *x);
    /* Raise each weight to at least this share of its block's. */
    void (*lift)(const Blocks *, double least_share, void *weights);
    /* Coarse rates: the weighted mean of the fine rates that cross. `mass` gets the block weights. */
    void (*coarsen)(const Blocks *, const Stencil *out, const Crossings *, const void *weights, void *mass);
    /* Take a fraction of the smaller of two opposing fluxes out of both. */
    void (*cancel_flux)(int64_t size, int64_t offset, const void *mass, double fraction, void *up, void *down);
    /* For each term, the sum over the states of its rate, times x unless that is NULL. */
    void (*term_sums)(const Stencil *out, const void *x, double *sums);
    void (*widen)(int64_t size, Rough from, void *to);
    void (*round_off)(int64_t size, Mixture from, Rough to);
    Summary (*combine)(Combination);
    /* x += scale (delta - offset). */
    void (*add_correction)(int64_t size, const void *delta, double offset, double scale, double *x);
} CycleKernels;

typedef struct {
    const char *name;
    const CycleKernels *cycle[2]; /* in double precision, and in single */
    /* Returns the range and the sum of T. */
    Summary (*bellman)(const Bellman *, const double *x, const Improvement *);
    /* On dx/dt = T(x), or without an operator on dx/dt = Q' x. Returns 0 unless the peers have failed. */
    int (*uniformize)(const Bellman *, const Stencil *in, const Stencil *out, Ticks *, Peers);
    /* Try up to so many steps on dx/dt = T(x). Returns 0 unless the peers have failed. */
    int (*march)(const Bellman *, March *, int64_t steps, double *const vectors[MARCH_VECTORS], Peers);
    /* Set each state's outflow. Returns the greatest |inflow - outflow| / outflow where x is above `floor`. */
    double (*imbalance)(const Stencil *in, const Stencil *out, const double *x, double floor, double *outflow);
    /* Count the peaks above `floor`, up to 2. A state is a peak unless links that each carry more than
     * `share` of its outflow join it to a state nearby whose outflow is greater. */
    int (*count_peaks)(const Stencil *in, const Stencil *out, const double *x, double floor,
                       const double *outflow, double share, HighestPeak);
    /* Eliminate the states from high - 1 down to low, without subtracting. Returns whether a rate underflowed. */
    int (*eliminate)(const Band *, int64_t low, int64_t high);
    /* After eliminating without exits: the stationary vector, with sum `total`. */
    void (*balance)(const Band *, double total, int64_t *exponents, double *x);
    /* After eliminating with exits: overwrite b with the solution of -Q x = b. */
    void (*substitute)(const Band *, double *b);
    /* The same with the transpose. */
    void (*transposed_substitute)(const Band *, double *b);
} Kernels;

/* The instruction sets that this processor runs, widest first; NULL past the last. */
const Kernels *available_kernels(int position);

/* Treat subnormal numbers, which are very slow, as zero, until restore_subnormals.
 * Only then does every subnormal result raise FE_UNDERFLOW, on which `eliminate` relies. */
unsigned flush_subnormals(void);
void restore_subnormals(unsigned state);

/* Mark the `news` and all that they reach, or if `backward` all that reaches them. State i is bit i % 64 of word
 * i / 64. Move t goes from i to i + offsets[t] where enabled[t] has that bit. `queue` has room for every word. */
void flood(int64_t words, int moves, const int64_t *offsets, const uint64_t *enabled, int backward, int64_t *queue,
           uint64_t *news, uint64_t *marks);

#endif
