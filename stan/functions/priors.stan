/*
 * Priors. The prior of a scalar is written [family, a, b], and is cut off at the ends of its parameter's range.
 */
int NORMAL_PRIOR() { return 1; }         // mean a, sd b
int GAMMA_PRIOR() { return 2; }          // shape a, rate b
int INVERSE_GAMMA_PRIOR() { return 3; }  // shape a, scale b
int BETA_PRIOR() { return 4; }           // shapes a and b
int UNIFORM_PRIOR() { return 5; }        // from a to b

/** Whether p is a prior that a positive parameter can have. */
int is_prior(data vector p) {
  int takes_two_positive = p[1] == GAMMA_PRIOR() || p[1] == INVERSE_GAMMA_PRIOR() || p[1] == BETA_PRIOR();
  return (p[1] == NORMAL_PRIOR() || (takes_two_positive && p[2] > 0) || (p[1] == UNIFORM_PRIOR() && p[3] > p[2]))
         && p[3] > 0;
}

/** Whether the prior p has a greatest value. */
int is_bounded(data vector p) {
  return p[1] == BETA_PRIOR() || p[1] == UNIFORM_PRIOR();
}

/** Log density of x under the prior p. */
real prior_lpdf(real x, data vector p) {
  if (p[1] == NORMAL_PRIOR()) return normal_lpdf(x | p[2], p[3]);
  if (p[1] == GAMMA_PRIOR()) return gamma_lpdf(x | p[2], p[3]);
  if (p[1] == INVERSE_GAMMA_PRIOR()) return inv_gamma_lpdf(x | p[2], p[3]);
  if (p[1] == BETA_PRIOR()) return beta_lpdf(x | p[2], p[3]);
  return -log(p[3] - p[2]);
}

/** Least value of a positive parameter with the prior p. */
real least(data vector p) {
  return p[1] == UNIFORM_PRIOR() ? fmax(p[2], 0) : 0;
}

/** Greatest value of a positive parameter with the prior p. */
real most(data vector p) {
  return p[1] == UNIFORM_PRIOR() ? p[3] : (p[1] == BETA_PRIOR() ? 1 : positive_infinity());
}

/** A positive parameter with the prior p, from an unbounded z. */
real positive_value(real z, data vector p) {
  return is_bounded(p) ? least(p) + (most(p) - least(p)) * inv_logit(z) : exp(z);
}

/** The log Jacobian of positive_value(), up to a constant. */
real positive_log_slope(real z, data vector p) {
  return is_bounded(p) ? z - 2 * log1p_exp(z) : z;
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
