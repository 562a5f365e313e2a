# The part of binding.pyx for the Bellman operator and the time loops.

cdef class Memory:
    """Zeroed C arrays, and objects, that last as long as this does."""

    cdef list kept

    def __cinit__(self):
        self.kept = []

    cdef void *array(self, int64_t count, size_t entry) except NULL:
        cdef bytearray room = bytearray((count + 1) * entry)
        self.kept.append(room)
        return <char *>room


cdef class Table:
    cdef CTable c
    cdef object kept

    def __cinit__(self, double scale, const double[::1] weights=None, const int64_t[::1] origins=None, profiles=None):
        cdef const uint8_t[::1] flags
        self.kept = weights, origins, profiles
        self.c = CTable(scale, NULL, NULL, NULL)
        if weights is not None:
            self.c.weights = &weights[0]
        if origins is not None:
            self.c.origins = &origins[0]
        if profiles is not None and profiles.itemsize == 1:
            flags = profiles
            self.c.profiles = &flags[0]
        else:
            self.c.profiles = reading(profiles, 1)


cdef const CTable *listed_tables(Memory memory, tables) except NULL:
    cdef CTable *listed = <CTable *>memory.array(len(tables), sizeof(CTable))
    for k, table in enumerate(tables):
        listed[k] = (<Table?>table).c
        memory.kept.append(table)
    return listed


cdef class Offer(Memory):
    """An `Option`. Each link is an offset, a table and a field."""

    cdef COption c

    def __cinit__(self, links, rewards, Table allowed not None, Table inside not None, int menu, int action,
                  const int32_t[::1] actions):
        cdef CLink *listed = <CLink *>self.array(len(links), sizeof(CLink))
        if menu >= 0 and len(links) != 1:
            raise ValueError("a menu has one link")
        for k, (offset, rates, field) in enumerate(links):
            listed[k] = CLink(offset, (<Table?>rates).c, field)
        self.kept += [tuple(links), allowed, inside, actions]
        self.c = COption(len(links), len(rewards), menu, listed, listed_tables(self, rewards), allowed.c, inside.c,
                         action, NULL)
        if actions is not None:
            self.c.actions = &actions[0]


cdef class Control(Memory):
    """A `Bellman`, but for its menus and its constant. Each decision is a list of offers."""

    cdef CBellman c
    cdef int menus, fields

    def __cinit__(self, Stencil out not None, rewards, decisions=(), double discount=0):
        cdef CDecision *listed = <CDecision *>self.array(len(decisions), sizeof(CDecision))
        cdef COption *options
        if out.single:
            raise ValueError("the Bellman operator is in double precision")
        for d, offers in enumerate(decisions):
            options = <COption *>self.array(len(offers), sizeof(COption))
            listed[d] = CDecision(len(offers), options)
            for o, offer in enumerate(offers):
                options[o] = (<Offer?>offer).c
                self.kept.append(offer)
                self.menus = max(self.menus, options[o].menu + 1)
                for k in range(options[o].links):
                    self.fields = max(self.fields, options[o].link[k].field + 1)
        self.kept.append(out)
        self.c = CBellman(&out.c, discount, 0, len(rewards), len(decisions), listed_tables(self, rewards), listed, NULL)

    cdef CBellman with_menus(self, Memory memory, menus, double constant) except *:
        cdef CBellman whole = self.c
        cdef CEnvelope *listed = <CEnvelope *>memory.array(len(menus), sizeof(CEnvelope))
        if len(menus) != self.menus:
            raise ValueError("each menu needs an envelope")
        for k, menu in enumerate(menus):
            listed[k] = (<Pieces?>menu).c
        whole.menus, whole.constant = listed, constant
        return whole


def bellman(Control control not None, x not None, menus=(), *, double constant=0, residual=None, double centre=0,
            double unit=1, fields=(), gates=None, int32_t[:, ::1] actions=None):
    cdef Memory memory = Memory()
    cdef CBellman whole = control.with_menus(memory, menus, constant)
    cdef int64_t size = whole.out.size
    cdef const double *px = reading(x, size)
    cdef bint single = fields[0].itemsize == 4 if fields else residual is not None and residual.itemsize < 8
    cdef Improvement to = Improvement(single, rough_of(residual, size, single, PyBUF_WRITABLE), centre, unit,
                                      len(fields), <void **>memory.array(len(fields), sizeof(void *)), NULL, NULL)
    if fields and len(fields) < control.fields:
        raise ValueError("a link's field is missing")
    for k in range(to.fields):
        to.field[k] = writing(fields[k], size, single)
    if gates is not None:
        to.gates = <uint8_t **>memory.array(whole.decisions, sizeof(void *))
        for k in range(whole.decisions):
            to.gates[k] = byte_entries(gates[k], size)
    if actions is not None:
        if actions.shape[0] != whole.decisions or actions.shape[1] != size:
            raise ValueError("the actions need a vector for each decision")
        to.actions = <int32_t **>memory.array(whole.decisions, sizeof(void *))
        for k in range(whole.decisions):
            to.actions[k] = &actions[k, 0]
    with nogil:
        found = active.bellman(&whole, px, &to)
    return found.low, found.high, found.sum


cdef class Ranks:
    """`Peers` that call two Python functions, and keep what those raise."""

    cdef object exchange, maxima, vectors, error

    def __cinit__(self, peers, vectors):
        self.exchange, self.maxima = peers or (None, None)
        self.vectors = vectors

    cdef Peers peers(self) noexcept:
        return Peers(NULL, NULL, NULL) if self.exchange is None else Peers(call_exchange, call_maxima, <void *>self)


cdef int call_exchange(void *context, int vector) noexcept with gil:
    cdef Ranks ranks = <Ranks>context
    try:
        ranks.exchange(ranks.vectors[vector])
    except BaseException as error:
        ranks.error = error
    return ranks.error is not None


cdef int call_maxima(void *context, double *values, int count) noexcept with gil:
    cdef Ranks ranks = <Ranks>context
    try:
        for k, value in enumerate(ranks.maxima([values[k] for k in range(count)])):
            values[k] = value
    except BaseException as error:
        ranks.error = error
    return ranks.error is not None


def uniformize(flow not None, x not None, scratch not None, double rate, int64_t count, *, menus=(), weights=None,
               total=None, int64_t sink=0, drained=None, peers=None):
    cdef Memory memory = Memory()
    cdef Ranks ranks = Ranks(peers, [x])
    cdef Peers others = ranks.peers()
    cdef CBellman whole
    cdef const CBellman *controlled = NULL
    cdef Stencil into = None, out = None
    cdef const CStencil *stencils[2]
    if isinstance(flow, Control):
        whole = (<Control>flow).with_menus(memory, menus, 0)
        controlled, stencils[0], stencils[1] = &whole, NULL, whole.out
    else:
        into, out = flow
        if into is None or out is None or into.single or out.single:
            raise ValueError("a law is stepped in double precision")
        stencils[0], stencils[1] = &into.c, &out.c
    cdef int64_t size = stencils[1].size
    if not 0 <= sink < size or (weights is None) != (total is None):
        raise ValueError("the sink must be an entry, and weights go with a total")
    cdef Ticks ticks = Ticks(count, sink, rate, reading(weights, count), writing(x, size), writing(scratch, size),
                             writing(total, size), writing(drained, count), 0, 0)
    with nogil:
        state = flush_subnormals()
        failed = active.uniformize(controlled, stencils[0], stencils[1], &ticks, others)
        restore_subnormals(state)
    if failed:
        raise ranks.error
    return ticks.low, ticks.high


def march(Control control not None, menus, vectors, March progress, int64_t steps, peers=None):
    cdef Memory memory = Memory()
    cdef Ranks ranks = Ranks(peers, vectors)
    cdef Peers others = ranks.peers()
    cdef CBellman whole = control.with_menus(memory, menus, 0)
    cdef double **listed = <double **>memory.array(C_MARCH_VECTORS, sizeof(double *))
    if len(vectors) != C_MARCH_VECTORS or any([vector is None for vector in vectors]):
        raise ValueError(f"a march takes {C_MARCH_VECTORS} vectors")
    for k in range(C_MARCH_VECTORS):
        listed[k] = writing(vectors[k], whole.out.size)
    with nogil:
        state = flush_subnormals()
        failed = active.march(&whole, &progress, steps, listed, others)
        restore_subnormals(state)
    if failed:
        raise ranks.error
    return progress
