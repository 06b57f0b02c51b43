// Reads z, noise_var, dial and field. Leaves nuisance, field_mean, each block's `sampled` coefficients, and the log
// density of the data and the coefficients with the nuisance at its k-th value: by_interval[k] in each interval of each
// stretch, and joint[c, k] summed over those of stretch c.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
real field_mean = has_field ? mean(field[location]) : 0;  // the sampler moves the intercept plus this
vector[N] background = has_field ? offsets + field[location] : offsets;
array[G] vector[P + 1] sampled;
for (g in 1:G) sampled[g] = block_shift[g] + block_scale[g] * z;
array[K] vector[E] by_interval;
matrix[C, K] joint;
for (k in 1:K) {
  vector[E] terms;
  for (g in 1:G) {
    // What the stretches of a block share: every row outside, and what each row gains from a step
    vector[P + 1] coef = sampled[g] - to_intercept * (field_mean + log_dispersion(family, nuisance[k]));
    vector[N] eta = background + X * coef[1:P];
    vector[N] outside = log_lik(family, y, trials, eta, nuisance[k]);
    real none_inside = sum(outside) + nuisance_weight[k] + coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre);
    vector[is_step ? N : 0] step_gain;
    if (is_step) step_gain = log_lik(family, y, trials, eta + coef[P + 1], nuisance[k]) - outside;

    for (position_in_blocks in block_start[g]:(block_start[g + 1] - 1)) {
      int c = by_block[position_in_blocks];
      int s = stretch_candidate[c];
      int from = fewest_inside[c] + 1;
      int to = most_inside[c] + 1;
      int n = max(most_inside[c], 1);
      array[n] int near = segment(order, N * (s - 1) + 1, n);
      vector[n] gain;
      if (is_step) {
        gain = step_gain[near];
      } else {
        vector[n] exposure = kernel_at(kernel, distances[s, near] / distance_scale);
        gain = log_lik(family, y[near], trials[near], eta[near] + coef[P + 1] * exposure, nuisance[k]) - outside[near];
      }
      vector[to - from + 1] in_stretch = cumulative_sum(append_row(none_inside, gain))[from:to] + log_prior[c, from:to];
      terms[interval_start[c]:(interval_start[c + 1] - 1)] = in_stretch;
      joint[c, k] = log_sum_exp(in_stretch);
    }
  }
  by_interval[k] = terms;
}
