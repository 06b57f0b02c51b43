// For the sampler: weights on SpaceTime's change times that join its modes, and leave the posterior as it is.

/** Whether U and W have the same priors, so that with no change the posterior has two mirror images. */
int is_symmetric(data array[] vector priors) {
  return squared_distance(priors[1], priors[2]) + squared_distance(priors[4], priors[5])
         + squared_distance(priors[7], priors[8]) == 0;
}

/**
 * The log factor on no change that moves its weight towards the mirror image that `fold` points to. The factors at two
 * mirrored points average 1, and generated quantities picks either point by a coin.
 */
real log_fold(vector theta, data vector fold) {
  vector[3] ratio = [field_var_of(theta)[1] / field_var_of(theta)[2], time_decay_of(theta)[1] / time_decay_of(theta)[2],
                     space_decay_of(theta)[1] / space_decay_of(theta)[2]]';
  return log(2) + log_inv_logit(dot_product(fold, log(ratio)));
}

/**
 * Block g's log share of some change times at the point x. Where blocks overlap, the one whose centre is nearest takes
 * nearly all, so that each covers one mode. The shares of a time add up to 1.
 *
 * @param holds for each time and block, 1 if the block holds the time
 */
vector log_shares(vector x, int g, data array[] vector shift, data array[] matrix scale, data matrix holds) {
  vector[size(shift)] near;
  for (other in 1:size(shift)) {
    near[other] = -10 * log1p(dot_self(mdivide_left_tri_low(scale[other], x - shift[other])) / 10)
                  - sum(log(diagonal(scale[other])));
  }
  return -log(holds * exp(near - near[g]));
}
