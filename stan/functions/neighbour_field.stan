// Sampling a field by nearest neighbours. Its kriging weights are found once, on a grid of decays, and interpolated.

/** The m neighbours of the first place, then those of the second, and so on. */
array[] int parents_of(array[] int member, int n) {
  int m = size(member) %/% n - 1;
  array[m * n] int parent;
  for (j in 1:n) {
    for (q in 1:m) parent[m * (j - 1) + q] = member[n * (q - 1) + j];
  }
  return parent;
}

/** A column for each decay: the weights of the parents, and then the log of the variance that each place has left. */
matrix kriging_table(vector decays, array[] int member, data array[] vector apart) {
  int n = rows(apart[1]);
  int m = size(member) %/% n - 1;
  matrix[(m + 1) * n, rows(decays)] table;
  for (t in 1:rows(decays)) {
    matrix[n, m + 1] found = conditionals(decays[t], rep_vector(1 + 1e-8, n + m), member, apart, n, m);
    table[:, t] = append_row(to_vector(found[:, 1:m]'), log(found[:, m + 1]));
  }
  return table;
}

/** Weights that interpolate smoothly at x between the points of an evenly spaced grid. */
vector grid_weights(real x, data vector grid) {
  return softmax(-2 * square((x - grid) / (grid[2] - grid[1])));
}

/**
 * The field at each place, followed by its log density plus the log Jacobian. It is partially centred: each value is
 * its mean, given its parents and a pseudo-observation, plus x times its sd given those.
 *
 * @param kriging a column of kriging_table()
 * @param wave_start cuts the places into runs that do not depend on one another, and so are found together
 */
vector neighbour_field(vector x, vector kriging, real variance, vector pseudo_value, vector pseudo_precision,
                       array[] int parent, array[] int wave_start) {
  int n = rows(x);
  int m = size(parent) %/% n;
  matrix[m, n] weight = to_matrix(head(kriging, m * n), m, n);
  vector[n] left_out = variance * exp(tail(kriging, n));
  vector[n] shrinkage = inv(1 + left_out .* pseudo_precision);
  vector[n] innovation = (1 - shrinkage) .* pseudo_value + sqrt(left_out .* shrinkage) .* x;
  vector[n + m] value = rep_vector(0, n + m);
  for (v in 1:(size(wave_start) - 1)) {
    int a = wave_start[v];
    int b = wave_start[v + 1] - 1;
    matrix[m, b - a + 1] earlier = to_matrix(value[parent[(m * (a - 1) + 1):(m * b)]], m, b - a + 1);
    value[a:b] = innovation[a:b] + shrinkage[a:b] .* columns_dot_product(weight[:, a:b], earlier)';
  }
  vector[n] residual = head(value, n) - columns_dot_product(weight, to_matrix(value[parent], m, n))';
  return append_row(head(value, n), 0.5 * sum(log(shrinkage) - square(residual) ./ left_out));
}
