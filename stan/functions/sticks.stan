/*
 * Kernel stick-breaking on a map, truncated to L sticks for each area. Stick s = (j - 1) L + l has its knot at
 * area j, and covers j and its neighbours. A `cover` is one stick over one area; an area's covers are consecutive.
 */

/** How many areas each area's sticks cover. */
array[] int neighbourhood_sizes(int N, array[,] int edges) {
  array[N] int sizes = rep_array(1, N);
  for (e in 1:size(edges)) {
    for (side in 1:2) sizes[edges[e, side]] += 1;
  }
  return sizes;
}

/** The stick of each cover. An area's own sticks come first. */
array[] int covering_sticks(array[,] int edges, int L, array[] int start) {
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
  return stick;
}

/**
 * A stick's rivals are the sticks over any area that it covers. This lists them for each cover in turn, its
 * own stick included, as a matrix of ones with a row for each cover.
 *
 * @return three rows: each entry's number among the distinct ordered pairs; and, for each of those, the stick and its rival
 */
array[,] int rival_pairs(array[] int stick, array[] int start, array[] int area_of, array[] int entry_start, int S) {
  int total = entry_start[size(entry_start)] - 1;
  array[total] int pair;
  array[total] int own = rep_array(0, total);
  array[total] int rival = rep_array(0, total);
  array[S] int latest = rep_array(0, S);  // the last pair that had this rival
  int n = 0;
  for (c in sort_indices_asc(stick)) {
    int first = start[area_of[c]];
    for (k in 0:(start[area_of[c] + 1] - first - 1)) {
      int r = stick[first + k];
      if (latest[r] == 0 || own[max(latest[r], 1)] != stick[c]) {
        n += 1;
        own[n] = stick[c];
        rival[n] = r;
        latest[r] = n;
      }
      pair[entry_start[c] + k] = latest[r];
    }
  }
  return {pair, own, rival};
}

/**
 * Log probability that each cover's area uses that stick, and then that each area uses none of its sticks.
 * A stick wins with V times the chance that its rivals pass, and a rival comes first with probability
 * logistic(difference in arrival / softness). The results are scaled to share out 1 - prod(1 - V).
 *
 * @param hazard each stick's -log(1 - V)
 * @param arrival each stick's arrival time, divided by the softness
 */
vector stick_log_weights(vector hazard, vector arrival, array[] int stick, array[] int start, array[] int area_of,
                         array[] int pair, array[] int own, array[] int rival, array[] int entry_start) {
  vector[rows(hazard)] pass = exp(-hazard);
  vector[rows(hazard)] clock = exp(arrival);
  vector[size(own)] mine = clock[own];
  vector[size(own)] theirs = clock[rival];
  vector[size(own)] log_pass = log((theirs + mine .* pass[rival]) ./ (theirs + mine));
  // A stick is listed as its own rival, which the second term undoes.
  vector[size(stick)] weight = (log1m_exp(-hazard) - log(0.5 + 0.5 * pass))[stick]
                               + segment_sums(log_pass[pair], entry_start);
  vector[size(start) - 1] none = -segment_sums(hazard[stick], start);
  return append_row(weight + (log1m_exp(none) - segment_log_sums(weight, start))[area_of], none);
}
