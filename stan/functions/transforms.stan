// Maps from unbounded or standard normal values to parameters, for the programs that apply them by hand.

/** Whether the prior p has a greatest value. */
int is_bounded(data vector p) {
  return p[1] == BETA_PRIOR() || p[1] == UNIFORM_PRIOR();
}

/** A positive parameter with the prior p, from an unbounded z. */
real positive_value(real z, data vector p) {
  return is_bounded(p) ? least(p) + (most(p) - least(p)) * inv_logit(z) : exp(z);
}

/** The log Jacobian of positive_value(), up to a constant. */
real positive_log_slope(real z, data vector p) {
  return is_bounded(p) ? z - 2 * log1p_exp(z) : z;
}

/** The matrix that moves the intercept from where the predictors are `centre` to where they are 0. */
matrix uncentring(data vector centre) {
  if (centre[1] != 0) reject("coef_centre must start with 0");
  return identity_matrix(rows(centre)) - one_hot_vector(rows(centre), 1) * centre';
}
