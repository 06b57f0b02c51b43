/** Where each run of tied values begins in a sorted vector, and last one past its end. */
array[] int run_starts(vector sorted) {
  int n = rows(sorted);  // stanli 0.24: rows() and size() copy their argument, so no long loop calls them
  array[n + 1] int start = append_array({1}, rep_array(2, n));
  int run = 1;
  for (i in 2:n) {
    if (sorted[i] > sorted[i - 1]) run += 1;
    start[run + 1] = i + 1;
  }
  return start[1:(run + 1)];
}
