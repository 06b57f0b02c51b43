// Each place's kriging weights and the log of the variance that they leave, at each decay of the grid
int has_field = M > 0;
array[V + 1] int wave_start = starts_of(wave_size);
array[B * M] int parent;
matrix[(B + 1) * M, T] kriging;
if (has_field) {
  array[(B + 1) * M] int member = members_of(neighbour, M);
  array[(B * (B + 1)) %/% 2] vector[M] apart = member_distances(position, member, B);
  for (i in 1:M) for (b in 1:B) parent[B * (i - 1) + b] = member[M * (b - 1) + i];
  for (t in 1:T) {
    matrix[M, B + 1] found = conditionals(exp(log_decay_grid[t]) / field_scale, rep_vector(1 + 1e-8, M + B), member,
                                          apart, M, B);
    kriging[:, t] = append_row(to_vector(found[:, 1:B]'), log(found[:, B + 1]));
  }
}
