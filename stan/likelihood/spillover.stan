// Reads z, noise_var, dial and field. Leaves nuisance, field_mean and joint[c, k]: the log density of the data and the
// coefficients, with the radius in interval c and the nuisance at its k-th value.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
real field_mean = has_field ? mean(field[location_sorted]) : 0;  // the sampler moves the intercept plus this
vector[N] background = has_field ? offsets_sorted + field[location_sorted] : offsets_sorted;
matrix[C, K] joint;
for (g in 1:G) {
  int from = first[g];
  int to = first[g + 1] - 1;
  for (k in 1:(from <= to ? K : 0)) {  // a block may be empty
    vector[P + 1] coef = block_shift[g] + block_scale[g] * z - to_intercept * (field_mean + log_dispersion(family, nuisance[k]));
    vector[N] eta = background + X_sorted * coef[1:P];
    joint[from:to, k] = source_log_lik(family, y_sorted, trials_sorted, eta, nuisance[k], coef[P + 1], exposure, beyond[from:to])
        + log_prior[from:to] + (coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre) + log_jacobian[g] + nuisance_weight[k]);
  }
}
