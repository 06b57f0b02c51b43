// joint[c, k]: the log density of the data and coefficients, with the radius in interval c and the family's nuisance
// at its k-th value. The rows are sorted by distance, so each interval adds the gains of the rows that come inside.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
array[G] vector[P + 1] coef = block_coefficients(z, block_shift, block_scale);
real level = has_field ? mean(field[site]) : 0;  // the part of the field that the sampled intercept holds
vector[N] known = has_field ? offsets_sorted + field[site] : offsets_sorted;
matrix[C, K] joint;
for (g in 1:G) {
  int a = first[g];
  int b = first[g + 1] - 1;
  if (b >= a) {  // a block may hold no interval
    int n = max(beyond[b] - 1, 1);  // rows after n are outside throughout this block
    for (k in 1:K) {
      vector[P + 1] c = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
      vector[N] eta = known + X_sorted * c[1:P];
      vector[N] outside = log_lik(family, y_sorted, trials_sorted, eta, nuisance[k]);
      vector[n] gain = log_lik(family, y_sorted[1:n], trials_sorted[1:n], eta[1:n] + c[P + 1] * exposure[1:n], nuisance[k])
                       - outside[1:n];
      joint[a:b, k] = running_total(gain, beyond[a:b]) + log_prior[a:b]
                      + (sum(outside) + nuisance_weight[k] + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre));
    }
  }
}
