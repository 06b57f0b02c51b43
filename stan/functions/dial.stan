/*
 * For the sampler: the negative binomial's integer r is summed out with the help of a continuous `dial` that runs from
 * r_min - 1/2 to r_max + 1/2. The three integers nearest the dial, mirrored at the ends, get weights that sum to 1.
 * Each integer's weight then integrates to 1 over the dial, so r has exactly its uniform prior, at three passes over
 * the data however wide its range.
 */

/** How many values of the nuisance are summed over. */
int count_nuisance(int family, array[] int r_bounds) {
  return family == NEGATIVE_BINOMIAL() && r_bounds[2] > r_bounds[1] ? 3 : 1;
}

/** The values of the nuisance. `noise_var` and `dial` have one element in their own family, else none. */
vector nuisance_values(int family, array[] real noise_var, array[] real dial, array[] int r_bounds) {
  if (family == GAUSSIAN()) return rep_vector(noise_var[1], 1);
  if (count_nuisance(family, r_bounds) == 1) return rep_vector(size(dial) ? dial[1] : r_bounds[1], 1);
  real low = r_bounds[1] - 0.5;
  real high = r_bounds[2] + 0.5;
  return high - abs(high - low - abs(round(dial[1]) + [-1, 0, 1]' - low));
}

/** The sixth power leaves a weight of only 1e-4 on an integer as it drops out. */
vector dial_log_weights(real dial) {
  vector[3] squared = square(round(dial) + [-1, 0, 1]' - dial);
  return log_softmax(-squared .* (2 + 0.4 * square(squared)));
}

/**
 * How far the sampled intercept lies above the model's. The negative binomial samples the intercept of
 * the log mean, which is the same for every r, in place of the logit's, which has one mode for each.
 */
real intercept_gap(int family, real nuisance) {
  return family == NEGATIVE_BINOMIAL() ? log(nuisance) : 0;
}
