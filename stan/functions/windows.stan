// Summing out when an effect is there: in a window of consecutive times, which starts after the first. For an onset it
// runs to the last time. For an episode it holds at most `longest` times, and `longest` is 0 for an onset.

/**
 * For each count and then each time: the position, among the rows in order of time and then of distance, of that time's
 * first row that is outside.
 *
 * @param when each row's time, in order of distance
 * @param beyond increasing positions in that order: the first row outside, in each interval of the radius
 */
array[] int first_outside_by_time(array[] int when, array[] int beyond, int times) {
  int n = size(beyond);
  array[times + 1] int next = starts_of(count_each(when, times));
  array[n * times] int outside;
  int passed = 0;
  for (c in 1:n) {
    for (i in (passed + 1):(beyond[c] - 1)) next[when[i]] += 1;
    passed = beyond[c] - 1;
    for (t in 1:times) outside[(c - 1) * times + t] = next[t];
  }
  return outside;
}

/** A row for each interval and a column for each time: the total gain of that time's rows that are inside. */
matrix gains_by_time(vector gain, array[] int outside, array[] int time_start) {
  int times = size(time_start) - 1;
  int n = size(outside) %/% times;
  vector[rows(gain) + 1] before = cumulative_sum(append_row(0, gain));
  return (to_matrix(before[outside], times, n) - rep_matrix(before[time_start[1:times]], n))';
}

/** log(exp(a) + exp(b)). stanli 0.24: log_sum_exp() of two vectors takes nearly twice as long. */
vector log_add(vector a, vector b) {
  return a + log1p_exp(b - a);
}

/**
 * For each row of gains by time, the log of the sum over windows of exp(their total gain). With total[t] the gain up to
 * time t, that of a window is total[its last] - total[the one before its first]. An episode's starts are summed in runs of
 * `longest`, forwards and backwards, since the difference of two long sums would cancel.
 */
vector window_log_sums(matrix gain, int longest) {
  int n = rows(gain);
  int starts = cols(gain) - 1;
  int run = longest > 0 ? longest : starts;
  array[starts + 1] vector[n] total;
  total[1] = gain[:, 1];
  for (t in 1:starts) total[t + 1] = total[t] + gain[:, t + 1];
  array[starts] vector[n] forwards;
  for (t in 1:starts) {
    if ((t - 1) % run == 0) forwards[t] = -total[t];
    else forwards[t] = log_add(forwards[t - 1], -total[t]);
  }
  vector[n] result = total[starts + 1] + forwards[starts];
  if (longest > 0) {
    array[starts] vector[n] backwards;
    for (back in 1:starts) {
      int t = starts + 1 - back;
      if (t % run == 0 || t == starts) backwards[t] = -total[t];
      else backwards[t] = log_add(backwards[t + 1], -total[t]);
    }
    for (t in 1:starts) {
      vector[n] ending = forwards[t];
      if (t > run && t % run > 0) ending = log_add(ending, backwards[t - run + 1]);
      if (t == 1) result = total[2] + ending;
      else result = log_add(result, total[t + 1] + ending);
    }
  }
  return result;
}

/** By first time (rows) and last (columns): 0 for a window, and -1e30 for a pair that is none. */
matrix window_mask(int times, int longest) {
  matrix[times, times] mask = rep_matrix(-1e30, times, times);
  for (t in 2:times) {
    for (last in (longest > 0 ? t : times):(longest > 0 ? min(t + longest - 1, times) : times)) mask[t, last] = 0;
  }
  return mask;
}
