/*
 * A location's levels: the exposures that it may have. Level c counts the location's c - 1 nearest sources.
 */

/**
 * How much the log likelihood of a location's rows gains when each level adds `shift` to their predictor.
 * Gaussian and Poisson rows enter through sums by location. The other families need a cell for each pair
 * of a level and a row.
 *
 * @param eta the rows' predictor without exposure; rows are sorted by location
 * @param home the location of each level
 * @param size_and_sum the number of rows at each level's location (column 1), and the sum of their y (2)
 */
vector level_gains(int family, data vector y, data vector trials, vector eta, real nuisance, vector shift,
                   array[] int home, data matrix size_and_sum, array[] int row_start, array[] int cell_row,
                   array[] int cell_level, array[] int cell_start) {
  vector[rows(shift)] gain;
  // A count's mean must not overflow at far levels, so its shift stops at 300.
  vector[rows(shift)] s = family < 3 ? shift : 0.5 * (shift + 300 - abs(shift - 300));
  if (family == 1) {
    gain = s .* (segment_sums(y - eta, row_start)[home] - 0.5 * size_and_sum[:, 1] .* s) / nuisance;
  } else if (family == 3) {
    gain = s .* size_and_sum[:, 2] - (exp(s) - 1) .* segment_sums(exp(eta), row_start)[home];
  } else {
    vector[rows(y)] tries = family == 2 ? trials : y + nuisance;
    vector[size(cell_row)] cells = family == 2 ? log1p_exp(eta[cell_row] + s[cell_level])
                                               : log(1 + exp(eta)[cell_row] .* exp(s)[cell_level]);
    gain = s .* size_and_sum[:, 2] + segment_sums(tries .* log1p_exp(eta), row_start)[home]
           - segment_sums(tries[cell_row] .* cells, cell_start);
  }
  return gain;
}

/** Distances on the probit scale of the radius's bounds. Those at or beyond a bound become -30 or 30. */
vector probit_scale(vector distance, vector bounds) {
  vector[rows(distance)] share = (distance - bounds[1]) / (bounds[2] - bounds[1]);
  return fmin(fmax(inv_Phi(fmin(fmax(share, 0), 1)), -30), 30);
}

/**
 * Log probability of each level: that its location's probit lies between low and low + width.
 *
 * @param probit each location's centre and sd. Logistic(1.702 x) stands for Phi(x), to keep the tails finite.
 */
vector level_log_prob(matrix probit, array[] int home, data vector low, data vector width) {
  vector[rows(low)] slope = (1.702 * inv(probit[:, 2]))[home];
  vector[rows(low)] a = (low - probit[:, 1][home]) .* slope;
  vector[rows(low)] span = width .* slope;
  return log1m_exp(-span) - log1p_exp(a) - log1p_exp(-(a + span));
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
