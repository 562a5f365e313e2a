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
 *
 * Threads share each `period` of rows. Counted within a period, no link spans more than `seam` rows. */
typedef struct {
    int64_t size, rows, length, period, seam;
    int terms, inward;
    const int64_t *starts, *offsets, *origins;
    const double *weights;
    const void **profiles;
    const uint8_t *per_state;
} Stencil;

/* Blocks of fine states, two long on each halved axis. Coarse row g starts at parents[g] and covers the fine rows
 * children[first_child[g] .. first_child[g + 1]). A fine row is made of runs of `run` entries along the
 * last axis, and run j lands at run_parents[j] within the coarse row: in pairs, if that axis is halved. */
typedef struct {
    int64_t groups, length, coarse_length, run;
    int paired;
    const int64_t *starts, *parents, *first_child, *children, *run_parents;
    void *scratch; /* `length` entries for each thread */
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
    double discount;       /* the other takes Q - discount I for Q */
    int rising;        /* the order: by rising index, or by falling */
} Relaxation;

/* x goes to sign (Q - discount I) x + constant + b, where b may be NULL. */
typedef struct {
    double sign, discount, constant;
    const void *b;
    int with_range; /* whether the result's range is wanted */
} Affine;

/* y = keep y + a u + b v. Without v that term is left out, and without u, y is only read. */
typedef struct {
    int64_t size;
    void *y;
    double keep, a, b;
    const void *u, *v, *against;
} Combination;

/* Of a vector y: its least and greatest entry, and if a vector to hold it against is given, y.against and y.y. */
typedef struct {
    double low, high, inner, square;
} Summary;

/* T = Q x + row_rewards[r] + column_rewards[k] + rewards[i] + earnings; each of those arrays may be NULL.
 *
 * The vector is a stack of planes of `stride` entries. For entry i of plane p, each class's envelope f is taken
 * at d = (x[i] - x[i + stride]) / stretch[p]. It earns s stretch[p] f(d), and its demand is -s f'(d). Here s is
 * scale[p], times a factor from profiles[origins[p]] on unless that origin is negative.
 *
 * `residual` gets (T - centre) / unit, and `arrivals` the classes' demand plus `demands`; each may be NULL. */
typedef struct {
    const double *row_rewards, *column_rewards, *rewards;
    int classes;
    const Envelope *envelopes;
    int64_t stride;
    const double *scale, *stretch, *profiles, *demands;
    const int64_t *origins;
    int single; /* the precision of the two results */
    void *residual, *arrivals;
    double centre, unit;
} Bellman;

#define MAX_HISTORY 8

/* Anderson's method on u <- u + f + extra. The steps are `used` rows of `size` entries; `residual` is the last f. */
typedef struct {
    int64_t size;
    int used;
    void *residual_steps, *image_steps, *residual, *extra;
} History;

/* The entry with the greatest outflow, in an array with these lengths along its axes. */
typedef struct {
    int64_t entry, axes;
    const int64_t *layout;
} HighestPeak;

enum { PROLONG_SET, PROLONG_ADD, PROLONG_SCALE, PROLONG_RAISE };

/* All that a cycle needs, in one precision. */
typedef struct {
    Summary (*product)(const Stencil *out, const void *x, Affine map, void *y);
    /* y = Q' x. */
    void (*transposed_product)(const Stencil *in, const Stencil *out, const void *x, void *y);
    /* One Gauss-Seidel sweep on Q x + constant + b = 0. */
    void (*sweep)(const Stencil *out, void *x, double constant, const void *b, Relaxation how);
    /* One Gauss-Seidel sweep on Q' x = 0. */
    void (*transposed_sweep)(const Stencil *in, const Stencil *out, void *x, Relaxation how);
    /* coarse = block sums of x, or of weights * x / mass when weights is not NULL. */
    void (*restrict_)(const Blocks *, const void *x, const void *weights, const void *mass, void *coarse);
    /* Set x to, add to it, multiply it by or raise it to its block's coarse value. */
    void (*prolong)(const Blocks *, const void *coarse, int mode, void *x);
    /* Coarse rates: the weighted mean of the fine rates that cross. `mass` gets the block weights. */
    void (*coarsen)(const Blocks *, const Stencil *out, const Crossings *, const void *weights, void *mass);
    /* Take a fraction of the smaller of two opposing fluxes out of both. */
    void (*cancel_flux)(int64_t size, int64_t offset, const void *mass, double fraction, void *up, void *down);
    /* For each term, the sum over the states of its rate, times x unless that is NULL. */
    void (*term_sums)(const Stencil *out, const void *x, double *sums);
    Summary (*combine)(Combination);
    /* x += scale (delta - offset). */
    void (*add_correction)(int64_t size, const void *delta, double offset, double scale, double *x);
    /* Put the steps to a new f into row `slot`. `products` gets every residual step times the new one, then times f. */
    void (*remember)(History, const void *f, int slot, double *products);
    /* extra = the sum of the image steps in these shares. */
    void (*mix)(History, const double *shares);
} CycleKernels;

typedef struct {
    const char *name;
    const CycleKernels *cycle[2]; /* in double precision, and in single */
    /* Returns the range of T. */
    Summary (*bellman)(const Stencil *out, const double *x, const Bellman *);
    /* Set each state's outflow. Returns the greatest |inflow - outflow| / outflow where x is above `floor`. */
    double (*imbalance)(const Stencil *in, const Stencil *out, const double *x, double floor, double *outflow);
    /* Count the peaks above `floor`, up to 2. A state is a peak unless links that each carry more than
     * `share` of its outflow join it to a state nearby whose outflow is greater. */
    int (*count_peaks)(const Stencil *in, const Stencil *out, const double *x, double floor,
                       const double *outflow, double share, HighestPeak);
    /* Multiply x by `scale`; then change = log(x / before), with both taken as at least `floor`. */
    void (*log_change)(int64_t size, double scale, double floor, const double *before, double *x, float *change);
    /* Clip the change to a `limit` of at most 2 in size, and multiply x by exp(change), to 1e-6. */
    void (*apply_change)(int64_t size, float limit, float *change, double *x);
    /* Eliminate the states from high - 1 down to low, without subtracting. Returns whether a rate underflowed. */
    int (*eliminate)(const Band *, int64_t low, int64_t high);
    /* After eliminating without exits: the stationary vector, with sum `total`. */
    void (*balance)(const Band *, double total, int64_t *exponents, double *x);
    /* After eliminating with exits: overwrite b with the solution of -Q x = b. */
    void (*substitute)(const Band *, double *b);
} Kernels;

/* The instruction sets that this processor runs, widest first; NULL past the last. */
const Kernels *available_kernels(int position);

/* Treat subnormal numbers, which are very slow, as zero, until restore_subnormals.
 * Only then does every subnormal result raise FE_UNDERFLOW, on which `eliminate` relies. */
unsigned flush_subnormals(void);
void restore_subnormals(unsigned state);

/* Mark all that the first `seeds` entries of `stack` reach, or if `backward` all that reaches them.
 * Move t goes from i to i + offsets[t] where enabled[t][i]. `stack` has room for `size` entries. */
void flood(int64_t size, int moves, const int64_t *offsets, const uint8_t *enabled, int backward,
           int64_t *stack, int64_t seeds, uint8_t *marks);

#endif
