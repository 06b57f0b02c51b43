// SpaceTime's hyperparameters lie in one vector, theta. The first three slices are for the fields U, W and V.

/** The slices of theta. The noise's, before and after, is there only with a nugget, and the levels' only with levels. */
vector field_var_of(vector theta) { return theta[1:3]; }
vector time_decay_of(vector theta) { return theta[4:6]; }
vector space_decay_of(vector theta) { return theta[7:9]; }
vector noise_var_of(vector theta) { return theta[10:11]; }
real level_var_of(vector theta) { return theta[rows(theta)]; }

/** theta when U and W trade places. */
vector mirrored(vector theta) {
  return append_row(theta[{2, 1, 3, 5, 4, 6, 8, 7, 9}], tail(theta, rows(theta) - 9));
}

/** Whether all these are valid priors. */
int are_priors(data array[] vector priors) {
  int valid = 1;
  for (h in 1:size(priors)) if (!is_prior(priors[h])) valid = 0;
  return valid;
}

/**
 * For the sampler: theta from an unbounded x, followed by its log prior density plus the log Jacobian. The data fix
 * each period's total field variance far better than its parts. So x starts with the shared field's log odds and the
 * logs of the two totals, unless a prior bounds one of the parts.
 */
vector hyperparameters(vector x, data array[] vector priors) {
  int n = rows(x);
  int by_totals = !(is_bounded(priors[1]) || is_bounded(priors[2]) || is_bounded(priors[3]));
  vector[n] theta = exp(x);
  real log_density = 0;
  if (by_totals) {
    real before = theta[2];
    real after = theta[3];
    real shared = 2 * before * after / (before + after + sqrt(square(before - after) + 4 * before * after * exp(-2 * x[1])));
    theta[1:3] = [shared, before - shared, after - shared]';
    log_density += x[2] + x[3] - log(1 / shared + 0.5 / (before - shared) + 0.5 / (after - shared));
  }
  for (h in (by_totals ? 4 : 1):n) {
    theta[h] = positive_value(x[h], priors[h]);
    log_density += positive_log_slope(x[h], priors[h]);
  }
  for (h in 1:n) log_density += prior_lpdf(theta[h] | priors[h]);
  return append_row(theta, log_density);
}
