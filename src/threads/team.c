/* OpenMP says how many threads to use, so that its usual controls apply; but the threads
 * are our own. An OpenMP team waits for every member, and so crawls once one has lost its
 * core to another process. Here the caller does any share that its helper has not begun,
 * and a helper that finds its core in use stays away for a while. */
#define _GNU_SOURCE
#include "team.h"

#ifndef _OPENMP

void npqn_share_out(void (*work)(void *, int), void *job, int shares)
{
    for (int share = 0; share < shares; share++)
        work(job, share);
}

int npqn_openmp_threads(void) { return 0; }
int npqn_bound_cpus(void) { return 0; }

#else

#include <omp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <time.h>

#define MOST_HELPERS 255
/* In seconds. A helper stays awake through the serial work between kernels, as waking it
 * can cost more than it saves on a virtual machine. */
#define AWAKE 0.03
/* A helper that got less than this fraction of its core, over so long, shares it. */
#define OWN_CORE 0.75
#define WINDOW 0.002
/* It then rests, for twice as long each time in a row, and takes no share until it has had
 * a core to itself for the time of a trial. */
#define SHORTEST_REST 0.001
#define LONGEST_REST 0.008
#define TRIAL 0.0002

/* A job is the caller's who holds `turn`. It stays as it is while any share is unfinished. */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static void (*posted_work)(void *, int);
static void *posted_job;
static atomic_int unfinished, callers_cpu;
/* Whether a share is on offer to its helper. Each has a cache line to itself. */
static struct {
    _Alignas(64) atomic_int open;
} offers[MOST_HELPERS + 1];

static int helpers;
static atomic_int sleepers;
static pthread_mutex_t bell_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t bell = PTHREAD_COND_INITIALIZER;

static double seconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int take(int share)
{
    if (!atomic_load(&offers[share].open) || !atomic_exchange(&offers[share].open, 0))
        return 0;
    posted_work(posted_job, share);
    atomic_fetch_sub(&unfinished, 1);
    return 1;
}

/* Whether a flag comes to be set, or not set, within some microseconds. */
static int soon(atomic_int *flag, int set)
{
    for (int spin = 0; spin < 200; spin++) {
        if (!atomic_load(flag) == !set)
            return 1;
#if defined(__x86_64__) || defined(__i386__)
        __builtin_ia32_pause();
#endif
    }
    return 0;
}

static void sleep_until_offered(int share)
{
    pthread_mutex_lock(&bell_lock);
    atomic_fetch_add(&sleepers, 1);
    if (!atomic_load(&offers[share].open))
        pthread_cond_wait(&bell, &bell_lock);
    atomic_fetch_sub(&sleepers, 1);
    pthread_mutex_unlock(&bell_lock);
}

#ifdef __linux__

static int places(cpu_set_t *cpus)
{
    CPU_ZERO(cpus);
    for (int place = 0; place < omp_get_num_places(); place++) {
        int ids[CPU_SETSIZE], count = omp_get_place_num_procs(place);
        if (count <= CPU_SETSIZE) {
            omp_get_place_proc_ids(place, ids);
            while (count--)
                CPU_SET(ids[count], cpus);
        }
    }
    return CPU_COUNT(cpus);
}

int npqn_bound_cpus(void)
{
    cpu_set_t cpus;
    return omp_get_proc_bind() == omp_proc_bind_false ? 0 : places(&cpus);
}

/* A new thread inherits the one place that OpenMP has bound its caller to. */
static void unbind(pthread_t thread)
{
    cpu_set_t cpus;
    if (npqn_bound_cpus() && places(&cpus))
        pthread_setaffinity_np(thread, sizeof cpus, &cpus);
}

static int current_cpu(void) { return sched_getcpu(); }

/* A virtual machine's kernel may wake a helper beside its caller, though a core is idle. */
static void leave(int cpu)
{
    cpu_set_t allowed, others;
    if (cpu < 0 || cpu != current_cpu() || sched_getaffinity(0, sizeof allowed, &allowed))
        return;
    others = allowed;
    CPU_CLR(cpu, &others);
    if (!sched_setaffinity(0, sizeof others, &others))
        sched_setaffinity(0, sizeof allowed, &allowed);
}

#else

int npqn_bound_cpus(void) { return 0; }
static int current_cpu(void) { return -1; }
static void leave(int cpu) { (void)cpu; }
static void unbind(pthread_t thread) { (void)thread; }

#endif

static void *help(void *argument)
{
    const int share = (int)(intptr_t)argument;
    double rest = SHORTEST_REST;
    int alone = 1;
    omp_set_num_threads(1); /* for a BLAS that is built on OpenMP */
    for (double worked = seconds(CLOCK_MONOTONIC);;) {
        leave(atomic_load(&callers_cpu));
        const double began = seconds(CLOCK_MONOTONIC), used = seconds(CLOCK_THREAD_CPUTIME_ID);
        double now;
        do {
            const int busy = alone && soon(&offers[share].open, 1) && take(share);
            if (!busy)
                sched_yield();
            now = seconds(CLOCK_MONOTONIC);
            worked = busy ? now : worked;
        } while (now - began < (alone ? WINDOW : TRIAL));

        alone = seconds(CLOCK_THREAD_CPUTIME_ID) - used >= OWN_CORE * (now - began);
        if (alone) {
            rest = rest / 2 < SHORTEST_REST ? SHORTEST_REST : rest / 2;
        } else {
            nanosleep(&(struct timespec){.tv_nsec = (long)(1e9 * rest)}, NULL);
            rest = 2 * rest > LONGEST_REST ? LONGEST_REST : 2 * rest;
        }
        if (now - worked > AWAKE) {
            sleep_until_offered(share);
            worked = seconds(CLOCK_MONOTONIC);
        }
    }
    return NULL;
}

#ifndef _WIN32

/* Only the forking thread lives on in a child. */
static void forget_helpers(void)
{
    helpers = 0;
    atomic_store(&sleepers, 0);
    for (int share = 0; share <= MOST_HELPERS; share++)
        atomic_store(&offers[share].open, 0);
    pthread_mutex_init(&turn, NULL);
    pthread_mutex_init(&bell_lock, NULL);
    pthread_cond_init(&bell, NULL);
}

__attribute__((constructor)) static void heed_forks(void)
{
    pthread_atfork(NULL, NULL, forget_helpers);
}

#endif

/* As many as the system allows. Signals are left to Python's own threads. */
static void hire(int wanted)
{
#ifndef _WIN32
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
#endif
    for (pthread_t thread; helpers < wanted; helpers++) {
        if (pthread_create(&thread, NULL, help, (void *)(intptr_t)(helpers + 1)))
            break;
        unbind(thread);
        pthread_detach(thread);
    }
#ifndef _WIN32
    pthread_sigmask(SIG_SETMASK, &before, NULL);
#endif
}

void npqn_share_out(void (*work)(void *, int), void *job, int shares)
{
    /* Where another caller has the helpers, the cores are in use anyway. */
    if (shares < 2 || pthread_mutex_trylock(&turn)) {
        for (int share = 0; share < shares; share++)
            work(job, share);
        return;
    }
    const int offered = shares - 1 < MOST_HELPERS ? shares - 1 : MOST_HELPERS;
    if (helpers < offered)
        hire(offered);
    atomic_store(&callers_cpu, current_cpu());
    posted_work = work;
    posted_job = job;
    atomic_store(&unfinished, offered);
    for (int share = 1; share <= offered; share++)
        atomic_store(&offers[share].open, 1);
    if (atomic_load(&sleepers)) {
        pthread_mutex_lock(&bell_lock);
        pthread_cond_broadcast(&bell);
        pthread_mutex_unlock(&bell_lock);
    }
    work(job, 0);
    for (int share = shares - 1; share > offered; share--)
        work(job, share);
    for (int share = offered; share > 0; share--)
        take(share);
    while (!soon(&unfinished, 0))
        sched_yield();
    pthread_mutex_unlock(&turn);
}

int npqn_openmp_threads(void) { return omp_get_max_threads(); }

#endif
