/*
 * Outcome families: 1 Gaussian, 2 Bernoulli or binomial (logit), 3 Poisson (log), 4 negative binomial (logit).
 *
 * A family's `nuisance` is its noise variance (1) or its dispersion r (4). The integer r is summed out
 * with the help of a continuous `dial` that runs from r_min - 1/2 to r_max + 1/2. The five integers
 * nearest the dial, mirrored at the ends, get weights that sum to 1. Each integer's weight then
 * integrates to 1 over the dial, so r has exactly its uniform prior, at five passes over the data
 * however wide its range.
 */

/** How many values of the nuisance are summed over. */
int count_nuisance(int family, array[] int r_bounds) {
  return family == 4 && r_bounds[2] > r_bounds[1] ? 5 : 1;
}

/** The values of the nuisance. `noise_var` and `dial` have one element in their own family, else none. */
vector nuisance_values(int family, array[] real noise_var, array[] real dial, array[] int r_bounds) {
  if (family == 1) return rep_vector(noise_var[1], 1);
  if (count_nuisance(family, r_bounds) == 1) return rep_vector(r_bounds[1], 1);
  real low = r_bounds[1] - 0.5;
  real high = r_bounds[2] + 0.5;
  return high - abs(high - low - abs(round(dial[1]) + [-2, -1, 0, 1, 2]' - low));
}

/** The distinct counts in y (column 1) and how often each occurs (column 2). */
matrix tally(int family, vector y) {
  if (family != 4) return [[0, rows(y)]];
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
  if (family == 1) return -0.5 * N * log(nuisance);
  if (K > 1) weight = log_softmax(-2 * square(round(dial[1]) + [-2, -1, 0, 1, 2]' - dial[1]));
  if (family == 4) {
    for (k in 1:K) {
      weight[k] += dot_product(counts[:, 2], lgamma(counts[:, 1] + nuisance[k])) - N * lgamma(nuisance[k]);
    }
  }
  return weight;
}

/**
 * How far the sampled intercept lies above the model's. The negative binomial samples the intercept of
 * the log mean, which is the same for every r, in place of the logit's, which has one mode for each.
 */
real intercept_gap(int family, real nuisance) {
  return family == 4 ? log(nuisance) : 0;
}

/** Each row's log likelihood at the linear predictor eta, less the terms without eta. */
vector log_lik(int family, data vector y, data vector trials, vector eta, real nuisance) {
  if (family == 1) return square(y - eta) * (-0.5 / nuisance);
  if (family == 2) return y .* eta - trials .* log1p_exp(eta);
  if (family == 3) return y .* eta - exp(eta);
  return y .* eta - (y + nuisance) .* log1p_exp(eta);
}
