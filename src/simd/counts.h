/* One Newton step for each row of a factor, under a loss with the term -x log m.
 * At a high rank most of a row's entries are zeros that stay so, and the step leaves them out. */
#include <math.h>

#include "ratios.h"
#include "rows.h"

/* An entry is sent to zero if a Newton step in it alone would go so many times as far. */
#define OVERSHOOT 10
/* If no entry of the model falls by more than this fraction, the objective curves at most
 * so many times as much as its Hessian says, and a whole Newton step lowers it. */
#define LARGEST_FALL 0.65
#define MOST_CURVING 1.9
/* Where the component of a count has on average this share of its model, components hardly
 * overlap, and a step of expectation-maximization is nearly Newton's. */
#define LEAST_OWNED 0.7
/* Up to this rank all entries are free, so that the first pass can sum the Hessian. */
#define ALL_FREE 6
#define HESSIAN_ROWS 8 /* rows of the Hessian that are summed together */

typedef struct {
    ptrdiff_t first, last; /* the slice's entries */
    double ridge, least_count;
    /* By component. The Hessian is that of -x log m, and has a row for each free one. */
    double *row, *move, *slope, *diagonal, *hessian;
    ptrdiff_t *free, count;
    double *curvatures; /* x / m^2, for a tile */
    double *solver;
} newton;

INLINE newton newton_in(const tile *t, double ridge)
{
    double *vectors = t->spare + NPQN_TILE;
    const ptrdiff_t lead = t->lead;
    return (newton){
        .ridge = ridge,
        .curvatures = t->spare,
        .row = vectors,
        .move = vectors + lead,
        .slope = vectors + 2 * lead,
        .diagonal = vectors + 3 * lead,
        .free = (ptrdiff_t *)(vectors + 4 * lead),
        .hessian = vectors + 5 * lead,
        .solver = vectors + (5 + lead) * lead,
    };
}

INLINE vec lesser(vec a, vec b) { return where((lanes)(a < b), a, b); }

INLINE double least_lane(vec v)
{
    double least = v[0];
    UNROLL for (int lane = 1; lane < LANES; lane++)
        least = v[lane] < least ? v[lane] : least;
    return least;
}

INLINE void gather_curvatures(tile *t, newton *n, ptrdiff_t first)
{
    gather(t, first, n->last, n->row);
    for (ptrdiff_t e = 0; e < t->length; e += LANES)
        put(n->curvatures + e, load(t->ratios + e, LANES) / load(t->model + e, LANES));
}

/* For the passes after the first. A short slice is still in the tile. */
INLINE void gather_again(tile *t, newton *n, ptrdiff_t first)
{
    if (n->last - n->first > NPQN_TILE)
        gather_curvatures(t, n, first);
}

/* Adds the tile's part of components [r, r + LANES) to some rows of the Hessian. */
INLINE void add_group(const tile *t, const newton *n, ptrdiff_t r, ptrdiff_t top, int rows)
{
    /* Few rows take two entries at a time, so that sums do not wait for each other. */
    const int ways = rows <= HESSIAN_ROWS / 2 ? 2 : 1;
    const double *products = t->products + r * NPQN_TILE, *own[HESSIAN_ROWS];
    vec totals[2][HESSIAN_ROWS] = {0};
    UNROLL for (int k = 0; k < rows; k++) {
        const size_t s = n->free[top + k];
        own[k] = t->products + s / LANES * LANES * NPQN_TILE + s % LANES;
    }
    for (ptrdiff_t e = 0; e < t->length; e += ways) {
        UNROLL for (int way = 0; way < ways; way++) {
            const vec term = n->curvatures[e + way] * load(products + (e + way) * LANES, LANES);
            UNROLL for (int k = 0; k < rows; k++)
                totals[way][k] += own[k][(e + way) * LANES] * term;
        }
    }
    UNROLL for (int k = 0; k < rows; k++) {
        double *sums = n->hessian + (top + k) * t->width + r;
        put(sums, load(sums, LANES) + totals[0][k] + totals[1][k]);
    }
}

/* The lower triangle, without the vectors that hold no free component. */
static void add_hessian(const tile *t, const newton *n)
{
    for (ptrdiff_t first = 0; first < n->count;) {
        const ptrdiff_t r = n->free[first] / LANES * LANES;
        for (ptrdiff_t top = first; top < n->count; top += HESSIAN_ROWS) {
            switch (n->count - top) {
            case 1: add_group(t, n, r, top, 1); break;
            case 2: add_group(t, n, r, top, 2); break;
            case 3: add_group(t, n, r, top, 3); break;
            case 4: add_group(t, n, r, top, 4); break;
            case 5: add_group(t, n, r, top, 5); break;
            case 6: add_group(t, n, r, top, 6); break;
            case 7: add_group(t, n, r, top, 7); break;
            default: add_group(t, n, r, top, HESSIAN_ROWS);
            }
        }
        while (first < n->count && n->free[first] < r + LANES)
            first++;
    }
}

/* The MTTKRP of the ratios, in `slope`; the Hessian's diagonal; and the least count. */
static void first_pass(tile *t, newton *n, ptrdiff_t rank)
{
    n->count = rank <= ALL_FREE ? rank : 0;
    for (ptrdiff_t r = 0; r < n->count; r++)
        n->free[r] = r;
    memset(n->hessian, 0, n->count * t->width * sizeof(double));
    vec least = splat(DBL_MAX);
    for (ptrdiff_t r = 0; r < t->width; r += LANES)
        put(n->slope + r, splat(0)), put(n->diagonal + r, splat(0));
    for (ptrdiff_t first = n->first; first < n->last; first += NPQN_TILE) {
        gather_curvatures(t, n, first);
        add_weighted(t, t->ratios, 0, n->slope);
        if (rank <= ALL_FREE)
            add_hessian(t, n);
        else
            add_weighted(t, n->curvatures, 1, n->diagonal);
        for (ptrdiff_t e = 0; e < t->length; e += LANES) {
            const vec x = load(t->values + e, LANES);
            least = where((lanes)(x > 0), lesser(x, least), least);
        }
    }
    n->least_count = least_lane(least);
    for (ptrdiff_t r = 0; r < n->count; r++)
        n->diagonal[r] = n->hessian[r * t->width + r];
}

/* Solves for the free entries, and returns the Hessian's quadratic form in their move.
 * The row is taken times `scale`, and the Hessian is that of the row without it. */
static double solve_free(const tile *t, newton *n, double scale, const double *noises)
{
    const ptrdiff_t count = n->count, room = 8 * ceil_div(count, 8);
    double *next = n->solver, *targets = next + room, *slopes = targets + room;
    double *ridges = slopes + room, *noise = ridges + room, *matrix = noise + room;
    const double shrink = 1 / (scale * scale);
    for (ptrdiff_t j = 0; j < count; j++) {
        next[j] = scale * n->row[n->free[j]], slopes[j] = n->slope[n->free[j]];
        ridges[j] = n->ridge, noise[j] = noises[n->free[j]];
        targets[j] = n->ridge * next[j] - slopes[j];
        for (ptrdiff_t k = 0; k <= j; k++) {
            const double entry = shrink * n->hessian[j * t->width + n->free[k]];
            matrix[pair(j, k)] = entry;
            targets[j] += entry * next[k];
            targets[k] += k < j ? entry * next[j] : 0;
        }
    }
    solve_rows((npqn_rows){count, 1, matrix, 1, 1, ridges, noise}, targets, next,
               matrix + room * room);
    double square = 0;
    for (ptrdiff_t j = 0; j < count; j++) {
        n->move[n->free[j]] = next[j] -= scale * n->row[n->free[j]];
        double lower = matrix[pair(j, j)] * next[j] / 2;
        for (ptrdiff_t k = 0; k < j; k++)
            lower += matrix[pair(j, k)] * next[k];
        square += 2 * lower * next[j];
    }
    return fmax(square, 0);
}

/* The largest fraction by which the move lowers the model, and the sum of x times the
 * fractions' squares, which is the Hessian's quadratic form. */
static double last_pass(tile *t, newton *n, double scale, double *square)
{
    vec least = splat(0), squares = splat(0);
    for (ptrdiff_t first = n->first; first < n->last; first += NPQN_TILE) {
        gather_again(t, n, first);
        for (ptrdiff_t e = 0; e < t->length; e += LANES) {
            vec changes[LANES] = {0};
            for (ptrdiff_t r = 0; r < t->width; r += LANES)
                UNROLL for (int k = 0; k < LANES; k++)
                    changes[k] += load(n->move + r, LANES)
                                * load(t->products + r * NPQN_TILE + (e + k) * LANES, LANES);
            const vec x = load(t->values + e, LANES), model = scale * load(t->model + e, LANES);
            const vec change = where((lanes)(x > 0), sum_each(changes) / model, splat(0));
            least = lesser(change, least), squares += x * change * change;
        }
    }
    *square = sum(squares);
    return -least_lane(least);
}

/* About how far Newton steps in the row's entries, each alone, would lower the objective.
 * It is infinite where a step of expectation-maximization would be slow. */
static double promise(const newton *n, ptrdiff_t rank, const double *sums, ptrdiff_t step)
{
    double total = 0, counts = 0, owned = 0;
    for (ptrdiff_t r = 0; r < rank; r++) {
        counts += n->row[r] * n->slope[r], owned += n->row[r] * n->row[r] * n->diagonal[r];
        const double slope = sums[r * step] - n->slope[r] + n->ridge * n->row[r];
        const double curvature = n->diagonal[r] + n->ridge;
        if (-slope > n->row[r] * curvature) /* multiplying would not lift it from zero */
            return INFINITY;
        total += slope * (slope < n->row[r] * curvature ? slope / curvature : n->row[r]);
    }
    return owned < LEAST_OWNED * counts ? INFINITY : total;
}

/* A step of expectation-maximization, which needs only the first pass. */
static void multiply_row(newton *n, ptrdiff_t rank, const double *sums, ptrdiff_t step)
{
    for (ptrdiff_t r = 0; r < rank; r++) {
        const double share = n->row[r] * n->slope[r], sum = sums[r * step];
        n->row[r] = share > 0 ? 2 * share / (sum + sqrt(sum * sum + 4 * n->ridge * share)) : 0;
    }
}

/* Scales the row as well as can be, and then makes one Newton step within its bounds. */
static void step_row(tile *t, newton *n, ptrdiff_t rank, const double *sums, ptrdiff_t step)
{
    double *row = n->row, *slope = n->slope, *move = n->move;
    double total = 0, linear = 0, length = 0;
    for (ptrdiff_t r = 0; r < rank; r++) {
        total += row[r] * slope[r];
        linear += row[r] * sums[r * step];
        length += row[r] * row[r];
    }
    if (total == 0) {
        memset(row, 0, rank * sizeof(double));
        return;
    }
    const double root = sqrt(linear * linear + 4 * n->ridge * length * total);
    const double scale = 2 * total / (linear + root);
    const double inverse = 1 / scale, share = 1e-11 / total;

    /* The move's length in the Hessian's norm is at most `reach`. */
    double reach = 0, *noises = n->diagonal;
    n->count = 0;
    for (ptrdiff_t r = 0; r < rank; r++) {
        const double diagonal = n->diagonal[r], sum = sums[r * step];
        move[r] = -scale * row[r];
        slope[r] = sum - inverse * slope[r] - n->ridge * move[r];
        const int free = rank <= ALL_FREE
                      || slope[r] < OVERSHOOT * row[r] * (inverse * diagonal + scale * n->ridge);
        reach += free ? 0 : row[r] * sqrt(diagonal);
        n->free[n->count] = r, n->count += free;
        /* It takes a component that meets none of the entries to zero. */
        noises[r] = share * sum * sum;
    }
    if (rank > ALL_FREE) {
        memset(n->hessian, 0, n->count * t->width * sizeof(double));
        for (ptrdiff_t first = n->first; first < n->last; first += NPQN_TILE) {
            gather_again(t, n, first);
            add_hessian(t, n);
        }
    }
    reach += sqrt(solve_free(t, n, scale, noises));

    double gain = 0, penalty = 0;
    for (ptrdiff_t r = 0; r < rank; r++)
        gain -= slope[r] * move[r], penalty += n->ridge * move[r] * move[r];
    /* Near the answer these bounds are enough, and save a pass. */
    double square = reach * reach, fall = reach / sqrt(n->least_count);
    if (fall > LARGEST_FALL || MOST_CURVING * square + penalty > 2 * gain)
        fall = last_pass(t, n, scale, &square);
    double part = fall > LARGEST_FALL ? LARGEST_FALL / fall : 1;
    if (part * (MOST_CURVING * square + penalty) > 2 * gain)
        part = gain > 0 ? fmin(part, gain / (square + penalty)) : 0;
    for (ptrdiff_t r = 0; r < rank; r++)
        row[r] = fmax(scale * row[r] + part * move[r], 0);
}

static void count_rows(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_counting job,
                       double *scratch)
{
    tile t = tile_in(scratch, slices, job);
    newton n = newton_in(&t, job.ridge);
    memset(n.move, 0, t.width * sizeof(double));
    for (ptrdiff_t i = start; i < stop; i++) {
        n.first = slices.starts[i], n.last = slices.starts[i + 1];
        memcpy(n.row, job.table + (job.top + i) * t.lead, t.width * sizeof(double));
        first_pass(&t, &n, job.rank);
        if (promise(&n, job.rank, job.sums + i, job.size) < job.negligible * (n.last - n.first))
            multiply_row(&n, job.rank, job.sums + i, job.size);
        else
            step_row(&t, &n, job.rank, job.sums + i, job.size);
        for (ptrdiff_t r = 0; r < job.rank; r++)
            job.out[r * job.size + i] = n.row[r];
    }
}
