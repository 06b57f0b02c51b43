// Reads z, noise_var, dial, the radius's field and the background's parameters. Leaves nuisance; the `sampled`
// coefficients; the background's u and w; `probit` and, for a smooth exposure, `radii` by location; level_weight[k]; and
// joint[1, k]: the log density of the data, the coefficients and the background, with the nuisance at its k-th value. The
// sum over levels starts from no exposure, and adds their gains.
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
vector[M] exposure;  // if it is summed out, its mean before the outcome is seen
vector[L] level_prior;
if (is_summed) {
  level_prior = level_log_prob(probit, home, level_range);
  exposure = segment_sums(exp(level_prior) .* level_exposure, level_start);
} else {
  radii = radius_at(probit[:, 1], radius_bounds);
  exposure = spherical_exposure(radii, pair_distance, weight, pair_home, pair_start);
}
matrix[M, D] exposed = rep_matrix(exposure, D) .* Z;
vector[D + 1] mapped = effects_given(z[(P + 1):(P + D)], exposed, map_score, map_weight, map_absorbed,
                                     tail(coef_mean, D), tail(coef_sd, D));
vector[M] slope = Z * mapped[1:D];
vector[M] expected_shift = exposure .* slope;
vector[P + D] sampled;
sampled[(P + 1):(P + D)] = mapped[1:D];
vector[N] fixed = rep_vector(0, N);
if (P > 0) {
  sampled[1:P] = beta_shift + beta_scale * z[1:P] - map_response * expected_shift;
  fixed = X * sampled[1:P];
}

vector[A] group_precision = rep_vector(0, A);
for (a in 1:random_terms) group_precision[a] = inv(group_var[a]);
matrix[levels, 2] level_seen;
if (A > 0) level_seen = pseudo_observations(group_pseudo, has_noise ? nuisance[1] : 0);
matrix[U, 2] place_seen;
vector[(B + 1) * U] at_decay;
if (has_field) {
  place_seen = pseudo_observations(field_pseudo, has_noise ? nuisance[1] : 0);
  at_decay = kriging * grid_weights(log(scaled_spatial_decay[1]), log_decay_grid);
}
// The background adapts to the predictor that is expected of the other terms. u and w end in their log densities.
vector[N] background = offsets;
vector[levels + 1] u = rep_vector(0, levels + 1);
vector[U + 1] w = rep_vector(0, U + 1);
if (has_background) {
  vector[N] expected = fixed + expected_shift[location];
  if (has_field) {
    vector[U] pseudo_value = place_seen[:, 1] - level_means(expected, by_place, place_start);
    w = neighbour_field(place_x, at_decay, spatial_var[1], pseudo_value, place_seen[:, 2], parent, wave_start);
    vector[N] at_rows = w[row_place];
    expected += at_rows;
    background += at_rows;
  }
  if (A > 0) {
    u = group_effects(group_x, expected, group_precision, level_seen, group, by_level, group_size, term_start);
    background += row_effects(u, group, N);
  }
}

vector[is_summed ? L : M] shift = is_summed ? level_exposure .* slope[home] : expected_shift;
shift = capped(family, shift);
if (!is_summed) fixed += shift[location];
vector[N] outside = (fixed + background)[order];
array[K] vector[L] level_weight;
matrix[1, K] joint;
for (k in 1:K) {
  vector[P + D] coef = sampled - to_intercept * log_dispersion(family, nuisance[k]);
  vector[N] eta = has_dispersion ? outside - (X * intercept)[order] * log(nuisance[k]) : outside;
  real base = sum(log_lik(family, y_sorted, trials_sorted, eta, nuisance[k])) + nuisance_weight[k]
              + coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre) + mapped[D + 1] + u[levels + 1] + w[U + 1];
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
