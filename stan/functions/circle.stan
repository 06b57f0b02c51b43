/*
 * A Gaussian process on the circle with correlation exp(-decay * arc), carried by knots. Angles are in
 * radians. The knots and their antipodes are the `nodes`. Between two consecutive nodes, kriging from all
 * the knots is an interpolation of the kriged values at those two, so any number of angles costs O(1) each.
 */

/** Degrees to radians in [0, 2 pi). */
vector to_radians(vector degrees) {
  return (degrees - 360 * floor(degrees / 360)) * pi() / 180;
}

/** The shorter arcs between two sets of angles. */
matrix arcs(vector a, vector b) {
  return pi() - abs(pi() - abs(rep_matrix(a, rows(b)) - rep_matrix(b', rows(a))));
}

/** The knots and their antipodes in increasing order, without repeats. */
vector circle_nodes(vector knot_degrees) {
  vector[2 * rows(knot_degrees)] both = sort_asc(to_radians(append_row(knot_degrees, knot_degrees + 180)));
  vector[rows(both)] step_to_next = append_row(tail(both, rows(both) - 1), both[1] + 2 * pi()) - both;
  vector[rows(both)] node;
  int H = 0;
  for (i in 1:rows(both)) {
    if (step_to_next[i] > 1e-9) {
      H += 1;
      node[H] = both[i];
    }
  }
  return node[1:H];
}

/** The node at or before each angle. An angle before the first node follows the last. */
array[] int node_before(vector angle, vector node) {
  array[rows(angle)] int before;
  for (i in 1:rows(angle)) {
    int below = rank(append_row(angle[i] + 1e-12, node), 1);
    before[i] = below == 0 ? rows(node) : below;
  }
  return before;
}

/**
 * Kriging of a process of unit variance.
 *
 * @param eta its values at the J knots, in any scale
 * @param L the Cholesky factor of the knots' correlation
 * @param knot_node_arc J x H
 * @param knot_at_node for each node, the knot that lies on it; used when every node is a knot (H = J)
 * @param next for each node, the one after it
 * @param gap for each node, the arc to the next
 * @param before the node before each of the N angles
 * @param past the arc from that node to the angle
 * @return N x 2: the kriged value, and the variance that the knots leave out
 */
matrix krige_circle(real decay, vector eta, matrix L, data matrix knot_node_arc, array[] int knot_at_node,
                    array[] int next, data vector gap, array[] int before, data vector past) {
  int J = rows(eta);
  int H = rows(gap);
  int N = rows(past);
  vector[H] across = exp(-decay * gap);
  vector[H] reach = inv(1 - square(across));
  vector[N] e1 = exp(-decay * past);
  vector[N] e2 = exp(-decay * (gap[before] - past));
  vector[N] free1 = 1 - square(e1);
  vector[N] free2 = (1 - square(e2)) .* reach[before];
  vector[N] w1 = e1 .* free2;                   // sinh(decay (gap - past)) / sinh(decay gap)
  vector[N] w2 = e2 .* free1 .* reach[before];  // sinh(decay past) / sinh(decay gap)
  vector[N] left_out = free1 .* free2;
  vector[H] at_node;
  if (H == J) {
    at_node = eta[knot_at_node];
  } else {
    matrix[H, J] loading = mdivide_left_tri_low(L, exp(-decay * knot_node_arc))';
    vector[H] own = 1 - rows_dot_self(loading);
    vector[H] shared = across - rows_dot_product(loading, loading[next]);
    at_node = loading * mdivide_left_tri_low(L, eta);
    left_out += square(w1) .* own[before] + 2 * w1 .* w2 .* shared[before] + square(w2) .* own[next][before];
  }
  vector[H] at_next = at_node[next];
  return append_col(w1 .* at_node[before] + w2 .* at_next[before], left_out);
}
