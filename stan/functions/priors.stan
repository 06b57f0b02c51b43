/*
 * Priors. The prior of a scalar is written [family, a, b]:
 *   1 normal(mean a, sd b)     2 gamma(shape a, rate b)     3 inverse gamma(shape a, scale b)
 *   4 beta(a, b)               5 uniform(a, b)
 * Each is cut off at the ends of its parameter's range.
 */

/** Log density of x under the prior p. */
real prior_lpdf(real x, data vector p) {
  if (p[1] == 1) return normal_lpdf(x | p[2], p[3]);
  if (p[1] == 2) return gamma_lpdf(x | p[2], p[3]);
  if (p[1] == 3) return inv_gamma_lpdf(x | p[2], p[3]);
  if (p[1] == 4) return beta_lpdf(x | p[2], p[3]);
  return -log(p[3] - p[2]);
}

/** Least value of a positive parameter with the prior p. */
real least(data vector p) {
  return p[1] == 5 ? fmax(p[2], 0) : 0;
}

/** Greatest value of a positive parameter with the prior p. */
real most(data vector p) {
  return p[1] == 5 ? p[3] : (p[1] == 4 ? 1 : positive_infinity());
}

/**
 * Independent normal priors on regression coefficients.
 *
 * @param centre the first coefficient's prior is on coef[1] + centre' * coef: the intercept at that
 *   value of the predictors
 */
real coefficients_lpdf(vector coef, data vector mu, data vector sigma, data vector centre) {
  vector[rows(coef)] first = one_hot_vector(rows(coef), 1);
  return normal_lpdf(coef + first * dot_product(centre, coef) | mu, sigma);
}
