/* One column of a factor that is to have a shape: it may be non-negative or unimodal, and
 * its second differences and its 1-norm may be penalized. */
#ifndef NPQN_COLUMNS_H
#define NPQN_COLUMNS_H

#include <math.h>
#include <stddef.h>

enum { COLUMN_WORK = 15 }; /* doubles for each entry */

typedef struct {
    ptrdiff_t size;
    int nonnegative, unimodal;
    double smooth; /* times half the squared second differences */
    double sparse; /* times the 1-norm */
    double *work;
    const double *stencils; /* three coefficients for each second difference */
    double stiffest;        /* a bound on the curvature of half their sum of squares */
    const double *known;    /* NULL; or the entries that are given, and NaN for the others */
} column;

static inline int is_known(column c, ptrdiff_t i) { return c.known && !isnan(c.known[i]); }

/* The last pool of equal values in the best rising fit to the entries up to here. */
typedef struct {
    double mean, weight;
    double inner; /* its own squared error */
    double error; /* that of the whole fit, once it is cut at zero */
    ptrdiff_t start;
} pool;

/* Isotonic regression of every prefix, in linear time (Stout, 2008). */
static void fit_prefixes(ptrdiff_t size, ptrdiff_t step, const double *values,
                         const double *weights, pool *pools)
{
    for (ptrdiff_t i = 0; i < size; i++) {
        pool last = {.mean = values[i * step], .weight = weights[i * step], .start = i};
        while (last.start > 0 && pools[last.start - 1].mean >= last.mean) {
            const pool *before = pools + last.start - 1;
            const double apart = before->mean - last.mean;
            const double share = before->weight / (before->weight + last.weight);
            last.inner += before->inner + last.weight * share * apart * apart;
            last.mean += share * apart;
            last.weight += before->weight;
            last.start = before->start;
        }
        last.error = last.inner + (last.mean < 0 ? last.weight * last.mean * last.mean : 0);
        last.error += last.start > 0 ? pools[last.start - 1].error : 0;
        pools[i] = last;
    }
}

static void write_prefix(ptrdiff_t size, ptrdiff_t step, const pool *pools, double *values)
{
    while (size > 0) {
        const pool *last = pools + size - 1;
        while (size > last->start)
            values[--size * step] = last->mean < 0 ? 0 : last->mean;
    }
}

/* The nearest feasible column, by positive weights. It takes the first 10 rows of work. */
static void nearest_shape(column c, const double *weights, double *values)
{
    const ptrdiff_t n = c.size;
    if (!c.unimodal) {
        for (ptrdiff_t i = 0; c.nonnegative && i < n; i++)
            values[i] = values[i] < 0 ? 0 : values[i];
        return;
    }
    pool *rising = (pool *)c.work, *falling = rising + n;
    fit_prefixes(n, 1, values, weights, rising);
    fit_prefixes(n, -1, values + n - 1, weights + n - 1, falling);
    ptrdiff_t cut = n;
    double least = rising[n - 1].error;
    for (ptrdiff_t i = 1; i < n; i++) {
        const double error = rising[i - 1].error + falling[n - i - 1].error;
        if (error < least)
            least = error, cut = i;
    }
    write_prefix(cut, 1, rising, values);
    write_prefix(n - cut, -1, falling, values + n - 1);
}

/* The same with the known entries, which outweigh all others. It also takes the last row. */
static void column_nearest(column c, const double *weights, double *values)
{
    if (!c.known) {
        nearest_shape(c, weights, values);
        return;
    }
    double *heavier = c.work + (COLUMN_WORK - 1) * c.size;
    for (ptrdiff_t i = 0; i < c.size; i++) {
        heavier[i] = is_known(c, i) ? 1e30 * weights[i] : weights[i];
        values[i] = is_known(c, i) ? c.known[i] : values[i];
    }
    nearest_shape(c, heavier, values);
    for (ptrdiff_t i = 0; i < c.size; i++)
        values[i] = is_known(c, i) ? c.known[i] : values[i];
}

/* A proximal gradient step, with a length of 1 / weight for each entry. */
static void column_descend(column c, const double *weights, const double *slope, double *values)
{
    for (ptrdiff_t i = 0; i < c.size; i++) {
        const double moved = values[i] - slope[i] / weights[i], cut = c.sparse / weights[i];
        const double shrunk = moved < -cut ? moved + cut : moved <= cut ? 0 : moved - cut;
        values[i] = c.nonnegative ? moved - cut : shrunk;
    }
    column_nearest(c, weights, values);
}

/* Cut a step short where it leaves the constraints, or crosses a kink of the 1-norm. */
static void column_cut(column c, const double *weights, const double *origin, double *values)
{
    for (ptrdiff_t i = 0; c.sparse > 0 && i < c.size; i++)
        values[i] = origin[i] * values[i] < 0 ? 0 : values[i];
    column_nearest(c, weights, values);
}

static inline double bend(column c, const double *values, ptrdiff_t i)
{
    const double *stencil = c.stencils + 3 * i;
    return stencil[0] * values[i] + stencil[1] * values[i + 1] + stencil[2] * values[i + 2];
}

static double column_roughness(column c, const double *values)
{
    double total = 0;
    for (ptrdiff_t i = 0; i + 2 < c.size; i++)
        total += bend(c, values, i) * bend(c, values, i);
    return total;
}

/* Add the gradient of the penalty on second differences. */
static void column_stiffen(column c, const double *values, double *slope)
{
    for (ptrdiff_t i = 0; c.smooth > 0 && i + 2 < c.size; i++) {
        const double force = c.smooth * bend(c, values, i);
        for (int j = 0; j < 3; j++)
            slope[i + j] += c.stencils[3 * i + j] * force;
    }
}

/* A row of a symmetric matrix with five diagonals, from the main one on; and its target. */
typedef struct {
    double entries[3], target;
} band;

/* By L D L'. A row whose diagonal is not positive is left out, and gets 0. */
static void solve_bands(ptrdiff_t count, band *rows)
{
    for (ptrdiff_t k = 0; k < count; k++) {
        band *row = rows + k;
        const double inverse = row->entries[0] > 0 ? 1 / row->entries[0] : 0;
        for (int j = 1; j <= 2 && k + j < count; j++) {
            const double share = row->entries[j] * inverse;
            for (int l = j; l <= 2; l++)
                row[j].entries[l - j] -= share * row->entries[l];
            row[j].target -= share * row->target;
        }
        row->entries[0] = inverse;
    }
    for (ptrdiff_t k = count - 1; k >= 0; k--) {
        for (int j = 1; j <= 2 && k + j < count; j++)
            rows[k].target -= rows[k].entries[j] * rows[k + j].target;
        rows[k].target *= rows[k].entries[0];
    }
}

/* Newton's step on the present face: ties of a unimodal column stay, and so do zeros. */
static void face_step(column c, const double *curvatures, const double *slope,
                      const double *values, double *move)
{
    band *rows = (band *)c.work;
    ptrdiff_t *owners = (ptrdiff_t *)(rows + c.size), count = 0;
    for (ptrdiff_t i = 0; i < c.size; i++) {
        if (!(c.unimodal && i > 0 && values[i] == values[i - 1]))
            rows[count++] = (band){{0, 0, 0}, 0};
        const int held = is_known(c, i) || (values[i] == 0 && (c.nonnegative || c.sparse > 0));
        owners[i] = count - 1;
        rows[count - 1].entries[0] += held ? -INFINITY : curvatures[i];
        rows[count - 1].target -= slope[i];
    }
    for (ptrdiff_t i = 0; i + 2 < c.size; i++) {
        const double *stencil = c.stencils + 3 * i;
        double parts[3] = {stencil[0], 0, 0}; /* of this second difference, by owner */
        const ptrdiff_t first = owners[i], width = owners[i + 2] - first;
        parts[owners[i + 1] - first] += stencil[1], parts[width] += stencil[2];
        for (int j = 0; j <= width; j++)
            for (int l = j; l <= width; l++)
                rows[first + j].entries[l - j] += c.smooth * parts[j] * parts[l];
    }
    solve_bands(count, rows);
    for (ptrdiff_t i = 0; i < c.size; i++)
        move[i] = rows[owners[i]].target;
}

/* Lower the penalties plus a separable quadratic, given by its slope here and its positive
 * curvatures. Without smoothing the first step is the minimum. With it, that step finds
 * the face, and Newton's follows (as in Moré and Toraldo, 1991). `slope` is destroyed. */
static void column_improve(column c, const double *curvatures, double *slope, double *values)
{
    if (!(c.smooth > 0)) {
        column_descend(c, curvatures, slope, values);
        return;
    }
    const ptrdiff_t n = c.size;
    double *weights = c.work + 10 * n, *move = weights + n, *trial = move + n, *step = trial + n;
    column_stiffen(c, values, slope);
    for (ptrdiff_t i = 0; i < n; i++)
        weights[i] = curvatures[i] + c.stiffest * c.smooth, step[i] = values[i];
    column_descend(c, weights, slope, values);
    for (ptrdiff_t i = 0; i < n; i++) {
        step[i] = values[i] - step[i];
        slope[i] += curvatures[i] * step[i] + copysign(c.sparse, values[i]);
    }
    column_stiffen(c, step, slope);
    face_step(c, curvatures, slope, values, move);
    for (double length = 1; length > 1e-6; length /= 3) {
        for (ptrdiff_t i = 0; i < n; i++)
            trial[i] = values[i] + length * move[i];
        column_cut(c, weights, values, trial);
        double change = 0;
        for (ptrdiff_t i = 0; i < n; i++) {
            step[i] = trial[i] - values[i];
            change += step[i] * (slope[i] + 0.5 * curvatures[i] * step[i]);
        }
        if (change + 0.5 * c.smooth * column_roughness(c, step) <= 0) {
            for (ptrdiff_t i = 0; i < n; i++)
                values[i] = trial[i];
            return;
        }
    }
}

#endif
