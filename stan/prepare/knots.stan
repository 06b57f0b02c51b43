// The knots' distances without repeats, and where among them each entry of knot_distance is
vector[(J * (J + 1)) %/% 2] knot_gap;
array[J * J] int knot_entry;
for (a in 1:J) {
  for (b in 1:a) {
    int n = (a * (a - 1)) %/% 2 + b;
    if (abs(knot_distance[a, b] - knot_distance[b, a]) > 1e-6 * field_scale) reject("knot_distance must be symmetric");
    knot_gap[n] = knot_distance[a, b];
    knot_entry[a + J * (b - 1)] = n;
    knot_entry[b + J * (a - 1)] = n;
  }
}
array[Q * Q, M] int knot_pair = knot_pairs(nearest, M, J);
