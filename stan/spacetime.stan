// SpaceTime: when a whole field changed.
//
//   y(s, t) = X * beta_before + U + W + noise   up to the change time
//   y(s, t) = X * beta_after  + U + V + noise   after it
//
// U, W and V are independent Gaussian processes in space and time. They and the coefficients are integrated
// out, and the change time is summed out. The coefficients and the change time are drawn in generated quantities.
functions {
  #include functions/priors.stan
  #include functions/kalman.stan

  /** Correlation at u = decay * distance: 1 exponential, 2 Matern 3/2, 3 Matern 5/2, 4 power exponential. */
  matrix space_correlation(int shape, real power, real decay, data matrix distance) {
    matrix[rows(distance), rows(distance)] u = shape == 4 ? decay ^ power * (distance .^ power) : decay * distance;
    return shape == 2 ? (1 + u) .* exp(-u) : shape == 3 ? (1 + u + square(u) / 3) .* exp(-u) : exp(-u);
  }

  /**
   * From unbounded h to field_var, time_decay, space_decay and noise_var, in that order, followed by their log
   * prior density plus the log Jacobian. The data fix each period's total field variance far better than its
   * parts, so h holds the two totals and the shared field's odds, unless a prior bounds one of the parts.
   */
  vector hyperparameters(vector h, data array[] vector priors) {
    int H = rows(h);
    int by_totals = priors[1, 1] <= 3 && priors[2, 1] <= 3 && priors[3, 1] <= 3;
    vector[H] value = exp(h);
    real log_density = 0;
    if (by_totals) {
      real F1 = value[2];
      real F2 = value[3];
      real U = 2 * F1 * F2 / (F1 + F2 + sqrt(square(F1 - F2) + 4 * F1 * F2 * exp(-2 * h[1])));
      value[1:3] = [U, F1 - U, F2 - U]';
      log_density += h[2] + h[3] - log(1 / U + 0.5 / (F1 - U) + 0.5 / (F2 - U));
    }
    for (i in 1:H) {
      if (priors[i, 1] > 3) {
        value[i] = least(priors[i]) + (most(priors[i]) - least(priors[i])) * inv_logit(h[i]);
        log_density += h[i] - 2 * log1p_exp(h[i]);
      } else if (i > 3 || !by_totals) {
        log_density += h[i];
      }
      log_density += prior_lpdf(value[i] | priors[i]);
    }
    return append_row(value, log_density);
  }

  /**
   * The log prior weights of the change times from a to b. With no change and `alike` priors, U and W can trade
   * places, and the posterior has two mirror images. So the weight is moved towards the one that `fold` points to:
   * the factors at two mirrored points average 1, and generated quantities picks either point by a coin.
   */
  vector folded(data vector log_weight, int a, int b, vector theta, int alike, data vector fold) {
    vector[b - a + 1] result = log_weight[a:b];
    if (alike && b == rows(log_weight)) {
      result[b - a + 1] += log(2) + log_inv_logit(dot_product(fold, log(theta[{1, 4, 7}] ./ theta[{2, 5, 8}])));
    }
    return result;
  }

  /**
   * The likelihood for each change time from a to b, under one set of hyperparameters.
   *
   * @param Z for each period and time: the predictors of the standardised coefficients, and the outcome
   * @param scale the outcome's scale, by which Z is divided
   * @param normals none, or standard normals to draw the standardised coefficients with
   * @return for each change time: the log likelihood, and then that draw
   */
  array[] vector change_likelihood(vector theta, int a, int b, vector normals, int shape, real power,
                                   data matrix distance, data vector time, data array[,] matrix Z,
                                   data array[] vector seen, array[] int missing, array[,] int unseen,
                                   data real scale, int nugget) {
    int N = rows(distance);
    int D = cols(Z[1, 1]);
    matrix[N, N] K_U = theta[1] / square(scale) * space_correlation(shape, power, theta[7], distance);
    matrix[N, N] K_W = theta[2] / square(scale) * space_correlation(shape, power, theta[8], distance);
    matrix[N, N] K_V = theta[3] / square(scale) * space_correlation(shape, power, theta[9], distance);
    vector[2] noise = nugget ? theta[10:11] / square(scale) : rep_vector(0, 2);
    array[b - a + 1] vector[D * D + 1] grams
        = change_grams(K_U, K_W, K_V, theta[4:6], noise, a, b, Z, seen, missing, unseen, time);
    array[b - a + 1] vector[1 + rows(normals)] result;
    for (k in a:b) {
      vector[D * D + 1] joined = grams[k - a + 1];
      matrix[D, D] gram = to_matrix(head(joined, D * D), D, D);
      // Adding the coefficients' prior and factorising integrates them out.
      matrix[D, D] C = cholesky_decompose(add_diag(symmetric(gram), 1));
      result[k - a + 1, 1] = -0.5 * (joined[D * D + 1] + square(C[D, D])) - sum(log(head(diagonal(C), D - 1)));
      if (rows(normals) > 0) {
        result[k - a + 1, 2:D] = mdivide_right_tri_low(C[D, 1:(D - 1)] + normals', C[1:(D - 1), 1:(D - 1)])';
      }
    }
    return result;
  }
}
data {
  // The panel, with one row for each observed cell
  int<lower=1> N;                               // sites
  int<lower=2> M;                               // times
  int<lower=1> R;                               // rows
  int<lower=1> P;                               // columns of X
  vector[R] y;                                  // outcome
  matrix[R, P] X;                               // predictors, with a first column of ones for an intercept
  array[R] int<lower=1, upper=N> site;          // each row's site
  array[R] int<lower=1, upper=M> when;          // each row's position in `time`
  vector[M] time;                               // the times, increasing, in your unit
  matrix<lower=0>[N, N] distance;               // between sites, in your unit
  real<lower=0> distance_scale;                 // usually max(distance)

  // The model
  int<lower=1, upper=4> correlation;            // in space: 1 exponential, 2 Matern 3/2, 3 Matern 5/2, 4 power exponential
  real<lower=0, upper=2> power;                 // of the last
  int<lower=0, upper=1> nugget;                 // 0 drops the noise

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  vector<lower=0>[M] change_weight;             // of each time being the last before the change; time M means no change
  array[2] vector[P] coef_mean;                 // normal priors of beta, before and after: means
  array[2] vector<lower=0>[P] coef_sd;          // and sds
  array[2] vector[P] coef_centre;               // zeros; or 0 and the means of X's other columns, to put beta[1]'s prior there
  array[3] vector[3] field_var_prior;           // of U, W and V, such as [3, 2, variance(y) / 4]
  array[3] vector[3] time_decay_prior;          // per unit of time
  array[3] vector[3] space_decay_prior;         // of space_decay * distance_scale
  array[2 * nugget] vector[3] noise_var_prior;  // before and after

  // Blocks of change times, each with its own map from z to the h of hyperparameters(), so that their modes
  // coincide. Any that hold each time with weight exactly once give the same posterior.
  // By hand: G = 1, times 1 to M, zeros and the identity.
  int<lower=1> G;                               // blocks
  array[G, 2] int<lower=1, upper=M> block_times;             // first and last of each
  array[G] vector[9 + 2 * nugget] block_shift;               // h at z = 0
  array[G] matrix[9 + 2 * nugget, 9 + 2 * nugget] block_scale;  // lower triangular, with a positive diagonal
  vector[3] fold;                               // weights of log(U / W) in variance, time decay and space decay; see
                                                // folded(). Any give the same posterior, and zeros turn it off.
                                                // By hand: [4, 0, 0].
}
transformed data {
  int H = 9 + 2 * nugget;
  int D = 2 * P + 1;
  array[H] vector[3] priors;
  for (f in 1:3) {
    priors[f] = field_var_prior[f];
    priors[3 + f] = time_decay_prior[f];
    priors[6 + f] = space_decay_prior[f];
  }
  for (p in 1:(2 * nugget)) priors[9 + p] = noise_var_prior[p];
  int alike = dot_self(fold) > 0 && squared_distance(priors[1], priors[2]) + squared_distance(priors[4], priors[5])
                                    + squared_distance(priors[7], priors[8]) == 0;
  matrix[N, N] scaled_distance = distance / distance_scale;
  vector[M] log_weight;
  for (k in 1:M) log_weight[k] = change_weight[k] > 0 ? log(change_weight[k]) : -1e30;

  // beta = coef_base + coef_map * standard normals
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
    matrix[R, D] stacked = append_col(
        p == 1 ? append_col(X * coef_map[p], rep_matrix(0, R, P)) : append_col(rep_matrix(0, R, P), X * coef_map[p]),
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
}
parameters {
  vector[H] z;
}
model {
  vector[G] by_block;
  for (g in 1:G) {
    int a = block_times[g, 1];
    int b = block_times[g, 2];
    vector[H + 1] theta = hyperparameters(block_shift[g] + block_scale[g] * z, priors);
    array[b - a + 1] vector[1] given = change_likelihood(theta, a, b, rep_vector(0, 0), correlation, power, scaled_distance,
                                                         time, Z, seen, missing, unseen, scale, nugget);
    by_block[g] = log_sum_exp(to_vector(given[:, 1]) + folded(log_weight, a, b, theta, alike, fold)) + theta[H + 1]
                  + sum(log(diagonal(block_scale[g])));
  }
  target += log_sum_exp(by_block);
}
generated quantities {
  vector[P] beta_before;                 // coefficients of X up to the change
  vector[P] beta_after;                  // and after it
  int change_index;                      // the position of change_time in `time`; M means no change
  real change_time;                      // the last time before the change, in your unit
  vector[M] change_probability;          // of each time, given this draw; its mean over draws is the posterior
  vector[3] field_var;                   // the variances of U (shared), W (before) and V (after)
  vector[3] time_decay;                  // their decays, per unit of time
  vector[3] space_decay;                 // their decays, per unit of distance
  vector[2 * nugget] noise_var;          // the noise variance before and after
  {
    vector[2 * P] normals = to_vector(normal_rng(rep_vector(0, 2 * P), 1));
    vector[M] joint = rep_vector(negative_infinity(), M);
    array[M] vector[H + 2 * P] values = rep_array(rep_vector(0, H + 2 * P), M);
    for (g in 1:G) {
      int a = block_times[g, 1];
      int b = block_times[g, 2];
      vector[H + 1] theta = hyperparameters(block_shift[g] + block_scale[g] * z, priors);
      array[b - a + 1] vector[D] given = change_likelihood(theta, a, b, normals, correlation, power, scaled_distance,
                                                           time, Z, seen, missing, unseen, scale, nugget);
      joint[a:b] = to_vector(given[:, 1]) + folded(log_weight, a, b, theta, alike, fold) + theta[H + 1]
                   + sum(log(diagonal(block_scale[g])));
      for (k in a:b) values[k] = append_row(theta[1:H], given[k - a + 1, 2:D]);
    }
    change_probability = softmax(joint);
    int drawn_index = categorical_rng(change_probability);
    vector[H + 2 * P] drawn = values[drawn_index];
    int heads = bernoulli_rng(0.5);
    if (alike && drawn_index == M && heads) drawn[1:9] = values[M, {2, 1, 3, 5, 4, 6, 8, 7, 9}];
    change_index = drawn_index;
    change_time = time[drawn_index];
    field_var = drawn[1:3];
    time_decay = drawn[4:6];
    space_decay = drawn[7:9] / distance_scale;
    if (nugget) noise_var = drawn[10:11];
    beta_before = coef_base[1] + coef_map[1] * segment(drawn, H + 1, P);
    beta_after = coef_base[2] + coef_map[2] * tail(drawn, P);
  }
}
