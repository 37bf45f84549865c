/* Register-blocked products of a block of data with thin matrices.
 *
 * GEMM packs its operands, which at low rank costs more than the arithmetic.
 * Here the data is read where it lies, four rows at a time with the vectors
 * along the rows, so no lane is wasted whatever the rank. A tile stays in the
 * L2 cache while each slice of the rank visits it, and every visit prefetches
 * its share of the next tile, so that memory and arithmetic overlap. */
#include <stdint.h>

#include "isa.h"
#include "simd.h"

#define ROWS 4
#define TILE_ROWS 64
#define TILE_COLUMNS 384 /* a slice of a thin matrix stays in a 32 KB L1 cache */

/* One component more than the registers hold takes the place of a row. */
#define WIDE (MAX_RANKS + 1)
INLINE int height(int ranks) { return ranks == WIDE ? ROWS - 1 : ROWS; }

/* Up to four rows of a tile. Absent rows repeat the last, and their results are dropped. */
typedef struct {
    const char *row[ROWS];
    ptrdiff_t rows, columns;
    ptrdiff_t ahead;   /* bytes from a row to what it prefetches first */
    ptrdiff_t advance; /* bytes that the prefetch moves on for each vector */
} strip;

INLINE void prefetch(const strip *s, int rows, ptrdiff_t ahead)
{
    /* As an integer, since the address may lie beyond the data. */
    UNROLL for (int i = 0; i < rows; i++)
        __builtin_prefetch((const void *)((uintptr_t)s->row[i] + ahead), 0, 2);
}

INLINE void reduce_rows(strip s, int single, int ranks, npqn_thin right, npqn_thin out)
{
    vec total[WIDE][ROWS];
    UNROLL for (int r = 0; r < ranks; r++)
        UNROLL for (int i = 0; i < ROWS; i++) total[r][i] = splat(0);
    FOR_VECTORS(k, n, s.columns, {
        vec w[WIDE];
        prefetch(&s, height(ranks), s.ahead);
        s.ahead += s.advance;
        if (ranks == WIDE) { /* the fewer vectors stay in the registers */
            UNROLL for (int i = 0; i < ROWS - 1; i++) w[i] = load_data(s.row[i], single, k, n);
            UNROLL for (int r = 0; r < ranks; r++) {
                vec x = load(right.data + r * right.lead + k, n);
                UNROLL for (int i = 0; i < ROWS - 1; i++) total[r][i] += x * w[i];
            }
        } else {
            UNROLL for (int r = 0; r < ranks; r++) w[r] = load(right.data + r * right.lead + k, n);
            UNROLL for (int i = 0; i < ROWS; i++) {
                vec x = load_data(s.row[i], single, k, n);
                UNROLL for (int r = 0; r < ranks; r++) total[r][i] += x * w[r];
            }
        }
    });
    UNROLL for (int r = 0; r < ranks; r++) {
        double sums[ROWS], *to = out.data + r * out.lead;
        sum_four(total[r][0], total[r][1], total[r][2], total[r][3], sums);
        if (s.rows == height(ranks) && out.step == 1) {
            UNROLL for (int i = 0; i < height(ranks); i++) to[i] += sums[i];
        } else {
            for (int i = 0; i < s.rows; i++) to[i * out.step] += sums[i];
        }
    }
}

INLINE void combine_rows(strip s, int single, int ranks, npqn_thin left, npqn_thin out)
{
    vec v[WIDE][ROWS];
    UNROLL for (int r = 0; r < ranks; r++)
        UNROLL for (int i = 0; i < ROWS; i++)
            v[r][i] = splat(i < s.rows ? left.data[r * left.lead + i * left.step] : 0);
    FOR_VECTORS(k, n, s.columns, {
        vec x[ROWS];
        prefetch(&s, height(ranks), s.ahead);
        s.ahead += s.advance;
        UNROLL for (int i = 0; i < height(ranks); i++) x[i] = load_data(s.row[i], single, k, n);
        UNROLL for (int r = 0; r < ranks; r++) {
            double *to = out.data + r * out.lead + k;
            vec total = load(to, n);
            UNROLL for (int i = 0; i < height(ranks); i++) total += x[i] * v[r][i];
            store(to, total, n);
        }
    });
}

/* One visit of a tile by a slice of the rank. `by_row` is indexed as the
 * tile's rows and `by_column` as its columns; `reduce` says which is the output. */
INLINE void visit(npqn_block tile, strip s, int single, int reduce, int ranks, npqn_thin by_row,
                  npqn_thin by_column)
{
    ptrdiff_t row_bytes = tile.stride * (single ? sizeof(float) : sizeof(double));
    for (ptrdiff_t top = 0; top < tile.rows; top += height(ranks)) {
        s.rows = smaller(height(ranks), tile.rows - top);
        UNROLL for (int i = 0; i < ROWS; i++)
            s.row[i] = tile.data + (top + smaller(i, s.rows - 1)) * row_bytes;
        if (reduce)
            reduce_rows(s, single, ranks, by_column, shifted(by_row, 0, top));
        else
            combine_rows(s, single, ranks, shifted(by_row, 0, top), by_column);
    }
}

/* Turns the run-time choices into constants, so that each loop is unrolled into registers. */
static void dispatch_visit(npqn_block tile, strip s, int reduce, int ranks, npqn_thin by_row,
                           npqn_thin by_column)
{
#define VISIT(RANKS)                                                                     \
    case RANKS:                                                                          \
        if (tile.single && reduce) visit(tile, s, 1, 1, RANKS, by_row, by_column);       \
        else if (tile.single) visit(tile, s, 1, 0, RANKS, by_row, by_column);            \
        else if (reduce) visit(tile, s, 0, 1, RANKS, by_row, by_column);                 \
        else visit(tile, s, 0, 0, RANKS, by_row, by_column);                             \
        break;
    switch (ranks) {
        VISIT(1) VISIT(2) VISIT(3) VISIT(4)
#if MAX_RANKS == 6
        VISIT(5) VISIT(6)
#endif
    }
#undef VISIT
}

static void multiply(npqn_block block, ptrdiff_t rank, npqn_thin right, npqn_thin by_row,
                     npqn_thin left, npqn_thin by_column)
{
    const ptrdiff_t item = block.single ? sizeof(float) : sizeof(double);
    const ptrdiff_t slices = rank == 4 ? 1 : ceil_div(rank, MAX_RANKS);
    const ptrdiff_t visits = slices * ((by_row.data != NULL) + (by_column.data != NULL));
    const ptrdiff_t width =
        LANES * ceil_div(block.columns, LANES * ceil_div(block.columns, TILE_COLUMNS));
    npqn_block tile = block;
    strip s = {.advance = ceil_div(LANES * item, visits)};

    for (ptrdiff_t top = 0; top < block.rows; top += TILE_ROWS) {
        tile.rows = smaller(TILE_ROWS, block.rows - top);
        for (ptrdiff_t k = 0; k < block.columns; k += width) {
            tile.data = block.data + (top * block.stride + k) * item;
            tile.columns = s.columns = smaller(width, block.columns - k);
            s.ahead = item * (k + width < block.columns ? width : tile.rows * block.stride - k);
            const ptrdiff_t share = width * item / visits;
            for (ptrdiff_t slice = 0, r = 0; slice < slices; slice++) {
                int ranks = (int)((unsigned)(rank - r) / (unsigned)(slices - slice));
                if (by_row.data) {
                    dispatch_visit(tile, s, 1, ranks, shifted(by_row, r, top), shifted(right, r, k));
                    s.ahead += share;
                }
                if (by_column.data) {
                    dispatch_visit(tile, s, 0, ranks, shifted(left, r, top),
                                   shifted(by_column, r, k));
                    s.ahead += share;
                }
                r += ranks;
            }
        }
    }
}
