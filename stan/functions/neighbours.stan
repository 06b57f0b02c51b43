/*
 * A Gaussian process by nearest neighbours (Vecchia): each of M places is conditioned on B earlier ones alone.
 * A place with fewer earlier ones has stand-ins, numbered from M + 1, which are too far away to matter.
 */

/** Each place's `members`, M at a time: every place's first neighbour or its stand-in, and so on, and last itself. */
array[] int members_of(array[,] int neighbour, int M) {
  int B = size(neighbour);
  array[(B + 1) * M] int member;
  for (b in 1:B) {
    array[M] int own = neighbour[b];
    for (i in 1:M) member[M * (b - 1) + i] = own[i] == 0 ? M + b : own[i];
  }
  for (i in 1:M) member[M * B + i] = i;
  return member;
}

/** The distances between each place's a-th and b-th members, for b < a, at (a - 1) (a - 2) / 2 + b. */
array[] vector member_distances(matrix position, array[] int member, int B) {
  int M = rows(position);
  matrix[M + B, 3] at = append_row(position, rep_matrix(1e30 * linspaced_vector(B, 1, B), 3));
  array[(B * (B + 1)) %/% 2] vector[M] apart;
  for (a in 2:(B + 1)) {
    for (b in 1:(a - 1)) {
      matrix[M, 3] gap = at[segment(member, M * (a - 1) + 1, M)] - at[segment(member, M * (b - 1) + 1, M)];
      apart[((a - 1) * (a - 2)) %/% 2 + b] = sqrt(rows_dot_self(gap));
    }
  }
  return apart;
}

/**
 * Kriging of every place from its neighbours, by a Cholesky factorisation that runs for all places at once.
 *
 * @param diagonal each place's variance, and then the stand-ins'; the spherical correlation is at unit variance
 * @return M x (B + 1): the neighbours' weights, and the variance that they leave
 */
matrix conditionals(real decay, vector diagonal, array[] int member, data array[] vector apart, int M, int B) {
  array[B + 1, B] vector[M] L;  // with the inverse of the diagonal
  array[B + 1] vector[M] result;
  for (a in 1:(B + 1)) {
    vector[M] pivot = diagonal[segment(member, M * (a - 1) + 1, M)];
    for (b in 1:(a - 1)) {
      vector[M] u = decay * apart[((a - 1) * (a - 2)) %/% 2 + b];
      vector[M] entry = spherical(u);
      for (c in 1:(b - 1)) entry -= L[a, c] .* L[b, c];
      L[a, b] = entry .* L[b, b];
      pivot -= square(L[a, b]);
    }
    if (a <= B) L[a, a] = inv_sqrt(pivot); else result[a] = pivot;
  }
  for (back in 1:B) {
    int b = B + 1 - back;
    vector[M] weight = L[B + 1, b];
    for (c in (b + 1):B) weight -= L[c, b] .* result[c];
    result[b] = weight .* L[b, b];
  }
  matrix[M, B + 1] columns;
  for (b in 1:(B + 1)) columns[:, b] = result[b];
  return columns;
}
