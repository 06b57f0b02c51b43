// Reads noise_var, dial, scaled_base, radius_var, radius_decay, and the caller's `sampled` coefficients, `eta_knots`
// and the Cholesky `factor` of their correlation. Leaves nuisance and joint[k]: the log density of the data and the
// coefficients, with the nuisance at its k-th value.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] joint = nuisance_log_weights(family, nuisance, dial, counts);
matrix[N, 2] kriged = krige_circle(radius_decay, eta_knots, factor, knot_node_arc, node_knot, gap, before, past);
vector[N] margin = log(scaled_base) + kriged[:, 1] - log_d;                       // log radius - log distance
vector[N] margin_var = remainder * radius_var * kriged[:, 2] + square(softness);
vector[N] log_odds = PROBIT_TO_LOGIT() * margin ./ sqrt(margin_var);              // of being inside
vector[N] shape = has_edge ? exposure : spherical(exp(-margin));
if (has_edge) joint -= sum(log1p_exp(log_odds));
for (k in 1:K) {
  vector[P + 1] coef = sampled - to_intercept * log_dispersion(family, nuisance[k]);
  vector[N] predictor = offsets + X * coef[1:P];
  vector[N] shift = coef[P + 1] * shape;
  joint[k] += coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre);
  if (has_edge) joint[k] += mixture_log_lik(family, y, trials, predictor, nuisance[k], shift, log_odds);
  else joint[k] += sum(log_lik(family, y, trials, predictor + shift, nuisance[k]));
}
