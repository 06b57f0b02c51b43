// SpaceTime: when a whole field changed.
//
//   y(s, t) = X * beta_before + U + W + noise   up to the change time
//   y(s, t) = X * beta_after  + U + V + noise   after it
//
// U, W and V are independent Gaussian processes in space and time. They and the coefficients are integrated
// out in likelihood/spacetime.stan, and the change time is summed out. The coefficients and the change time are
// drawn in generated quantities. spacetime_network.stan adds site levels, a season, and groups of sites.
functions {
  #include functions/priors.stan
  #include functions/correlations.stan
  #include functions/kalman.stan
  #include functions/totals.stan
  #include functions/fold.stan
}
data {
  #include data/panel.stan

  // For the sampler: blocks of change times, each with its own map from z to the h of hyperparameters(), so that their
  // modes coincide. Blocks may overlap. Any that together hold every time with weight give the same posterior, and a
  // time that is in none has probability 0. By hand: G = 1, times 1 to M, zeros and the identity.
  int<lower=1> G;                                  // blocks
  array[G, 2] int<lower=1, upper=M> block_times;   // first and last of each
  array[G] vector[9 + 2 * nugget] block_shift;   // h at z = 0
  array[G] matrix[9 + 2 * nugget, 9 + 2 * nugget] block_scale;   // lower triangular, positive diagonal
  vector[3] fold;                                  // weights of log(U / W) in variance, time decay and space decay; see
                                                   // folded(). Any give the same posterior, and zeros turn it off.
                                                   // By hand: [4, 0, 0].
}
transformed data {
  // No levels, no season, and all sites in one group
  int levels = 0;
  array[1] vector[3] level_var_prior;
  int S = 0;
  matrix[R, 0] X_season;
  vector[0] season_mean;
  vector[0] season_sd;
  int J = 1;
  int K = N;
  int Q = 1;
  array[1, N] int member = {linspaced_int_array(N, 1, N)};
  array[1] int group_size = {N};
  #include prepare/panel.stan
}
parameters {
  vector[H] z;
}
model {
  vector[G] by_block;
  for (g in 1:G) {
    #include likelihood/spacetime.stan
    by_block[g] = log_sum_exp(in_block);
  }
  target += log_sum_exp(by_block);
}
generated quantities {
  #include outputs/spacetime.stan
}
