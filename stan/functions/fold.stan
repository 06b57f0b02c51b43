/**
 * For the sampler: the log prior weights of the change times from a to b. With no change and `alike` priors, U and W
 * can trade places, and the posterior has two mirror images. So the weight is moved towards the one that `fold` points
 * to: the factors at two mirrored points average 1, and generated quantities picks either point by a coin.
 */
vector folded(data vector log_weight, int a, int b, vector theta, int alike, data vector fold) {
  vector[b - a + 1] result = log_weight[a:b];
  if (alike && b == rows(log_weight)) {
    result[b - a + 1] += log(2) + log_inv_logit(dot_product(fold, log(theta[{1, 4, 7}] ./ theta[{2, 5, 8}])));
  }
  return result;
}

/**
 * For the sampler: block g's log share of some change times at the point h. Where blocks overlap, the one whose centre
 * is nearest takes nearly all, so that each covers one mode. The shares of a time add up to 1.
 *
 * @param holds for each time and block, 1 if the block holds the time
 */
vector log_shares(vector h, int g, data array[] vector shift, data array[] matrix scale, data matrix holds) {
  vector[size(shift)] near;
  for (j in 1:size(shift)) {
    near[j] = -10 * log1p(dot_self(mdivide_left_tri_low(scale[j], h - shift[j])) / 10) - sum(log(diagonal(scale[j])));
  }
  return -log(holds * exp(near - near[g]));
}
