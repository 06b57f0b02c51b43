// Ragged data. A `start` array cuts a vector into segments: segment j runs from start[j] to start[j + 1] - 1.

/** How often each of 1 to n occurs. */
array[] int count_each(array[] int values, int n) {
  array[n] int count = rep_array(0, n);
  int length = size(values);
  for (i in 1:length) count[values[i]] += 1;
  return count;
}

/** The starts of consecutive segments of these sizes. */
array[] int starts_of(array[] int sizes) {
  int n = size(sizes);
  array[n + 1] int start;
  start[1] = 1;
  for (j in 1:n) start[j + 1] = start[j] + sizes[j];
  return start;
}

/** For each element of such segments, the segment that holds it. */
array[] int owners(array[] int sizes) {
  int n = size(sizes);
  array[sum(sizes)] int owner;
  int filled = 0;
  for (j in 1:n) {
    for (i in 1:sizes[j]) owner[filled + i] = j;
    filled += sizes[j];
  }
  return owner;
}

/** The runs first[j], first[j] + 1, ... of length sizes[j], one after another. */
array[] int runs(array[] int first, array[] int sizes) {
  int n = size(sizes);
  array[sum(sizes)] int index;
  int filled = 0;
  for (j in 1:n) {
    for (i in 1:sizes[j]) index[filled + i] = first[j] + i - 1;
    filled += sizes[j];
  }
  return index;
}

/** For each of the `positions`, the sum of the elements before it. */
vector running_total(vector x, array[] int positions) {
  return cumulative_sum(append_row(0, x))[positions];
}

/** The sum of each segment. */
vector segment_sums(vector x, array[] int start) {
  vector[size(start)] before = running_total(x, start);
  return tail(before, size(start) - 1) - head(before, size(start) - 1);
}

/** The log of the sum of exponentials of each segment. */
vector segment_log_sums(vector x, array[] int start) {
  int n = size(start) - 1;
  vector[n] total;
  for (j in 1:n) total[j] = log_sum_exp(x[start[j]:(start[j + 1] - 1)]);
  return total;
}
