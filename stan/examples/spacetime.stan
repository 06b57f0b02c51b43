// SpaceTime, in its plainest form: when a field that is seen at some places and times changed.
//
//   y = X * beta_before + U + W + noise   up to the change time
//   y = X * beta_after  + U + V + noise   after it
//
// U, W and V are Gaussian processes and beta is normal, so given the change time y is multivariate normal. The change
// time is summed out: p(y) = sum over k of P(k) * p(y | k). Each term factorises an N x N matrix, which suits up to
// about 100 rows. The priors suit an outcome with mean 0 and sd 1, and times about 1 apart.
functions {
  /** The covariance of y, given which rows come `before` the change. beta is standard normal. */
  matrix covariance(vector before, matrix XX, array[] matrix field, vector noise_var) {
    vector[rows(before)] after = 1 - before;
    return add_diag(field[1] + (before * before') .* (XX + field[2]) + (after * after') .* (XX + field[3]),
                    noise_var[1] * before + noise_var[2] * after);
  }
}
data {
  int<lower=1> N;                      // rows
  int<lower=1> P;                      // columns of X
  int<lower=2> M;                      // distinct times
  matrix[N, P] X;                      // predictors, with a column of ones for an intercept
  vector[N] y;                         // outcome
  vector[M] time;                      // the times, increasing; a change after the last means no change
  array[N] int<lower=1, upper=M> when; // each row's position in `time`
  matrix<lower=0>[N, N] distance;      // between the rows' places
}
transformed data {
  matrix[N, N] XX = X * X';
  matrix[N, N] lag = abs(rep_matrix(time[when], N) - rep_matrix(time[when]', N));
  array[M] vector[N] before;
  for (k in 1:M) for (i in 1:N) before[k, i] = when[i] <= k;
}
parameters {
  vector<lower=0>[3] field_var;    // of U, W and V
  vector<lower=0>[3] time_decay;
  vector<lower=0>[3] space_decay;
  vector<lower=0>[2] noise_var;    // before and after
}
transformed parameters {
  vector[M] log_terms;  // log P(k) + log p(y | k). Kept here, they are computed once for both of the next blocks.
  {
    array[3] matrix[N, N] field;
    for (f in 1:3) field[f] = field_var[f] * exp(-time_decay[f] * lag - space_decay[f] * distance);
    for (k in 1:M) {
      matrix[N, N] L = cholesky_decompose(covariance(before[k], XX, field, noise_var));
      log_terms[k] = -log(M) + multi_normal_cholesky_lpdf(y | rep_vector(0, N), L);
    }
  }
}
model {
  field_var ~ inv_gamma(2, 0.3);
  time_decay ~ gamma(2, 2);
  space_decay ~ gamma(2, 0.5 * max(distance));
  noise_var ~ inv_gamma(2, 0.1);
  target += log_sum_exp(log_terms);
}
generated quantities {
  vector[M] change_probability = softmax(log_terms);  // its mean over draws is the posterior of the change time
  int change_index = categorical_rng(change_probability);
  real change_time = time[change_index];              // the last time before the change
}
