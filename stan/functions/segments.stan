/*
 * Ragged data. A `start` array cuts a vector into segments: segment j runs from start[j] to start[j + 1] - 1.
 */

/** The starts of consecutive segments of these sizes. */
array[] int starts_of(array[] int sizes) {
  array[size(sizes) + 1] int start;
  start[1] = 1;
  for (j in 1:size(sizes)) start[j + 1] = start[j] + sizes[j];
  return start;
}

/** For each element of such segments, the segment that holds it. */
array[] int owners(array[] int sizes) {
  array[sum(sizes)] int owner;
  int n = 0;
  for (j in 1:size(sizes)) {
    for (i in 1:sizes[j]) owner[n + i] = j;
    n += sizes[j];
  }
  return owner;
}

/** The runs first[j], first[j] + 1, ... of length sizes[j], one after another. */
array[] int runs(array[] int first, array[] int sizes) {
  array[sum(sizes)] int index;
  int n = 0;
  for (j in 1:size(sizes)) {
    for (i in 1:sizes[j]) index[n + i] = first[j] + i - 1;
    n += sizes[j];
  }
  return index;
}

/** The sum of each segment. */
vector segment_sums(vector x, array[] int start) {
  vector[size(start)] before = cumulative_sum(append_row(0, x))[start];
  return tail(before, size(start) - 1) - head(before, size(start) - 1);
}

/** The log of the sum of exponentials of each segment. */
vector segment_log_sums(vector x, array[] int start) {
  vector[size(start) - 1] total;
  for (j in 1:rows(total)) total[j] = log_sum_exp(x[start[j]:(start[j + 1] - 1)]);
  return total;
}
