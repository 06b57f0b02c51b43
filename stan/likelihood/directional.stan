// joint[k]: the log density of the data and `coef`, with the family's nuisance at its k-th value, given `eta` at the
// knots and the Cholesky factor `L` of their correlation.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
matrix[N, 2] kriged = krige_circle(radius_decay, eta, L, knot_node_arc, knot_at_node, next, gap, before, past);
vector[N] margin = log(scaled_base) + kriged[:, 1] - log_d;                 // log R - log distance
vector[N] blur = remainder * radius_var * kriged[:, 2] + square(softness);  // its variance
vector[N] odds = 1.702 * margin ./ sqrt(blur);                              // log odds of being inside
vector[N] shape = has_edge ? exposure : spherical(exp(-margin));
vector[K] joint = nuisance_weight - (has_edge ? sum(log1p_exp(odds)) : 0);
for (k in 1:K) {
  vector[P + 1] c = coef - lift * intercept_gap(family, nuisance[k]);
  vector[N] predictor = offsets + X * c[1:P];
  vector[N] inside = log_lik(family, y, trials, predictor + c[P + 1] * shape, nuisance[k]);
  joint[k] += coefficients_lpdf(c | coef_mean, coef_sd, coef_centre);
  if (has_edge) {
    vector[N] outside = log_lik(family, y, trials, predictor, nuisance[k]);
    joint[k] += sum(outside) + sum(log1p_exp(odds + inside - outside));
  } else {
    joint[k] += sum(inside);
  }
}
