// For each block and value of the family's nuisance: the rows' predictor and log likelihood outside the radius, what
// each gains from a step effect, and the log density of the data and coefficients with no row inside.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
array[G] vector[P + 1] coef = block_coefficients(z, block_shift, block_scale);
real level = has_field ? mean(field[location]) : 0;  // the part of the field that the sampled intercept holds
vector[N] known = has_field ? offsets + field[location] : offsets;
array[G, K] vector[N] eta;
array[G, K] vector[N] outside;
array[G, K] vector[kernel == STEP_KERNEL() ? N : 0] step_gain;
array[G, K] real none_inside;
for (g in 1:G) {
  for (k in 1:K) {
    vector[P + 1] own = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
    vector[N] predictor = known + X * own[1:P];
    vector[N] plain = log_lik(family, y, trials, predictor, nuisance[k]);
    eta[g, k] = predictor;
    outside[g, k] = plain;
    if (kernel == STEP_KERNEL()) step_gain[g, k] = log_lik(family, y, trials, predictor + own[P + 1], nuisance[k]) - plain;
    none_inside[g, k] = sum(plain) + nuisance_weight[k] + coefficients_lpdf(own | coef_mean, coef_sd, coef_centre);
  }
}
