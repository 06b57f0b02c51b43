// Priors. That of a scalar is written [family, a, b], and is cut off at the ends of its parameter's range.
int NORMAL_PRIOR() { return 1; }         // mean a, sd b
int GAMMA_PRIOR() { return 2; }          // shape a, rate b
int INVERSE_GAMMA_PRIOR() { return 3; }  // shape a, scale b
int BETA_PRIOR() { return 4; }           // shapes a and b
int UNIFORM_PRIOR() { return 5; }        // from a to b

/** Whether p is a prior that a positive parameter can have. */
int is_prior(data vector p) {
  int has_shape = p[1] == GAMMA_PRIOR() || p[1] == INVERSE_GAMMA_PRIOR() || p[1] == BETA_PRIOR();
  return p[3] > 0 && (p[1] == NORMAL_PRIOR() || (has_shape && p[2] > 0) || (p[1] == UNIFORM_PRIOR() && p[2] < p[3]));
}

/** Log density of x under the prior p. */
real prior_lpdf(real x, data vector p) {
  if (p[1] == NORMAL_PRIOR()) return normal_lpdf(x | p[2], p[3]);
  if (p[1] == GAMMA_PRIOR()) return gamma_lpdf(x | p[2], p[3]);
  if (p[1] == INVERSE_GAMMA_PRIOR()) return inv_gamma_lpdf(x | p[2], p[3]);
  if (p[1] == BETA_PRIOR()) return beta_lpdf(x | p[2], p[3]);
  return -log(p[3] - p[2]);
}

/** The least and the greatest value of a positive parameter with the prior p. */
real least(data vector p) { return p[1] == UNIFORM_PRIOR() ? fmax(p[2], 0) : 0; }
real most(data vector p) { return p[1] == UNIFORM_PRIOR() ? p[3] : p[1] == BETA_PRIOR() ? 1 : positive_infinity(); }

/** Independent normal priors. The first is on coef[1] + centre' * coef: the intercept where X is `centre`. */
real coefficients_lpdf(vector coef, data vector mu, data vector sigma, data vector centre) {
  return normal_lpdf(coef + one_hot_vector(rows(coef), 1) * dot_product(centre, coef) | mu, sigma);
}
