// Directional, in its plainest form: a binary outcome, and a source whose reach R varies with direction.
//
//   logit P(y[i] = 1) = X[i] * beta + effect * (distance[i] <= R(angle[i]))
//   log R(angle) = log(base_radius) + eta(angle)
//
// eta is a Gaussian process on the circle, sampled at J knots. Between them R is uncertain, so each row is inside
// with a probability that is smooth in the parameters. What is summed out is each row's side of the edge:
//
//   p(y[i]) = P(inside) * p(y[i] | inside) + P(outside) * p(y[i] | outside)
data {
  int<lower=1> N;                       // rows
  int<lower=1> P;                       // columns of X
  matrix[N, P] X;                       // predictors, with a column of ones for an intercept
  array[N] int<lower=0, upper=1> y;     // outcome
  vector<lower=0>[N] distance;          // from each row to the source
  vector<lower=0, upper=360>[N] angle;  // degrees counterclockwise from east
  int<lower=2> J;                       // knots, evenly spaced from 0 degrees; an even number
}
transformed data {
  real gap = 2 * pi() / J;
  matrix[J, J] arc;  // the shorter way round between two knots
  for (j in 1:J) for (k in 1:J) arc[j, k] = gap * min(abs(j - k), J - abs(j - k));
  array[N] int before;  // the knots on either side of each row
  array[N] int after;
  for (i in 1:N) {
    for (j in 1:J) if (angle[i] >= 360.0 * (j - 1) / J) before[i] = j;
    after[i] = before[i] % J + 1;
  }
  vector[N] past = angle * pi() / 180 - gap * (to_vector(before) - 1);
  vector[N] log_distance = log(fmax(distance, 1e-30));  // a row at the source is always inside
}
parameters {
  vector[P] beta;
  real effect;
  real<lower=0, upper=max(distance)> base_radius;  // uniform
  real<lower=0> radius_var;
  real<lower=0> radius_decay;
  vector[J] knot_z;
}
transformed parameters {
  vector[J] knot_radius = base_radius * exp(sqrt(radius_var) * cholesky_decompose(exp(-radius_decay * arc)) * knot_z);
}
model {
  beta ~ normal(0, 5);
  effect ~ normal(0, 2.5);
  radius_var ~ inv_gamma(2, 0.2);
  radius_decay ~ gamma(2, 2);
  knot_z ~ std_normal();

  // The mean and variance of eta at each row's angle, given the knots on either side
  vector[J] eta = log(knot_radius / base_radius);
  vector[N] w1 = sinh(radius_decay * (gap - past)) / sinh(radius_decay * gap);
  vector[N] w2 = sinh(radius_decay * past) / sinh(radius_decay * gap);
  vector[N] eta_mean = w1 .* eta[before] + w2 .* eta[after];
  vector[N] eta_var = radius_var * (1 - w1 .* exp(-radius_decay * past) - w2 .* exp(-radius_decay * (gap - past)));
  // The log odds of being inside. inv_logit(1.702 x) is close to Phi(x), and the edge has an sd of at least 0.01.
  vector[N] odds = 1.702 * (log(base_radius) + eta_mean - log_distance) ./ sqrt(eta_var + square(0.01));
  vector[N] predictor = X * beta;
  for (i in 1:N) {
    target += log_sum_exp(log_inv_logit(odds[i]) + bernoulli_logit_lpmf(y[i] | predictor[i] + effect),
                          log_inv_logit(-odds[i]) + bernoulli_logit_lpmf(y[i] | predictor[i]));
  }
}
