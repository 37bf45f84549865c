/* One instruction set's table. The build compiles this file once for each,
 * with that set's flags and with NPQN_TABLE as the table's name. */
#include "coordinates.h"
#include "counts.h"
#include "fibres.h"
#include "low_rank.h"
#include "mixture.h"
#include "rows.h"
#include "simd.h"
#include "sparse.h"

typedef double real;
typedef npqn_thin thin;
#include "mid_rank.h"

static void multiply_panel(npqn_block panel, const char *next, ptrdiff_t rank, npqn_thin right,
                           npqn_thin by_row, npqn_thin left, npqn_thin by_column, double *packed)
{
    if (by_row.data) reduce_panel(panel, next, rank, right, by_row, packed);
    if (by_column.data) combine_panel(panel, next, rank, left, by_column);
}

void NPQN_ROUGH(npqn_block, ptrdiff_t, int, npqn_rough, npqn_rough, float *);

static void widen(npqn_block block, double *out, ptrdiff_t stride)
{
    for (ptrdiff_t i = 0; i < block.rows; i++)
        FOR_VECTORS(k, n, block.columns, {
            store(out + i * stride + k,
                  load_data(block.data, block.single, i * block.stride + k, n), n);
        });
}

/* Summed pairwise: the objective is a small difference from this number, and a
 * running sum over a large tensor would lose the digits that it needs. */
static double sum_of_squares(const char *data, int single, ptrdiff_t length)
{
    if (length > 64 * LANES) {
        ptrdiff_t half = length / (2 * LANES) * LANES;
        const char *rest = data + half * (single ? sizeof(float) : sizeof(double));
        double head = sum_of_squares(data, single, half);
        return head + sum_of_squares(rest, single, length - half);
    }
    vec total = splat(0);
    FOR_VECTORS(k, n, length, {
        vec x = load_data(data, single, k, n);
        total += x * x;
    });
    return sum(total);
}

const npqn_isa NPQN_TABLE = {
    multiply, multiply_panel, NPQN_ROUGH, khatri_rao, fold, widen, sum_of_squares,
    sparse_mttkrp, transpose, solve_rows, descend_rows, count_ratios, count_rows,
    mix_counts, sum_shares, NPQN_LOW_RANK, NPQN_MID_RANK,
};
