/* A pool of POSIX threads. GNU OpenMP would hang in a child of fork; this pool just starts afresh there.
 *
 * The caller takes parts too, and takes all that no worker has claimed. So a worker that is asleep, or that
 * has no core to run on, delays nothing.
 */
#define _GNU_SOURCE 1
#include "pool.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

#include "kernels.h"

/* A smaller part takes less time than it takes to hand it over. */
#define LEAST_PART 30000
/* Kernels follow each other within this many nanoseconds, so a worker polls so long before it sleeps. */
#define POLL_NANOSECONDS 300000
/* The kernels keep a few rows' terms on the stack. */
#define STACK_BYTES (4 << 20)
/* solvers/memory.py finds the workers by this name, and counts their stacks. */
#define WORKER_NAME "tandemlab-pool"

static _Thread_local int threads = 1;

static struct {
    pthread_mutex_t owner; /* held by the one caller that the workers serve */
    pthread_mutex_t lock;
    pthread_cond_t wake;
    int workers;
    atomic_int sleepers, unclaimed, unfinished;
    int parts;
    unsigned float_state;
    void (*work)(void *, int, int);
    void *task;
} pool = {.owner = PTHREAD_MUTEX_INITIALIZER, .lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};

int thread_count(void) { return threads; }

void set_thread_count(int count) { threads = count < 1 ? 1 : count > MAX_THREADS ? MAX_THREADS : count; }

int parts_for(int64_t entries, int64_t most) {
    int64_t parts = entries / LEAST_PART < threads ? entries / LEAST_PART : threads;
    parts = parts < most ? parts : most;
    return parts < 1 ? 1 : (int)parts;
}

static int take_a_part(void) {
    int left = atomic_load(&pool.unclaimed);
    while (left > 0 && !atomic_compare_exchange_weak(&pool.unclaimed, &left, left - 1)) continue;
    if (left <= 0) return 0;
    restore_subnormals(pool.float_state);
    pool.work(pool.task, pool.parts - left, pool.parts);
    atomic_fetch_sub(&pool.unfinished, 1);
    return 1;
}

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static void *serve(void *unused) {
    for (;;) {
        for (int64_t since = nanoseconds(); nanoseconds() - since < POLL_NANOSECONDS;) {
            if (take_a_part()) since = nanoseconds();
            else sched_yield();
        }
        pthread_mutex_lock(&pool.lock);
        atomic_fetch_add(&pool.sleepers, 1);
        while (atomic_load(&pool.unclaimed) <= 0) pthread_cond_wait(&pool.wake, &pool.lock);
        atomic_fetch_sub(&pool.sleepers, 1);
        pthread_mutex_unlock(&pool.lock);
    }
    return unused;
}

static void forget_workers(void) {
    pthread_mutex_init(&pool.owner, NULL);
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.wake, NULL);
    pool.workers = 0;
    atomic_store(&pool.sleepers, 0);
    atomic_store(&pool.unclaimed, 0);
}

static void watch_for_fork(void) { pthread_atfork(NULL, NULL, forget_workers); }

/* Workers block all signals, which are the program's own threads' to handle. Fewer may start than are wanted. */
static void start_workers(int wanted) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_for_fork);
    sigset_t all, before;
    pthread_attr_t attributes;
    pthread_t worker;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    while (pool.workers < wanted && !pthread_create(&worker, &attributes, serve, NULL)) {
        pool.workers++;
#ifdef __linux__
        pthread_setname_np(worker, WORKER_NAME);
#endif
    }
    pthread_attr_destroy(&attributes);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void share(int parts, void (*work)(void *, int, int), void *task) {
    if (parts == 1 || pthread_mutex_trylock(&pool.owner)) {
        for (int part = 0; part < parts; part++) work(task, part, parts);
        return;
    }
    if (pool.workers < parts - 1) start_workers(parts - 1);
    pool.work = work, pool.task = task, pool.parts = parts;
    restore_subnormals(pool.float_state = flush_subnormals());
    atomic_store(&pool.unfinished, parts);
    atomic_store(&pool.unclaimed, parts);
    if (atomic_load(&pool.sleepers)) {
        pthread_mutex_lock(&pool.lock);
        pthread_cond_broadcast(&pool.wake);
        pthread_mutex_unlock(&pool.lock);
    }
    while (take_a_part()) continue;
    while (atomic_load(&pool.unfinished)) sched_yield();
    pthread_mutex_unlock(&pool.owner);
}
