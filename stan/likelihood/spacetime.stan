// Reads z. Leaves each block's block_theta, each state's gram_factor(), and joint[e]: the log density of the data and
// the hyperparameters in state e, with the fields and coefficients integrated out.
array[G] vector[H] block_theta;
array[E] matrix[D, D] factor;
vector[E] joint;
for (g in 1:G) {
  int from = block_times[g, 1];
  int to = block_times[g, 2];
  vector[H] x = block_shift[g] + block_scale[g] * z;
  vector[H + 1] with_prior = hyperparameters(x, priors);
  vector[H] theta = head(with_prior, H);
  vector[3] variance = field_var_of(theta) / square(y_scale);
  vector[3] in_space = space_decay_of(theta);
  vector[3] in_time = time_decay_of(theta);
  vector[2] noise = rep_vector(0, 2);
  if (nugget) noise = noise_var_of(theta) / square(y_scale);
  block_theta[g] = theta;

  array[3] matrix[N, N] covariance;
  for (f in 1:3) covariance[f] = variance[f] * space_correlation(correlation, power, in_space[f], apart);
  array[to - from + 1] vector[D * D + 1] grams
      = change_grams(covariance, in_time, noise, block_times[g], panel, missing, unseen, time);

  vector[to - from + 1] in_block;
  for (c in 1:(to - from + 1)) {
    vector[D * D + 1] gram = grams[c];
    matrix[D, D] root = gram_factor(gram, D);
    factor[state_start[g] + c - 1] = root;
    in_block[c] = integrated_log_lik(root, gram[D * D + 1]);
  }
  in_block += log_weight[from:to] + (with_prior[H + 1] + sum(log(diagonal(block_scale[g]))));
  if (is_folded && to == M) in_block[to - from + 1] += log_fold(theta, fold);
  if (has_overlap) in_block += log_shares(x, g, block_shift, block_scale, holds[from:to]);
  joint[state_start[g]:(state_start[g + 1] - 1)] = in_block;
}
