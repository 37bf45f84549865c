/* Khatri-Rao products and their adjoint, a fibre of a group's last mode at a time. */
#include "isa.h"
#include "simd.h"

/* The part of one fibre that lies in a range of the group's entries. */
typedef struct {
    ptrdiff_t index[NPQN_MAX_ORDER]; /* of its first entry */
    ptrdiff_t done, length, left;    /* entries of the range before it, in it, and from it on */
} fibre;

INLINE void measure(fibre *f, const npqn_group *group)
{
    ptrdiff_t to_end = group->size[group->order - 1] - f->index[group->order - 1];
    f->length = to_end < f->left ? to_end : f->left;
}

INLINE void first_fibre(fibre *f, const npqn_group *group, ptrdiff_t start, ptrdiff_t stop)
{
    f->done = 0;
    f->left = stop - start;
    for (int n = group->order - 1; n >= 0; n--) {
        f->index[n] = start % group->size[n];
        start /= group->size[n];
    }
    measure(f, group);
}

INLINE void next_fibre(fibre *f, const npqn_group *group)
{
    f->done += f->length;
    f->left -= f->length;
    f->index[group->order - 1] = 0;
    for (int n = group->order - 2; n >= 0 && ++f->index[n] == group->size[n]; n--)
        f->index[n] = 0;
    measure(f, group);
}

/* Where component r of mode n meets the fibre, in the vector of factors. */
INLINE ptrdiff_t position(const npqn_group *group, const fibre *f, int n, ptrdiff_t r)
{
    return group->offset[n] + r * group->size[n] + f->index[n];
}

/* The product of the factors' entries that are constant along the fibre, but for mode `skip`. */
INLINE double outer_weight(const npqn_group *group, const double *factors, const fibre *f,
                           ptrdiff_t r, int skip)
{
    double weight = 1;
    for (int n = 0; n < group->order - 1; n++)
        if (n != skip) weight *= factors[position(group, f, n, r)];
    return weight;
}

static void khatri_rao(const npqn_group *group, const double *factors, ptrdiff_t start,
                       ptrdiff_t stop, npqn_thin out)
{
    const int inner = group->order - 1;
    fibre f;
    for (first_fibre(&f, group, start, stop); f.left; next_fibre(&f, group)) {
        const ptrdiff_t length = f.length;
        for (ptrdiff_t r = 0; r < group->rank; r++) {
            const double *column = factors + position(group, &f, inner, r);
            double *to = out.data + r * out.lead + f.done;
            vec weight = splat(outer_weight(group, factors, &f, r, inner));
            FOR_VECTORS(k, n, length, { store(to + k, weight * load(column + k, n), n); });
        }
    }
}

static void fold(const npqn_group *group, const double *factors, ptrdiff_t start, ptrdiff_t stop,
                 npqn_thin partial, int first, int last, double *out)
{
    const int inner = group->order - 1;
    fibre f;
    for (first_fibre(&f, group, start, stop); f.left; next_fibre(&f, group)) {
        const ptrdiff_t length = f.length;
        for (ptrdiff_t r = 0; r < group->rank; r++) {
            const double *from = partial.data + r * partial.lead + f.done;
            const ptrdiff_t along = position(group, &f, inner, r);
            if (first < inner) {
                vec products = splat(0);
                FOR_VECTORS(k, n, length,
                            { products += load(from + k, n) * load(factors + along + k, n); });
                const double dot = sum(products);
                for (int n = first; n < last && n < inner; n++)
                    out[position(group, &f, n, r)] += dot * outer_weight(group, factors, &f, r, n);
            }
            if (last > inner) {
                vec weight = splat(outer_weight(group, factors, &f, r, inner));
                double *to = out + along;
                FOR_VECTORS(k, n, length,
                            { store(to + k, load(to + k, n) + weight * load(from + k, n), n); });
            }
        }
    }
}
