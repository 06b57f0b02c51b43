// Spillover, in its plainest form: a binary outcome, and one source whose effect stops at an unknown radius.
//
//   logit P(y[i] = 1) = X[i] * beta + effect * (distance[i] <= radius)
//
// The likelihood jumps whenever the radius passes a row, and NUTS cannot see a jump. So the radius is not a parameter.
// Between two consecutive distances the same rows are inside, which turns the integral over the radius into a sum:
//
//   p(y | beta, effect) = sum over intervals c of P(radius in c) * p(y | beta, effect, radius in c)
//
// The model block takes that sum with log_sum_exp. Its terms, normalised, are the posterior of the interval given
// beta and effect, so generated quantities can draw the radius from them.
functions {
  /** The log of each term of the sum. The rows are sorted by distance, and interval c has rows 1 to c inside. */
  vector log_terms(vector y, vector eta, real effect, vector log_prior) {
    vector[rows(y)] outside = y .* eta - log1p_exp(eta);  // each row's Bernoulli log likelihood
    vector[rows(y)] inside = y .* (eta + effect) - log1p_exp(eta + effect);
    // Start with every row outside, and move them inside one by one: all the terms for the price of two.
    return log_prior + sum(outside) + head(cumulative_sum(inside - outside), rows(log_prior));
  }
}
data {
  int<lower=2> N;                     // rows
  int<lower=1> P;                     // columns of X
  matrix[N, P] X;                     // predictors, with a column of ones for an intercept
  array[N] int<lower=0, upper=1> y;   // outcome
  vector<lower=0>[N] distance;        // from each row to the source
}
transformed data {
  array[N] int order = sort_indices_asc(distance);
  vector[N] y_sorted = to_vector(y[order]);
  matrix[N, P] X_sorted = X[order];
  // The radius is uniform over the distances, so an interval's prior is its share of their range.
  // One between tied rows has no width: its term is log(0), and drops out of the sum.
  vector[N - 1] left = head(distance[order], N - 1);
  vector[N - 1] width = tail(distance[order], N - 1) - left;
  vector[N - 1] log_prior = log(width / sum(width));
}
parameters {
  vector[P] beta;
  real effect;
}
model {
  beta ~ normal(0, 5);
  effect ~ normal(0, 2.5);
  target += log_sum_exp(log_terms(y_sorted, X_sorted * beta, effect, log_prior));
}
generated quantities {
  real radius;
  {
    int c = categorical_rng(softmax(log_terms(y_sorted, X_sorted * beta, effect, log_prior)));
    radius = left[c] + width[c] * uniform_rng(0, 1);
  }
}
