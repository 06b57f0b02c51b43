// Summing out one radius. Between consecutive distances the same rows are inside, so the likelihood is constant
// there, and the integral over the radius is a sum over those intervals.

/** For each interval of positive length within the support, the position of the first sorted distance outside it. */
array[] int first_outside(vector sorted, vector support) {
  vector[rows(sorted) + 1] right = fmin(fmax(append_row(sorted, support[2]), support[1]), support[2]);
  int n = size(run_starts(right)) - 1;
  return run_starts(right)[(right[1] > support[1] ? 1 : 2):n];
}

/** The edges of the intervals that first_outside() found. */
vector interval_edges(vector sorted, array[] int beyond, vector support) {
  return append_row(fmax(append_row(0, sorted)[beyond], support[1]), support[2]);
}
