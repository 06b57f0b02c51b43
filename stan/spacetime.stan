// SpaceTime: when a whole field changed.
//
//   y(s, t) = X * beta_before + U + W + noise   up to the change time
//   y(s, t) = X * beta_after  + U + V + noise   after it
//
// U, W and V are independent Gaussian processes in space and time. They and the coefficients are integrated
// out in likelihood/spacetime.stan, and the change time is summed out. The coefficients and the change time are
// drawn in generated quantities.
functions {
  #include functions/priors.stan
  #include functions/kalman.stan
  #include functions/totals.stan
  #include functions/fold.stan
  int EXPONENTIAL() { return 1; }
  int MATERN_32() { return 2; }
  int MATERN_52() { return 3; }
  int POWER_EXPONENTIAL() { return 4; }

  /** Correlation at u = decay * distance. */
  matrix space_correlation(int shape, real power, real decay, data matrix distance) {
    matrix[rows(distance), rows(distance)] u
        = shape == POWER_EXPONENTIAL() ? decay ^ power * (distance .^ power) : decay * distance;
    return shape == MATERN_32() ? (1 + u) .* exp(-u) : shape == MATERN_52() ? (1 + u + square(u) / 3) .* exp(-u) : exp(-u);
  }
}
data {
  // The panel, with one row for each observed cell
  int<lower=1> N;                               // sites
  int<lower=2> M;                               // times
  int<lower=1> R;                               // rows
  int<lower=1> P;                               // columns of X
  vector[R] y;                                  // outcome
  matrix[R, P] X;                               // predictors, with a first column of ones for an intercept
  array[R] int<lower=1, upper=N> site;          // each row's site
  array[R] int<lower=1, upper=M> when;          // each row's position in `time`
  vector[M] time;                               // the times, increasing, in your unit
  matrix<lower=0>[N, N] distance;               // between sites, in your unit
  real<lower=0> distance_scale;                 // usually max(distance)

  // The model
  int<lower=1, upper=4> correlation;            // in space: 1 exponential, 2 Matern 3/2, 3 Matern 5/2, 4 power exponential
  real<lower=0, upper=2> power;                 // of the last
  int<lower=0, upper=1> nugget;                 // 0 drops the noise

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  vector<lower=0>[M] change_weight;             // of each time being the last before the change; time M means no change
  array[2] vector[P] coef_mean;                 // normal priors of beta, before and after: means
  array[2] vector<lower=0>[P] coef_sd;          // and sds
  array[2] vector[P] coef_centre;               // zeros; or 0 and the means of X's other columns, to put beta[1]'s prior there
  array[3] vector[3] field_var_prior;           // of U, W and V, such as [3, 2, variance(y) / 4]
  array[3] vector[3] time_decay_prior;          // per unit of time
  array[3] vector[3] space_decay_prior;         // of space_decay * distance_scale
  array[2 * nugget] vector[3] noise_var_prior;  // before and after

  // For the sampler: blocks of change times, each with its own map from z to the h of hyperparameters(), so that their
  // modes coincide. Any that hold each time with weight exactly once give the same posterior.
  // By hand: G = 1, times 1 to M, zeros and the identity.
  int<lower=1> G;                               // blocks
  array[G, 2] int<lower=1, upper=M> block_times;             // first and last of each
  array[G] vector[9 + 2 * nugget] block_shift;               // h at z = 0
  array[G] matrix[9 + 2 * nugget, 9 + 2 * nugget] block_scale;  // lower triangular, with a positive diagonal
  vector[3] fold;                               // weights of log(U / W) in variance, time decay and space decay; see
                                                // folded(). Any give the same posterior, and zeros turn it off.
                                                // By hand: [4, 0, 0].
}
transformed data {
  int H = 9 + 2 * nugget;
  int D = 2 * P + 1;
  array[H] vector[3] priors;
  for (f in 1:3) {
    priors[f] = field_var_prior[f];
    priors[3 + f] = time_decay_prior[f];
    priors[6 + f] = space_decay_prior[f];
  }
  for (p in 1:(2 * nugget)) priors[9 + p] = noise_var_prior[p];
  matrix[N, N] scaled_distance = distance / distance_scale;
  vector[M] log_weight;
  for (k in 1:M) log_weight[k] = change_weight[k] > 0 ? log(change_weight[k]) : -1e30;
  #include prepare/panel.stan
  // For the sampler: whether to fold
  int alike = dot_self(fold) > 0 && squared_distance(priors[1], priors[2]) + squared_distance(priors[4], priors[5])
                                    + squared_distance(priors[7], priors[8]) == 0;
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
  vector[P] beta_before;                 // coefficients of X up to the change
  vector[P] beta_after;                  // and after it
  int change_index;                      // the position of change_time in `time`; M means no change
  real change_time;                      // the last time before the change, in your unit
  vector[M] change_probability;          // of each time, given this draw; its mean over draws is the posterior
  vector[3] field_var;                   // the variances of U (shared), W (before) and V (after)
  vector[3] time_decay;                  // their decays, per unit of time
  vector[3] space_decay;                 // their decays, per unit of distance
  vector[2 * nugget] noise_var;          // the noise variance before and after
  {
    vector[2 * P] normals = to_vector(normal_rng(rep_vector(0, 2 * P), 1));
    vector[M] joint = rep_vector(negative_infinity(), M);
    array[M] vector[H + 2 * P] values = rep_array(rep_vector(0, H + 2 * P), M);
    for (g in 1:G) {
      #include likelihood/spacetime.stan
      joint[a:b] = in_block;
      for (k in a:b) {
        matrix[D, D] C = factor[k - a + 1];
        values[k] = append_row(theta[1:H], mdivide_right_tri_low(C[D, 1:(D - 1)] + normals', C[1:(D - 1), 1:(D - 1)])');
      }
    }
    change_probability = softmax(joint);
    int drawn_index = categorical_rng(change_probability);
    vector[H + 2 * P] drawn = values[drawn_index];
    int heads = bernoulli_rng(0.5);
    if (alike && drawn_index == M && heads) drawn[1:9] = values[M, {2, 1, 3, 5, 4, 6, 8, 7, 9}];
    change_index = drawn_index;
    change_time = time[drawn_index];
    field_var = drawn[1:3];
    time_decay = drawn[4:6];
    space_decay = drawn[7:9] / distance_scale;
    if (nugget) noise_var = drawn[10:11];
    beta_before = coef_base[1] + coef_map[1] * segment(drawn, H + 1, P);
    beta_after = coef_base[2] + coef_map[2] * tail(drawn, P);
  }
}
