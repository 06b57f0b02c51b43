// in_block: the log density of the data and hyperparameters with each change time of block g, from a to b.
int a = block_times[g, 1];
int b = block_times[g, 2];
vector[H + 1] theta = hyperparameters(block_shift[g] + block_scale[g] * z, priors);
array[3] matrix[N, N] K;  // the covariance between sites of U, W and V
for (f in 1:3) K[f] = theta[f] / square(scale) * space_correlation(correlation, power, theta[6 + f], scaled_distance);
vector[2] noise = nugget ? theta[10:11] / square(scale) : rep_vector(0, 2);
array[b - a + 1] vector[D * D + 1] grams = change_grams(K, theta[4:6], noise, a, b, Z, seen, missing, unseen, time);
array[b - a + 1] matrix[D, D] factor;
vector[b - a + 1] in_block;
for (k in 1:(b - a + 1)) {
  vector[D * D + 1] joined = grams[k];
  matrix[D, D] gram = to_matrix(head(joined, D * D), D, D);
  // Adding the coefficients' prior and factorising integrates them out.
  matrix[D, D] C = cholesky_decompose(add_diag(symmetric(gram), 1));
  factor[k] = C;
  in_block[k] = -0.5 * (joined[D * D + 1] + square(C[D, D])) - sum(log(head(diagonal(C), D - 1)));
}
in_block += folded(log_weight, a, b, theta, alike, fold) + (theta[H + 1] + sum(log(diagonal(block_scale[g]))));
