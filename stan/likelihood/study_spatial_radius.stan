// Reads z, noise_var, dial and the radius's field. Leaves nuisance; the `sampled` coefficients; `probit` and, for a smooth
// exposure, `radii` by location; level_weight[k]; and joint[1, k]: the log density of the data and the coefficients, with
// the nuisance at its k-th value. The sum over levels starts from no exposure, and adds their gains.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
matrix[M, 2] kriged;
if (Q > 0) {
  kriged = krige(EXPONENTIAL_FIELD(), scaled_decay[1] / field_scale, knot_field, knot_distance, nearest,
                 nearest_distance, knot_pair);
} else {
  kriged = append_col(knot_field, rep_vector(0, M));
}
vector[M] trend = W * radius_coef;
matrix[M, 2] probit = radius_probit(trend, radius_sd[1], smooth, remainder_z, kriged);
vector[M] radii;
vector[M] exposure;
vector[L] level_prior;
if (is_summed) {
  level_prior = level_log_prob(probit, home, level_range);
} else {
  radii = radius_at(probit[:, 1], radius_bounds);
  exposure = spherical_exposure(radii, pair_distance, weight, pair_home, pair_start);
}
vector[P + D] sampled = coef_shift + coef_scale * z;
vector[M] slope = Z * tail(sampled, D);
vector[is_summed ? L : M] shift = is_summed ? level_exposure .* slope[home] : exposure .* slope;
shift = capped(family, shift);
array[K] vector[L] level_weight;
matrix[1, K] joint;
for (k in 1:K) {
  vector[P + D] coef = sampled - to_intercept * log_dispersion(family, nuisance[k]);
  vector[N] eta = offsets_sorted + X_sorted * head(coef, P);
  if (!is_summed) eta += shift[location_sorted];
  real base = sum(log_lik(family, y_sorted, trials_sorted, eta, nuisance[k])) + nuisance_weight[k]
              + coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre);
  if (is_summed) {
    vector[L] gain;
    if (has_cells) {
      vector[N] tries = has_dispersion ? y_sorted + nuisance[k] : trials_sorted;
      gain = cell_gains(family, tries, eta, shift, totals, cell, cell_start, unexposed);
    } else {
      gain = pooled_gains(family, y_sorted, eta, nuisance[k], shift, totals, row_start, home);
    }
    vector[L] log_weight = gain + level_prior;
    level_weight[k] = log_weight;
    joint[1, k] = base + sum(segment_log_sums(log_weight, level_start));
  } else {
    joint[1, k] = base;
  }
}
