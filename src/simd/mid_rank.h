/* The products of low_rank.h as sums of outer products, for ranks at which the
 * arithmetic outweighs the reading. A block of the result stays in the registers
 * throughout, as in GEMM, but the data is not packed: it is read where it lies,
 * and prefetched while the arithmetic goes on. The including file chooses the precision. */
#include <stdint.h>

#include "isa.h"

#define HEIGHT 6
#define STRIPE (MAX_VECTORS * LANES)
#define DEPTH 64 /* rows of a stripe of the data that stay in the L1 cache */

/* Runs ahead of the arithmetic, along the rows of one panel and then of the next.
 * Addresses are integers, since they may lie beyond the data. */
typedef struct {
    uintptr_t at, row_end, next_panel;
    ptrdiff_t advance, row_bytes, stride_bytes, rows_left;
} scout;

INLINE void next_row(scout *s)
{
    s->at = --s->rows_left ? s->row_end - s->row_bytes + s->stride_bytes : s->next_panel;
    s->row_end = s->at + s->row_bytes;
}

/* A scout that starts `lead` rows ahead, and covers a row in so many `steps`. */
INLINE scout make_scout(npqn_block panel, const char *next, ptrdiff_t lead, double steps)
{
    scout s = {.next_panel = (uintptr_t)next,
               .row_bytes = panel.columns * sizeof(real),
               .stride_bytes = panel.stride * sizeof(real),
               .rows_left = panel.rows - lead};
    s.advance = 1 + (ptrdiff_t)(s.row_bytes / steps);
    s.at = s.rows_left > 0 ? (uintptr_t)panel.data + lead * s.stride_bytes : s.next_panel;
    s.row_end = panel.columns == panel.stride ? UINTPTR_MAX : s.at + s.row_bytes;
    return s;
}

/* result[i, j] += sum_k scalars[i, k] vectors[k, j], with j contiguous. */
typedef struct {
    thin scalars;
    const real *vectors;
    real *result;
    ptrdiff_t vector_stride, result_stride;
    ptrdiff_t height, width, depth; /* how many i, j and k */
} outer;

INLINE void add_outer(const outer *o, scout *s, int height, int count, ptrdiff_t last)
{
    vec total[HEIGHT][MAX_VECTORS];
    const real *scalars = o->scalars.data, *vectors = o->vectors;
    uintptr_t ahead = s->at;
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int j = 0; j < count; j++) total[i][j] = splat(0);
    for (ptrdiff_t k = o->depth; k; k--) {
        vec v[MAX_VECTORS];
        __builtin_prefetch((const void *)ahead, 0, 2);
        if (__builtin_expect((ahead += s->advance) >= s->row_end, 0)) {
            next_row(s);
            ahead = s->at;
        }
        UNROLL for (int j = 0; j < count; j++)
            v[j] = load(vectors + j * LANES, j < count - 1 ? LANES : last);
        UNROLL for (int i = 0; i < height; i++) {
            vec scalar = splat(scalars[i * o->scalars.lead]);
            UNROLL for (int j = 0; j < count; j++) total[i][j] += scalar * v[j];
        }
        scalars += o->scalars.step;
        vectors += o->vector_stride;
    }
    s->at = ahead;
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int j = 0; j < count; j++) {
            real *to = o->result + i * o->result_stride + j * LANES;
            const ptrdiff_t n = j < count - 1 ? LANES : last;
            store(to, load(to, n) + total[i][j], n);
        }
}

/* Turns the run-time sizes into constants, so that each loop is unrolled into registers. */
static void dispatch_outer(const outer *o, scout *s)
{
    const ptrdiff_t last = o->width % LANES;
#define SIZE(H, N)                                                                       \
    case H * 8 + N:                                                                      \
        if (last) add_outer(o, s, H, N, last);                                           \
        else add_outer(o, s, H, N, LANES);                                               \
        break;
#define HEIGHTS(N) SIZE(1, N) SIZE(2, N) SIZE(3, N) SIZE(4, N) SIZE(5, N) SIZE(6, N)
    switch (o->height * 8 + ceil_div(o->width, LANES)) {
        HEIGHTS(1) HEIGHTS(2)
#if MAX_VECTORS == 4
        HEIGHTS(3) HEIGHTS(4)
#endif
    }
#undef HEIGHTS
#undef SIZE
}

/* The width of each of the fewest stripes that cover `length`, all but the last alike. */
INLINE ptrdiff_t stripe_width(ptrdiff_t length)
{
    return LANES * ceil_div(length, LANES * ceil_div(length, STRIPE));
}

/* The vectors run along the rank, so `right` is transposed into `packed`. */
static void reduce_panel(npqn_block panel, const char *next, ptrdiff_t rank, thin right,
                         thin by_row, real *packed)
{
    const ptrdiff_t padded = LANES * ceil_div(rank, LANES), width = stripe_width(rank);
    const int transposed = by_row.lead != 1;
    for (ptrdiff_t k = 0; k < panel.columns; k++)
        for (ptrdiff_t r = 0; r < rank; r++) packed[k * padded + r] = right.data[r * right.lead + k];

    scout s = make_scout(panel, next, 2 * HEIGHT,
                         (double)panel.columns * ceil_div(rank, width) / HEIGHT);
    outer o = {.vector_stride = padded, .depth = panel.columns};
    for (ptrdiff_t top = 0; top < panel.rows; top += HEIGHT) {
        o.height = smaller(HEIGHT, panel.rows - top);
        o.scalars = (thin){(real *)panel.data + top * panel.stride, panel.stride, 1};
        for (ptrdiff_t first = 0; first < rank; first += width) {
            _Alignas(vec) real block[HEIGHT][STRIPE];
            real *to = shifted(by_row, first, top).data;
            o.width = smaller(width, rank - first);
            o.vectors = packed + first;
            o.result = transposed ? memset(block, 0, sizeof block) : to;
            o.result_stride = transposed ? STRIPE : by_row.step;
            dispatch_outer(&o, &s);
            for (ptrdiff_t r = 0; transposed && r < o.width; r++, to += by_row.lead) {
                if (o.height == HEIGHT) {
                    UNROLL for (int i = 0; i < HEIGHT; i++) to[i] += block[i][r];
                } else {
                    for (int i = 0; i < o.height; i++) to[i] += block[i][r];
                }
            }
        }
    }
}

/* The vectors run along the rows of the data. */
static void combine_panel(npqn_block panel, const char *next, ptrdiff_t rank, thin left,
                          thin by_column)
{
    const ptrdiff_t width = stripe_width(panel.columns);
    const ptrdiff_t depth = ceil_div(panel.rows, ceil_div(panel.rows, DEPTH));
    const ptrdiff_t slices = ceil_div(rank, HEIGHT), height = ceil_div(rank, slices);
    scout s = make_scout(panel, next, depth, slices * ceil_div(panel.columns, width));
    outer o = {.vector_stride = panel.stride, .result_stride = by_column.lead};
    for (ptrdiff_t top = 0; top < panel.rows; top += depth) {
        o.depth = smaller(depth, panel.rows - top);
        for (ptrdiff_t first = 0; first < panel.columns; first += width) {
            o.width = smaller(width, panel.columns - first);
            o.vectors = (const real *)panel.data + top * panel.stride + first;
            for (ptrdiff_t r = 0; r < rank; r += height) {
                o.height = smaller(height, rank - r);
                o.scalars = shifted(left, r, top);
                o.result = shifted(by_column, r, first).data;
                dispatch_outer(&o, &s);
            }
        }
    }
}
