// Reads z, noise_var, dial and the background's parameters. Leaves nuisance; each block's `sampled` values, block_groups,
// block_field and, if it fades, half_distance; and joint[c, k]: the log density of the data and of those, in state c and
// with the nuisance at its k-th value.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
if (has_noise) nuisance_weight += 0.5 * R * log(nuisance);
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
array[G] vector[Q] sampled;
array[G] vector[levels + 1] block_groups;
array[G] vector[U + 1] block_field;
vector[G] half_distance = rep_vector(0, G);
matrix[C, K] joint;
for (g in 1:G) {
  int s = block_candidate[g];
  int from = first[g];
  int to = first[g + 1] - 1;
  array[N] int sorted = segment(order, N * (s - 1) + 1, N);
  vector[Q] own = block_shift[g] + block_scale[g] * z;
  vector[N] fixed = rep_vector(0, N);
  if (P > 0) fixed = X * own[1:P];

  // With a sharp edge the steepness is not used, and own[P + 2] tracks the radius or is not used either.
  vector[to - from + 1] state_prior = log_prior[from:to];
  real shape_prior = may_fade ? normal_lpdf(own[Q] | steepness_prior[1], steepness_prior[2]) : 0;
  if (block_fades[g]) {
    real width = block_bounds[g, 2] - block_bounds[g, 1];
    real half = block_bounds[g, 1] + width * inv_logit(own[P + 2]);
    shape_prior += radius_log_density(half, radius_prior, support[s]) + log(width) + own[P + 2] - 2 * log1p_exp(own[P + 2]);
    vector[G] window = window_weight[s] - 0.5 * square((own[P + 2] - block_window[:, 2]) ./ block_window[:, 3]);
    shape_prior += window[g] - log_sum_exp(window);
    fixed += own[P + 1] * fading_kernel(log_distance[s], half, exp(own[Q]));
    half_distance[g] = half;
  } else if (has_background) {
    state_prior += tracker_log_density(own[P + 2], scores[from:to]);
  } else if (may_fade) {
    shape_prior += std_normal_lpdf(own[P + 2]);
  }

  // The background adapts to the predictor that is expected of the other terms. u and w end in their log densities.
  vector[N] background = offsets;
  vector[levels + 1] u = rep_vector(0, levels + 1);
  vector[U + 1] w = rep_vector(0, U + 1);
  if (has_background) {
    vector[N] expected = fixed;
    real tracker = block_follows[g] ? own[P + 2] : 0;
    if (!block_fades[g]) expected += own[P + 1] * (row_exposure[s] .* chance_inside(tracker, block_score[g]));
    if (R > 0) expected -= level_means(expected, order[1:N], stratum_start)[stratum];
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
  sampled[g] = own;
  block_groups[g] = u;
  block_field[g] = w;

  vector[N] outside = (fixed + background)[sorted];
  if (R > 0) outside = with_best_levels(family, y_sorted[s], outside, stratum_sorted, stratum_start, later);
  for (k in 1:K) {
    vector[P + 1] coef = own[1:(P + 1)] - to_intercept * log_dispersion(family, nuisance[k]);
    vector[N] eta = has_dispersion ? outside - (X * intercept)[sorted] * log(nuisance[k]) : outside;
    vector[to - from + 1] fit;
    if (block_fades[g]) {
      fit[1] = sum(log_lik(family, y_sorted[s], trials_sorted[s], eta, nuisance[k]));
    } else if (R > 0) {
      vector[N] shift = coef[P + 1] * exposure[s];
      vector[N] gain = conditional_gains(family, y_sorted[s], eta, nuisance[k], shift, totals, earlier, later);
      fit = running_total(gain[segment(nearest_first, N * (s - 1) + 1, N)], beyond[from:to])
            + sum(log_lik(family, y_sorted[s], trials_sorted[s], eta, nuisance[k]));
    } else {
      fit = source_log_lik(family, y_sorted[s], trials_sorted[s], eta, nuisance[k], coef[P + 1], exposure[s], beyond[from:to]);
    }
    joint[from:to, k] = fit + state_prior + (coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre) + shape_prior
                                            + u[levels + 1] + w[U + 1] + nuisance_weight[k]);
  }
}
