// The S sticks, their C covers, and the rivals of each
int S = N * L;
array[N] int cover_count = neighbourhood_sizes(N, edges);
array[N] int option_count;
for (i in 1:N) {
  cover_count[i] *= L;
  option_count[i] = cover_count[i] + 1;
}
int C = sum(cover_count);
vector[N] linked = fmin(to_vector(cover_count) - L, 1);  // 0 for an island, which could share no stick anyway
array[N + 1] int start = starts_of(cover_count);
array[C] int area_of = owners(cover_count);
array[C] int stick = covering_sticks(edges, L, start);
array[C + 1] int entry_start = starts_of(cover_count[area_of]);
array[3, entry_start[C + 1] - 1] int rivals = rival_pairs(stick, start, area_of, entry_start, S);
array[entry_start[C + 1] - 1] int pair = rivals[1];
array[max(pair)] int own = rivals[2, 1:max(pair)];
array[max(pair)] int rival = rivals[3, 1:max(pair)];

// Options by area, from the covers followed by the private atoms, which are numbered S + 1 to S + N
array[N + 1] int option_start = starts_of(option_count);
array[C + N] int option_area = owners(option_count);
array[C + N] int option_order;
for (c in 1:C) option_order[c + area_of[c] - 1] = c;
for (i in 1:N) option_order[option_start[i + 1] - 1] = C + i;
array[C + N] int option_stick = append_array(stick, linspaced_int_array(N, S + 1, S + N))[option_order];
vector[C + N] option_y = y[option_area];
vector[C + N] option_trials = trials[option_area];
