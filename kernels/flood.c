/* Reachability, by breadth-first search over words of 64 states. */
#include "kernels.h"

typedef struct {
    int64_t words, *queue, first, waiting;
    uint64_t *marks, *news;
} Front;

/* A word waits in the queue, or is being followed, for as long as it has news. */
static inline void reach(Front *f, int64_t word, uint64_t states, const uint64_t *enabled, int64_t followed) {
    if (!states || word < 0 || word >= f->words) return;
    if (!(states &= ~f->marks[word] & (enabled ? enabled[word] : ~(uint64_t)0))) return;
    if (!f->news[word] && word != followed) f->queue[(f->first + f->waiting++) % f->words] = word;
    f->marks[word] |= states, f->news[word] |= states;
}

void flood(int64_t words, int moves, const int64_t *offsets, const uint64_t *enabled, int backward, int64_t *queue,
           uint64_t *news, uint64_t *marks) {
    Front f = {words, queue, 0, 0, marks, news};
    for (int64_t word = 0; word < words; word++)
        if (news[word]) marks[word] |= news[word], queue[f.waiting++] = word;
    while (f.waiting) {
        int64_t word = queue[f.first];
        f.first = (f.first + 1) % words, f.waiting--;
        for (uint64_t states; (states = news[word]);) {
            news[word] = 0;
            for (int t = 0; t < moves; t++) {
                const uint64_t *where = enabled + t * words, moving = backward ? states : states & where[word];
                int64_t offset = backward ? -offsets[t] : offsets[t], bits = offset & 63, to = word + (offset - bits) / 64;
                reach(&f, to, moving << bits, backward ? where : 0, word);
                if (bits) reach(&f, to + 1, moving >> (64 - bits), backward ? where : 0, word);
            }
        }
    }
}
