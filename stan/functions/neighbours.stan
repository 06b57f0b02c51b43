// A spherical Gaussian process by nearest neighbours (Vecchia): each of n places is conditioned on m earlier ones alone.
// A place with fewer earlier ones is padded with dummies, numbered from n + 1, which are too far away to matter.

/** Each place's `members`, n at a time: every place's first neighbour or dummy, and so on, and last itself. */
array[] int members_of(array[,] int neighbour, int n) {
  int m = size(neighbour);
  array[(m + 1) * n] int member;
  for (q in 1:m) {
    for (j in 1:n) member[n * (q - 1) + j] = neighbour[q, j] == 0 ? n + q : neighbour[q, j];
  }
  for (j in 1:n) member[n * m + j] = j;
  return member;
}

/** The distances between each place's q-th and r-th members, for r < q, at (q - 1) (q - 2) / 2 + r. */
array[] vector member_distances(matrix position, array[] int member) {
  int n = rows(position);
  int m = size(member) %/% n - 1;
  matrix[n + m, 3] padded = append_row(position, rep_matrix(1e30 * linspaced_vector(m, 1, m), 3));
  array[(m * (m + 1)) %/% 2] vector[n] apart;
  for (q in 2:(m + 1)) {
    for (r in 1:(q - 1)) {
      matrix[n, 3] gap = padded[member[(n * (q - 1) + 1):(n * q)]] - padded[member[(n * (r - 1) + 1):(n * r)]];
      apart[((q - 1) * (q - 2)) %/% 2 + r] = sqrt(rows_dot_self(gap));
    }
  }
  return apart;
}

/**
 * Kriging of every place from its neighbours. One Cholesky factorisation runs for all places at once, so each of its
 * entries is a vector.
 *
 * @param variance each place's, and then the dummies'; the process itself has variance 1
 * @return n x (m + 1): the neighbours' weights, and the variance that they leave
 */
matrix conditionals(real decay, vector variance, array[] int member, data array[] vector apart, int n, int m) {
  array[m + 1, m] vector[n] factor;  // with the inverse of the diagonal
  array[m + 1] vector[n] result;
  for (q in 1:(m + 1)) {
    vector[n] pivot = variance[segment(member, n * (q - 1) + 1, n)];
    for (r in 1:(q - 1)) {
      vector[n] u = decay * apart[((q - 1) * (q - 2)) %/% 2 + r];
      vector[n] entry = spherical(u);
      for (t in 1:(r - 1)) entry -= factor[q, t] .* factor[r, t];
      factor[q, r] = entry .* factor[r, r];
      pivot -= square(factor[q, r]);
    }
    if (q <= m) factor[q, q] = inv_sqrt(pivot);
    else result[q] = pivot;
  }
  for (back in 1:m) {
    int r = m + 1 - back;
    vector[n] weight = factor[m + 1, r];
    for (t in (r + 1):m) weight -= factor[t, r] .* result[t];
    result[r] = weight .* factor[r, r];
  }
  matrix[n, m + 1] columns;
  for (r in 1:(m + 1)) columns[:, r] = result[r];
  return columns;
}
