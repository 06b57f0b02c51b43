// One radius for all locations. As it passes a pair, that pair's location moves up a level.

/** The total gain in each interval. `leaving` is levels_before() for the pairs in order of distance. */
vector interval_gains(vector level_gain, array[] int leaving, array[] int beyond) {
  int n = rows(level_gain) - 1;
  return running_total((tail(level_gain, n) - head(level_gain, n))[leaving], beyond);
}

/**
 * A Gaussian outcome's total gain, times the noise variance, is a sum of products: each effect times 1, times each of
 * beta, and times each effect. This gives their multipliers, with a row for each interval and the effects innermost.
 *
 * @param columns the outcome less its offset, and then X
 * @param exposed each level's exposure times its covariates of the effect
 */
matrix gain_multipliers(matrix columns, matrix exposed, array[] int row_start, array[] int home, array[] int leaving,
                        array[] int beyond) {
  int effects = cols(exposed);
  vector[size(home)] row_count = segment_sums(rep_vector(1, rows(columns)), row_start)[home];
  matrix[size(beyond), effects * (cols(columns) + effects)] result;
  for (f in 1:(cols(columns) + effects)) {
    vector[size(home)] partner = f > cols(columns) ? -0.5 * row_count .* exposed[:, f - cols(columns)]
                                 : (f == 1 ? 1 : -1) * segment_sums(columns[:, f], row_start)[home];
    for (e in 1:effects) result[:, effects * (f - 1) + e] = interval_gains(exposed[:, e] .* partner, leaving, beyond);
  }
  return result;
}

/** The products that gain_multipliers() multiply, over the noise variance. */
vector gain_products(vector beta, vector effect, real noise_var) {
  return to_vector(effect / noise_var * append_row(1, append_row(beta, effect))');
}
