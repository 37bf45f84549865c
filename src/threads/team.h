/* Threads that help the caller with shares of its work, where they have cores to run on. */
#ifndef NPQN_TEAM_H
#define NPQN_TEAM_H

/* Calls work(job, share) for each share below `shares`, and returns when all are done.
 * Which thread takes which is left open, so each share must have its own outputs. */
void npqn_share_out(void (*work)(void *job, int share), void *job, int shares);

/* What OpenMP would start on this thread; 0 in a build without OpenMP. */
int npqn_openmp_threads(void);

/* The processors of OpenMP's places; 0 unless it binds threads to any. */
int npqn_bound_cpus(void);

#endif
