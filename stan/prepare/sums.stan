// A Gaussian outcome's gain in an interval of a single radius is linear in F products of coefficients: each effect times
// 1, beta (less beta_start, which keeps the digits) and each effect. If those are few, their multipliers are `summed_up`.
int F = D * (1 + P + D);
int by_sums = by_interval && family == GAUSSIAN() && F <= 30;
vector[P] beta_start = head(block_shift[1], P);
matrix[by_sums ? C : 0, F] summed_up;
if (by_sums) {
  matrix[N, 1 + P] by_row = append_col(y_sorted - offsets_sorted - X_sorted * beta_start, -X_sorted);
  for (f in 1:(1 + P + D)) {
    vector[L] partner = f <= 1 + P ? segment_sums(by_row[:, f], row_start)[home]
                                   : -0.5 * size_and_sum[:, 1] .* counted .* Z[home, f - 1 - P];
    for (e in 1:D) {
      vector[L] part = counted .* Z[home, e] .* partner;
      summed_up[:, D * (f - 1) + e] = running_total(part[to_level[nearest_first]] - part[from_level[nearest_first]], beyond);
    }
  }
}
