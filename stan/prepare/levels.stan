// The S pairs of a location and a source, the L levels (one a location unless a radius is summed out), and the
// cells: the pairs of a level and a row
int S = sum(reach);
array[M + 1] int pair_start = starts_of(reach);
array[S] int pair_home = owners(reach);
if (S > 1 && min(tail(pair_distance, S - 1) - head(pair_distance, S - 1)
                 + max(pair_distance) * (to_vector(pair_home[2:S]) - to_vector(pair_home[1:(S - 1)]))) < 0) {
  reject("pair_distance must increase within each location");
}
array[M] int row_count = rep_array(0, M);
for (i in 1:N) row_count[location[i]] += 1;
array[M + 1] int row_start = starts_of(row_count);
array[M] int level_count;
for (j in 1:M) level_count[j] = summed ? reach[j] + 1 : 1;
int L = sum(level_count);
array[M + 1] int level_start = starts_of(level_count);
array[L] int home = owners(level_count);
matrix[L, 2] size_and_sum = append_col(to_vector(row_count), segment_sums(y_sorted, row_start))[home];
int has_cells = family == BINOMIAL() || family == NEGATIVE_BINOMIAL();
array[has_cells ? L : 0] int cell_count = row_count[home[1:(has_cells ? L : 0)]];
array[size(cell_count) + 1] int cell_start = starts_of(cell_count);
array[sum(cell_count)] int cell_level = owners(cell_count);
array[sum(cell_count)] int cell_row = runs(row_start[home], cell_count);

// A pair takes its location from one level to the next. That gives the intervals of a single radius...
array[M] int step_count = summed ? reach : rep_array(0, M);
array[M] int second_level;
for (j in 1:M) second_level[j] = level_start[j] + 1;
array[summed ? S : 0] int from_level = runs(level_start, step_count);
array[summed ? S : 0] int to_level = runs(second_level, step_count);
vector[L] counted = rep_vector(0, L);  // each level's exposure
if (summed) {
  vector[S + 1] before = cumulative_sum(append_row(0, pair_weight));
  counted[to_level] = tail(before, S) - before[pair_start[pair_home]];
} else {
  vector[S] inside;
  for (s in 1:S) inside[s] = pair_distance[s] <= radius_bounds[2];
  counted = segment_sums(pair_weight .* inside, pair_start);
}
array[by_interval ? S : 0] int nearest_first = sort_indices_asc(head(pair_distance, by_interval ? S : 0));
vector[size(nearest_first)] d = pair_distance[nearest_first];
vector[2] span = by_interval ? support : [0, 1]';
#include prepare/intervals.stan

// ...and the ends of each level on the probit scale of a spatial one.
vector[L] low = rep_vector(-30, L);
vector[L] high = rep_vector(30, L);
if (by_level) {
  low[to_level] = probit_scale(pair_distance, radius_bounds);
  high[from_level] = low[to_level];
}
// A level between tied sources, or below the least radius, cannot occur.
vector[L] possible = -1e30 * (1 - fmin(ceil(high - low), 1));
vector[L] level_width = fmax(high - low, 1e-100);
