/*
 * Kernel stick-breaking on a map, truncated to L sticks for each area. Stick s = (j - 1) L + l has its knot at
 * area j, and covers j and its neighbours. An area's `options` are the sticks that cover it, and last a private atom.
 */

/** Whether a pair of areas is listed twice, in either order, or an area is paired with itself. */
int has_repeats(int N, array[,] int edges) {
  int E = size(edges);
  vector[E] key;
  int found = 0;
  for (e in 1:E) {
    key[e] = 1.0 * N * min(edges[e, 1], edges[e, 2]) + max(edges[e, 1], edges[e, 2]);
    if (edges[e, 1] == edges[e, 2]) found = 1;
  }
  key = sort_asc(key);
  for (e in 2:E) {
    if (key[e] == key[e - 1]) found = 1;
  }
  return found;
}

/** How many areas each area's sticks cover. */
array[] int neighbourhood_sizes(int N, array[,] int edges) {
  array[N] int sizes = rep_array(1, N);
  for (e in 1:size(edges)) {
    for (side in 1:2) sizes[edges[e, side]] += 1;
  }
  return sizes;
}

/** The sticks over each area, its own first, and then its private atom. Area i's options begin at start[i]. */
array[] int options_by_area(array[,] int edges, int L, array[] int start) {
  int N = size(start) - 1;
  array[start[N + 1] - 1] int stick;
  array[N] int free = start[1:N];
  for (e in 1:(N + size(edges))) {
    for (side in 1:(e > N ? 2 : 1)) {
      int i = e > N ? edges[e - N, side] : e;
      int j = e > N ? edges[e - N, 3 - side] : e;
      for (l in 1:L) stick[free[i] + l - 1] = (j - 1) * L + l;
      free[i] += L;
    }
  }
  for (i in 1:N) stick[free[i]] = N * L + i;
  return stick;
}

/** Where each run of equal values begins, and last one past the end. */
array[] int run_starts(array[] int x) {
  array[size(x) + 1] int start = rep_array(size(x) + 1, size(x) + 1);
  int n = 0;
  for (i in 1:size(x)) {
    if (i == 1 || x[i] != x[max(i - 1, 1)]) {
      n += 1;
      start[n] = i;
    }
  }
  return start[1:(n + 1)];
}

/**
 * Log probability of each option, area by area, for m areas that each have n sticks over them. A stick wins with V times
 * the chance that the others pass, and another comes first with probability logistic(difference in arrival / softness).
 * The results are scaled to share out 1 - prod(1 - V), and the rest goes to the private atom.
 *
 * @param hazard each stick's -log(1 - V)
 * @param speed exp(-arrival / softness)
 * @param passing speed times 1 - V
 * @param claim V / (1 - V / 2), which undoes counting a stick among the others
 * @param over the n sticks over each area in turn
 */
vector option_log_weights(vector hazard, vector speed, vector passing, vector claim, array[] int over, int n, int m) {
  matrix[m, n] own = to_matrix(speed[over], n, m)';
  matrix[m, n] passed = to_matrix(passing[over], n, m)';
  matrix[m, n] wins = to_matrix(claim[over], n, m)';
  for (r in 1:n) wins = wins .* ((own + rep_matrix(passed[:, r], n)) ./ (own + rep_matrix(own[:, r], n)));
  vector[m] none = to_matrix(hazard[over], n, m)' * rep_vector(-1, n);
  vector[m] scale = -expm1(none) ./ (wins * rep_vector(1, n));
  return to_vector(append_col(log(wins .* rep_matrix(scale, n) + 1e-300), none)');
}
