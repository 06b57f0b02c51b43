// Kernel stick-breaking on a map, cut to `depth` sticks for each area. Stick (j - 1) depth + l has its knot at area j,
// and covers j and its neighbours. An area's `options` are the sticks that cover it, and last a private atom.

/** Whether a pair of the n areas is listed twice, in either order, or an area is paired with itself. */
int has_repeats(array[,] int edges, int n) {
  int pairs = size(edges);
  vector[pairs] key;
  int found = 0;
  for (e in 1:pairs) {
    key[e] = 1.0 * n * min(edges[e, 1], edges[e, 2]) + max(edges[e, 1], edges[e, 2]);
    if (edges[e, 1] == edges[e, 2]) found = 1;
  }
  return found || (pairs > 0 && size(run_starts(sort_asc(key))) <= pairs);
}

/** How many options each of the n areas has. */
array[] int count_options(array[,] int edges, int n, int depth) {
  int pairs = size(edges);
  array[n] int count = rep_array(depth + 1, n);
  for (e in 1:pairs) {
    for (side in 1:2) count[edges[e, side]] += depth;
  }
  return count;
}

/** The options of each area in turn: its own sticks, its neighbours', and its private atom, numbered after all sticks. */
array[] int options_by_area(array[,] int edges, int n, int depth) {
  int pairs = size(edges);
  array[n + 1] int start = starts_of(count_options(edges, n, depth));
  array[start[n + 1] - 1] int stick;
  array[n] int filled = rep_array(depth, n);
  for (i in 1:n) {
    for (l in 1:depth) stick[start[i] + l - 1] = (i - 1) * depth + l;
    stick[start[i + 1] - 1] = n * depth + i;
  }
  for (e in 1:pairs) {
    for (side in 1:2) {
      int i = edges[e, side];
      for (l in 1:depth) stick[start[i] + filled[i] + l - 1] = (edges[e, 3 - side] - 1) * depth + l;
      filled[i] += depth;
    }
  }
  return stick;
}

/**
 * Log probability of each option, area by area. A stick of length v wins with v times the chance that the others pass,
 * and another comes first with probability logistic(difference in arrival / softness). The results are scaled to share
 * out 1 - prod(1 - v), and the rest goes to the private atom.
 *
 * @param hazard each stick's -log(1 - v)
 * @param speed exp(-arrival / softness)
 * @param cover, cover_start the sticks over each area, and where each area's begin
 * @param group_start cuts the areas into runs that have equally many sticks, and so are found together
 */
vector option_log_priors(vector hazard, vector speed, array[] int cover, array[] int cover_start, array[] int group_start) {
  vector[rows(hazard)] passing = speed .* exp(-hazard);
  vector[rows(hazard)] claim = 2 * tanh(hazard / 2);  // v / (1 - v / 2), which undoes counting a stick among the others
  vector[size(cover) + size(cover_start) - 1] result;
  for (g in 1:(size(group_start) - 1)) {
    int a = group_start[g];
    int b = group_start[g + 1];
    int sticks = cover_start[a + 1] - cover_start[a];
    array[sticks * (b - a)] int over = cover[cover_start[a]:(cover_start[b] - 1)];
    matrix[b - a, sticks] speeds = to_matrix(speed[over], sticks, b - a)';
    matrix[b - a, sticks] passed = to_matrix(passing[over], sticks, b - a)';
    matrix[b - a, sticks] wins = to_matrix(claim[over], sticks, b - a)';
    for (rival in 1:sticks) {
      wins = wins .* ((speeds + rep_matrix(passed[:, rival], sticks)) ./ (speeds + rep_matrix(speeds[:, rival], sticks)));
    }
    vector[b - a] log_none = to_matrix(hazard[over], sticks, b - a)' * rep_vector(-1, sticks);
    vector[b - a] scale = -expm1(log_none) ./ (wins * rep_vector(1, sticks));
    result[(cover_start[a] + a - 1):(cover_start[b] + b - 2)]
        = to_vector(append_col(log(wins .* rep_matrix(scale, sticks) + 1e-300), log_none)');
  }
  return result;
}
