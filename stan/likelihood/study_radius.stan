// Reads z, noise_var, dial, smooth_radius and the background's parameters. Leaves nuisance; `radii` by location; each
// block's block_groups and block_field; and joint[c, k]: the log density of the data, the coefficients and those, with the
// radius in interval c and the nuisance at its k-th value. The sum over radii starts from no exposure, and adds the
// levels' gains.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
vector[M] radii = rep_vector(has_smooth_radius ? smooth_radius[1] : radius_bounds[2], M);  // unless summed out
vector[M] exposure = smooth ? spherical_exposure(radii, pair_distance, weight, pair_home, pair_start) : fixed_count;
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
array[G] vector[levels + 1] block_groups;
array[G] vector[U + 1] block_field;
matrix[C, K] joint;
for (g in 1:G) {
  int from = first[g];
  int to = first[g + 1] - 1;
  vector[Q] own = block_shift[g] + block_scale[g] * z;
  vector[P + D] sampled = head(own, P + D);
  vector[M] slope = Z * tail(sampled, D);
  vector[is_summed ? L : M] shift = is_summed ? level_exposure .* slope[home] : exposure .* slope;
  shift = capped(family, shift);
  vector[N] fixed = rep_vector(0, N);
  if (P > 0) fixed = X * sampled[1:P];
  if (!is_summed) fixed += shift[location];

  // The background adapts to the predictor that is expected of the other terms. u and w end in their log densities.
  vector[N] background = offsets;
  vector[levels + 1] u = rep_vector(0, levels + 1);
  vector[U + 1] w = rep_vector(0, U + 1);
  if (has_background) {
    vector[N] expected = fixed;
    if (is_tracked) {
      real tracker = block_follows[g] ? own[Q] : 0;
      vector[S] inside = weight .* chance_inside(tracker, block_score[g]);
      expected += (segment_sums(inside, pair_start) .* slope)[location];
    }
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

  vector[N] outside = (fixed + background)[order];
  for (k in 1:(from <= to ? K : 0)) {  // a block may be empty
    vector[P + D] coef = sampled - to_intercept * log_dispersion(family, nuisance[k]);
    vector[N] eta = has_dispersion ? outside - (X * intercept)[order] * log(nuisance[k]) : outside;
    real base = sum(log_lik(family, y_sorted, trials_sorted, eta, nuisance[k])) + nuisance_weight[k]
                + coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre) + u[levels + 1] + w[U + 1];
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
      vector[to - from + 1] total = interval_gains(gain, leaving, beyond[from:to]) + log_prior[from:to];
      if (is_tracked) total += tracker_log_density(own[Q], scores[from:to]);
      joint[from:to, k] = total + (base + log_jacobian[g]);
    }
  }
}
