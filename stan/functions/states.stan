// A state is one value of each quantity that is summed out. `joint` holds the log density of every state.

/** log_sum_exp(joint). */
real log_total(matrix joint) {
  real top = max(joint);
  return top + log(sum(exp(joint - top)));  // stanli 0.24: twice as fast as log_sum_exp()
}

/** Draws one state in proportion to exp(joint). The result is 1 there and 0 elsewhere. */
matrix state_rng(matrix joint) {
  int n = rows(joint) * cols(joint);  // stanli 0.24: a drawn index, as from categorical_rng(), slows its whole block
  vector[n + 1] before = cumulative_sum(append_row(0, exp(to_vector(joint) - max(joint))));
  real point = uniform_rng(0, before[n + 1]);
  vector[n + 1] is_past = ceil((before - point) / (2 * before[n + 1]));
  return to_matrix(tail(is_past, n) - head(is_past, n), rows(joint), cols(joint));
}
