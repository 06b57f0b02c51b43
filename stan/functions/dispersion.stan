// A whole dispersion r is summed out through an auxiliary variable that runs from r_min - 1/2 to r_max + 1/2. The three
// integers nearest it, mirrored at the ends, get weights that sum to 1. Each integer's weight then integrates to 1, so
// r keeps its uniform prior, at three passes over the data. With r_bounds of [0, 0], r is that variable itself.

/** How many values of the nuisance are summed over. */
int count_nuisance(int family, array[] int r_bounds) {
  return family == NEGATIVE_BINOMIAL() && r_bounds[2] > r_bounds[1] ? 3 : 1;
}

/** The range of the auxiliary variable. A continuous r has the prior p. */
vector auxiliary_bounds(int family, array[] int r_bounds, data vector p) {
  if ((r_bounds[1] == 0 && r_bounds[2] > 0) || (family == NEGATIVE_BINOMIAL() && r_bounds[1] > r_bounds[2]))
    reject("dispersion_bounds must start at 1 or more and not decrease, or be [0, 0]");
  return r_bounds[1] == 0 ? [least(p), most(p)]' : [r_bounds[1] - 0.5, r_bounds[2] + 0.5]';
}

/** The values of the nuisance. `noise_var` and `auxiliary` have one element where they are sampled, else none. */
vector nuisance_values(int family, array[] real noise_var, array[] real auxiliary, array[] int r_bounds) {
  if (family == GAUSSIAN()) return rep_vector(noise_var[1], 1);
  if (family != NEGATIVE_BINOMIAL() || r_bounds[1] == r_bounds[2]) return rep_vector(size(auxiliary) ? auxiliary[1] : r_bounds[1], 1);
  real low = r_bounds[1] - 0.5;
  real high = r_bounds[2] + 0.5;
  return high - abs(high - low - abs(round(auxiliary[1]) + [-1, 0, 1]' - low));
}

/** Each value's log weight, plus the terms that log_lik() leaves out. `counts` is a tally() of the outcome. */
vector nuisance_log_weights(int family, vector nuisance, array[] real auxiliary, data matrix counts) {
  int n = rows(nuisance);  // stanli 0.24: an if on rows() itself slows generated quantities
  vector[n] weight = family == GAUSSIAN() ? -0.5 * sum(counts[:, 2]) * log(nuisance) : rep_vector(0, n);
  if (n > 1) {
    vector[3] squared = square(round(auxiliary[1]) + [-1, 0, 1]' - auxiliary[1]);
    weight = log_softmax(-squared .* (2 + 0.4 * square(squared)));  // only 1e-4 is left on an integer as it drops out
  }
  if (family == NEGATIVE_BINOMIAL())
    for (k in 1:n) weight[k] += dot_product(counts[:, 2], lgamma(counts[:, 1] + nuisance[k]) - lgamma(nuisance[k]));
  return weight;
}

/** log r, or 0. The sampler moves the intercept plus this: that of the log mean, which is the same for every r. */
real log_dispersion(int family, real nuisance) { return family == NEGATIVE_BINOMIAL() ? log(nuisance) : 0; }
