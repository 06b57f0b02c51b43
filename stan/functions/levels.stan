// A location's levels are the exposures that it may have: none of its sources inside, the nearest, the nearest two, and
// so on. They are listed by location, and `home` is each level's. A level's gain is the log likelihood of the location's
// rows at the predictor eta + shift, less that at eta.

/** How many levels each location has, given how many sources it has in reach. */
array[] int count_levels(array[] int reach) {
  int n = size(reach);
  array[n] int count;
  for (j in 1:n) count[j] = reach[j] + 1;
  return count;
}

/** For each pair, the level that its location leaves as the source comes inside. */
array[] int levels_before(array[] int reach) {
  return runs(starts_of(count_levels(reach)), reach);
}

/** Each level's total weight of sources inside. */
vector level_exposures(vector pair_weight, array[] int reach, array[] int home) {
  array[size(reach) + 1] int pair_start = starts_of(reach);
  return running_total(pair_weight, runs(pair_start, count_levels(reach))) - running_total(pair_weight, pair_start[home]);
}

/**
 * Each level's gain for a Gaussian or Poisson outcome, whose rows enter through sums by location.
 *
 * @param totals for each level, how many rows its location has (column 1), and the sum of their outcomes (2)
 */
vector pooled_gains(int family, data vector y, vector eta, real nuisance, vector shift, data matrix totals,
                    array[] int row_start, array[] int home) {
  vector[rows(shift)] gain;
  if (family == GAUSSIAN()) {
    gain = shift .* (segment_sums(y - eta, row_start)[home] - 0.5 * totals[:, 1] .* shift) / nuisance;
  } else {
    gain = shift .* totals[:, 2] - (exp(shift) - 1) .* segment_sums(exp(eta), row_start)[home];
  }
  return gain;
}

/**
 * Each level's gain for a binomial or negative binomial outcome, whose log likelihood is y eta - tries log1p_exp(eta).
 * That takes a term for each `cell`, which is a row (cell[1]) at a level (cell[2]).
 *
 * @param cell_start where each level's cells begin
 * @param unexposed for each level, the first of its location
 */
vector cell_gains(int family, vector tries, vector eta, vector shift, data matrix totals, array[,] int cell,
                  array[] int cell_start, array[] int unexposed) {
  int n = cell_start[rows(shift) + 1] - 1;
  array[n] int its_row = cell[1];
  array[n] int its_level = cell[2];
  vector[n] terms;
  if (family == BINOMIAL()) terms = log1p_exp(eta[its_row] + shift[its_level]);
  else terms = log(1 + exp(eta)[its_row] .* exp(shift)[its_level]);  // faster, and safe since the shift is capped
  vector[rows(shift)] loss = segment_sums(tries[its_row] .* terms, cell_start);
  return shift .* totals[:, 2] - (loss - loss[unexposed]);
}
