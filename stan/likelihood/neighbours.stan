// `field` and its `field_log_density`, Jacobian included, a wave at a time. Each value is its mean given its
// neighbours and its hint, plus field_x times the sd given those.
real spacing = log_decay_grid[2] - log_decay_grid[1];
vector[(B + 1) * M] found = kriging * softmax(-2 * square((log(scaled_decay[1]) - log_decay_grid) / spacing));
matrix[B, M] weight = to_matrix(head(found, B * M), B, M);
vector[M] left = spatial_var[1] * exp(tail(found, M));
vector[M] kept = inv(1 + left .* hint_precision);
vector[M] own = (1 - kept) .* hint + sqrt(left .* kept) .* field_x;
vector[M + B] value = rep_vector(0, M + B);
for (v in 1:V) {
  int a = wave_start[v];
  int b = wave_start[v + 1] - 1;
  matrix[B, b - a + 1] earlier = to_matrix(value[parent[(B * (a - 1) + 1):(B * b)]], B, b - a + 1);
  value[a:b] = own[a:b] + kept[a:b] .* columns_dot_product(weight[:, a:b], earlier)';
}
vector[M] surprise = head(value, M) - columns_dot_product(weight, to_matrix(value[parent], B, M))';
field_log_density = 0.5 * sum(log(kept) - square(surprise) ./ left);
field = value[place];
