// Gaussian processes of unit variance over the map, exact or carried by knots.
int SPHERICAL_FIELD() { return 1; }
int EXPONENTIAL_FIELD() { return 2; }

/** Correlation at these distances. */
vector correlation(int shape, real decay, data vector apart) {
  vector[rows(apart)] u = (shape == SPHERICAL_FIELD() ? decay : -decay) * apart;
  return shape == SPHERICAL_FIELD() ? spherical(u) : exp(u);
}

/** For each entry of a symmetric n x n matrix, flattened, its position in the lower triangle, read row by row. */
array[] int triangle_positions(int n) {
  array[n * n] int entry_at;
  for (q in 1:n) for (r in 1:n) entry_at[q + n * (r - 1)] = (max(q, r) * (max(q, r) - 1)) %/% 2 + min(q, r);
  return entry_at;
}

/** The Cholesky factor of the correlation between n knots, whose distances are triangle[entry_at]. */
matrix knot_factor(int shape, real decay, data vector triangle, array[] int entry_at, int n) {
  vector[rows(triangle)] entries = correlation(shape, decay, triangle);
  return cholesky_decompose(add_diag(to_matrix(entries[entry_at], n, n), 1e-8));
}

/** For each of n locations, where the pair of its q-th and r-th nearest knots, r < q, lies in a flattened matrix. */
array[,] int knot_pairs(array[,] int nearest, int n, int knots) {
  int used = size(nearest);
  array[used * used, n] int pair = rep_array(1, used * used, n);
  for (q in 1:used) for (r in 1:(q - 1)) for (j in 1:n)
    pair[(q - 1) * used + r, j] = nearest[q, j] + knots * (nearest[r, j] - 1);
  return pair;
}

/** Each location's kriged value (column 1) and the share of the variance that is left out (2), from the values at its
    nearest knots. One Cholesky factorisation runs for all locations at once, so each of its entries is a vector. */
matrix krige(int shape, real decay, vector at_knots, data matrix knot_distance, array[,] int nearest,
             data array[] vector nearest_distance, array[,] int pair) {
  int n = rows(nearest_distance[1]);
  vector[size(knot_distance)] among_knots = correlation(shape, decay, to_vector(knot_distance));
  array[size(nearest), size(nearest)] vector[n] factor;  // of the nearest knots' correlation
  array[size(nearest)] vector[n] white;                  // factor \ their values
  array[size(nearest)] vector[n] loading;                // factor \ their correlations with the location
  vector[n] kriged = rep_vector(0, n);
  vector[n] left_out = rep_vector(1 + 1e-8, n);
  for (q in 1:size(nearest)) {
    vector[n] pivot = rep_vector(1 + 1e-8, n);
    vector[n] value = at_knots[nearest[q]];
    vector[n] link = correlation(shape, decay, nearest_distance[q]);
    for (r in 1:(q - 1)) {
      vector[n] entry = among_knots[pair[(q - 1) * size(nearest) + r]];
      for (t in 1:(r - 1)) entry -= factor[q, t] .* factor[r, t];
      factor[q, r] = entry ./ factor[r, r];
      pivot -= square(factor[q, r]);
      value -= factor[q, r] .* white[r];
      link -= factor[q, r] .* loading[r];
    }
    factor[q, q] = sqrt(pivot);
    white[q] = value ./ factor[q, q];
    loading[q] = link ./ factor[q, q];
    kriged += loading[q] .* white[q];
    left_out -= square(loading[q]);
  }
  return append_col(kriged, left_out);
}
