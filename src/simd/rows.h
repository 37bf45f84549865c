/* The least-squares problems of a factor's rows, with or without a bound at zero.
 * They are so small that one alone would leave the processor waiting on its own
 * results, so each lane of a vector solves a row of its own. */
#ifndef NPQN_ROWS_H
#define NPQN_ROWS_H

#include <float.h>

#include "simd.h"

/* Minimize a'Ga / 2 - b'a. Matrices are lower triangles, packed by rows. */
typedef struct {
    ptrdiff_t rank;
    vec *matrix, *target, *values; /* G, b, and a: the start, and then the answer */
    vec *triangle, *slope, *move;
    lanes *free;  /* the entries that are not held at the bound */
    int factored; /* whether `triangle` is that of G and `free` as they are now */
} batch;

INLINE int any(lanes test)
{
    long long all = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++)
        all |= test[lane];
    return all != 0;
}

static void form_slope(batch *b)
{
    for (ptrdiff_t r = 0; r < b->rank; r++) {
        const vec *row = b->matrix + pair(r, 0), value = b->values[r];
        vec total = row[r] * value - b->target[r];
        for (ptrdiff_t s = 0; s < r; s++) {
            total += row[s] * b->values[s];
            b->slope[s] += row[s] * value;
        }
        b->slope[r] = total;
    }
}

/* L D L', with the reciprocals of D on the diagonal, and 0 for an entry that stays.
 * A little damping keeps an entry that the data leaves open where it is. It changes
 * the step, and not the point at which steps vanish. */
static void factorize(batch *b, const double *noise)
{
    vec *scaled = b->move; /* the present row of L D */
    for (ptrdiff_t r = 0; r < b->rank; r++) {
        vec *row = b->triangle + pair(r, 0);
        vec pivot = b->matrix[pair(r, r)] * (1 + 1e-11) + noise[r];
        for (ptrdiff_t s = 0; s < r; s++) {
            const vec *above = b->triangle + pair(s, 0);
            vec total = b->matrix[pair(r, s)];
            for (ptrdiff_t k = 0; k < s; k++)
                total -= scaled[k] * above[k];
            scaled[s] = total;
            row[s] = total * above[s];
            pivot -= total * row[s];
        }
        const lanes moves = b->free[r] & (lanes)(pivot > DBL_MIN);
        row[r] = where(moves, splat(1), splat(0)) / where(moves, pivot, splat(1));
    }
    b->factored = 1;
}

/* Newton's step in the free entries. */
static void form_move(batch *b)
{
    for (ptrdiff_t r = 0; r < b->rank; r++) {
        vec total = -b->slope[r];
        for (ptrdiff_t k = 0; k < r; k++)
            total -= b->triangle[pair(r, k)] * b->move[k];
        b->move[r] = total;
    }
    for (ptrdiff_t r = b->rank - 1; r >= 0; r--) {
        vec total = b->move[r] * b->triangle[pair(r, r)];
        for (ptrdiff_t k = b->rank - 1; k > r; k--)
            total -= b->triangle[pair(k, r)] * b->move[k];
        b->move[r] = total;
    }
}

/* An active-set method. Every round lowers the objective, and one or two suffice
 * once the zeros have settled. A lane that is done waits unchanged for the others. */
static void solve_batch(batch *b, const double *noise, int nonnegative)
{
    const vec zero = splat(0);
    const lanes all = ~(lanes){0};
    lanes busy = all, changed = ~all;
    form_slope(b);
    for (ptrdiff_t r = 0; r < b->rank; r++) {
        const lanes free = (lanes)(b->values[r] > 0) | (lanes)(b->slope[r] < 0);
        changed |= b->free[r] ^ (nonnegative ? free : all);
        b->free[r] = nonnegative ? free : all;
    }
    for (ptrdiff_t round = 0; round < 4 * b->rank && any(busy); round++) {
        if (!b->factored || any(changed))
            factorize(b, noise);
        form_move(b);
        vec length = splat(1), blocking = splat(-1);
        for (ptrdiff_t r = 0; nonnegative && r < b->rank; r++) {
            const lanes beyond = busy & (lanes)(b->values[r] + length * b->move[r] < 0);
            if (any(beyond)) {
                const vec move = where(beyond, b->move[r], splat(1));
                length = where(beyond, -b->values[r] / move, length);
                blocking = where(beyond, splat(r), blocking);
            }
        }
        for (ptrdiff_t r = 0; r < b->rank; r++) {
            vec value = b->values[r] + length * b->move[r];
            if (nonnegative)
                value = where((lanes)(value < 0) | (lanes)(blocking == splat(r)), zero, value);
            b->values[r] = where(busy, value, b->values[r]);
        }
        if (!nonnegative)
            return;
        form_slope(b);
        const lanes arrived = busy & (lanes)(blocking < 0);
        changed = ~all;
        for (ptrdiff_t r = 0; r < b->rank; r++) {
            const lanes released = arrived & ~b->free[r] & (lanes)(b->slope[r] < 0);
            const lanes turned = released | (lanes)(blocking == splat(r));
            b->free[r] ^= turned;
            changed |= turned;
        }
        busy = changed;
    }
    b->factored &= !any(changed);
}

static void solve_rows(npqn_rows rows, const double *targets, double *values, double *scratch)
{
    const ptrdiff_t rank = rows.rank, pairs = pair(rank, 0);
    vec *vectors = (vec *)scratch;
    batch b = {
        .rank = rank,
        .target = vectors,
        .values = vectors + rank,
        .slope = vectors + 2 * rank,
        .move = vectors + 3 * rank,
        .free = (lanes *)(vectors + 4 * rank),
        .matrix = vectors + 5 * rank,
        .triangle = vectors + 5 * rank + pairs,
    };
    for (ptrdiff_t top = 0; top < rows.count; top += LANES) {
        const ptrdiff_t n = smaller(rows.count - top, LANES);
        if (top == 0 || !rows.shared) {
            for (ptrdiff_t p = 0; p < pairs; p++)
                b.matrix[p] = rows.shared ? splat(rows.matrices[p])
                                          : load(rows.matrices + p * rows.count + top, n);
            for (ptrdiff_t r = 0; r < rank; r++)
                b.matrix[pair(r, r)] += rows.ridges[r];
            b.factored = 0;
        }
        for (ptrdiff_t r = 0; r < rank; r++) {
            b.target[r] = load(targets + r * rows.count + top, n);
            b.values[r] = load(values + r * rows.count + top, n);
        }
        solve_batch(&b, rows.noise, rows.nonnegative);
        for (ptrdiff_t r = 0; r < rank; r++)
            store(values + r * rows.count + top, b.values[r], n);
    }
}

#endif
