// Boundaries, in its plainest form: counts by area, and area effects that neighbours may share.
//
//   log E(y[i]) = log(expected[i]) + X[i] * beta + the atom that area i takes
//
// Each area owns a stick, which covers it and its neighbours. The sticks arrive in a random order, and each claims
// an area that is still free with probability V. An area takes that stick's atom, or a private one if none claims it.
// That choice is discrete, so it is summed out area by area, and drawn in generated quantities.
functions {
  /** The log of P(option) * p(y | option) for one area: the sticks that cover it, and last its private atom. */
  vector log_terms(real y, real eta, vector atom, vector V, vector arrival) {
    vector[rows(V)] wins;  // stick s claims the area, and no other that (softly) comes first does
    for (s in 1:rows(V))   // the last term takes s itself out of the sum
      wins[s] = log(V[s]) + sum(log1m(V .* inv_logit((arrival[s] - arrival) / 0.15))) - log1m(V[s] / 2);
    real unclaimed = sum(log1m(V));
    vector[rows(atom)] log_prior = append_row(log1m_exp(unclaimed) + log_softmax(wins), unclaimed);
    return log_prior + y * (eta + atom) - exp(eta + atom);  // Poisson, less a constant
  }
}
data {
  int<lower=1> N;                             // areas
  int<lower=1> P;                             // columns of X
  matrix[N, P] X;                             // predictors, with a column of ones for an intercept
  array[N] int<lower=0> y;                    // outcome
  vector<lower=0>[N] expected;                // expected counts
  array[N] int<lower=1> n;                    // how many sticks cover each area: 1 + its neighbours
  array[sum(n)] int<lower=1, upper=N> stick;  // those sticks: area 1 and its neighbours, then area 2 and its...
}
parameters {
  vector[P] beta;
  real<lower=0> effect_var;
  real<lower=0> concentration;
  vector[2 * N] atom_z;
  vector<lower=0, upper=1>[N] u;  // uniform
  vector[N] arrival;
}
transformed parameters {
  vector[N] V = -expm1(log1m(u) / concentration);  // Beta(1, concentration)
  vector[N] eta = log(expected) + X * beta;
  vector[2 * N] atom = sqrt(effect_var) * atom_z;  // of the sticks, and then the private ones
}
model {
  beta ~ normal(0, 5);
  effect_var ~ inv_gamma(1, 0.05);
  concentration ~ gamma(10, 10);
  atom_z ~ std_normal();
  arrival ~ std_normal();
  for (i in 1:N) {
    array[n[i]] int s = segment(stick, sum(n[1:i]) - n[i] + 1, n[i]);
    target += log_sum_exp(log_terms(y[i], eta[i], append_row(atom[s], atom[N + i]), V[s], arrival[s]));
  }
}
generated quantities {
  vector[N] allocation;  // the atom that each area takes. Neighbours with different ones have a boundary.
  for (i in 1:N) {
    array[n[i]] int s = segment(stick, sum(n[1:i]) - n[i] + 1, n[i]);
    int c = categorical_rng(softmax(log_terms(y[i], eta[i], append_row(atom[s], atom[N + i]), V[s], arrival[s])));
    allocation[i] = append_row(to_vector(s), N + i)[c];
  }
}
