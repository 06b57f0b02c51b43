/*
 * Outcome families. A family's `nuisance` is the Gaussian's noise variance or the negative binomial's dispersion r.
 */
int GAUSSIAN() { return 1; }
int BINOMIAL() { return 2; }           // logit link; Bernoulli is one trial
int POISSON() { return 3; }            // log link
int NEGATIVE_BINOMIAL() { return 4; }  // logit link

/** Each row's log likelihood at the linear predictor eta, less the terms without eta. */
vector log_lik(int family, data vector y, data vector trials, vector eta, real nuisance) {
  if (family == GAUSSIAN()) return square(y - eta) * (-0.5 / nuisance);
  if (family == BINOMIAL()) return y .* eta - trials .* log1p_exp(eta);
  if (family == POISSON()) return y .* eta - exp(eta);
  return y .* eta - (y + nuisance) .* log1p_exp(eta);
}

/** The distinct counts in y (column 1) and how often each occurs (column 2). */
matrix tally(int family, vector y) {
  if (family != NEGATIVE_BINOMIAL()) return [[0, rows(y)]];
  vector[rows(y)] sorted = sort_asc(y);
  vector[rows(y)] value;
  vector[rows(y)] times = rep_vector(0, rows(y));
  int n = 0;
  for (i in 1:rows(y)) {
    if (i == 1 || sorted[i] > sorted[max(i - 1, 1)]) n += 1;
    value[n] = sorted[i];
    times[n] += 1;
  }
  return append_col(value[1:n], times[1:n]);
}

/**
 * Log weight of each value of the nuisance, with the terms of the likelihood that log_lik() leaves out.
 *
 * @param counts tally() of the outcome
 */
vector nuisance_log_weights(int family, vector nuisance, array[] real dial, data matrix counts) {
  int K = rows(nuisance);
  real N = sum(counts[:, 2]);
  vector[K] weight = rep_vector(0, K);
  if (family == GAUSSIAN()) return -0.5 * N * log(nuisance);
  if (K > 1) weight = dial_log_weights(dial[1]);
  if (family == NEGATIVE_BINOMIAL()) {
    for (k in 1:K) {
      weight[k] += dot_product(counts[:, 2], lgamma(counts[:, 1] + nuisance[k])) - N * lgamma(nuisance[k]);
    }
  }
  return weight;
}

#include functions/dial.stan
