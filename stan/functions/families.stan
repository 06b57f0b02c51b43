// Outcome families. A family's `nuisance` is the Gaussian's noise variance or the negative binomial's dispersion r.
int GAUSSIAN() { return 1; }
int BINOMIAL() { return 2; }           // logit link; Bernoulli is one trial
int POISSON() { return 3; }            // log link
int NEGATIVE_BINOMIAL() { return 4; }  // logit link: the mean is r * exp(predictor)

/** Whether the family can give this outcome. Only the binomial has trials. */
int suits_family(int family, data vector y, data vector trials) {
  return (family == GAUSSIAN() || min(y) >= 0) && (family == BINOMIAL() ? min(trials - y) >= 0 : max(trials) <= 1);
}

/** Each row's log likelihood at the linear predictor eta, less the terms without eta. */
vector log_lik(int family, data vector y, data vector trials, vector eta, real nuisance) {
  if (family == GAUSSIAN()) return square(y - eta) * (-0.5 / nuisance);
  if (family == BINOMIAL()) return y .* eta - trials .* log1p_exp(eta);
  if (family == POISSON()) return y .* eta - exp(eta);
  return y .* eta - (y + nuisance) .* log1p_exp(eta);
}

/** The negative binomial's distinct counts (column 1) and how often each occurs (2). Others need only the rows. */
matrix tally(int family, data vector y) {
  if (family != NEGATIVE_BINOMIAL()) return [[0, rows(y)]];
  vector[rows(y)] sorted = sort_asc(y);
  int n = size(run_starts(sorted)) - 1;
  array[n + 1] int start = run_starts(sorted);
  return append_col(sorted[start[1:n]], to_vector(start[2:(n + 1)]) - to_vector(start[1:n]));
}
