/* Quadrilaterals and hexahedra, by sum factorisation.
 *
 * Points run fastest along axis 0. Side 2a + end is where the coordinate a equals `end`.
 * Each axis has N nodes and N Gauss points, and tensor_cell.py defines these tables along one:
 *
 *   NODES[N]                          the nodes' coordinates
 *   GAUSS_WEIGHTS[N], NODE_WEIGHTS[N] the integrals of the bases on the Gauss points and the nodes
 *   NODES_TO_GAUSS, GAUSS_TO_NODES    N by N, from the values at the ones to those at the others
 *   GAUSS_DERIVATIVES                 N by N, from values to derivatives, both at the Gauss points
 *   END_VALUES[2][N]                  from values at the Gauss points to the value at either end
 *   OUTWARD_DERIVATIVES[2][N]         and to the outward derivative there
 */
#ifndef GEOMETRY_N /* the geometry's nodes along an axis, which only evaluate.c has */
#define GEOMETRY_N N
#endif
#define MAX_N MAX(N, GEOMETRY_N)
#define MAX_POINTS (MAX_N * MAX_N * (DIM == 3 ? MAX_N : 1))
#define NO_AXIS (-1)

/* The exponent is at most 3. */
INLINE long power(long base, int exponent) {
  return exponent == 0   ? 1
         : exponent == 1 ? base
         : exponent == 2 ? base * base
                         : base * base * base;
}

/* Returns the first of the N points in the row along `axis` that leads to the point q of a side.
 * The others follow at intervals of power(N, axis). */
INLINE long row_start(int axis, long q) {
  const long stride = power(N, axis);
  return q % stride + q / stride * stride * N;
}

/* Multiplies by a matrix along the middle axis, from in[outer][columns][inner] to
 * out[outer][rows][inner]. If the `mode` is TRANSPOSED, the table is matrix[columns][rows].
 * Do not add `restrict`: GCC 12 then gives wrong results once `contract_all_axes` is unrolled. */
INLINE void contract(int rows, int columns, const double *matrix, int mode, long inner, long outer,
                     const vec *in, vec *out) {
  UNROLLED_BY_4(k, outer) {
    UNROLLED_BY_4(i, inner) {
      vec inputs[MAX_N];
      UNROLLED(c, columns) inputs[c] = in[(k * columns + c) * inner + i];
      UNROLLED(r, rows) {
        vec *target = &out[(k * rows + r) * inner + i];
        vec sum = matrix[mode & TRANSPOSED ? r : r * columns] * inputs[0];
        if (mode & ADD) sum += *target;
        UNROLLED(c, columns) {
          if (c != 0) sum += matrix[mode & TRANSPOSED ? c * rows + r : r * columns + c] * inputs[c];
        }
        *target = sum;
      }
    }
  }
}

/* Multiplies along each of `dim` axes in turn: by `special` along `special_axis`, if that is one of
 * them, and by `matrix` along the others. */
INLINE void contract_all_axes(int dim, int rows, int columns, const double *matrix,
                              const double *special, int special_axis, int mode, const vec *in,
                              vec *out) {
  vec work[2][MAX_POINTS]; /* the steps in between write to these in turn */
  UNROLLED(axis, dim) {
    const bool is_last = axis == dim - 1;
    contract(rows, columns,
             /* matrix */ axis == special_axis ? special : matrix,
             /* mode */ is_last ? mode : mode & ~ADD,
             /* inner */ power(rows, axis),
             /* outer */ power(columns, dim - 1 - axis),
             /* in */ axis != 0 ? work[(axis + 1) % 2] : in,
             /* out */ is_last ? out : work[axis % 2]);
  }
}

/* Multiplies by the same N by N matrix along every axis of a cell. */
INLINE void change_basis(const double *matrix, int mode, const vec *in, vec *out) {
  contract_all_axes(DIM, N, N, matrix, matrix, NO_AXIS, mode, in, out);
}

/* Differentiates values at the Gauss points along an axis. `dim` is that of a cell or of a side. */
INLINE void differentiate(int dim, int axis, int mode, const vec *in, vec *out) {
  contract(N, N, GAUSS_DERIVATIVES, mode, power(N, axis), power(N, dim - 1 - axis), in, out);
}

/* Takes values at a cell's Gauss points to the value and the outward derivative on one side. */
INLINE void trace(int side, const vec *in, vec *value, vec *derivative) {
  const long inner = power(N, side / 2);
  const long outer = FACET_POINTS / inner;
  contract(1, N, END_VALUES[side % 2], PLAIN, inner, outer, in, value);
  contract(1, N, OUTWARD_DERIVATIVES[side % 2], PLAIN, inner, outer, in, derivative);
}

/* Adds the transpose of `trace` to `out`. The inputs are what multiplies the test function's value
 * and its outward derivative, at each point of the side. */
INLINE void add_trace_transposed(int side, const vec *value_flux, const vec *derivative_flux,
                                 vec *out) {
  const long inner = power(N, side / 2);
  UNROLLED_BY_4(k, FACET_POINTS / inner) {
    UNROLLED_BY_4(i, inner) {
      const vec of_value = value_flux[k * inner + i];
      const vec of_derivative = derivative_flux[k * inner + i];
      UNROLLED(j, N) {
        vec *target = &out[(k * N + j) * inner + i];
        *target = *target + END_VALUES[side % 2][j] * of_value +
                  OUTWARD_DERIVATIVES[side % 2][j] * of_derivative;
      }
    }
  }
}
