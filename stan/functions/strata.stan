// Strata whose levels are removed: Poisson counts given each stratum's total, which covers a matched set with one case,
// and a Gaussian outcome less each stratum's mean. The rows are sorted by stratum.

/**
 * For n rows, the row that is 1, 2, 4... steps away in the same stratum, or n + 1 if there is none.
 *
 * @param direction -1 for earlier rows, or 1 for later ones
 * @param doublings how many such steps; 2 to this power is at least the size of every stratum
 */
array[] int stratum_jumps(array[] int stratum, int direction, int doublings) {
  int n = size(stratum);
  array[doublings * n] int jump = rep_array(n + 1, doublings * n);
  int steps = direction;
  for (d in 1:doublings) {
    for (i in max(1, 1 - steps):min(n, n - steps)) {
      if (stratum[i + steps] == stratum[i]) jump[(d - 1) * n + i] = i + steps;
    }
    steps *= 2;
  }
  return jump;
}

/** Running totals within strata, by doubling. One running total over all rows would lose small strata to rounding. */
vector stratum_totals(vector x, array[] int jump) {
  int n = rows(x);
  vector[n] total = x;
  for (d in 1:(size(jump) %/% n)) total += append_row(total, 0)[jump[((d - 1) * n + 1):(d * n)]];
  return total;
}

/**
 * The predictor with each stratum's level at its best value. log_lik() of that is the conditional log likelihood, up to
 * a constant and, for a Gaussian outcome, log(noise_var) / 2 for each stratum.
 *
 * @param start where each stratum's rows begin
 * @param later stratum_jumps() to later rows
 */
vector with_best_levels(int family, data vector y, vector eta, array[] int stratum, array[] int start, array[] int later) {
  int n = size(start) - 1;
  vector[n] sizes = to_vector(start[2:(n + 1)]) - to_vector(start[1:n]);
  vector[n] outcomes = segment_sums(y, start);
  vector[rows(y)] centred = eta - (segment_sums(eta, start) ./ sizes)[stratum];
  vector[n] level;
  if (family == GAUSSIAN()) {
    level = outcomes ./ sizes;
  } else {
    vector[rows(y)] odds = exp(centred);
    level = log(outcomes ./ stratum_totals(odds, later)[start[1:n]]);
  }
  return centred + level[stratum];
}

/**
 * What each row adds to the conditional log likelihood as its predictor rises by `shift`, when the earlier rows of its
 * stratum have done so already.
 *
 * @param eta the result of with_best_levels()
 * @param totals for each row, the size of its stratum (column 1) and the sum of its outcomes (2)
 */
vector conditional_gains(int family, data vector y, vector eta, real nuisance, vector shift, data matrix totals,
                         array[] int earlier, array[] int later) {
  int n = rows(y);
  vector[n] gain;
  if (family == GAUSSIAN()) {
    vector[n] half = 0.5 * shift;
    gain = shift .* (y - eta - half + (stratum_totals(shift, earlier) - half) ./ totals[:, 1]) / nuisance;
  } else {
    vector[n] shifted = exp(eta + shift);
    vector[n] unshifted = exp(eta);
    vector[n + 1] inside = append_row(stratum_totals(shifted, earlier), 0);
    vector[n + 1] outside = append_row(stratum_totals(unshifted, later), 0);
    gain = y .* shift - totals[:, 2] .* log((head(inside, n) + outside[later[1:n]]) ./ (inside[earlier[1:n]] + head(outside, n)));
  }
  return gain;
}
