// Reads z, noise_var, dial and the background's parameters. Leaves nuisance; each block's `sampled` values, block_groups,
// block_field and, if it fades, half_distance; timed_gain[k], what each time would gain from being in the window; and
// joint[c, k]: the log density of the data and of those, in state c and with the nuisance at its k-th value.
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
matrix[P, G] betas;
for (g in 1:G) {
  sampled[g] = block_shift[g] + block_scale[g] * z;
  if (P > 0) betas[:, g] = sampled[g, 1:P];
}
matrix[P > 0 ? N : 0, G] formula_part;
if (P > 0) formula_part = X * betas;
array[K] matrix[C, W] timed_gain;
array[G] vector[levels + 1] block_groups;
array[G] vector[U + 1] block_field;
vector[G] half_distance = rep_vector(0, G);
matrix[C, K] joint;
for (g in 1:G) {
  int s = block_candidate[g];
  int from = first[g];
  int to = first[g + 1] - 1;
  array[N] int sorted = segment(order, N * (s - 1) + 1, N);
  vector[Q] own = sampled[g];
  real near_effect = D > 1 ? own[P + 2] : 0;
  vector[N] fixed = rep_vector(0, N);
  if (P > 0) fixed = formula_part[:, g];

  // With a sharp edge the steepness is not used, and own[P + D + 1] tracks the radius or is not used either.
  vector[to - from + 1] state_prior = log_prior[from:to];
  real shape_prior = may_fade ? normal_lpdf(own[Q] | steepness_prior[1], steepness_prior[2]) : 0;
  if (block_fades[g]) {
    real width = block_bounds[g, 2] - block_bounds[g, 1];
    real t = own[P + D + 1];
    real half = block_bounds[g, 1] + width * inv_logit(t);
    shape_prior += radius_log_density(half, radius_prior, support[s]) + log(width) + t - 2 * log1p_exp(t);
    vector[G] window = window_weight[s] - 0.5 * square((t - block_window[:, 2]) ./ block_window[:, 3]);
    shape_prior += window[g] - log_sum_exp(window);
    fixed += (near_effect + own[P + 1] * after) .* fading_kernel(log_distance[s], half, exp(own[Q]));
    half_distance[g] = half;
  } else if (has_background) {
    state_prior += tracker_log_density(own[P + D + 1], scores[from:to]);
  } else if (may_fade) {
    shape_prior += std_normal_lpdf(own[P + D + 1]);
  }

  // The background adapts to the predictor that is expected of the other terms. u and w end in their log densities.
  vector[N] background = offsets;
  vector[levels + 1] u = rep_vector(0, levels + 1);
  vector[U + 1] w = rep_vector(0, U + 1);
  if (has_background) {
    vector[N] expected = fixed;
    if (!block_fades[g]) {
      real tracker = block_follows[g] ? own[P + D + 1] : 0;
      vector[N] active = after;
      if (W > 0) active = block_active[g, when];
      expected += (near_effect + own[P + 1] * active) .* row_exposure[s] .* chance_inside(tracker, block_score[g]);
    }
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
  block_groups[g] = u;
  block_field[g] = w;

  vector[N] outside = (fixed + background)[sorted];
  if (R > 0) outside = with_best_levels(family, y_sorted[s], outside, stratum_sorted, stratum_start, later);
  for (k in 1:K) {
    vector[P + D] coef = own[1:(P + D)] - to_intercept * log_dispersion(family, nuisance[k]);
    vector[N] eta = has_dispersion ? outside - (X * intercept)[sorted] * log(nuisance[k]) : outside;
    vector[N] none_inside = log_lik(family, y_sorted[s], trials_sorted[s], eta, nuisance[k]);
    vector[to - from + 1] fit = rep_vector(sum(none_inside), to - from + 1);
    if (!block_fades[g]) {
      vector[N] shift = coef[P + 1] * timed_exposure[s];
      if (D > 1) shift += near_effect * exposure[s];
      if (R > 0) {
        vector[N] gain = conditional_gains(family, y_sorted[s], eta, nuisance[k], shift, totals, earlier, later);
        fit += running_total(gain[segment(nearest_first, N * (s - 1) + 1, N)], beyond[from:to]);
      } else if (W > 0) {
        vector[N] inactive = none_inside;
        if (D > 1) {
          inactive = log_lik(family, y_sorted[s], trials_sorted[s], eta + near_effect * exposure[s], nuisance[k]);
          fit += running_total(inactive - none_inside, beyond[from:to]);
        }
        vector[N] gain = log_lik(family, y_sorted[s], trials_sorted[s], eta + shift, nuisance[k]) - inactive;
        vector[N] in_time_order = gain[segment(by_time, N * (s - 1) + 1, N)];
        timed_gain[k, from:to] = gains_by_time(in_time_order, outside_by_time[((from - 1) * W + 1):(to * W)], time_start);
      } else {
        int n = max(beyond[to] - 1, 1);  // later rows are outside throughout
        vector[n] gain = log_lik(family, y_sorted[s, 1:n], trials_sorted[s, 1:n], eta[1:n] + shift[1:n], nuisance[k]) - none_inside[1:n];
        fit += running_total(gain, beyond[from:to]);
      }
    }
    joint[from:to, k] = fit + state_prior + (coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre) + shape_prior
                                            + u[levels + 1] + w[U + 1] + nuisance_weight[k]);
  }
}
for (k in 1:(W > 0 ? K : 0)) {
  matrix[C, W] gains = timed_gain[k];
  joint[:, k] += window_log_sums(gains, longest);
}
