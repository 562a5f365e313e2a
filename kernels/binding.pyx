# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The binding to the C kernels. kernels.h says what each computes.

Index tables come from tandemlab.chain and are trusted. Vectors are checked on every call.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t


cdef extern from "kernels.h" nogil:
    const int C_MAX_TERMS "MAX_TERMS"
    const int C_MARCH_VECTORS "MARCH_VECTORS"
    const int MAX_MIXED

    ctypedef struct CStencil "Stencil":
        int64_t size, rows, length, period, seam
        int terms, inward
        const int64_t *starts
        const int64_t *offsets
        const int64_t *origins
        const double *weights
        const void **profiles
        const uint8_t *per_state
        const uint8_t **gates
        const uint8_t *codes
        int64_t *first_firing
        int32_t *firing

    ctypedef struct CBlocks "Blocks":
        int64_t groups, length, coarse_length, run
        int paired
        const int64_t *starts
        const int64_t *parents
        const int64_t *first_child
        const int64_t *children
        const int64_t *run_parents
        void *scratch
        int scratch_rows

    ctypedef struct CCrossings "Crossings":
        int patterns, moves
        const int32_t *row_bits
        const int32_t *run_bits
        const int32_t *parity_bits
        const int32_t *targets
        const uint8_t *within_rows
        void **rates

    ctypedef struct CEnvelope "Envelope":
        int64_t count, buckets
        double per_bucket
        const double *knots
        const double *pieces
        const int64_t *first_piece

    ctypedef struct CBand "Band":
        int64_t n, width
        double *rates
        double *exits
        int64_t *exponents

    ctypedef struct Relaxation:
        double damping, least_rate, floor, discount
        bint rising
        int passes

    ctypedef struct Rough:
        void *entries
        bint halves

    ctypedef struct Affine:
        double sign, discount, constant
        Rough b

    ctypedef struct Mixture:
        int count
        double *shares
        const void **vectors

    ctypedef struct Combination:
        int64_t size
        void *y
        double keep, a, b
        const void *u
        const void *v
        const void *against

    ctypedef struct Summary:
        double low, high, sum, inner

    ctypedef struct CTable "Table":
        double scale
        const double *weights
        const int64_t *origins
        const void *profiles

    ctypedef struct CLink "Link":
        int64_t offset
        CTable rates
        int field

    ctypedef struct COption "Option":
        int links, rewards, menu
        const CLink *link
        const CTable *reward
        CTable allowed, inside
        int32_t action
        const int32_t *actions

    ctypedef struct CDecision "Decision":
        int options
        const COption *option

    ctypedef struct CBellman "Bellman":
        const CStencil *out
        double discount, constant
        int rewards, decisions
        const CTable *reward
        const CDecision *decision
        const CEnvelope *menus

    ctypedef struct Improvement:
        bint single
        Rough residual
        double centre, unit
        int fields
        void **field
        uint8_t **gates
        int32_t **actions

    ctypedef struct Peers:
        int (*exchange)(void *, int) noexcept nogil
        int (*maxima)(void *, double *, int) noexcept nogil
        void *context

    ctypedef struct Ticks:
        int64_t count, sink
        double rate
        const double *weights
        double *x
        double *scratch
        double *sum
        double *drained
        double low, high

    ctypedef struct March:
        double horizon, rate, budget, duration, enough
        double elapsed, step, error, low, high
        bint ended

    ctypedef struct HighestPeak:
        int64_t entry, axes
        const int64_t *layout

    ctypedef struct CycleKernels:
        void (*product)(const CStencil *, const void *, Affine, void *) noexcept nogil
        void (*transposed_product)(const CStencil *, const CStencil *, const void *, void *) noexcept nogil
        void (*sweep)(const CStencil *, void *, double, Rough, Relaxation) noexcept nogil
        void (*transposed_sweep)(const CStencil *, const CStencil *, void *, Rough, Relaxation) noexcept nogil
        Summary (*restrict_residual)(const CBlocks *, const CStencil *, const void *, Affine, Rough, void *) noexcept nogil
        void (*sum_residual)(const CBlocks *, const CStencil *, const CStencil *, const void *, Rough, void *) noexcept nogil
        void (*prolong)(const CBlocks *, const void *, double, Rough, const Mixture *, void *) noexcept nogil
        void (*rescale)(const CBlocks *, const void *, const Mixture *, void *) noexcept nogil
        void (*lift)(const CBlocks *, double, void *) noexcept nogil
        void (*coarsen)(const CBlocks *, const CStencil *, const CCrossings *, const void *, void *) noexcept nogil
        void (*cancel_flux)(int64_t, int64_t, const void *, double, void *, void *) noexcept nogil
        void (*term_sums)(const CStencil *, const void *, double *) noexcept nogil
        void (*widen)(int64_t, Rough, void *) noexcept nogil
        void (*round_off)(int64_t, Mixture, Rough) noexcept nogil
        Summary (*combine)(Combination) noexcept nogil
        void (*add_correction)(int64_t, const void *, double, double, double *) noexcept nogil

    ctypedef struct Kernels:
        const char *name
        const CycleKernels *cycle[2]
        Summary (*bellman)(const CBellman *, const double *, const Improvement *) noexcept nogil
        int (*uniformize)(const CBellman *, const CStencil *, const CStencil *, Ticks *, Peers) noexcept nogil
        int (*march)(const CBellman *, March *, int64_t, double **, Peers) noexcept nogil
        double (*imbalance)(const CStencil *, const CStencil *, const double *, double, double *) noexcept nogil
        int (*count_peaks)(const CStencil *, const CStencil *, const double *, double, const double *,
                           double, HighestPeak) noexcept nogil
        int (*eliminate)(const CBand *, int64_t, int64_t) noexcept nogil
        void (*balance)(const CBand *, double, int64_t *, double *) noexcept nogil
        void (*substitute)(const CBand *, double *) noexcept nogil
        void (*transposed_substitute)(const CBand *, double *) noexcept nogil

    const Kernels *available_kernels(int)
    unsigned flush_subnormals()
    void restore_subnormals(unsigned)
    void c_flood "flood"(int64_t, int, const int64_t *, const uint64_t *, int, int64_t *, uint64_t *, uint64_t *)


cdef extern from "pool.h" nogil:
    const int C_MAX_THREADS "MAX_THREADS"

    int c_thread_count "thread_count"()
    void c_set_thread_count "set_thread_count"(int)


MAX_TERMS, MAX_THREADS, MARCH_VECTORS = C_MAX_TERMS, C_MAX_THREADS, C_MARCH_VECTORS

cdef const Kernels *active = available_kernels(0)


def instruction_sets():
    names = []
    while available_kernels(len(names)):
        names.append(available_kernels(len(names)).name.decode())
    return names


def instruction_set():
    return active.name.decode()


def use_instruction_set(name):
    global active
    active = available_kernels(instruction_sets().index(name))


def thread_count():
    return c_thread_count()


def set_thread_count(int count):
    c_set_thread_count(count)


cdef void *entries(vector, int64_t size, bint single, int flags, bint halves=False) except? NULL:
    """The memory of a vector that the caller keeps alive; NULL for None."""
    cdef Py_buffer view
    if vector is None:
        return NULL
    PyObject_GetBuffer(vector, &view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void *memory = view.buf
    cdef int64_t length = view.len // view.itemsize
    cdef bint right_type = view.format[0] == (ord("H") if halves else ord("f") if single else ord("d"))
    PyBuffer_Release(&view)
    if not right_type:
        raise ValueError(f"a vector is not in {'single' if single else 'double'} precision")
    if length < size:
        raise ValueError(f"a vector of {length} entries where {size} are needed")
    return memory


cdef inline const double *reading(vector, int64_t size, bint single=False) except? NULL:
    return <const double *>entries(vector, size, single, 0)


cdef inline double *writing(vector, int64_t size, bint single=False) except? NULL:
    return <double *>entries(vector, size, single, PyBUF_WRITABLE)


cdef Rough rough_of(vector, int64_t size, bint single, int flags=0) except *:
    cdef bint halves = single and vector is not None and vector.itemsize == 2
    return Rough(entries(vector, size, single, flags, halves), halves)


cdef int mixture_of(terms, int64_t size, bint single, Mixture *mixture) except -1:
    """From pairs of a share and a vector."""
    if len(terms) > MAX_MIXED:
        raise ValueError(f"a mixture has at most {MAX_MIXED} vectors")
    mixture.count = len(terms)
    for m, (share, vector) in enumerate(terms):
        if vector is None:
            raise TypeError("a mixture's vector is None")
        mixture.shares[m], mixture.vectors[m] = share, reading(vector, size, single)
    return 0


cdef uint8_t *byte_entries(uint8_t[::1] vector, int64_t size) except? NULL:
    if vector is None:
        return NULL
    if vector.shape[0] < size:
        raise ValueError(f"a vector of {vector.shape[0]} entries where {size} are needed")
    return &vector[0]


cdef class Stencil:
    cdef CStencil c
    cdef bint single
    cdef object kept

    def __cinit__(self, int64_t size, int64_t length, const int64_t[::1] starts, const int64_t[::1] offsets,
                  const double[:, ::1] weights, profiles, const uint8_t[::1] per_state, bint inward,
                  const int64_t[:, ::1] origins, int64_t period, int64_t seam, bint single, gates,
                  const uint8_t[::1] codes):
        cdef int terms = len(profiles)
        cdef int t
        self.single, self.kept = single, (starts, offsets, weights, tuple(profiles), per_state, origins, tuple(gates), codes)
        self.c = CStencil(size, starts.shape[0], length, period, seam, terms, inward, &starts[0], &offsets[0], NULL,
                          &weights[0, 0], <const void **>PyMem_Calloc(terms + 1, sizeof(void *)), &per_state[0],
                          <const uint8_t **>PyMem_Calloc(terms + 1, sizeof(void *)), &codes[0], NULL, NULL)
        if not self.c.profiles or not self.c.gates:
            raise MemoryError
        if origins is not None:
            self.c.origins = &origins[0, 0]
        for t in range(terms):
            self.c.profiles[t] = reading(profiles[t], size if per_state[t] else length, single)
            self.c.gates[t] = byte_entries(gates[t], size)
        self.list_firing_terms()

    cdef int list_firing_terms(self) except -1:
        cdef int64_t r, count = 0, terms = self.c.terms
        cdef int t
        for r in range(self.c.rows * terms):
            count += self.c.weights[r] != 0
        self.c.first_firing = <int64_t *>PyMem_Calloc(self.c.rows + 1, sizeof(int64_t))
        self.c.firing = <int32_t *>PyMem_Calloc(count + 1, sizeof(int32_t))
        if not self.c.first_firing or not self.c.firing:
            raise MemoryError
        count = 0
        for r in range(self.c.rows):
            for t in range(terms):
                self.c.firing[count] = t
                count += self.c.weights[r * terms + t] != 0
            self.c.first_firing[r + 1] = count
            if count - self.c.first_firing[r] > C_MAX_TERMS:
                raise ValueError(f"a row of a stencil has at most {C_MAX_TERMS} terms")
        return 0

    def __dealloc__(self):
        PyMem_Free(self.c.first_firing)
        PyMem_Free(self.c.firing)
        PyMem_Free(self.c.profiles)
        PyMem_Free(self.c.gates)


cdef class Blocks:
    cdef CBlocks c
    cdef int64_t size, coarse_size
    cdef bint single
    cdef object kept

    def __cinit__(self, int64_t size, int64_t coarse_size, int64_t coarse_length, int64_t run, bint paired,
                  const int64_t[::1] starts, const int64_t[::1] parents, const int64_t[::1] first_child,
                  const int64_t[::1] children, const int64_t[::1] run_parents, scratch not None):
        self.size, self.coarse_size, self.single = size, coarse_size, scratch.itemsize == 4
        self.kept = starts, parents, first_child, children, run_parents, scratch
        rows, _, length = scratch.shape
        self.c = CBlocks(parents.shape[0], length, coarse_length, run, paired, &starts[0], &parents[0], &first_child[0],
                         &children[0], &run_parents[0], writing(scratch, 3 * rows * length, self.single), rows)


cdef class Crossings:
    cdef CCrossings c
    cdef object kept

    def __cinit__(self, Blocks blocks not None, const int32_t[:, ::1] row_bits, const int32_t[:, ::1] run_bits,
                  const int32_t[:, ::1] parity_bits, const int32_t[:, ::1] targets,
                  const uint8_t[::1] within_rows, rates):
        self.kept = row_bits, run_bits, parity_bits, targets, within_rows, tuple(rates)
        self.c = CCrossings(targets.shape[1], len(rates), &row_bits[0, 0], &run_bits[0, 0], &parity_bits[0, 0],
                            &targets[0, 0], &within_rows[0], <void **>PyMem_Calloc(len(rates) + 1, sizeof(void *)))
        if not self.c.rates:
            raise MemoryError
        for m in range(len(rates)):
            self.c.rates[m] = writing(rates[m], blocks.coarse_size, blocks.single)

    def __dealloc__(self):
        PyMem_Free(self.c.rates)


cdef class Pieces:
    cdef CEnvelope c
    cdef object kept

    def __cinit__(self, const double[::1] knots not None, const double[:, ::1] pieces not None,
                  const int64_t[::1] first_piece not None):
        if not knots.shape[0] or pieces.shape[0] != knots.shape[0] + 1 or pieces.shape[1] != 4:
            raise ValueError("an envelope needs a knot, and four numbers for each piece")
        cdef double span = knots[knots.shape[0] - 1] - knots[0]
        self.kept = knots, pieces, first_piece
        self.c = CEnvelope(knots.shape[0], first_piece.shape[0], first_piece.shape[0] / span if span > 0 else 0,
                           &knots[0], &pieces[0, 0], &first_piece[0])


cdef class Band:
    cdef CBand c
    cdef object kept

    def __cinit__(self, double[:, ::1] rates not None, exits not None, int64_t[:, ::1] exponents=None):
        cdef int64_t n = rates.shape[0]
        self.kept = rates, exits, exponents
        self.c = CBand(n, (rates.shape[1] - 1) // 2, &rates[0, 0], writing(exits, n), NULL)
        if exponents is not None:
            if exponents.shape[0] != n or exponents.shape[1] != rates.shape[1]:
                raise ValueError("one exponent for each rate is needed")
            self.c.exponents = &exponents[0, 0]


def product(Stencil out not None, x not None, double sign, double constant, b, y not None, double discount=0):
    cdef const void *px = reading(x, out.c.size, out.single)
    cdef Affine affine = Affine(sign, discount, constant, rough_of(b, out.c.size, out.single))
    cdef void *py = writing(y, out.c.size, out.single)
    with nogil:
        state = flush_subnormals()
        if not out.single:
            restore_subnormals(state)
        active.cycle[out.single].product(&out.c, px, affine, py)
        restore_subnormals(state)


def transposed_product(Stencil into not None, Stencil out not None, x not None, y not None):
    cdef const void *px = reading(x, out.c.size, out.single)
    cdef void *py = writing(y, out.c.size, into.single)
    with nogil:
        active.cycle[out.single].transposed_product(&into.c, &out.c, px, py)


def sweep(Stencil out not None, x not None, double constant, b not None, double least_rate, double discount,
          bint rising, double damping, int passes=0):
    cdef void *px = writing(x, out.c.size, out.single)
    cdef Rough pb = rough_of(b, out.c.size, out.single)
    cdef Relaxation how = Relaxation(damping, least_rate, 0, discount, rising, passes)
    with nogil:
        state = flush_subnormals()
        active.cycle[out.single].sweep(&out.c, px, constant, pb, how)
        restore_subnormals(state)


def transposed_sweep(Stencil into not None, Stencil out not None, x not None, double damping,
                     double least_rate, double floor, bint rising, int passes=0, b=None):
    cdef void *px = writing(x, out.c.size, out.single)
    cdef Rough pb = rough_of(b, out.c.size, out.single)
    cdef Relaxation how = Relaxation(damping, least_rate, floor, 0, rising, passes)
    with nogil:
        state = flush_subnormals()
        active.cycle[out.single].transposed_sweep(&into.c, &out.c, px, pb, how)
        restore_subnormals(state)


def restrict_residual(Blocks blocks not None, Stencil out not None, x, double constant, b not None, double discount,
                      weights not None, coarse not None):
    if out.c.size != blocks.size or out.single != blocks.single:
        raise ValueError("the blocks are not those of this stencil")
    cdef const void *px = reading(x, blocks.size, blocks.single)
    cdef Affine affine = Affine(1, discount, constant, rough_of(b, blocks.size, blocks.single))
    cdef Rough pw = rough_of(weights, blocks.size, blocks.single)
    cdef void *pc = writing(coarse, blocks.coarse_size, blocks.single)
    with nogil:
        state = flush_subnormals()
        found = active.cycle[blocks.single].restrict_residual(&blocks.c, &out.c, px, affine, pw, pc)
        restore_subnormals(state)
    return found.low, found.high


def sum_residual(Blocks blocks not None, Stencil into not None, Stencil out not None, x, b not None, coarse not None):
    if out.c.size != blocks.size or out.single != blocks.single:
        raise ValueError("the blocks are not those of this stencil")
    cdef const void *px = reading(x, blocks.size, blocks.single)
    cdef Rough pb = Rough(entries(b, blocks.size, blocks.single, 0), False)
    cdef void *pc = writing(coarse, blocks.coarse_size, blocks.single)
    with nogil:
        state = flush_subnormals()
        active.cycle[blocks.single].sum_residual(&blocks.c, &into.c, &out.c, px, pb, pc)
        restore_subnormals(state)


def prolong(Blocks blocks not None, coarse not None, double factor, terms not None, x not None, weights=None):
    cdef Rough pw = Rough(entries(weights, blocks.size, blocks.single, 0), False)
    cdef const void *pc = reading(coarse, blocks.coarse_size, blocks.single)
    cdef void *px = writing(x, blocks.size, blocks.single)
    cdef Mixture mixture
    mixture_of(terms, blocks.size, blocks.single, &mixture)
    with nogil:
        state = flush_subnormals()
        active.cycle[blocks.single].prolong(&blocks.c, pc, factor, pw, &mixture, px)
        restore_subnormals(state)


def rescale(Blocks blocks not None, coarse not None, terms not None, x not None):
    cdef const void *pc = reading(coarse, blocks.coarse_size, blocks.single)
    cdef void *px = writing(x, blocks.size, blocks.single)
    cdef Mixture mixture
    if not terms:
        raise ValueError("there is nothing to rescale")
    mixture_of(terms, blocks.size, blocks.single, &mixture)
    with nogil:
        state = flush_subnormals()
        active.cycle[blocks.single].rescale(&blocks.c, pc, &mixture, px)
        restore_subnormals(state)


def lift(Blocks blocks not None, double least_share, weights not None):
    cdef void *pw = writing(weights, blocks.size, blocks.single)
    with nogil:
        state = flush_subnormals()
        active.cycle[blocks.single].lift(&blocks.c, least_share, pw)
        restore_subnormals(state)


def coarsen(Blocks blocks not None, Stencil out not None, Crossings crossings not None, weights not None,
            mass not None):
    cdef const void *pw = reading(weights, blocks.size, out.single)
    cdef void *pm = writing(mass, blocks.coarse_size, blocks.single)
    with nogil:
        state = flush_subnormals()
        active.cycle[blocks.single].coarsen(&blocks.c, &out.c, &crossings.c, pw, pm)
        restore_subnormals(state)


def cancel_flux(int64_t offset, mass not None, double fraction, up not None, down not None):
    cdef int64_t size = len(mass)
    cdef bint single = mass.itemsize == 4
    cdef const void *pm = reading(mass, size, single)
    cdef void *pu = writing(up, size, single)
    cdef void *pd = writing(down, size, single)
    with nogil:
        state = flush_subnormals()
        active.cycle[single].cancel_flux(size, offset, pm, fraction, pu, pd)
        restore_subnormals(state)


def term_sums(Stencil out not None, x, sums not None):
    cdef const void *px = reading(x, out.c.size, out.single)
    cdef double *ps = writing(sums, out.c.terms)
    with nogil:
        state = flush_subnormals()
        active.cycle[out.single].term_sums(&out.c, px, ps)
        restore_subnormals(state)


def widen(rough not None, x not None):
    cdef int64_t size = len(rough)
    cdef bint single = x.itemsize == 4
    cdef Rough pr = rough_of(rough, size, single)
    cdef void *px = writing(x, size, single)
    with nogil:
        active.cycle[single].widen(size, pr, px)


def round_off(terms, rough not None):
    cdef int64_t size = len(rough)
    cdef bint single = rough.itemsize < 8
    cdef Rough pr = rough_of(rough, size, single, PyBUF_WRITABLE)
    cdef Mixture mixture
    mixture_of(terms, size, single, &mixture)
    with nogil:
        state = flush_subnormals()
        active.cycle[single].round_off(size, mixture, pr)
        restore_subnormals(state)


def combine(y not None, double keep=1, double a=0, u=None, double b=0, v=None, against=None):
    cdef int64_t size = len(y)
    cdef bint single = y.itemsize == 4
    cdef Combination of = Combination(size, entries(y, size, single, PyBUF_WRITABLE * (u is not None)), keep, a, b,
                                      reading(u, size, single), reading(v, size, single), reading(against, size, single))
    with nogil:
        state = flush_subnormals()
        if not single:
            restore_subnormals(state)
        found = active.cycle[single].combine(of)
        restore_subnormals(state)
    return found.low, found.high, found.sum, found.inner


def add_correction(delta not None, double offset, double scale, x not None):
    cdef int64_t size = len(x)
    cdef bint single = delta.itemsize == 4
    cdef const void *pd = reading(delta, size, single)
    cdef double *px = writing(x, size)
    with nogil:
        active.cycle[single].add_correction(size, pd, offset, scale, px)


include "control.pxi"


def imbalance(Stencil into not None, Stencil out not None, x not None, double floor, outflow not None):
    cdef const double *px = reading(x, out.c.size)
    cdef double *po = writing(outflow, out.c.size)
    with nogil:
        state = flush_subnormals()
        worst = active.imbalance(&into.c, &out.c, px, floor, po)
        restore_subnormals(state)
    return worst


def count_peaks(Stencil into not None, Stencil out not None, x not None, double floor, outflow not None,
                double share, const int64_t[::1] layout not None):
    cdef const double *px = reading(x, out.c.size)
    cdef const double *po = reading(outflow, out.c.size)
    cdef HighestPeak highest = HighestPeak(outflow.argmax(), layout.shape[0], &layout[0])
    with nogil:
        state = flush_subnormals()
        peaks = active.count_peaks(&into.c, &out.c, px, floor, po, share, highest)
        restore_subnormals(state)
    return peaks


def eliminate(Band band not None, int64_t low, int64_t high):
    if not 0 <= low <= high <= band.c.n:
        raise ValueError("the states to eliminate must lie in the band")
    with nogil:
        state = flush_subnormals()
        underflowed = active.eliminate(&band.c, low, high)
        restore_subnormals(state)
    return bool(underflowed)


def balance(Band band not None, double total, int64_t[::1] exponents not None, x not None):
    cdef double *px = writing(x, band.c.n)
    if exponents.shape[0] < band.c.n:
        raise ValueError("one exponent for each state is needed")
    with nogil:
        state = flush_subnormals()
        active.balance(&band.c, total, &exponents[0], px)
        restore_subnormals(state)


def substitute(Band band not None, b not None, bint transposed=False):
    cdef double *pb = writing(b, band.c.n)
    with nogil:
        state = flush_subnormals()
        (active.transposed_substitute if transposed else active.substitute)(&band.c, pb)
        restore_subnormals(state)


def flood(const int64_t[::1] offsets not None, const uint64_t[:, ::1] enabled not None, bint backward,
          int64_t[::1] queue not None, uint64_t[::1] news not None, uint64_t[::1] marks not None):
    cdef int64_t words = marks.shape[0]
    if enabled.shape[0] != offsets.shape[0] or not enabled.shape[1] == queue.shape[0] == news.shape[0] == words:
        raise ValueError("the arrays of a flood must fit each other")
    with nogil:
        c_flood(words, offsets.shape[0], &offsets[0], &enabled[0, 0], backward, &queue[0], &news[0], &marks[0])
