/** From a gram of sites + n columns, that of the last n. The first mark the sites, whose levels are integrated out. */
vector without_levels(vector gram, real level_var, int sites, int n) {
  int all = sites + n;
  matrix[all, all] products = to_matrix(head(gram, all * all), all, all);
  matrix[sites, sites] among_sites = block(products, 1, 1, sites, sites);
  matrix[sites, sites] factor = cholesky_decompose(add_diag(symmetric(among_sites), 1 / level_var));
  matrix[sites, n] link = mdivide_left_tri_low(factor, block(products, 1, sites + 1, sites, n));
  return append_row(to_vector(block(products, sites + 1, sites + 1, n, n) - link' * link),
                    gram[all * all + 1] + 2 * sum(log(diagonal(factor))) + sites * log(level_var));
}
