/*
 * A state is one value of each quantity that is summed out. `joint` holds the log density of every state.
 */

/** log_sum_exp(joint), in a form that takes each exponential once. */
real log_total(matrix joint) {
  real top = max(joint);
  return top + log(sum(exp(joint - top)));
}

/** Draws one state in proportion to exp(joint). The result is 1 there and 0 elsewhere. */
matrix state_rng(matrix joint) {
  int n = rows(joint) * cols(joint);
  vector[n + 1] before = cumulative_sum(append_row(0, exp(to_vector(joint) - max(joint))));
  real point = uniform_rng(0, before[n + 1]);
  vector[n + 1] past = ceil((before - point) / (2 * before[n + 1]));
  return to_matrix(tail(past, n) - head(past, n), rows(joint), cols(joint));
}
