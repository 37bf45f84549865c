/* The term -x log m of a CP model, over the entries of sparse data.
 * A slice's entries are gathered into a tile, and each lane of a vector takes one. */
#include <math.h>

#include "rows.h"

/* For each component, the products of the other modes' rows; then the data, padded with
 * zeros; then the model. */
typedef struct {
    ptrdiff_t rank, length;
    double *products, *values, *model;
} tile;

INLINE tile tile_in(double *scratch, ptrdiff_t rank)
{
    return (tile){rank, 0, scratch, scratch + rank * NPQN_TILE, scratch + (rank + 1) * NPQN_TILE};
}

/* The entries from `first` on, as many as fit and come before `last`. */
static void gather(tile *t, npqn_slices slices, ptrdiff_t first, ptrdiff_t last,
                   const double *table)
{
    const ptrdiff_t rank = t->rank, lead = 8 * ceil_div(rank, 8), others = slices.others;
    const ptrdiff_t count = smaller(last - first, NPQN_TILE - 8);
    t->length = LANES * ceil_div(count, LANES);
    for (ptrdiff_t r = 0; r < rank; r += LANES) {
        const ptrdiff_t *rows = slices.rows + first * others;
        double *out = t->products + r * NPQN_TILE;
        for (ptrdiff_t e = 0; e < count; e++, rows += others) {
            vec term = load(table + rows[0] * lead + r, LANES);
            if (others > 1)
                term *= load(table + rows[1] * lead + r, LANES);
            for (ptrdiff_t n = 2; n < others; n++)
                term *= load(table + rows[n] * lead + r, LANES);
            /* Lanes beyond the rank land in rows that are written later, or are spare. */
            UNROLL for (int lane = 0; lane < LANES; lane++)
                out[lane * NPQN_TILE + e] = term[lane];
        }
    }
    memcpy(t->values, slices.values + first, count * sizeof(double));
    for (ptrdiff_t e = count; e < t->length; e++)
        for (ptrdiff_t r = 0; r <= rank; r++)
            t->products[r * NPQN_TILE + e] = 0;
}

INLINE vec model_at(const tile *t, const double *row, ptrdiff_t e)
{
    vec total = splat(0);
    for (ptrdiff_t r = 0; r < t->rank; r++)
        total += row[r] * load(t->products + r * NPQN_TILE + e, LANES);
    return total;
}

/* Of positive numbers, right to rounding; NaN where they are infinite. */
INLINE vec logarithm(vec x)
{
    typedef unsigned long long bits __attribute__((vector_size(sizeof(vec))));
    const unsigned long long root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    /* x is a power of 2 times a fraction between the roots of 1/2 and of 2. */
    const bits shifted = (bits)x + (one - root_half);
    const vec power = (vec)(shifted >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    const vec fraction = (vec)((shifted & 0x000fffffffffffff) + root_half);
    const vec s = (fraction - 1) / (fraction + 1), square = s * s;
    vec series = splat(2.0 / 21);
    UNROLL for (int k = 19; k > 0; k -= 2)
        series = series * square + 2.0 / k;
    return s * series + power * 0.693147180559945309417 + x * 0;
}

INLINE double inner(const double *a, const double *b, ptrdiff_t length)
{
    vec even = splat(0), odd = splat(0);
    ptrdiff_t e = 0;
    for (; e + LANES < length; e += 2 * LANES) {
        even += load(a + e, LANES) * load(b + e, LANES);
        odd += load(a + e + LANES, LANES) * load(b + e + LANES, LANES);
    }
    if (e < length)
        even += load(a + e, LANES) * load(b + e, LANES);
    return sum(even + odd);
}

/* Turns the data into its ratios to the model, and returns the sum of x log(x / m). */
INLINE double divide(tile *t, const double *row, int with_logs)
{
    vec logs = splat(0);
    for (ptrdiff_t e = 0; e < t->length; e += LANES) {
        const vec x = load(t->values + e, LANES);
        const lanes present = (lanes)(x > 0);
        const vec model = where(present, model_at(t, row, e), splat(1)), ratio = x / model;
        store(t->values + e, ratio, LANES);
        store(t->model + e, model, LANES);
        if (with_logs)
            logs += x * logarithm(where(present, ratio, splat(1)));
    }
    return sum(logs);
}

static void count_ratios(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_counting job,
                         double *scratch)
{
    const ptrdiff_t rank = job.rank, lead = 8 * ceil_div(rank, 8);
    tile t = tile_in(scratch, rank);
    for (ptrdiff_t i = start; i < stop; i++) {
        const double *row = job.table + (job.top + i) * lead;
        double logs = 0;
        for (ptrdiff_t r = 0; r < rank; r++)
            job.out[r * job.size + i] = 0;
        for (ptrdiff_t e = slices.starts[i]; e < slices.starts[i + 1]; e += NPQN_TILE - 8) {
            gather(&t, slices, e, slices.starts[i + 1], job.table);
            logs += job.logs ? divide(&t, row, 1) : divide(&t, row, 0);
            for (ptrdiff_t r = 0; r < rank; r++)
                job.out[r * job.size + i] += inner(t.values, t.products + r * NPQN_TILE, t.length);
        }
        if (job.logs)
            job.logs[i] = logs;
    }
}

/* Adds a tile's part of the MTTKRP of the ratios, and of the Hessian. */
static void add_derivatives(tile *t, double *ratios, double *hessian)
{
    double *curvatures = t->model + NPQN_TILE, *weighted = curvatures + NPQN_TILE;
    for (ptrdiff_t e = 0; e < t->length; e += LANES)
        store(curvatures + e, load(t->values + e, LANES) / load(t->model + e, LANES), LANES);
    for (ptrdiff_t r = 0; r < t->rank; r++) {
        const double *products = t->products + r * NPQN_TILE;
        ratios[r] += inner(t->values, products, t->length);
        for (ptrdiff_t e = 0; e < t->length; e += LANES)
            store(weighted + e, load(curvatures + e, LANES) * load(products + e, LANES), LANES);
        for (ptrdiff_t s = 0; s <= r; s++)
            hessian[pair(r, s)] += inner(weighted, t->products + s * NPQN_TILE, t->length);
    }
}

/* The least ratio of another row's model to the tile's own, up to a `ceiling`. */
static double least_ratio(const tile *t, const double *row, double ceiling)
{
    vec least = splat(ceiling);
    for (ptrdiff_t e = 0; e < t->length; e += LANES) {
        const vec ratio = model_at(t, row, e) / load(t->model + e, LANES);
        const lanes counted = (lanes)(load(t->values + e, LANES) > 0);
        least = where(counted & (lanes)(ratio < least), ratio, least);
    }
    double found = ceiling;
    UNROLL for (int lane = 0; lane < LANES; lane++)
        found = least[lane] < found ? least[lane] : found;
    return found;
}

/* Each row is scaled as well as it can be, and then makes one Newton step within its bounds.
 * If no entry of the model falls below this fraction, the step lowers the objective. */
#define LEAST_FRACTION 0.35

static void count_rows(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_counting job,
                       double *scratch)
{
    const ptrdiff_t rank = job.rank, lead = 8 * ceil_div(rank, 8), pairs = pair(rank, 0);
    tile t = tile_in(scratch, rank);
    double *solver = scratch + (rank + 8) * NPQN_TILE, *ratios = solver + 8 * rank * (rank + 6);
    double *hessian = ratios + rank, *next = hessian + pairs, *noise = next + rank;
    double *ridges = noise + rank;
    for (ptrdiff_t i = start; i < stop; i++) {
        const ptrdiff_t first = slices.starts[i], last = slices.starts[i + 1];
        const double *row = job.table + (job.top + i) * lead, *sums = job.sums + i;
        memset(ratios, 0, (rank + pairs) * sizeof(double));
        for (ptrdiff_t e = first; e < last; e += NPQN_TILE - 8) {
            gather(&t, slices, e, last, job.table);
            divide(&t, row, 0);
            add_derivatives(&t, ratios, hessian);
        }
        double total = 0, linear = 0, square = 0;
        for (ptrdiff_t r = 0; r < rank; r++) {
            total += row[r] * ratios[r];
            linear += row[r] * sums[r * job.size];
            square += row[r] * row[r];
        }
        if (total == 0) {
            for (ptrdiff_t r = 0; r < rank; r++)
                job.out[r * job.size + i] = 0;
            continue;
        }
        const double root = sqrt(linear * linear + 4 * job.ridge * square * total);
        const double scale = 2 * total / (linear + root);
        for (ptrdiff_t p = 0; p < pairs; p++)
            hessian[p] /= scale * scale;
        for (ptrdiff_t r = 0; r < rank; r++) {
            /* It takes a component that meets none of the entries to zero. */
            noise[r] = 1e-11 * sums[r * job.size] * sums[r * job.size] / total;
            ratios[r] = 2 * ratios[r] / scale - sums[r * job.size];
            next[r] = scale * row[r], ridges[r] = job.ridge;
        }
        solve_rows((npqn_rows){rank, 1, hessian, 1, 1, ridges, noise}, ratios, next, solver);
        double least = scale;
        for (ptrdiff_t e = first; e < last; e += NPQN_TILE - 8) {
            if (last - first > NPQN_TILE - 8) {
                gather(&t, slices, e, last, job.table);
                divide(&t, row, 0);
            }
            const double found = least_ratio(&t, next, scale);
            least = found < least ? found : least;
        }
        least /= scale;
        const double step = least < LEAST_FRACTION ? (1 - LEAST_FRACTION) / (1 - least) : 1;
        for (ptrdiff_t r = 0; r < rank; r++)
            job.out[r * job.size + i] = step * next[r] + (1 - step) * scale * row[r];
    }
}
