// Exposure to many sources. The pairs of a location and a source are listed by location, and then by distance.

/** Whether the distances increase within each location. `home` is each pair's location. */
int is_nearest_first(vector distance, array[] int home) {
  int n = rows(distance);
  vector[n] key = distance + (2 * max(distance) + 1) * to_vector(home);  // a gap between locations, which rounding cannot close
  return n < 2 || min(tail(key, n - 1) - head(key, n - 1)) >= 0;
}

/** Each location's total weight of sources within one radius. */
vector count_within(real radius, vector distance, vector weight, array[] int pair_start) {
  vector[rows(distance)] is_beyond = ceil(fmin(fmax(distance - radius, 0), 1));  // stanli 0.24: a loop loads slowly
  return segment_sums(weight .* (1 - is_beyond), pair_start);
}

/** The same when each location has its radius, and sources count by the spherical curve. */
vector spherical_exposure(vector radius, data vector distance, data vector weight, array[] int home, array[] int pair_start) {
  vector[rows(radius)] positive = radius + 1e-100;
  vector[rows(distance)] u = distance ./ positive[home];
  return segment_sums(weight .* spherical(u), pair_start);
}

/** What exposure adds to the predictor. For counts it is at most 300, so that their mean is finite. */
vector capped(int family, vector shift) {
  // stanli 0.24: abs() is faster than fmin(shift, 300)
  return family == GAUSSIAN() ? shift : family == BINOMIAL() ? shift : 0.5 * (shift + 300 - abs(shift - 300));
}
