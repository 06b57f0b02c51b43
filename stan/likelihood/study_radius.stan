// Reads z, noise_var, dial and smooth_radius. Leaves nuisance, `radii` by location, and joint[c, k]: the log density of
// the data and the coefficients, with the radius in interval c and the nuisance at its k-th value. The sum over radii
// starts from no exposure, and adds the levels' gains.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
vector[M] radii = rep_vector(has_smooth_radius ? smooth_radius[1] : radius_bounds[2], M);  // unless summed out
vector[M] exposure = smooth ? spherical_exposure(radii, pair_distance, weight, pair_home, pair_start) : fixed_count;
matrix[C, K] joint;
for (g in 1:G) {
  int from = first[g];
  int to = first[g + 1] - 1;
  vector[P + D] sampled = block_shift[g] + block_scale[g] * z;
  vector[M] slope = Z * tail(sampled, D);
  vector[is_summed ? L : M] shift = is_summed ? level_exposure .* slope[home] : exposure .* slope;
  shift = capped(family, shift);
  for (k in 1:(from <= to ? K : 0)) {  // a block may be empty
    vector[P + D] coef = sampled - to_intercept * log_dispersion(family, nuisance[k]);
    vector[N] eta = offsets_sorted + X_sorted * head(coef, P);
    if (!is_summed) eta += shift[location_sorted];
    real base = sum(log_lik(family, y_sorted, trials_sorted, eta, nuisance[k])) + nuisance_weight[k]
                + coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre);
    if (!is_summed) {
      joint[1, k] = base;
    } else if (by_products) {
      vector[D * (1 + P + D)] products = gain_products(head(coef, P) - beta_start, tail(coef, D), nuisance[k]);
      joint[from:to, k] = multipliers[from:to] * products + log_prior[from:to] + (base + log_jacobian[g]);
    } else {
      vector[L] gain;
      if (has_cells) {
        vector[N] tries = has_dispersion ? y_sorted + nuisance[k] : trials_sorted;
        gain = cell_gains(family, tries, eta, shift, totals, cell, cell_start, unexposed);
      } else {
        gain = pooled_gains(family, y_sorted, eta, nuisance[k], shift, totals, row_start, home);
      }
      joint[from:to, k] = interval_gains(gain, leaving, beyond[from:to]) + log_prior[from:to] + (base + log_jacobian[g]);
    }
  }
}
