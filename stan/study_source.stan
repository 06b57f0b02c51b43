// A study of one source, which is one of S candidates.
//
//   predictor[i] = offsets[i] + X[i] * beta + groups + field + stratum's level
//                  + (near + effect * active[i]) * shape(distances[s][i])
//   shape(d) = kernel(d) * (d <= radius)  with a sharp edge, or  2^-((d / radius)^steepness)  if it fades
//   active[i] = after[i],  or whether when[i] is in an unknown window of times
//
// The candidate, the kind of shape, a sharp edge's radius and the window are summed out in the model block, and drawn in
// generated quantities. The radius and steepness of an effect that fades are sampled.
functions {
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
  #include functions/kernels.stan
  #include functions/fading.stan
  #include functions/radius.stan
  #include functions/intervals.stan
  #include functions/states.stan
  #include functions/segments.stan
  #include functions/spherical.stan
  #include functions/transforms.stan
  #include functions/neighbours.stan
  #include functions/neighbour_field.stan
  #include functions/groups.stan
  #include functions/logistic.stan
  #include functions/tracking.stan
  #include functions/strata.stan
  #include functions/windows.stan
}
data {
  #include data/parts.stan

  #include data/outcome.stan

  // The source
  int<lower=1> S;                               // candidates; 1 for a known source
  array[S] vector<lower=0>[N] distances;        // from each row to each, in your unit
  vector<lower=0>[S] candidate_weight;          // their prior weights
  array[S] vector<lower=0>[2] radius_bounds;    // each one's least and greatest radius
  int<lower=1, upper=3> kernel;                 // within a sharp edge: 1 step, 2 exp(-d), 3 exp(-d^2), at d = distance / distance_scale
  real<lower=0> distance_scale;                 // usually the largest distance
  real<lower=0, upper=1> fading_probability;    // the prior probability that the effect fades, and has no sharp edge

  // When the effect is there
  int<lower=1, upper=2> D;                      // 2 adds `near`, a difference near the source at all times
  vector[N] after;                              // multiplies the effect: 0 before and 1 after; otherwise ones
  int<lower=0> W;                               // times, if the window is unknown; otherwise 0
  array[W > 0 ? N : 0] int<lower=1, upper=W> when;  // each row's
  int<lower=0, upper=max(W - 1, 0)> longest;    // the most times in an episode; 0 if the effect lasts to the end

  // Strata whose levels are removed, in the Gaussian or Poisson family. Matched sets take the Poisson.
  int<lower=0> R;                               // strata; 0 for none
  array[R > 0 ? N : 0] int<lower=1, upper=R> stratum;  // each row's

  #include data/background.stan

  #include data/priors.stan
  vector[P + D] coef_mean;                      // normal priors of beta, the effect and any `near`: means
  vector<lower=0>[P + D] coef_sd;               // and sds
  vector[P + D] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] radius_prior;                       // cut off at radius_bounds; [5, 0, 1] and a beta are stretched over them
  vector[2] steepness_prior;                    // the mean and sd of the log steepness

  // For the sampler: blocks, each for one candidate and one kind of shape, and with its own map from z, so that their modes
  // coincide. Those with a sharp edge cut the candidate's radii into stretches, and those that fade share them out by
  // overlapping windows. Any choice gives the same posterior.
  int<lower=1> G;                               // blocks
  array[G] int<lower=1, upper=S> block_candidate;  // each one's candidate
  array[G] int<lower=0, upper=1> block_fades;   // 1 if its effect fades
  array[G] vector<lower=0>[2] block_bounds;     // its stretch; if it fades, the candidate's bounds
  matrix[G, 3] block_window;                    // if it fades: the log weight, mean and sd of a normal in the radius's logit
  int<lower=P + D, upper=P + D + 2> Q;          // the length of z: P + D, and 2 more if the effect may fade, or else 1 with a background
  array[G] vector[Q] block_shift;               // at z = 0: the coefficients, the radius's logit or its tracker, and log steepness
  array[G] matrix[Q, Q] block_scale;            // lower triangular, with a positive diagonal
  array[A + U > 0 ? G : 0] vector[N] block_score;  // of each row's distance, as in tracking.stan; zeros will do
  array[G] int<lower=0, upper=1> block_follows; // 1 if the background follows the tracker
  array[A + U > 0 && W > 0 ? G : 0] vector[W] block_active;  // the chance that each time is in the window; zeros will do
}
transformed data {
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (sum(parts) > 0) reject("parts asks for one that this version lacks");
  if (max(candidate_weight) == 0) reject("candidate_weight must not be all 0");
  int may_fade = fading_probability > 0;
  if (Q != P + D + (may_fade ? 2 : A + U > 0)) reject("Q does not suit fading_probability and the background");
  if (steepness_prior[2] <= 0) reject("steepness_prior needs a positive sd");
  if (R > 0 && !has_noise && family != POISSON()) reject("strata need the Gaussian or Poisson family");
  if (W > 0 && (R > 0 || may_fade)) reject("an unknown window needs a sharp edge, and any strata must be sampled");
  if (W > 0 && min(after) < 1) reject("after must be all 1 with an unknown window");
  vector[P + D] to_intercept = append_row(intercept, rep_vector(0, D));

  // The background: each level's and each place's rows, and the field's kriging weights
  int has_field = U > 0;
  int has_background = has_field || A > 0;
  int random_terms = A - ends_in_strata;
  int levels = sum(group_levels);
  int random_levels = sum(head(group_levels, random_terms));
  for (a in 1:random_terms) if (!is_prior(group_var_prior[a])) reject("group_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
  array[A + 1] int term_start = starts_of(group_levels);
  array[levels] int group_size = count_each(group, levels);
  array[A * N] int by_level = rows_by_level(group, N);
  array[size(row_place)] int by_place = sort_indices_asc(row_place);
  array[U + 1] int place_start = starts_of(count_each(row_place, U));
  array[V + 1] int wave_start = starts_of(wave_size);
  array[B * U] int parent;
  matrix[(B + 1) * U, T] kriging;
  if (has_field) {
    array[(B + 1) * U] int member = members_of(neighbour, U);
    parent = parents_of(member, U);
    kriging = kriging_table(exp(log_decay_grid) / spatial_scale, member, member_distances(position, member));
  }

  // Each candidate's rows by stratum and then by distance, and where the nearest, the next and so on are among those
  array[N] int row_stratum = rep_array(1, N);
  if (R > 0) row_stratum = stratum;
  array[S * N] int order;
  array[S * N] int nearest_first;
  array[S] vector[N] y_sorted;
  array[S] vector[N] trials_sorted;
  array[S] vector[N] exposure;
  array[S] vector[N] timed_exposure;
  array[W > 0 ? S * N : 0] int by_time;
  array[S] vector[2] support;
  for (s in 1:S) {
    array[N] int by_distance = sort_indices_asc(distances[s]);
    vector[N] key = to_vector(row_stratum[by_distance]) * N + linspaced_vector(N, 0, N - 1);
    array[N] int by_stratum = sort_indices_asc(key);
    array[N] int sorted = by_distance[by_stratum];
    order[(N * (s - 1) + 1):(N * s)] = sorted;
    y_sorted[s] = y[sorted];
    trials_sorted[s] = trials[sorted];
    exposure[s] = kernel_at(kernel, distances[s, sorted] / distance_scale);
    timed_exposure[s] = exposure[s] .* after[sorted];
    if (W > 0) {
      vector[N] time_key = to_vector(when[sorted]) * N + linspaced_vector(N, 0, N - 1);
      by_time[(N * (s - 1) + 1):(N * s)] = sort_indices_asc(time_key);
    }
    nearest_first[(N * (s - 1) + 1):(N * s)] = sort_indices_asc(by_stratum);
    support[s] = radius_support(radius_prior, radius_bounds[s]);
  }
  array[W + 1] int time_start = starts_of(count_each(when, W));
  matrix[W, W] mask = window_mask(W, longest);
  array[max(R, 1)] int stratum_size = count_each(row_stratum, max(R, 1));
  array[max(R, 1) + 1] int stratum_start = starts_of(stratum_size);
  array[N] int stratum_sorted = owners(stratum_size);
  int doublings = R > 0;
  while (R > 0 && 2 ^ doublings < max(stratum_size)) doublings += 1;
  array[doublings * N] int earlier = stratum_jumps(stratum_sorted, -1, doublings);
  array[doublings * N] int later = stratum_jumps(stratum_sorted, 1, doublings);
  matrix[N, 2] totals = append_col(to_vector(stratum_size), segment_sums(y_sorted[1], stratum_start))[stratum_sorted];

  // The states: each block's intervals of the radius, or just one if it fades
  array[G] int state_count = rep_array(1, G);
  for (g in 1:G) {
    vector[N] sorted_distance = sort_asc(distances[block_candidate[g]]);
    if (!block_fades[g]) state_count[g] = size(first_outside(sorted_distance, block_bounds[g]));
  }
  int C = sum(state_count);  // states
  array[G + 1] int first = starts_of(state_count);
  array[C] int beyond = rep_array(1, C);
  array[C * W] int outside_by_time;
  vector[C] left;
  vector[C] right;
  vector[C] log_prior;
  matrix[C, 2] scores = rep_matrix(1, C, 2);
  matrix[S, G] belongs = rep_matrix(0, S, G);
  matrix[S, 2] covered = rep_matrix(0, S, 2);
  for (g in 1:G) {
    int s = block_candidate[g];
    int from = first[g];
    int to = first[g + 1] - 1;
    vector[2] span = support[s];
    real log_weight = fmax(log(candidate_weight[s]), -1e30) - interval_log_prior(span, radius_prior, span)[1]
                      + log(block_fades[g] ? fading_probability : 1 - fading_probability) + sum(log(diagonal(block_scale[g])));
    if (block_fades[g]) {
      left[from] = block_bounds[g, 1];
      right[from] = block_bounds[g, 2];
      log_prior[from] = log_weight;
    } else {
      vector[N] sorted_distance = sort_asc(distances[s]);
      array[to - from + 1] int outside = first_outside(sorted_distance, block_bounds[g]);
      vector[to - from + 2] edge = interval_edges(sorted_distance, outside, block_bounds[g]);
      beyond[from:to] = outside;
      if (W > 0) {
        array[N] int when_sorted = when[segment(order, N * (s - 1) + 1, N)];
        outside_by_time[((from - 1) * W + 1):(to * W)] = first_outside_by_time(when_sorted, outside, W);
      }
      if (has_background) scores[from:to] = interval_scores(sort_asc(block_score[g]), outside);
      left[from:to] = head(edge, to - from + 1);
      right[from:to] = tail(edge, to - from + 1);
      log_prior[from:to] = interval_log_prior(edge, radius_prior, span) + log_weight;
    }
    belongs[s, g] = 1;
    real share = (block_bounds[g, 2] - block_bounds[g, 1]) / (span[2] - span[1]);
    if (block_fades[g]) covered[s, 2] = share;
    else covered[s, 1] += share;
  }
  for (s in 1:S) if (candidate_weight[s] == 0) covered[s] = [fading_probability < 1, may_fade];  // it needs no blocks
  if (max(abs(covered - rep_matrix([fading_probability < 1, may_fade], S))) > 1e-6) {
    reject("block_bounds must cover each candidate's radius_bounds once for each kind of shape");
  }
  array[S] vector[G] window_weight;  // of each candidate's own windows
  for (s in 1:S) window_weight[s] = block_window[:, 1] - 1e30 * (1 - belongs[s]' .* to_vector(block_fades));
  array[has_background ? S : 0] vector[N] row_exposure;
  for (s in 1:(has_background ? S : 0)) row_exposure[s] = kernel_at(kernel, distances[s] / distance_scale);
  array[may_fade ? S : 0] vector[N] log_distance;
  for (s in 1:(may_fade ? S : 0)) log_distance[s] = log(fmax(distances[s], 1e-300));
}
parameters {
  vector[Q] z;  // the coefficients, and what is sampled of the shape, before a block's shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  vector[random_terms] group_var_z;  // the groups' variances, unbounded
  vector[levels] group_x;            // each level's effect, partially centred
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_spatial_decay;  // times spatial_scale
  vector[U] place_x;                 // the field at each place, partially centred
}
transformed parameters {
  vector[random_terms] group_var;  // the variance of each grouping term's effects
  for (a in 1:random_terms) group_var[a] = positive_value(group_var_z[a], group_var_prior[a]);
}
model {
  #include likelihood/study_source.stan
  target += log_total(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  for (a in 1:random_terms) {
    group_var[a] ~ prior(group_var_prior[a]);
    target += positive_log_slope(group_var_z[a], group_var_prior[a]) - 0.5 * group_levels[a] * log(group_var[a]);
  }
  if (has_field) {
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_spatial_decay[1] ~ prior(spatial_decay_prior);
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  array[D - 1] real near;                // the difference near the source that is there at all times
  real radius;                           // where a sharp edge is, or where a fading effect has halved, in your unit
  array[may_fade] real steepness;        // of a fading effect; in a draw with a sharp edge it follows its prior
  real fades;                            // 1 if the effect fades in this draw, and 0 if it has a sharp edge
  real sharp_edge;                       // the probability of that edge, given this draw; its mean over draws is the posterior
  array[has_dispersion] real dispersion; // the negative binomial's r
  vector[random_levels] group_effect;    // of each level of the grouping terms
  vector[levels - random_levels] stratum_level;  // of each stratum, if they are sampled
  vector[U] field;                       // the spatial process at each location
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  real candidate;                        // which one is the source
  vector[S] candidate_probability;       // that each is the source, given this draw; its mean over draws is the posterior
  vector[S] candidate_radius;            // roughly, the radius if each is the source, given this draw
  vector[S] candidate_effect;            // the effect if each is the source, given this draw
  array[W > 0] real first_time;          // of the window, by its number
  array[W > 0] real last_time;           // the same
  vector[W] onset_probability;           // that each time is the first, given this draw; its mean over draws is the posterior
  vector[W] end_probability;             // that each is the last, in the same way
  real log_density;                      // with no background: the model block's, for a sampler that skips it
  {
    #include likelihood/study_source.stan
    real total = log_total(joint);
    log_density = total + (is_continuous ? prior_lpdf(nuisance[1] | noise_var_prior) : 0);
    matrix[C, K] state = state_rng(joint);
    vector[C] interval = state * rep_vector(1, K);
    vector[C] chance = exp(joint - total) * rep_vector(1, K) + 1e-300;
    real drawn_nuisance = sum(state * nuisance);

    // Each block counts with a weight of 1 if it was drawn, and otherwise 0.
    vector[G] is_drawn = segment_sums(interval, first);
    vector[G] share;
    vector[G] weighted_radius;
    vector[Q] drawn = rep_vector(0, Q);
    vector[2] span = rep_vector(0, 2);
    vector[levels + 1] u = rep_vector(0, levels + 1);
    vector[U + 1] w = rep_vector(0, U + 1);
    for (g in 1:G) {
      int from = first[g];
      int to = first[g + 1] - 1;
      drawn += is_drawn[g] * sampled[g];
      span += is_drawn[g] * support[block_candidate[g]];
      u += is_drawn[g] * block_groups[g];
      w += is_drawn[g] * block_field[g];
      share[g] = sum(chance[from:to]);
      weighted_radius[g] = block_fades[g] ? share[g] * half_distance[g]
                           : 0.5 * dot_product(chance[from:to], left[from:to] + right[from:to]);
    }
    if (P > 0) beta = drawn[1:P] - intercept * log_dispersion(family, drawn_nuisance);
    effect = drawn[P + 1];
    if (D > 1) near[1] = drawn[P + 2];
    fades = dot_product(is_drawn, to_vector(block_fades));
    sharp_edge = dot_product(share, 1 - to_vector(block_fades));
    candidate = dot_product(is_drawn, to_vector(block_candidate));
    real low = dot_product(interval, left);
    real high = dot_product(interval, right);
    if (radius_prior[1] == BETA_PRIOR()) {  // it is stretched over the drawn candidate's bounds
      real width = span[2] - span[1];
      radius = span[1] + width * radius_rng((low - span[1]) / width, (high - span[1]) / width, radius_prior, [0, 1]');
    } else {
      radius = radius_rng(low, high, radius_prior, support[1]);
    }
    radius = (1 - fades) * radius + dot_product(is_drawn, half_distance);
    if (may_fade) steepness[1] = exp(drawn[Q]);
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    if (random_terms > 0) group_effect = u[1:random_levels];
    if (ends_in_strata) stratum_level = u[(random_levels + 1):levels];
    if (has_field) {
      field = w[place];
      spatial_decay[1] = scaled_spatial_decay[1] / spatial_scale;
    }
    candidate_probability = belongs * share;
    candidate_radius = belongs * weighted_radius ./ (candidate_probability + 1e-305);
    candidate_effect = belongs * (share .* to_vector(sampled[:, P + 1])) ./ (candidate_probability + 1e-305);

    if (W > 0) {
      row_vector[W] gain = rep_row_vector(0, W);
      for (k in 1:K) gain += state[:, k]' * timed_gain[k];
      row_vector[W] to_last = cumulative_sum(gain);
      matrix[W, W] by_window = rep_matrix(to_last, W) - rep_matrix((to_last - gain)', W) + mask;
      matrix[W, W] window_chance = exp(by_window - log_total(by_window));
      matrix[W, W] window = state_rng(by_window);
      onset_probability = window_chance * rep_vector(1, W);
      end_probability = window_chance' * rep_vector(1, W);
      first_time[1] = dot_product(window * rep_vector(1, W), linspaced_vector(W, 1, W));
      last_time[1] = sum(window * linspaced_vector(W, 1, W));
    }
  }
}
