// SpaceTime for monitoring networks: spacetime.stan, with a lasting level for each site and a season.
//
//   y(s, t) = X * beta_before + X_season * season + level[s] + U + W + noise   up to the change time
//   y(s, t) = X * beta_after  + X_season * season + level[s] + U + V + noise   after it
//
// X_season may also hold any other term whose coefficient does not change, such as a trend or the weather.
// The levels are independent normals, and are integrated out. With more than one group of sites the likelihood is an
// approximation, whose cost is linear in the sites: each group depends on the earlier ones only through Q of their sites.
functions {
  #include functions/priors.stan
  #include functions/transforms.stan
  #include functions/segments.stan
  #include functions/correlations.stan
  #include functions/hyperparameters.stan
  #include functions/fold.stan
  #include functions/grams.stan
  #include functions/kalman.stan
  #include functions/site_levels.stan
}
data {
  #include data/panel.stan

  // What both periods share
  int<lower=0, upper=1> levels;                 // 1 gives each site a level
  array[levels] vector[3] level_var_prior;      // of their variance
  int<lower=0> S;                               // columns of the season, and then of other unchanging terms
  matrix[R, S] X_season;                        // such as a cosine and a sine of time
  vector[S] season_mean;                        // normal priors of their coefficients: means
  vector<lower=0>[S] season_sd;                 // and sds

  // Groups of sites. For the exact likelihood: J = 1, K = N, Q = 1, the sites 1 to N, and a size of N.
  int<lower=1> J;                               // groups
  int<lower=1, upper=N> K;                      // the most sites in one, neighbours included
  int<lower=1, upper=K> Q;                      // neighbours of each but the first
  array[J, K] int<lower=1, upper=N> member;     // its neighbours, then its sites, then any others to fill the row
  array[J] int<lower=Q, upper=K> group_size;    // its neighbours and sites

  // For the sampler: blocks of change times, each with its own map from z to the x of hyperparameters(), so that their
  // modes coincide. Blocks may overlap. Any that together hold every time with weight give the same posterior, and a
  // time that is in none has probability 0. By hand: G = 1, times 1 to M, zeros and the identity.
  int<lower=1> G;                                  // blocks
  array[G, 2] int<lower=1, upper=M> block_times;   // first and last of each
  array[G] vector[9 + 2 * nugget + levels] block_shift;   // x at z = 0
  array[G] matrix[9 + 2 * nugget + levels, 9 + 2 * nugget + levels] block_scale;   // lower triangular, positive diagonal
  vector[3] fold;                                  // weights of log(U / W) in variance, time decay and space decay; see
                                                   // log_fold(). Any give the same posterior, and zeros turn it off.
                                                   // By hand: [4, 0, 0].
}
transformed data {
  if (!are_priors(field_var_prior)) reject("field_var_prior is not a valid [family, a, b]");
  if (!are_priors(time_decay_prior)) reject("time_decay_prior is not a valid [family, a, b]");
  if (!are_priors(space_decay_prior)) reject("space_decay_prior is not a valid [family, a, b]");
  if (!are_priors(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (!are_priors(level_var_prior)) reject("level_var_prior is not a valid [family, a, b]");
  if (min(tail(time, M - 1) - head(time, M - 1)) <= 0) reject("time must increase");
  if (max(change_weight) == 0) reject("change_weight must not be all 0");
  vector[M] log_weight = fmax(log(change_weight), -1e30);
  int H = 9 + 2 * nugget + levels;  // hyperparameters
  array[H] vector[3] priors;
  for (f in 1:3) {
    priors[f] = field_var_prior[f];
    priors[3 + f] = time_decay_prior[f];
    priors[6 + f] = space_decay_prior[f];
  }
  for (period in 1:(2 * nugget)) priors[9 + period] = noise_var_prior[period];
  if (levels) priors[H] = level_var_prior[1];

  // beta_before, beta_after and season, stacked, are coef_base + coef_map * standard normals. For each period, `columns`
  // holds the rows' predictors of those normals and then their outcome, all divided by y_scale.
  int D = 2 * P + S + 1;  // such columns
  matrix[D - 1, D - 1] coef_map = rep_matrix(0, D - 1, D - 1);
  vector[D - 1] coef_base = rep_vector(0, D - 1);
  for (s in 1:S) {
    coef_map[2 * P + s, 2 * P + s] = season_sd[s];
    coef_base[2 * P + s] = season_mean[s];
  }
  real y_scale = sd(y);
  array[2] matrix[R, D] columns;
  for (period in 1:2) {
    int from = (period - 1) * P + 1;
    int to = period * P;
    coef_map[from:to, from:to] = diag_post_multiply(uncentring(coef_centre[period]), coef_sd[period]);
    coef_base[from:to] = uncentring(coef_centre[period]) * coef_mean[period];
    matrix[R, D - 1] design = rep_matrix(0, R, D - 1);
    design[:, from:to] = X;
    if (S > 0) design[:, (2 * P + 1):(D - 1)] = X_season;
    columns[period] = append_col(design * coef_map, y - design * coef_base) / y_scale;
  }

  array[M, N] int row_at = rep_array(0, M, N);
  for (r in 1:R) {
    if (row_at[when[r], site[r]]) reject("Two rows have the same site and time");
    row_at[when[r], site[r]] = r;
  }

  // The log likelihood is a sum of terms: each group with its neighbours, less the neighbours alone. Each has the
  // arguments of change_grams(). With levels, its panel starts with a column for each site.
  int T = 2 * J - 1;  // terms
  int C = levels * K + D;  // columns of a panel
  vector[T] term_sign;
  array[T] matrix[K, K] apart;
  array[T, 2, M] matrix[K, C] panel = rep_array(rep_array(rep_matrix(0, K, C), 2, M), T);
  array[T, M] int missing = rep_array(0, T, M);
  array[T, M, K] int unseen = rep_array(1, T, M, K);
  for (term in 1:T) {
    int group = term <= J ? term : term - J + 1;
    int used = term <= J ? group_size[group] : Q;
    term_sign[term] = term <= J ? 1 : -1;
    apart[term] = distance[member[group], member[group]] / distance_scale;
    for (t in 1:M) {
      for (i in 1:K) {
        int r = i <= used ? row_at[t, member[group, i]] : 0;
        if (r > 0) {
          for (period in 1:2) {
            panel[term, period, t, i, (C - D + 1):C] = columns[period, r];
            if (levels) panel[term, period, t, i, i] = 1;
          }
        } else {
          missing[term, t] += 1;
          unseen[term, t, missing[term, t]] = i;
        }
      }
    }
  }

  // For the sampler. A state is a block and a change time that it holds. Block g's start at state_start[g].
  matrix[M, G] holds;
  array[G] int block_size;
  for (g in 1:G) {
    for (t in 1:M) holds[t, g] = t >= block_times[g, 1] && t <= block_times[g, 2];
    block_size[g] = block_times[g, 2] - block_times[g, 1] + 1;
  }
  int E = sum(block_size);  // states
  array[G + 1] int state_start = starts_of(block_size);
  array[E] int state_block = owners(block_size);
  array[E] int state_time = runs(block_times[:, 1], block_size);
  int has_overlap = max(holds * rep_vector(1, G)) > 1;
  int is_folded = dot_self(fold) > 0 && is_symmetric(priors);
}
parameters {
  vector[H] z;  // the hyperparameters, unbounded and before a block's shift and scale
}
model {
  #include likelihood/spacetime_network.stan
  target += log_sum_exp(joint);
}
generated quantities {
  vector[P] beta_before;                 // coefficients of X up to the change
  vector[P] beta_after;                  // coefficients of X after the change
  int change_index;                      // the position of change_time in `time`; the last means no change
  real change_time;                      // the last time before the change, in your unit
  vector[M] change_probability;          // that each time is the last before the change, given this draw; its mean over draws is the posterior
  vector[3] field_var;                   // the variances of U (shared), W (before) and V (after)
  vector[3] time_decay;                  // the fields' decays, per unit of time
  vector[3] space_decay;                 // the fields' decays, per unit of distance
  vector[2 * nugget] noise_var;          // the noise variance before and after
  vector[levels] level_var;              // the variance of the sites' levels
  vector[S] season;                      // the coefficients of X_season, which both periods share
  real log_density;                      // the model block's, for a sampler that runs only this block
  {
    #include likelihood/spacetime_network.stan
    log_density = log_sum_exp(joint);
    vector[E] chance = softmax(joint);
    change_probability = rep_vector(0, M);
    for (g in 1:G) change_probability[block_times[g, 1]:block_times[g, 2]] += segment(chance, state_start[g], block_size[g]);

    // stanli 0.24: a drawn index may only pick from finished values, so every state gets its own.
    row_vector[D - 1] normals = to_row_vector(normal_rng(rep_vector(0, D - 1), 1));
    array[E] vector[H + D - 1] by_state;
    for (e in 1:E) by_state[e] = append_row(block_theta[state_block[e]], coefficients_from(factor[e], normals));
    int state = categorical_rng(chance);
    int drawn_time = state_time[state];
    vector[H + D - 1] drawn = by_state[state];
    vector[H] theta = head(drawn, H);
    vector[H] mirror_image = mirrored(theta);
    int heads = bernoulli_rng(0.5);
    if (is_folded && drawn_time == M && heads) theta = mirror_image;
    vector[D - 1] coef = coef_base + coef_map * tail(drawn, D - 1);

    change_index = drawn_time;
    change_time = time[drawn_time];
    beta_before = head(coef, P);
    beta_after = segment(coef, P + 1, P);
    field_var = field_var_of(theta);
    time_decay = time_decay_of(theta);
    space_decay = space_decay_of(theta) / distance_scale;
    if (nugget) noise_var = noise_var_of(theta);
    if (levels) level_var[1] = level_var_of(theta);
    if (S > 0) season = tail(coef, S);
  }
}
