/* Tensor-product B-splines on periodic grids, evaluated on the fly for a block of rows.
 *
 * An axis is one variable at one resolution, a power of two. A grid is a tuple of axes; its
 * coefficients are stored in C order, each axis padded by order - 1 so that no index wraps.
 * Cells are masked by the resolution, so no point, NaN included, can index out of bounds. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "_dispatch.h"

enum { ROWS = 256, MAX_ORDER = 8, MAX_RANK = 16 };

typedef struct {
    const double *points; /* (variables, n_rows) */
    int64_t n_rows;
    int order;
    int64_t n_axes, n_grids;
    const int64_t *axes;  /* (n_axes, 2): variable, resolution */
    const int64_t *grids; /* (n_grids, 2 + MAX_RANK): offset, rank, axes */
} Plan;

typedef struct {
    int32_t *cells;  /* (n_axes, ROWS) */
    double *weights; /* (n_axes, ROWS, order) */
} Scratch;

INLINE void locate(const double *restrict x, int n, int32_t resolution, const int m,
                   int32_t *restrict cells, double *restrict weights) {
    for (int r = 0; r < n; r++) {
        double s = (x[r] - floor(x[r])) * resolution, w[MAX_ORDER];
        s = s >= 0 ? s : 0;
        int32_t cell = (int32_t)s;
        double t = s - cell;
        cells[r] = cell & (resolution - 1);
        w[0] = 1;
        for (int k = 1; k < m; k++) { /* de Boor's recursion on uniform knots */
            w[k] = t * w[k - 1] * (1.0 / k);
            for (int i = k - 1; i > 0; i--)
                w[i] = ((t + (k - i)) * w[i - 1] + (i + 1 - t) * w[i]) * (1.0 / k);
            w[0] = (1 - t) * w[0] * (1.0 / k);
        }
        for (int i = 0; i < m; i++) weights[r * m + i] = w[i];
    }
}

/* One line of a grid: the m coefficients along the last axis. Sums are kept per lane and
 * added up once per row, after all grids. */
INLINE void line(const int transposed, const int m, double *restrict c, double scale,
                 const double *restrict w, double *restrict lanes) {
    for (int i = 0; i < m; i++) {
        if (transposed) c[i] += scale * w[i];
        else lanes[i] += scale * w[i] * c[i];
    }
}

#if defined(__GNUC__)
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

/* Linear splines in two variables carry most of the work in practice. */
INLINE void bilinear(const int transposed, int n, double *restrict c, int64_t stride,
                     const int32_t *restrict ca, const int32_t *restrict cb,
                     const double *restrict wa, const Pair *restrict wb, Pair *restrict lanes) {
#pragma GCC unroll 4
    for (int r = 0; r < n; r++) {
        double *corner = c + (uint32_t)(ca[r] * (int32_t)stride + cb[r]);
        Pair *low = (Pair *)corner, *high = (Pair *)(corner + stride);
        if (transposed) {
            Pair share = lanes[r] * wb[r];
            *low += wa[2 * r] * share;
            *high += wa[2 * r + 1] * share;
        } else {
            lanes[r] += (wa[2 * r] * *low + wa[2 * r + 1] * *high) * wb[r];
        }
    }
}

INLINE void linear(const int transposed, int n, double *restrict c, const int32_t *restrict cells,
                   const Pair *restrict w, Pair *restrict lanes) {
#pragma GCC unroll 4
    for (int r = 0; r < n; r++) {
        if (transposed) *(Pair *)(c + cells[r]) += lanes[r] * w[r];
        else lanes[r] += *(Pair *)(c + cells[r]) * w[r];
    }
}
#endif

INLINE void one_grid(const int transposed, const int m, const Plan *plan, const int64_t *grid,
                     Scratch scratch, int n, double *c, double *restrict lanes) {
    const int rank = (int)grid[1], last = rank - 1;
    const int32_t *cells[MAX_RANK];
    const double *weights[MAX_RANK];
    int64_t strides[MAX_RANK], stride = 1;
    for (int k = last; k >= 0; k--) {
        cells[k] = scratch.cells + grid[2 + k] * ROWS;
        weights[k] = scratch.weights + grid[2 + k] * ROWS * m;
        strides[k] = stride;
        stride *= plan->axes[2 * grid[2 + k] + 1] + m - 1;
    }
#if defined(__GNUC__)
    if (m == 2 && rank == 1) {
        linear(transposed, n, c, cells[0], (const Pair *)weights[0], (Pair *)lanes);
        return;
    }
    if (m == 2 && rank == 2) {
        bilinear(transposed, n, c, strides[0], cells[0], cells[1], weights[0],
                 (const Pair *)weights[1], (Pair *)lanes);
        return;
    }
#endif
    if (rank == 1) {
        for (int r = 0; r < n; r++)
            line(transposed, m, c + cells[0][r], transposed ? lanes[r * m] : 1,
                 weights[0] + r * m, lanes + r * m);
        return;
    }
    /* The last two axes are unrolled; an odometer walks the splines of the others. */
    int digits[MAX_RANK] = {0}, turning;
    do {
        for (int r = 0; r < n; r++) {
            double scale = transposed ? lanes[r * m] : 1;
            double *corner = c + cells[last - 1][r] * strides[last - 1] + cells[last][r];
            for (int k = 0; k < last - 1; k++) {
                scale *= weights[k][r * m + digits[k]];
                corner += (cells[k][r] + digits[k]) * strides[k];
            }
            for (int i = 0; i < m; i++)
                line(transposed, m, corner + i * strides[last - 1],
                     scale * weights[last - 1][r * m + i], weights[last] + r * m, lanes + r * m);
        }
        for (turning = last - 2; turning >= 0 && ++digits[turning] == m; turning--)
            digits[turning] = 0;
    } while (turning >= 0);
}

INLINE void row_range(const int transposed, const int m, const Plan *plan, Scratch scratch,
                      int64_t start, int64_t stop, double *coefficients, double *values) {
    double lanes[ROWS * MAX_ORDER];
    for (; start < stop; start += ROWS) {
        int n = stop - start < ROWS ? (int)(stop - start) : ROWS;
        for (int64_t a = 0; a < plan->n_axes; a++)
            locate(plan->points + plan->axes[2 * a] * plan->n_rows + start, n,
                   (int32_t)plan->axes[2 * a + 1], m, scratch.cells + a * ROWS,
                   scratch.weights + a * ROWS * m);
        for (int r = 0; r < n; r++)
            for (int i = 0; i < m; i++) lanes[r * m + i] = transposed ? values[start + r] : 0;
        for (int64_t g = 0; g < plan->n_grids; g++) {
            const int64_t *grid = plan->grids + g * (2 + MAX_RANK);
            one_grid(transposed, m, plan, grid, scratch, n, coefficients + grid[0], lanes);
        }
        for (int r = 0; r < n && !transposed; r++) {
            double sum = 0;
            for (int i = 0; i < m; i++) sum += lanes[r * m + i];
            values[start + r] = sum;
        }
    }
}

INLINE void by_order(const int transposed, const Plan *plan, Scratch scratch, int64_t start,
                     int64_t stop, double *coefficients, double *values) {
    switch (plan->order) {
    case 2: row_range(transposed, 2, plan, scratch, start, stop, coefficients, values); break;
    case 3: row_range(transposed, 3, plan, scratch, start, stop, coefficients, values); break;
    case 4: row_range(transposed, 4, plan, scratch, start, stop, coefficients, values); break;
    default: row_range(transposed, plan->order, plan, scratch, start, stop, coefficients, values);
    }
}

/* values = B coefficients on rows [start, stop), or coefficients += B' values. */
INLINE void grid_product_body(int transposed, const Plan *plan, Scratch scratch, int64_t start,
                              int64_t stop, double *coefficients, double *values) {
    if (transposed) by_order(1, plan, scratch, start, stop, coefficients, values);
    else by_order(0, plan, scratch, start, stop, coefficients, values);
}

DISPATCHED(grid_product,
           (int transposed, const Plan *plan, Scratch scratch, int64_t start, int64_t stop,
            double *coefficients, double *values),
           (transposed, plan, scratch, start, stop, coefficients, values))
