/** The log likelihood with one source's radius in each of some intervals. The rows are sorted by distance, and their
    predictor is eta outside and eta + effect * exposure inside. Each interval adds the gains of a few more rows. */
vector source_log_lik(int family, data vector y, data vector trials, vector eta, real nuisance, real effect,
                      data vector exposure, array[] int beyond) {
  int n = max(beyond[size(beyond)] - 1, 1);  // later rows are outside throughout
  vector[rows(y)] outside = log_lik(family, y, trials, eta, nuisance);
  vector[n] gain = log_lik(family, y[1:n], trials[1:n], eta[1:n] + effect * exposure[1:n], nuisance) - outside[1:n];
  return cumulative_sum(append_row(sum(outside), gain))[beyond];
}
