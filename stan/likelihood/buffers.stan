// joint[c, k]: the log density of the data and coefficients, with a single radius in interval c (there is one interval
// unless it is summed out) and the family's nuisance at its k-th value.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
array[G] vector[P + D] coef = block_coefficients(z, block_shift, block_scale);
matrix[M, 2] probit = rep_matrix(0, M, 2);
if (is_spatial) {
  probit = radius_probit(W * radius_coef, radius_sd[1], smooth, remainder_z, field_parts(
      EXPONENTIAL_FIELD(), scaled_decay[1] / field_scale, knot_field, M, knot_distance, nearest, nearest_distance,
      knot_pair));
}
vector[L] exposure = counted;
if (smooth) {
  vector[M] delta = radii(kind, radius_bounds, smooth_radius, probit[:, 1]) + 1e-100;
  exposure = segment_sums(pair_weight .* spherical(pair_distance ./ delta[pair_home]), pair_start);
}
vector[L] level_prior = by_level ? level_log_prob(probit, home, low, level_width) + possible : possible;
array[by_level ? K : 0] vector[L] level_weight;
matrix[C, K] joint;
for (g in 1:G) {
  int a = first[g];
  int b = first[g + 1] - 1;
  if (b >= a) {  // a block may hold no interval
    vector[L] shift = exposure .* (Z * tail(coef[g], D))[home];  // what each level adds to its location's predictor
    if (family == POISSON() || has_dispersion) shift = 0.5 * (shift + 300 - abs(shift - 300));  // a finite mean count
    for (k in 1:K) {
      vector[P + D] c = coef[g] - lift * intercept_gap(family, nuisance[k]);
      vector[N] eta = offsets_sorted + X_sorted * head(c, P);
      real unexposed = sum(log_lik(family, y_sorted, trials_sorted, eta, nuisance[k])) + nuisance_weight[k]
                       + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre);

      if (by_sums) {
        vector[1 + P + D] partners = append_row(1, c - append_row(beta_start, rep_vector(0, D)));
        joint[a:b, k] = summed_up[a:b] * to_vector(tail(c, D) / nuisance[k] * partners') + log_prior[a:b] + unexposed;
        continue;
      }

      // What the log likelihood gains at each level. Gaussian and Poisson rows enter through sums by location.
      vector[L] gain;
      if (family == GAUSSIAN()) {
        gain = shift .* (segment_sums(y_sorted - eta, row_start)[home] - 0.5 * size_and_sum[:, 1] .* shift) / nuisance[k];
      } else if (family == POISSON()) {
        gain = shift .* size_and_sum[:, 2] - (exp(shift) - 1) .* segment_sums(exp(eta), row_start)[home];
      } else {
        vector[N] tries = has_dispersion ? y_sorted + nuisance[k] : trials_sorted;
        vector[size(cell_row)] cells = has_dispersion ? log(1 + exp(eta)[cell_row] .* exp(shift)[cell_level])
                                                      : log1p_exp(eta[cell_row] + shift[cell_level]);
        gain = shift .* size_and_sum[:, 2] + segment_sums(tries .* log1p_exp(eta), row_start)[home]
               - segment_sums(tries[cell_row] .* cells, cell_start);
      }

      if (by_interval) {
        joint[a:b, k] = running_total(gain[to_level[nearest_first]] - gain[from_level[nearest_first]], beyond[a:b])
                        + log_prior[a:b] + unexposed;
      } else if (by_level) {
        vector[L] weight = gain + level_prior;
        level_weight[k] = weight;
        joint[1, k] = sum(segment_log_sums(weight, level_start)) + unexposed;
      } else {
        joint[1, k] = sum(gain) + unexposed;
      }
    }
  }
}
