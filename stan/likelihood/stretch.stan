// by_interval: the log density jointly with stretch c's candidate and each of its intervals, at the nuisance's k-th value
int g = stretch_block[c];
int a = fewest[c];
int b = most_inside[c];
array[max(b, 1)] int near = segment(order, N * (stretch_candidate[c] - 1) + 1, max(b, 1));
vector[max(b, 1)] gain;
if (kernel == STEP_KERNEL()) {
  gain = step_gain[g, k][near];
} else {
  vector[max(b, 1)] exposure = kernel_at(kernel, distances[stretch_candidate[c], near] / distance_scale);
  gain = log_lik(family, y[near], trials[near], eta[g, k][near] + coef[g, P + 1] * exposure, nuisance[k]) - outside[g, k][near];
}
vector[b - a + 1] by_interval = cumulative_sum(append_row(0, gain))[(a + 1):(b + 1)] + log_priors[c, (a + 1):(b + 1)]
                                + none_inside[g, k];
