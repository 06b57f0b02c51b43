int H = 9 + 2 * nugget + levels;
int D = 2 * P + S + 1;
array[H] vector[3] priors;
for (f in 1:3) {
  priors[f] = field_var_prior[f];
  priors[3 + f] = time_decay_prior[f];
  priors[6 + f] = space_decay_prior[f];
}
for (p in 1:(2 * nugget)) priors[9 + p] = noise_var_prior[p];
if (levels) priors[H] = level_var_prior[1];
for (f in 1:3) {
  if (!is_prior(field_var_prior[f])) reject("field_var_prior is not a valid [family, a, b]");
  if (!is_prior(time_decay_prior[f])) reject("time_decay_prior is not a valid [family, a, b]");
  if (!is_prior(space_decay_prior[f])) reject("space_decay_prior is not a valid [family, a, b]");
}
for (p in 1:(2 * nugget)) if (!is_prior(noise_var_prior[p])) reject("noise_var_prior is not a valid [family, a, b]");
if (levels && !is_prior(priors[H])) reject("level_var_prior is not a valid [family, a, b]");
if (min(tail(time, M - 1) - head(time, M - 1)) <= 0) reject("time must increase");
if (max(change_weight) == 0) reject("change_weight must not be all 0");
vector[M] log_weight;
for (k in 1:M) log_weight[k] = change_weight[k] > 0 ? log(change_weight[k]) : -1e30;

// beta_before, beta_after and season, stacked, are coef_base + coef_map * standard normals.
matrix[D - 1, D - 1] coef_map = rep_matrix(0, D - 1, D - 1);
vector[D - 1] coef_base;
for (p in 1:2) {
  if (coef_centre[p, 1] != 0) reject("coef_centre must start with 0");
  matrix[P, P] uncentre = identity_matrix(P) - one_hot_vector(P, 1) * coef_centre[p]';
  coef_map[(p * P - P + 1):(p * P), (p * P - P + 1):(p * P)] = diag_post_multiply(uncentre, coef_sd[p]);
  coef_base[(p * P - P + 1):(p * P)] = uncentre * coef_mean[p];
}
for (s in 1:S) {
  coef_map[2 * P + s, 2 * P + s] = season_sd[s];
  coef_base[2 * P + s] = season_mean[s];
}

// For each period and row: the predictors of those normals and then the outcome, all divided by `scale`
real scale = sd(y);
array[2] matrix[R, D] stacked;
for (p in 1:2) {
  matrix[R, D - 1] design = rep_matrix(0, R, D - 1);
  design[:, (p * P - P + 1):(p * P)] = X;
  if (S) design[:, (2 * P + 1):(D - 1)] = X_season;
  stacked[p] = append_col(design * coef_map, y - design * coef_base) / scale;
}
array[M, N] int row_at = rep_array(0, M, N);
for (r in 1:R) {
  if (row_at[when[r], site[r]]) reject("Two rows have the same site and time");
  row_at[when[r], site[r]] = r;
}

// The log likelihood is a sum of terms: each group with its neighbours, less the neighbours alone. See change_grams()
// for what each holds. With levels, Z starts with a column for each site.
int T = 2 * J - 1;
int C = levels * K + D;
vector[T] term_sign;
array[T] matrix[K, K] apart;
array[T, 2, M] matrix[K, C] Z = rep_array(rep_array(rep_matrix(0, K, C), 2, M), T);
array[T, M] vector[K] seen = rep_array(rep_vector(0, K), T, M);
array[T, M] int missing = rep_array(0, T, M);
array[T, M, K] int unseen = rep_array(1, T, M, K);
for (j in 1:T) {
  int group = j <= J ? j : j - J + 1;
  term_sign[j] = j <= J ? 1 : -1;
  apart[j] = distance[member[group], member[group]] / distance_scale;
  for (t in 1:M) {
    for (i in 1:K) {
      int r = i <= (j <= J ? group_size[j] : Q) ? row_at[t, member[group, i]] : 0;
      if (r) {
        seen[j, t, i] = 1;
        for (p in 1:2) {
          Z[j, p, t, i, (C - D + 1):C] = stacked[p, r];
          if (levels) Z[j, p, t, i, i] = 1;
        }
      } else {
        missing[j, t] += 1;
        unseen[j, t, missing[j, t]] = i;
      }
    }
  }
}

// For the sampler: the times that each block holds, each pair of a block and a time, and whether to fold
matrix[M, G] holds;
array[M * G] int time_of;
for (g in 1:G) {
  for (k in 1:M) {
    holds[k, g] = k >= block_times[g, 1] && k <= block_times[g, 2];
    time_of[M * (g - 1) + k] = k;
  }
}
int overlap = max(holds * rep_vector(1, G)) > 1;
int alike = dot_self(fold) > 0 && squared_distance(priors[1], priors[2]) + squared_distance(priors[4], priors[5])
                                  + squared_distance(priors[7], priors[8]) == 0;
