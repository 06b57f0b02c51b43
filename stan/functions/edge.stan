// Directional's effect: its shape, and its soft edge.
int STEP_KERNEL() { return 1; }
int LINEAR_KERNEL() { return 2; }
int EXPONENTIAL_KERNEL() { return 3; }
int GAUSSIAN_KERNEL() { return 4; }
int SPHERICAL_KERNEL() { return 5; }  // it depends on the radius, and falls to 0 there, so it has no edge

/** A kernel other than the spherical, at scaled distances. */
vector directional_kernel(int kernel, vector d) {
  return kernel == LINEAR_KERNEL() ? max(d) - d
         : kernel == EXPONENTIAL_KERNEL() ? exp(-d)
         : kernel == GAUSSIAN_KERNEL() ? exp(-square(d)) : rep_vector(1, rows(d));
}

/**
 * The log likelihood of rows that are each inside with these log odds, plus sum(log1p_exp(log_odds)), which is the
 * same for every value of the nuisance. Their predictor is eta outside, and eta + shift inside.
 */
real mixture_log_lik(int family, data vector y, data vector trials, vector eta, real nuisance, vector shift,
                     vector log_odds) {
  vector[rows(y)] shifted = eta + shift;
  vector[rows(y)] inside = log_lik(family, y, trials, shifted, nuisance);
  vector[rows(y)] outside = log_lik(family, y, trials, eta, nuisance);
  return sum(outside) + sum(log1p_exp(log_odds + inside - outside));
}
