// SpaceTime for monitoring networks: spacetime.stan, with a lasting level for each site and a season.
//
//   y(s, t) = X * beta_before + X_season * season + level[s] + U + W + noise   up to the change time
//   y(s, t) = X * beta_after  + X_season * season + level[s] + U + V + noise   after it
//
// The levels are independent normals, and are integrated out. With more than one group of sites the likelihood is an
// approximation, whose cost is linear in the sites: each group depends on the earlier ones only through Q of their sites.
functions {
  #include functions/priors.stan
  #include functions/correlations.stan
  #include functions/kalman.stan
  #include functions/totals.stan
  #include functions/fold.stan
}
data {
  #include data/panel.stan

  // What both periods share
  int<lower=0, upper=1> levels;                 // 1 gives each site a level
  array[levels] vector[3] level_var_prior;      // of their variance
  int<lower=0> S;                               // columns of the season
  matrix[R, S] X_season;                        // such as a cosine and a sine of time
  vector[S] season_mean;                        // normal priors of their coefficients: means
  vector<lower=0>[S] season_sd;                 // and sds

  // Groups of sites. For the exact likelihood: J = 1, K = N, Q = 1, the sites 1 to N, and a size of N.
  int<lower=1> J;                               // groups
  int<lower=1, upper=N> K;                      // the most sites in one, neighbours included
  int<lower=1, upper=K> Q;                      // neighbours of each but the first
  array[J, K] int<lower=1, upper=N> member;     // its neighbours, then its own sites, then any others to fill the row
  array[J] int<lower=Q, upper=K> group_size;    // its neighbours and own sites

  // For the sampler: blocks of change times, each with its own map from z to the h of hyperparameters(), so that their
  // modes coincide. Blocks may overlap. Any that together hold every time with weight give the same posterior, and a
  // time that is in none has probability 0. By hand: G = 1, times 1 to M, zeros and the identity.
  int<lower=1> G;                                  // blocks
  array[G, 2] int<lower=1, upper=M> block_times;   // first and last of each
  array[G] vector[9 + 2 * nugget + levels] block_shift;   // h at z = 0
  array[G] matrix[9 + 2 * nugget + levels, 9 + 2 * nugget + levels] block_scale;   // lower triangular, positive diagonal
  vector[3] fold;                                  // weights of log(U / W) in variance, time decay and space decay; see
                                                   // folded(). Any give the same posterior, and zeros turn it off.
                                                   // By hand: [4, 0, 0].
}
transformed data {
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
