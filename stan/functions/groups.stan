// Groups of rows. The levels of all grouping terms are numbered through, and `group` lists each term's rows in turn.

/** The rows of the first level, then those of the second, and so on. There are n rows. */
array[] int rows_by_level(array[] int group, int n) {
  int entries = size(group);
  array[entries] int by_level = sort_indices_asc(group);
  for (e in 1:entries) by_level[e] = (by_level[e] - 1) % n + 1;
  return by_level;
}

/** The mean of x over each level's rows, or 0 if it has none. `start` cuts `by_level` into the levels. */
vector level_means(vector x, array[] int by_level, array[] int start) {
  int n = size(start) - 1;
  vector[n] sizes = fmax(to_vector(start[2:(n + 1)]) - to_vector(start[1:n]), 1);
  vector[size(by_level)] sorted = x[by_level];
  return segment_sums(sorted, start) ./ sizes;
}

/** Their values (column 1) and precisions (2), from rows that hold a value, and a and b of its variance a + b * noise. */
matrix pseudo_observations(data matrix given, real noise) {
  return append_col(given[:, 1], inv(given[:, 2] + given[:, 3] * noise));
}

/**
 * Each level's effect, followed by their log density plus the log Jacobian, less the terms in the variances alone. They
 * are partially centred: each is its mean, given a pseudo-observation and the terms before it, plus x times its sd.
 *
 * @param eta the rest of the predictor
 * @param precision each term's prior precision, or 0 for a flat prior
 * @param pseudo the result of pseudo_observations()
 * @param sizes how many rows each level has
 * @param term_start where each term's levels begin
 */
vector group_effects(vector x, vector eta, vector precision, matrix pseudo, array[] int group, array[] int by_level,
                     array[] int sizes, array[] int term_start) {
  int n = rows(eta);
  int terms = rows(precision);
  vector[rows(x)] effect = rep_vector(0, rows(x));
  vector[n] so_far = eta;
  real log_density = 0;
  for (t in 1:terms) {
    int a = term_start[t];
    int b = term_start[t + 1] - 1;
    array[b - a + 2] int own_start = starts_of(sizes[a:b]);
    vector[b - a + 1] gap = pseudo[a:b, 1] - level_means(so_far, by_level[((t - 1) * n + 1):(t * n)], own_start);
    vector[b - a + 1] variance = inv(precision[t] + pseudo[a:b, 2]);
    vector[b - a + 1] value = variance .* pseudo[a:b, 2] .* gap + sqrt(variance) .* x[a:b];
    effect[a:b] = value;
    log_density += 0.5 * (sum(log(variance)) - precision[t] * dot_self(value));
    if (t < terms) so_far += effect[group[((t - 1) * n + 1):(t * n)]];
  }
  return append_row(effect, log_density);
}

/** The sum of the effects of each of n rows' levels. */
vector row_effects(vector effect, array[] int group, int n) {
  vector[n] total = effect[group[1:n]];
  for (t in 2:(size(group) %/% n)) total += effect[group[((t - 1) * n + 1):(t * n)]];
  return total;
}
