// in_block: the log density of the data and hyperparameters with each change time of block g, from a to b.
int a = block_times[g, 1];
int b = block_times[g, 2];
vector[H] h = block_shift[g] + block_scale[g] * z;
vector[H + 1] theta = hyperparameters(h, priors);
vector[2] noise = nugget ? theta[10:11] / square(scale) : rep_vector(0, 2);
array[b - a + 1] vector[D * D + 1] grams = rep_array(rep_vector(0, D * D + 1), b - a + 1);
for (j in 1:T) {
  array[3] matrix[K, K] covariance;  // between the term's sites, of U, W and V
  for (f in 1:3) covariance[f] = theta[f] / square(scale) * space_correlation(correlation, power, theta[6 + f], apart[j]);
  array[b - a + 1] vector[C * C + 1] own
      = change_grams(covariance, theta[4:6], noise, a, b, Z[j], seen[j], missing[j], unseen[j], time);
  for (k in 1:(b - a + 1)) {
    if (levels) grams[k] += term_sign[j] * without_levels(own[k], theta[H] / square(scale), K, D);
    else grams[k] += term_sign[j] * own[k];
  }
}
array[b - a + 1] matrix[D, D] factor;
vector[b - a + 1] in_block;
for (k in 1:(b - a + 1)) {
  vector[D * D + 1] joined = grams[k];
  matrix[D, D] gram = to_matrix(head(joined, D * D), D, D);
  // Adding the coefficients' prior and factorising integrates them out.
  matrix[D, D] L = cholesky_decompose(add_diag(symmetric(gram), 1));
  factor[k] = L;
  in_block[k] = -0.5 * (joined[D * D + 1] + square(L[D, D])) - sum(log(head(diagonal(L), D - 1)));
}
in_block += folded(log_weight, a, b, theta, alike, fold) + (theta[H + 1] + sum(log(diagonal(block_scale[g]))));
if (overlap) in_block += log_shares(h, g, block_shift, block_scale, holds[a:b]);
