// A radius for each location: bounds[1] + (bounds[2] - bounds[1]) * Phi(probit). A `probit` matrix holds each location's
// centre (column 1) and sd (2) on that scale. For a count, the location's level is summed out.

/** The radii at these values of the probit. */
vector radius_at(vector value, data vector bounds) {
  return bounds[1] + (bounds[2] - bounds[1]) * Phi(value);
}

/**
 * Each location's probit, from the trend and the result of krige(). For a count, 2% of the field's variance is
 * independent between locations, as is what the knots leave out and a floor of 0.02^2. For a smooth exposure, what the
 * knots leave out is sampled, as `remainder_z`.
 */
matrix radius_probit(vector trend, real field_sd, int smooth, vector remainder_z, matrix kriged) {
  real carried = smooth ? 1 : 0.98;
  vector[rows(trend)] centre = trend + sqrt(carried) * kriged[:, 1];
  int remainders = rows(remainder_z);
  if (remainders > 0) centre += field_sd * sqrt(kriged[:, 2]) .* remainder_z;
  return append_col(centre, sqrt(square(field_sd) * (1 - carried + carried * kriged[:, 2]) + square(0.02)));
}

/**
 * Each level's least probit (column 1) and the width of its range (2); at a bound the probit is -30 or 30. Column 3 is
 * 0, or -1e30 for a level that cannot occur, between tied sources or beyond a bound.
 */
matrix level_ranges(vector pair_distance, array[] int reach, vector bounds) {
  int n = sum(reach) + size(reach);
  vector[sum(reach)] share = fmin(fmax((pair_distance - bounds[1]) / (bounds[2] - bounds[1]), 0), 1);
  vector[n] high = rep_vector(30, n);
  high[levels_before(reach)] = fmin(fmax(inv_Phi(share), -30), 30);
  vector[n] low = append_row(0, head(high, n - 1));
  low[head(starts_of(count_levels(reach)), size(reach))] = rep_vector(-30, size(reach));
  return append_col(append_col(low, fmax(high - low, 1e-100)), -1e30 * (1 - fmin(ceil(high - low), 1)));
}

/** Log probability of each level: that the probit, which is logistic about its centre, lies in its range. */
vector level_log_prob(matrix probit, array[] int home, data matrix range) {
  int n = size(home);
  vector[n] slope = (PROBIT_TO_LOGIT() * inv(probit[:, 2]))[home];
  vector[n] low = (range[:, 1] - probit[:, 1][home]) .* slope;
  vector[n] width = range[:, 2] .* slope;
  return log(1e-300 - expm1(-width) .* inv_logit(-low) .* inv_logit(low + width)) + range[:, 3];
}

/** Draws one element of each segment, in proportion to exp(x). The result is 1 there and 0 elsewhere. */
vector segment_choices_rng(vector x, array[] int start, array[] int owner) {
  int n = rows(x);
  int segments = size(start) - 1;
  // Segment j's probabilities fill the stretch from j - 1 to j, and a point is dropped on each stretch.
  vector[n + 1] edge = cumulative_sum(append_row(0, exp(x - segment_log_sums(x, start)[owner])));
  vector[n] point = (head(edge[start], segments) + to_vector(uniform_rng(rep_vector(0, segments), 1)))[owner];
  return ceil(tail(edge, n) - point) - ceil(head(edge, n) - point);  // stanli 0.24: see state_rng()
}

/** Draws each location's probit, given that it lies between low and low + width. */
vector within_level_rng(matrix probit, vector low, vector width) {
  int n = rows(low);
  vector[n] centre = probit[:, 1];
  vector[n] scale = probit[:, 2] / PROBIT_TO_LOGIT();
  vector[n] u = to_vector(uniform_rng(rep_vector(0, n), 1));
  vector[n] from = (low - centre) ./ scale;
  vector[n] to = from + width ./ scale;
  // Both tails of the distribution function, on the log scale, so that neither end loses precision
  vector[n] below = log_sum_exp(log1m(u) - log1p_exp(-from), log(u) - log1p_exp(-to));
  vector[n] above = log_sum_exp(log1m(u) - log1p_exp(from), log(u) - log1p_exp(to));
  return centre + scale .* (below - above);
}
