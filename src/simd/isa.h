/* The kernels that are built once for each instruction set, behind one table.
 * They run on the calling thread and trust their arguments. */
#ifndef NPQN_ISA_H
#define NPQN_ISA_H

#include <stddef.h>

#define NPQN_MAX_ORDER 64 /* NumPy's own limit */
#define NPQN_ROUGH_COLUMNS 384
#define NPQN_TILE 64 /* entries of sparse counts that are taken at a time */

/* A row-major block of the user's data. */
typedef struct {
    const char *data;
    int single; /* float32 rather than float64 */
    ptrdiff_t rows, columns;
    ptrdiff_t stride; /* entries from one row to the next */
} npqn_block;

/* A thin matrix: component r at index i is data[r * lead + i * step]. */
typedef struct {
    double *data;
    ptrdiff_t lead, step;
} npqn_thin;

typedef struct {
    float *data;
    ptrdiff_t lead, step;
} npqn_rough;

/* Neighbouring modes taken as one index, the last varying fastest. Factor
 * matrices lie in one vector: component r of mode n starts at
 * offset[n] + r * size[n]. */
typedef struct {
    int order;
    ptrdiff_t rank;
    ptrdiff_t size[NPQN_MAX_ORDER], offset[NPQN_MAX_ORDER];
} npqn_group;

/* Sparse data, grouped by slice. Slice i holds entries [starts[i], starts[i + 1]),
 * and entry e names a row of a table for each other mode, from rows[e * others] on. */
typedef struct {
    int others;
    const ptrdiff_t *starts, *rows;
    const double *values;
} npqn_slices;

/* The normal matrices of a factor's rows. Entry (r, s <= r) of row i's is
 * matrices[(r * (r + 1) / 2 + s) * count + i]; if all share one, it alone is held. */
typedef struct {
    ptrdiff_t rank, count;
    const double *matrices;
    int shared, nonnegative;
    const double *ridges; /* for each diagonal entry */
    const double *noise;  /* how much of each diagonal entry may be rounding */
} npqn_rows;

/* One mode's work on counts. The table is that of `sparse_mttkrp`, with this mode's rows
 * from `top` on. `out` and `sums` are column-major, with `size` rows. */
typedef struct {
    const double *table;
    ptrdiff_t rank, top, size;
    double *out, *logs;
    const double *sums;
    double ridge;
    double negligible; /* a decrease, for each entry, that is not worth a Hessian */
} npqn_counting;

/* One mode's step of EM on counts. `table` and `shares` have a row of `lead` numbers for each
 * slice, with this mode's from `top` on. `units` are the reciprocals of the slices' sums. */
typedef struct {
    float *table, *shares;
    ptrdiff_t rank, lead, top;
    const double *units;
    const float *weights, *scales, *growths;
    float exponent, excess;
} npqn_mixing;

typedef struct {
    /* by_row[r, i] += sum_k block[i, k] right[r, k], and
     * by_column[r, k] += sum_i block[i, k] left[r, i], in one read of the block.
     * An output whose data is NULL is left out. `right` and `by_column` have step 1. */
    void (*multiply)(npqn_block block, ptrdiff_t rank, npqn_thin right, npqn_thin by_row,
                     npqn_thin left, npqn_thin by_column);
    /* The same for a panel of float64 data, while prefetching the one at `next`. Each thin
     * matrix has step 1 or lead 1; `packed` has room for `right`, padded to whole vectors. */
    void (*multiply_panel)(npqn_block panel, const char *next, ptrdiff_t rank, npqn_thin right,
                           npqn_thin by_row, npqn_thin left, npqn_thin by_column, double *packed);
    /* One of the two in float32 arithmetic, on float32 data. `packed` has room for
     * NPQN_ROUGH_COLUMNS of `given`, padded likewise. */
    void (*multiply_roughly)(npqn_block block, ptrdiff_t rank, int by_row, npqn_rough given,
                             npqn_rough to, float *packed);
    /* Entries [start, stop) of the group's Khatri-Rao product; `out` has step 1. */
    void (*khatri_rao)(const npqn_group *group, const double *factors, ptrdiff_t start,
                       ptrdiff_t stop, npqn_thin out);
    /* Adds to `out`, laid out as the factors are, the MTTKRPs of modes [first, last)
     * of the group, given entries [start, stop) of the data contracted with every
     * other group. `partial` has step 1. */
    void (*fold)(const npqn_group *group, const double *factors, ptrdiff_t start, ptrdiff_t stop,
                 npqn_thin partial, int first, int last, double *out);
    /* Copies the block to float64 rows that lie `stride` apart. */
    void (*widen)(npqn_block block, double *out, ptrdiff_t stride);
    double (*sum_of_squares)(const char *data, int single, ptrdiff_t length);
    /* The MTTKRP of slices [start, stop). The table's rows are padded to a multiple of
     * 8 numbers, and `out` has step 1. */
    void (*sparse_mttkrp)(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop,
                          const double *table, ptrdiff_t rank, npqn_thin out);
    /* to[j * to_lead + i] = from[i * from_lead + j], for i < height and j < width. */
    void (*transpose)(const double *from, ptrdiff_t from_lead, ptrdiff_t height, ptrdiff_t width,
                      double *to, ptrdiff_t to_lead);
    /* Replaces each row of `values` by the best one. It and `targets` are column-major, and
     * `scratch` is 8 * rank * (rank + 6) numbers, from the start of a cache line. */
    void (*solve_rows)(npqn_rows rows, const double *targets, double *values, double *scratch);
    /* Lowers rows [start, stop) by passes of coordinate descent, within a bound at zero.
     * `scratch` is 8 * (rank + 3) * (rank + 9) numbers, from the start of a cache line. */
    void (*descend_rows)(npqn_rows rows, int passes, ptrdiff_t start, ptrdiff_t stop,
                         const double *targets, double *values, double *scratch);
    /* The MTTKRP of the data over the model; and unless `logs` is NULL, each slice's sum of
     * x log(x / m). `scratch` is (rank + 16) * (NPQN_TILE + 10 * rank) numbers, aligned. */
    void (*count_ratios)(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_counting job,
                         double *scratch);
    /* Rows that lower their products with `sums`, plus the ridge, less the sum of x log m. */
    void (*count_rows)(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_counting job,
                       double *scratch);
    /* Shares out each slice's counts as the table's weighted model does, and goes on by
     * `excess` times the change from shares * growths. The table's row becomes
     * (shares * scales)^exponent. `scratch` is two rows. */
    void (*mix_counts)(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_mixing job,
                       float *scratch);
    /* Adds up `count` rows of shares, and their squares, each times its total. */
    void (*sum_shares)(const float *shares, const double *totals, ptrdiff_t count, ptrdiff_t lead,
                       double *sums, double *squares);
    /* `multiply` is the fastest up to the first rank, `multiply_panel` up to the second,
     * and BLAS above it. */
    ptrdiff_t low_rank, mid_rank;
} npqn_isa;

/* The table called "baseline", "avx2" or "avx512"; NULL if it cannot run here. */
const npqn_isa *npqn_find_isa(const char *name);

#endif
