// Buffers, in its plainest form: counts, and an exposure that is the number of sources within one unknown radius.
//
//   log E(y[i]) = X[i] * beta + effect * (the number of sources s with distance[i, s] <= radius)
//
// As in spillover.stan, the radius is summed out over the intervals in which the likelihood is constant. Here each
// pair of a row and a source starts a new interval, in which that row's exposure is one higher than before.
functions {
  /** The log of P(radius in c) * p(y | beta, effect, radius in c). Interval c has the c - 1 nearest pairs inside. */
  vector log_terms(vector y, vector eta, real effect, array[] int row_of, vector count_before, vector log_prior) {
    real unexposed = sum(y .* eta - exp(eta));  // the Poisson log likelihood, less a constant
    vector[size(row_of)] before = eta[row_of] + effect * count_before;
    vector[size(row_of)] gain = y[row_of] * effect - (exp(before + effect) - exp(before));  // as each pair comes inside
    return log_prior + unexposed + cumulative_sum(append_row(0, gain));
  }
}
data {
  int<lower=1> N;                    // rows
  int<lower=1> P;                    // columns of X
  int<lower=1> S;                    // sources
  matrix[N, P] X;                    // predictors, with a column of ones for an intercept
  array[N] int<lower=0> y;           // outcome
  matrix<lower=0>[N, S] distance;    // from each row to each source
  real<lower=0> max_radius;          // the radius is uniform from 0 to this
}
transformed data {
  vector[N * S] pair_distance = to_vector(distance);  // column by column
  array[N * S] int order = sort_indices_asc(pair_distance);
  int C = rank(append_row(max_radius, pair_distance), 1);  // pairs nearer than max_radius
  array[C] int row_of;
  vector[C] count_before;
  vector[N] count = rep_vector(0, N);
  for (c in 1:C) {
    row_of[c] = (order[c] - 1) % N + 1;
    count_before[c] = count[row_of[c]];
    count[row_of[c]] += 1;
  }
  vector[C + 1] left = append_row(0, pair_distance[order[1:C]]);
  vector[C + 1] width = append_row(tail(left, C), max_radius) - left;
  vector[C + 1] log_prior = log(width / max_radius);
}
parameters {
  vector[P] beta;
  real effect;
}
model {
  beta ~ normal(0, 5);
  effect ~ normal(0, 2.5);
  target += log_sum_exp(log_terms(to_vector(y), X * beta, effect, row_of, count_before, log_prior));
}
generated quantities {
  real radius;
  {
    int c = categorical_rng(softmax(log_terms(to_vector(y), X * beta, effect, row_of, count_before, log_prior)));
    radius = left[c] + width[c] * uniform_rng(0, 1);
  }
}
