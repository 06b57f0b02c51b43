// beta = coef_base + coef_map * standard normals. For each period and time, Z holds the predictors of those normals
// and then the outcome, all divided by `scale`.
real scale = sd(y);
array[2] matrix[P, P] coef_map;
array[2] vector[P] coef_base;
array[2, M] matrix[N, D] Z = rep_array(rep_matrix(0, N, D), 2, M);
array[M] vector[N] seen = rep_array(rep_vector(0, N), M);
array[M] int missing = rep_array(0, M);
array[M, N] int unseen = rep_array(1, M, N);
for (p in 1:2) {
  if (coef_centre[p, 1] != 0) reject("coef_centre must start with 0");
  matrix[P, P] uncentre = identity_matrix(P) - one_hot_vector(P, 1) * coef_centre[p]';
  coef_map[p] = diag_post_multiply(uncentre, coef_sd[p]);
  coef_base[p] = uncentre * coef_mean[p];
  int is_before = p == 1;
  matrix[R, D] stacked = append_col(
      is_before ? append_col(X * coef_map[p], rep_matrix(0, R, P)) : append_col(rep_matrix(0, R, P), X * coef_map[p]),
      y - X * coef_base[p]) / scale;
  for (r in 1:R) Z[p, when[r], site[r]] = stacked[r];
}
for (r in 1:R) seen[when[r], site[r]] = 1;
for (t in 1:M) {
  for (n in 1:N) {
    if (seen[t, n] == 0) {
      missing[t] += 1;
      unseen[t, missing[t]] = n;
    }
  }
}
if (N * M - sum(missing) < R) reject("Two rows have the same site and time");
