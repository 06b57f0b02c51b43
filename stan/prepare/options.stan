// The S sticks, and the O options that the areas have in all. Areas with equally many form a group, and are consecutive.
int S = N * L;
array[N] int choices = neighbourhood_sizes(N, edges);
vector[N] linked = fmin(to_vector(choices) - 1, 1);  // 0 for an island, which could share no stick anyway
for (i in 1:N) choices[i] = choices[i] * L + 1;
int O = sum(choices);
array[N] int area = sort_indices_asc(choices);
array[N] int option_count = choices[area];
array[N + 1] int option_start = starts_of(option_count);
array[O] int option_area = area[owners(option_count)];
array[N + 1] int unsorted_start = starts_of(choices);
array[O] int option_stick = options_by_area(edges, L, unsorted_start)[runs(unsorted_start[area], option_count)];
int G = size(run_starts(option_count)) - 1;
array[G + 1] int group_start = run_starts(option_count);
array[N] int cover_count;
for (j in 1:N) cover_count[j] = option_count[j] - 1;
array[N + 1] int cover_start = starts_of(cover_count);
array[O - N] int cover_stick = option_stick[runs(option_start, cover_count)];  // without the private atoms
vector[O] option_y = y[option_area];
vector[O] option_trials = trials[option_area];
