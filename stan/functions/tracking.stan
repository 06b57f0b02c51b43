// For the sampler: an auxiliary variable that tracks a radius which is summed out, so that the background can follow the
// radius too. It is normal about the radius's `score`, which is any increasing function, best the normal score under the
// posterior. It integrates to 1 for each radius, so the posterior is unchanged.
real TRACKING_SD() { return 0.25; }

/** The tracker's mean (column 1) and sd (2) in each interval, from the scores of the sorted distances. */
matrix interval_scores(vector sorted_score, array[] int beyond) {
  vector[rows(sorted_score)] clipped = fmin(fmax(sorted_score, -3), 3);
  vector[size(beyond)] low = append_row(-3, clipped)[beyond];
  vector[size(beyond)] high = append_row(clipped, 3)[beyond];
  return append_col(0.5 * (low + high), sqrt(square(TRACKING_SD()) + square(0.25 * (high - low))));
}

/** Its log density in each interval, given the result of interval_scores(). */
vector tracker_log_density(real tracker, data matrix scores) {
  return -0.5 * square((tracker - scores[:, 1]) ./ scores[:, 2]) - log(scores[:, 2] * sqrt(2 * pi()));
}

/** Roughly, the chance that a distance with each score is inside, given the tracker. */
vector chance_inside(real tracker, data vector score) {
  return inv_logit((tracker - score) * (PROBIT_TO_LOGIT() / TRACKING_SD()));
}
