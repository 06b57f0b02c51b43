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
