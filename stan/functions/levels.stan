/*
 * A location's levels: the exposures that it may have. Level c counts the location's c - 1 nearest sources.
 */

/**
 * The centre (column 1) and sd (2) of each location's radius on the probit scale. For counts, 2% of the
 * field's variance is independent between locations, as is what the knots leave out and a floor of 0.02^2.
 */
matrix radius_probit(vector trend, real field_sd, int smooth, vector remainder_z, matrix parts) {
  real carried = smooth ? 1 : 0.98;
  vector[rows(trend)] centre = trend + sqrt(carried) * parts[:, 1];
  if (rows(remainder_z)) centre += field_sd * sqrt(parts[:, 2]) .* remainder_z;
  return append_col(centre, sqrt(square(field_sd) * (1 - carried + carried * parts[:, 2]) + square(0.02)));
}

/** Distances on the probit scale of the radius's bounds. Those at or beyond a bound become -30 or 30. */
vector probit_scale(vector distance, vector bounds) {
  vector[rows(distance)] share = (distance - bounds[1]) / (bounds[2] - bounds[1]);
  return fmin(fmax(inv_Phi(fmin(fmax(share, 0), 1)), -30), 30);
}

/**
 * Log probability of each level: that its location's probit lies between low and low + width.
 *
 * @param probit each location's centre and sd. Logistic(1.702 x) stands for Phi(x), to keep the tails
 *   finite, as does a floor of 1e-300.
 */
vector level_log_prob(matrix probit, array[] int home, data vector low, data vector width) {
  vector[rows(low)] slope = (1.702 * inv(probit[:, 2]))[home];
  vector[rows(low)] a = (low - probit[:, 1][home]) .* slope;
  vector[rows(low)] span = width .* slope;
  return log(1e-300 - expm1(-span) .* inv_logit(-a) .* inv_logit(a + span));
}

/** Draws each location's probit, given that it lies between low and low + width. */
vector within_level_rng(matrix probit, vector low, vector width) {
  vector[rows(low)] centre = probit[:, 1];
  vector[rows(low)] spread = probit[:, 2];
  int M = rows(low);
  vector[M] u = to_vector(uniform_rng(rep_vector(0, M), 1));
  vector[M] a = 1.702 * (low - centre) ./ spread;
  vector[M] b = a + 1.702 * width ./ spread;
  // Both tails of the distribution function, on the log scale, so that neither end loses precision
  vector[M] below = log_sum_exp(log1m(u) - log1p_exp(-a), log(u) - log1p_exp(-b));
  vector[M] above = log_sum_exp(log1m(u) - log1p_exp(a), log(u) - log1p_exp(b));
  return centre + spread .* (below - above) / 1.702;
}

/** Draws one element of each segment, in proportion to exp(x). The result is 1 there and 0 elsewhere. */
vector segment_choices_rng(vector x, array[] int start, array[] int owner) {
  int n = rows(x);
  int M = size(start) - 1;
  // Segment j's probabilities fill the stretch from j - 1 to j, and a point is dropped on each stretch.
  vector[n + 1] edge = cumulative_sum(append_row(0, exp(x - segment_log_sums(x, start)[owner])));
  vector[n] point = (head(edge[start], M) + to_vector(uniform_rng(rep_vector(0, M), 1)))[owner];
  return ceil(tail(edge, n) - point) - ceil(head(edge, n) - point);
}
