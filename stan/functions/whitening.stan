// Generalised least squares with a regressor k that grows with the radius: the kernel at the units inside, and 0 beyond.
// The units' inverse covariance is a dense `precision`, or the cross product of a sparse whitening matrix. That has a
// row for each unit, whose entries lie at the unit's members. They are stored member by member, as in members_of().

/** k' * precision * k in each interval, given half_precision: the lower triangle, doubled off the diagonal. */
vector running_quadratic(matrix half_precision, data vector exposure, array[] int beyond) {
  return running_total(exposure .* (half_precision * exposure), beyond);
}

/** The whitening matrix's entries, from the result of conditionals() and each unit's conditional inverse sd. */
vector whitening_entries(matrix kriging, vector inverse_sd, array[] int entry_unit) {
  return append_row(-to_vector(kriging[:, 1:(cols(kriging) - 1)]), rep_vector(1, rows(kriging))) .* inverse_sd[entry_unit];
}

/** The whitening matrix, which has n rows, times a vector that is given at each entry's member. */
vector whiten(vector entry, data vector at_member, int n) {
  return to_matrix(entry .* at_member, n, rows(entry) %/% n) * rep_vector(1, rows(entry) %/% n);
}

/** How much the square of each column's sum grows as its terms are added, from the top down. */
matrix growth_of_squares(matrix terms) {
  int n = rows(terms);
  matrix[n, n] twice_earlier = rep_matrix(0, n, n);
  for (q in 1:n) twice_earlier[q, 1:q] = append_col(rep_row_vector(2, q - 1), 1);
  return terms .* (twice_earlier * terms);
}

/** The log Bayes factor of an effect x with a normal prior, whose log likelihood is score x - information x^2 / 2. */
vector effect_gain(vector score, vector information, real mu, real sigma) {
  return 0.5 * (square(score + mu / square(sigma)) ./ (information + inv_square(sigma)) - square(mu / sigma)
                - log1p(information * square(sigma)));
}
