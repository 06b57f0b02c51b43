/*
 * Gaussian processes of unit variance over the map, exact or carried by knots.
 */
int SPHERICAL_FIELD() { return 1; }
int EXPONENTIAL_FIELD() { return 2; }

/** The spherical curve 1 - 1.5 u + 0.5 u^3 for u below 1, and 0 beyond. */
vector spherical(vector u) {
  vector[rows(u)] gap = 1 - u;
  vector[rows(u)] twice = gap + abs(gap);  // 2 max(1 - u, 0), without a branch
  return square(twice) .* (0.375 - 0.0625 * twice);
}

/** Correlation at these distances. */
vector correlation(int shape, real decay, data vector apart) {
  vector[rows(apart)] u = (shape == SPHERICAL_FIELD() ? decay : -decay) * apart;
  return shape == SPHERICAL_FIELD() ? spherical(u) : exp(u);
}

/** For each location, where the pair of its a-th and b-th nearest knots lies in a flattened J x J matrix. */
array[,] int knot_pairs(array[,] int nearest, int M, int J) {
  int Q = size(nearest);
  array[Q * Q, M] int pair;
  for (a in 1:Q) {
    for (b in 1:Q) {
      for (m in 1:M) pair[(a - 1) * Q + b, m] = nearest[a, m] + J * (nearest[b, m] - 1);
    }
  }
  return pair;
}

/** The Cholesky factor of the correlation between J knots, whose distances are gap[entry]. */
matrix knot_factor(int shape, real decay, data vector gap, array[] int entry, int J) {
  vector[rows(gap)] distinct = correlation(shape, decay, gap);
  return cholesky_decompose(add_diag(to_matrix(distinct[entry], J, J), 1e-8));
}

/**
 * The process at M locations, from its values at J knots. Each location is kriged from its Q nearest
 * knots, by a Cholesky factorisation that runs for all locations at once. With Q = 0 the knots are the
 * locations, and the process is exact.
 *
 * @param at_knots the J values, in any scale
 * @param knot_distance J x J
 * @param nearest Q x M: the nearest knots of each location
 * @param nearest_distance Q vectors of M: the distances to them
 * @param pair knot_pairs(nearest)
 * @return M x 2: the part that the knots carry, and the share of the variance that they leave out
 */
matrix field_parts(int shape, real decay, vector at_knots, int M, data matrix knot_distance, array[,] int nearest,
                   data array[] vector nearest_distance, array[,] int pair) {
  int Q = size(nearest);
  int exact = Q == 0;
  vector[exact ? 0 : size(knot_distance)] among_knots;
  if (!exact) among_knots = correlation(shape, decay, to_vector(knot_distance));
  vector[M] carried = exact ? at_knots : rep_vector(0, M);
  vector[M] left_out = rep_vector(exact ? 0 : 1 + 1e-8, M);
  array[Q, Q] vector[M] L;      // Cholesky factor of the nearest knots' correlation
  array[Q] vector[M] white;     // L \ their values
  array[Q] vector[M] loading;   // L \ their correlations with the location
  for (a in 1:Q) {
    vector[M] pivot = rep_vector(1 + 1e-8, M);
    vector[M] value = at_knots[nearest[a]];
    vector[M] link = correlation(shape, decay, nearest_distance[a]);
    for (b in 1:(a - 1)) {
      vector[M] entry = among_knots[pair[(a - 1) * Q + b]];
      for (c in 1:(b - 1)) entry -= L[a, c] .* L[b, c];
      L[a, b] = entry ./ L[b, b];
      pivot -= square(L[a, b]);
      value -= L[a, b] .* white[b];
      link -= L[a, b] .* loading[b];
    }
    L[a, a] = sqrt(pivot);
    white[a] = value ./ L[a, a];
    loading[a] = link ./ L[a, a];
    carried += loading[a] .* white[a];
    left_out -= square(loading[a]);
  }
  return append_col(carried, left_out);
}

#include functions/guide.stan
