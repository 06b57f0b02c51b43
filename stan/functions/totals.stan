/**
 * For the sampler: from unbounded h to field_var, time_decay, space_decay and noise_var, followed by their log
 * prior density plus the log Jacobian. The data fix each period's total field variance far better than its
 * parts, so h holds the two totals and the shared field's odds, unless a prior bounds one of the parts.
 */
vector hyperparameters(vector h, data array[] vector priors) {
  int H = rows(h);
  int by_totals = !(is_bounded(priors[1]) || is_bounded(priors[2]) || is_bounded(priors[3]));
  vector[H] value = exp(h);
  real log_density = 0;
  if (by_totals) {
    real F1 = value[2];
    real F2 = value[3];
    real U = 2 * F1 * F2 / (F1 + F2 + sqrt(square(F1 - F2) + 4 * F1 * F2 * exp(-2 * h[1])));
    value[1:3] = [U, F1 - U, F2 - U]';
    log_density += h[2] + h[3] - log(1 / U + 0.5 / (F1 - U) + 0.5 / (F2 - U));
  }
  for (i in 1:H) {
    int in_totals = by_totals && i <= 3;
    if (is_bounded(priors[i])) {
      value[i] = least(priors[i]) + (most(priors[i]) - least(priors[i])) * inv_logit(h[i]);
      log_density += h[i] - 2 * log1p_exp(h[i]);
    } else if (!in_totals) {
      log_density += h[i];
    }
    log_density += prior_lpdf(value[i] | priors[i]);
  }
  return append_row(value, log_density);
}
