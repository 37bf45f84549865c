/* Khatri-Rao products and their adjoint, a fibre of a group's last mode at a time. */
#include "isa.h"
#include "simd.h"

/* Fibres that follow each other in the group's last mode but one, within a range of its
 * entries: whole ones, or a part of one. */
typedef struct {
    ptrdiff_t index[NPQN_MAX_ORDER]; /* of the first entry */
    ptrdiff_t count, length;
    ptrdiff_t done, left; /* entries of the range before them, and from them on */
} fibres;

INLINE void measure(fibres *f, const npqn_group *group)
{
    const int inner = group->order - 1;
    f->length = smaller(group->size[inner] - f->index[inner], f->left);
    f->count = 1;
    if (inner && f->length == group->size[inner])
        f->count = smaller(group->size[inner - 1] - f->index[inner - 1], f->left / f->length);
}

INLINE void first_fibres(fibres *f, const npqn_group *group, ptrdiff_t start, ptrdiff_t stop)
{
    f->done = 0;
    f->left = stop - start;
    for (int n = group->order - 1; n >= 0; n--) {
        f->index[n] = start % group->size[n];
        start /= group->size[n];
    }
    measure(f, group);
}

INLINE void next_fibres(fibres *f, const npqn_group *group)
{
    ptrdiff_t carry = f->count;
    f->done += f->count * f->length;
    f->left -= f->count * f->length;
    f->index[group->order - 1] = 0;
    for (int n = group->order - 2; n >= 0 && (f->index[n] += carry) == group->size[n]; n--) {
        f->index[n] = 0;
        carry = 1;
    }
    measure(f, group);
}

/* Where component r of mode n meets the first fibre, in the vector of factors. */
INLINE ptrdiff_t position(const npqn_group *group, const fibres *f, int n, ptrdiff_t r)
{
    return group->offset[n] + r * group->size[n] + f->index[n];
}

/* The product of the factors' entries that all the fibres share, but for mode `skip`. */
INLINE double outer_weight(const npqn_group *group, const double *factors, const fibres *f,
                           ptrdiff_t r, int skip)
{
    double weight = 1;
    for (int n = 0; n < group->order - 2; n++)
        if (n != skip) weight *= factors[position(group, f, n, r)];
    return weight;
}

/* The entry that each fibre has to itself. */
INLINE const double *own_weights(const npqn_group *group, const double *factors, const fibres *f,
                                 ptrdiff_t r)
{
    static const double one = 1;
    return group->order > 1 ? factors + position(group, f, group->order - 2, r) : &one;
}

static void khatri_rao(const npqn_group *group, const double *factors, ptrdiff_t start,
                       ptrdiff_t stop, npqn_thin out)
{
    fibres f;
    for (first_fibres(&f, group, start, stop); f.left; next_fibres(&f, group)) {
        const ptrdiff_t count = f.count, length = f.length;
        for (ptrdiff_t r = 0; r < group->rank; r++) {
            const double *column = factors + position(group, &f, group->order - 1, r);
            const double *own = own_weights(group, factors, &f, r);
            const double shared = outer_weight(group, factors, &f, r, -1);
            double *to = out.data + r * out.lead + f.done;
            for (ptrdiff_t i = 0; i < count; i++, to += length) {
                const vec weight = splat(shared * own[i]);
                FOR_VECTORS(k, n, length, { store(to + k, weight * load(column + k, n), n); });
            }
        }
    }
}

/* to[k] += scale * sum_i weights[i] from[i, k] */
INLINE void add_fibres(const double *from, ptrdiff_t count, ptrdiff_t length, double scale,
                       const double *weights, double *to)
{
    FOR_VECTORS(k, n, length, {
        vec even = splat(0), odd = splat(0);
        ptrdiff_t i = 0;
        for (; i + 1 < count; i += 2) {
            even += weights[i] * load(from + i * length + k, n);
            odd += weights[i + 1] * load(from + (i + 1) * length + k, n);
        }
        if (i < count) even += weights[i] * load(from + i * length + k, n);
        store(to + k, load(to + k, n) + scale * (even + odd), n);
    });
}

static void fold(const npqn_group *group, const double *factors, ptrdiff_t start, ptrdiff_t stop,
                 npqn_thin partial, int first, int last, double *out)
{
    enum { BAND = 16 }; /* fibres that are read side by side */
    const int inner = group->order - 1;
    fibres f;
    for (first_fibres(&f, group, start, stop); f.left; next_fibres(&f, group)) {
        const ptrdiff_t count = f.count, length = f.length;
        for (ptrdiff_t r = 0; r < group->rank; r++) {
            const double *from = partial.data + r * partial.lead + f.done;
            const double *own = own_weights(group, factors, &f, r);
            const double shared = outer_weight(group, factors, &f, r, -1);
            const ptrdiff_t along = position(group, &f, inner, r);
            if (first < inner) {
                double *each = last < inner ? NULL : out + position(group, &f, inner - 1, r);
                double total = 0;
                for (ptrdiff_t i = 0; i < count; i++) {
                    vec products = splat(0);
                    FOR_VECTORS(k, n, length, {
                        products += load(from + i * length + k, n) * load(factors + along + k, n);
                    });
                    const double dot = sum(products);
                    if (each) each[i] += shared * dot;
                    total += own[i] * dot;
                }
                for (int n = first; n < last && n < inner - 1; n++)
                    out[position(group, &f, n, r)] += total * outer_weight(group, factors, &f, r, n);
            }
            for (ptrdiff_t i = 0; last > inner && i < count; i += BAND)
                add_fibres(from + i * length, smaller(BAND, count - i), length, shared, own + i,
                           out + along);
        }
    }
}
