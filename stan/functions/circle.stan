// A Gaussian process on the circle with correlation exp(-decay * arc), carried by knots. Angles are in radians. The
// knots and their antipodes are the `nodes`. Between two consecutive nodes, kriging from all the knots is an
// interpolation of the kriged values at those two, so any number of angles costs O(1) each.

/** Degrees to radians in [0, 2 pi). */
vector to_radians(vector degrees) {
  return (degrees - 360 * floor(degrees / 360)) * pi() / 180;
}

/** The shorter arcs between two sets of angles. */
matrix arcs(vector from, vector to) {
  return pi() - abs(pi() - abs(rep_matrix(from, rows(to)) - rep_matrix(to', rows(from))));
}

/** The arc from each of some increasing angles to the next. */
vector arcs_to_next(vector angle) {
  return append_row(tail(angle, rows(angle) - 1), angle[1] + 2 * pi()) - angle;
}

/** The knots and their antipodes in increasing order, without repeats. */
vector circle_nodes(vector knot_degrees) {
  vector[2 * rows(knot_degrees)] both = sort_asc(to_radians(append_row(knot_degrees, knot_degrees + 180)));
  vector[rows(both)] gap = arcs_to_next(both);
  vector[rows(both)] node;
  int n = 0;
  for (h in 1:rows(both)) {
    if (gap[h] > 1e-9) {
      n += 1;
      node[n] = both[h];
    }
  }
  return node[1:n];
}

/** The node at or before each angle. An angle before the first node follows the last. */
array[] int node_before(vector angle, vector node) {
  int n = rows(angle);
  array[n] int before;
  for (i in 1:n) {
    int below = rank(append_row(angle[i] + 1e-12, node), 1);
    before[i] = below == 0 ? rows(node) : below;
  }
  return before;
}

/**
 * Each angle's kriged value (column 1), and the share of the variance that the knots leave out (2).
 *
 * @param at_knots the process there, in any scale
 * @param factor the Cholesky factor of the knots' correlation
 * @param knot_node_arc from each knot to each node
 * @param node_knot the knot nearest each node
 * @param gap the arc from each node to the next
 * @param before, past the node before each angle, and the arc from it
 */
matrix krige_circle(real decay, vector at_knots, matrix factor, data matrix knot_node_arc, array[] int node_knot,
                    data vector gap, array[] int before, data vector past) {
  int nodes = rows(gap);
  int n = rows(past);
  array[nodes] int next = append_array(linspaced_int_array(nodes - 1, 2, nodes), {1});
  vector[nodes] across = exp(-decay * gap);
  vector[nodes] inflation = inv(1 - square(across));
  vector[n] with_before = exp(-decay * past);
  vector[n] with_next = exp(-decay * (gap[before] - past));
  vector[n] free_of_before = 1 - square(with_before);
  vector[n] free_of_next = (1 - square(with_next)) .* inflation[before];
  vector[n] weight_before = with_before .* free_of_next;                     // sinh(decay (gap - past)) / sinh(decay gap)
  vector[n] weight_next = with_next .* free_of_before .* inflation[before];  // sinh(decay past) / sinh(decay gap)
  vector[n] left_out = free_of_before .* free_of_next;
  vector[nodes] at_node;
  if (nodes == rows(at_knots)) {
    at_node = at_knots[node_knot];
  } else {  // some nodes are not knots, and are kriged themselves, with an error
    matrix[nodes, rows(at_knots)] loading = mdivide_left_tri_low(factor, exp(-decay * knot_node_arc))';
    vector[nodes] error_var = 1 - rows_dot_self(loading);
    vector[nodes] error_cov = across - rows_dot_product(loading, loading[next]);
    at_node = loading * mdivide_left_tri_low(factor, at_knots);
    left_out += square(weight_before) .* error_var[before] + 2 * weight_before .* weight_next .* error_cov[before]
                + square(weight_next) .* error_var[next][before];
  }
  vector[nodes] at_next = at_node[next];
  return append_col(weight_before .* at_node[before] + weight_next .* at_next[before], left_out);
}
