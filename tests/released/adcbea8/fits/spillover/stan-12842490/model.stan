// Spillover: how far one source's effect reaches.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= radius)
//                  + field[location[i]]
//
// The field is a Gaussian process with spherical correlation. The radius and the negative binomial's
// dispersion are summed out in likelihood/spillover.stan, and drawn in generated quantities.
functions {
  /*
   * Priors. The prior of a scalar is written [family, a, b], and is cut off at the ends of its parameter's range.
   */
  int NORMAL_PRIOR() { return 1; }         // mean a, sd b
  int GAMMA_PRIOR() { return 2; }          // shape a, rate b
  int INVERSE_GAMMA_PRIOR() { return 3; }  // shape a, scale b
  int BETA_PRIOR() { return 4; }           // shapes a and b
  int UNIFORM_PRIOR() { return 5; }        // from a to b

  /** Whether the prior p has a greatest value. */
  int is_bounded(data vector p) {
    return p[1] == BETA_PRIOR() || p[1] == UNIFORM_PRIOR();
  }

  /** Log density of x under the prior p. */
  real prior_lpdf(real x, data vector p) {
    if (p[1] == NORMAL_PRIOR()) return normal_lpdf(x | p[2], p[3]);
    if (p[1] == GAMMA_PRIOR()) return gamma_lpdf(x | p[2], p[3]);
    if (p[1] == INVERSE_GAMMA_PRIOR()) return inv_gamma_lpdf(x | p[2], p[3]);
    if (p[1] == BETA_PRIOR()) return beta_lpdf(x | p[2], p[3]);
    return -log(p[3] - p[2]);
  }

  /** Least value of a positive parameter with the prior p. */
  real least(data vector p) {
    return p[1] == UNIFORM_PRIOR() ? fmax(p[2], 0) : 0;
  }

  /** Greatest value of a positive parameter with the prior p. */
  real most(data vector p) {
    return p[1] == UNIFORM_PRIOR() ? p[3] : (p[1] == BETA_PRIOR() ? 1 : positive_infinity());
  }

  /** A positive parameter with the prior p, from an unbounded z. */
  real positive_value(real z, data vector p) {
    return is_bounded(p) ? least(p) + (most(p) - least(p)) * inv_logit(z) : exp(z);
  }

  /** The log Jacobian of positive_value(), up to a constant. */
  real positive_log_slope(real z, data vector p) {
    return is_bounded(p) ? z - 2 * log1p_exp(z) : z;
  }

  /**
   * Independent normal priors on regression coefficients.
   *
   * @param centre the first coefficient's prior is on coef[1] + centre' * coef: the intercept at that
   *   value of the predictors
   */
  real coefficients_lpdf(vector coef, data vector mu, data vector sigma, data vector centre) {
    vector[rows(coef)] first = one_hot_vector(rows(coef), 1);
    return normal_lpdf(coef + first * dot_product(centre, coef) | mu, sigma);
  }
  /*
   * Outcome families. A family's `nuisance` is the Gaussian's noise variance or the negative binomial's dispersion r.
   */
  int GAUSSIAN() { return 1; }
  int BINOMIAL() { return 2; }           // logit link; Bernoulli is one trial
  int POISSON() { return 3; }            // log link
  int NEGATIVE_BINOMIAL() { return 4; }  // logit link

  /** Each row's log likelihood at the linear predictor eta, less the terms without eta. */
  vector log_lik(int family, data vector y, data vector trials, vector eta, real nuisance) {
    if (family == GAUSSIAN()) return square(y - eta) * (-0.5 / nuisance);
    if (family == BINOMIAL()) return y .* eta - trials .* log1p_exp(eta);
    if (family == POISSON()) return y .* eta - exp(eta);
    return y .* eta - (y + nuisance) .* log1p_exp(eta);
  }

  /** The distinct counts in y (column 1) and how often each occurs (column 2). */
  matrix tally(int family, vector y) {
    if (family != NEGATIVE_BINOMIAL()) return [[0, rows(y)]];
    vector[rows(y)] sorted = sort_asc(y);
    vector[rows(y)] value;
    vector[rows(y)] times = rep_vector(0, rows(y));
    int n = 0;
    for (i in 1:rows(y)) {
      if (i == 1 || sorted[i] > sorted[max(i - 1, 1)]) n += 1;
      value[n] = sorted[i];
      times[n] += 1;
    }
    return append_col(value[1:n], times[1:n]);
  }

  /**
   * Log weight of each value of the nuisance, with the terms of the likelihood that log_lik() leaves out.
   *
   * @param counts tally() of the outcome
   */
  vector nuisance_log_weights(int family, vector nuisance, array[] real dial, data matrix counts) {
    int K = rows(nuisance);
    real N = sum(counts[:, 2]);
    vector[K] weight = rep_vector(0, K);
    if (family == GAUSSIAN()) return -0.5 * N * log(nuisance);
    if (K > 1) weight = dial_log_weights(dial[1]);
    if (family == NEGATIVE_BINOMIAL()) {
      for (k in 1:K) {
        weight[k] += dot_product(counts[:, 2], lgamma(counts[:, 1] + nuisance[k])) - N * lgamma(nuisance[k]);
      }
    }
    return weight;
  }

  /*
   * For the sampler: the negative binomial's integer r is summed out with the help of a continuous `dial` that runs from
   * r_min - 1/2 to r_max + 1/2. The three integers nearest the dial, mirrored at the ends, get weights that sum to 1.
   * Each integer's weight then integrates to 1 over the dial, so r has exactly its uniform prior, at three passes over
   * the data however wide its range.
   */

  /** How many values of the nuisance are summed over. */
  int count_nuisance(int family, array[] int r_bounds) {
    return family == NEGATIVE_BINOMIAL() && r_bounds[2] > r_bounds[1] ? 3 : 1;
  }

  /** The values of the nuisance. `noise_var` and `dial` have one element in their own family, else none. */
  vector nuisance_values(int family, array[] real noise_var, array[] real dial, array[] int r_bounds) {
    if (family == GAUSSIAN()) return rep_vector(noise_var[1], 1);
    if (count_nuisance(family, r_bounds) == 1) return rep_vector(size(dial) ? dial[1] : r_bounds[1], 1);
    real low = r_bounds[1] - 0.5;
    real high = r_bounds[2] + 0.5;
    return high - abs(high - low - abs(round(dial[1]) + [-1, 0, 1]' - low));
  }

  /** The sixth power leaves a weight of only 1e-4 on an integer as it drops out. */
  vector dial_log_weights(real dial) {
    vector[3] squared = square(round(dial) + [-1, 0, 1]' - dial);
    return log_softmax(-squared .* (2 + 0.4 * square(squared)));
  }

  /**
   * How far the sampled intercept lies above the model's. The negative binomial samples the intercept of
   * the log mean, which is the same for every r, in place of the logit's, which has one mode for each.
   */
  real intercept_gap(int family, real nuisance) {
    return family == NEGATIVE_BINOMIAL() ? log(nuisance) : 0;
  }
  /*
   * Summing out one radius. Between consecutive distances the same points are inside, so the likelihood is
   * constant and the integral over the radius is a sum over intervals. A beta prior is stretched over the
   * bounds, and any other prior is cut off at them.
   */

  /** For each interval of positive length within the bounds, the position of the first sorted distance outside it. */
  array[] int first_outside(vector sorted, vector bounds) {
    vector[rows(sorted) + 1] left = fmax(append_row(bounds[1], sorted), bounds[1]);
    vector[rows(sorted) + 1] right = fmin(append_row(sorted, bounds[2]), bounds[2]);
    array[rows(left)] int beyond;
    int C = 0;
    for (n in 1:rows(left)) {
      if (right[n] > left[n]) {
        C += 1;
        beyond[C] = n;
      }
    }
    return beyond[1:C];
  }

  /** The C + 1 edges of the C intervals that first_outside() found. */
  vector interval_edges(vector sorted, array[] int beyond, vector bounds) {
    return append_row(fmax(append_row(0, sorted)[beyond], bounds[1]), bounds[2]);
  }

  /** Prior probability, up to a constant, that the radius is below x. */
  real radius_below(real x, data vector p, data vector bounds) {
    real share = (x - bounds[1]) / (bounds[2] - bounds[1]);
    return p[1] == NORMAL_PRIOR() ? normal_cdf(x | p[2], p[3])
           : p[1] == GAMMA_PRIOR() ? gamma_cdf(x | p[2], p[3])
           : p[1] == INVERSE_GAMMA_PRIOR() ? inv_gamma_cdf(x | p[2], p[3])
           : p[1] == BETA_PRIOR() ? beta_cdf(share | p[2], p[3]) : share;
  }

  /** Log prior density of a radius, up to the constant of radius_below(). */
  real radius_log_density(real x, data vector p, data vector bounds) {
    real width = bounds[2] - bounds[1];
    return p[1] == UNIFORM_PRIOR() ? -log(width)
           : p[1] == BETA_PRIOR() ? prior_lpdf((x - bounds[1]) / width | p) - log(width) : prior_lpdf(x | p);
  }

  /** Log prior probability of each interval. One too small to take as a difference is its width times the density. */
  vector interval_log_prior(data vector edge, data vector p, data vector bounds) {
    int C = rows(edge) - 1;
    vector[C] log_mass = log((tail(edge, C) - head(edge, C)) / (bounds[2] - bounds[1]));
    for (c in 1:(p[1] == UNIFORM_PRIOR() ? 0 : C)) {
      real mass = radius_below(edge[c + 1], p, bounds) - radius_below(edge[c], p, bounds);
      if (mass > 1e-10) {
        log_mass[c] = log(mass);
      } else if (edge[c + 1] > edge[c]) {
        log_mass[c] = log(edge[c + 1] - edge[c]) + radius_log_density((edge[c] + edge[c + 1]) / 2, p, bounds);
      }
    }
    return log_mass;
  }

  /** The sum of the gains before position beyond[c], for each interval c. */
  vector running_total(vector gain, array[] int beyond) {
    return cumulative_sum(append_row(0, gain))[beyond];
  }

  /** Draws the radius from its prior between a and b, by bisection unless the prior is uniform. */
  real radius_rng(real a, real b, data vector p, data vector bounds) {
    real u = uniform_rng(0, 1);
    real x = a + u * (b - a);
    if (p[1] != UNIFORM_PRIOR()) {
      real below = radius_below(a, p, bounds);
      real mass = radius_below(b, p, bounds) - below;
      real root = (a + b) / 2;
      for (i in 2:20) root += (2 * step(below + u * mass - radius_below(root, p, bounds)) - 1) * (b - a) / 2 ^ i;
      x += step(mass - 1e-10) * (root - x);  // uniform where interval_log_prior() takes the density as flat
    }
    return x;
  }
  /*
   * Gaussian processes of unit variance over the map, exact or carried by knots.
   */
  int SPHERICAL_FIELD() { return 1; }
  int EXPONENTIAL_FIELD() { return 2; }

  /** The spherical curve 1 - 1.5 u + 0.5 u^3 for u below 1, and 0 beyond. */
  vector spherical(vector u) {
    vector[rows(u)] gap = 1 - u;
    vector[rows(u)] twice = gap + abs(gap);  // 2 max(1 - u, 0), without a branch
    return square(twice) .* (0.375 - 0.0625 * twice);
  }

  /** Correlation at these distances. */
  vector correlation(int shape, real decay, data vector apart) {
    vector[rows(apart)] u = (shape == SPHERICAL_FIELD() ? decay : -decay) * apart;
    return shape == SPHERICAL_FIELD() ? spherical(u) : exp(u);
  }

  /** For each location, where the pair of its a-th and b-th nearest knots lies in a flattened J x J matrix. */
  array[,] int knot_pairs(array[,] int nearest, int M, int J) {
    int Q = size(nearest);
    array[Q * Q, M] int pair;
    for (a in 1:Q) {
      for (b in 1:Q) {
        for (m in 1:M) pair[(a - 1) * Q + b, m] = nearest[a, m] + J * (nearest[b, m] - 1);
      }
    }
    return pair;
  }

  /** The Cholesky factor of the correlation between J knots, whose distances are gap[entry]. */
  matrix knot_factor(int shape, real decay, data vector gap, array[] int entry, int J) {
    vector[rows(gap)] distinct = correlation(shape, decay, gap);
    return cholesky_decompose(add_diag(to_matrix(distinct[entry], J, J), 1e-8));
  }

  /**
   * The process at M locations, from its values at J knots. Each location is kriged from its Q nearest
   * knots, by a Cholesky factorisation that runs for all locations at once. With Q = 0 the knots are the
   * locations, and the process is exact.
   *
   * @param at_knots the J values, in any scale
   * @param knot_distance J x J
   * @param nearest Q x M: the nearest knots of each location
   * @param nearest_distance Q vectors of M: the distances to them
   * @param pair knot_pairs(nearest)
   * @return M x 2: the part that the knots carry, and the share of the variance that they leave out
   */
  matrix field_parts(int shape, real decay, vector at_knots, int M, data matrix knot_distance, array[,] int nearest,
                     data array[] vector nearest_distance, array[,] int pair) {
    int Q = size(nearest);
    int exact = Q == 0;
    vector[exact ? 0 : size(knot_distance)] among_knots;
    if (!exact) among_knots = correlation(shape, decay, to_vector(knot_distance));
    vector[M] carried = exact ? at_knots : rep_vector(0, M);
    vector[M] left_out = rep_vector(exact ? 0 : 1 + 1e-8, M);
    array[Q, Q] vector[M] L;      // Cholesky factor of the nearest knots' correlation
    array[Q] vector[M] white;     // L \ their values
    array[Q] vector[M] loading;   // L \ their correlations with the location
    for (a in 1:Q) {
      vector[M] pivot = rep_vector(1 + 1e-8, M);
      vector[M] value = at_knots[nearest[a]];
      vector[M] link = correlation(shape, decay, nearest_distance[a]);
      for (b in 1:(a - 1)) {
        vector[M] entry = among_knots[pair[(a - 1) * Q + b]];
        for (c in 1:(b - 1)) entry -= L[a, c] .* L[b, c];
        L[a, b] = entry ./ L[b, b];
        pivot -= square(L[a, b]);
        value -= L[a, b] .* white[b];
        link -= L[a, b] .* loading[b];
      }
      L[a, a] = sqrt(pivot);
      white[a] = value ./ L[a, a];
      loading[a] = link ./ L[a, a];
      carried += loading[a] .* white[a];
      left_out -= square(loading[a]);
    }
    return append_col(carried, left_out);
  }

  /**
   * For the sampler: standard normals z from the sampled x. Strong data pin a few combinations of a field, which would
   * force NUTS into tiny steps. If loading' * z is known to be `aim`, give or take 1, this linear map makes x nearly
   * standard normal a posteriori. The posterior of z is the same for any loading, and with none z = x.
   *
   * @return z, followed by its log density plus the map's log Jacobian
   */
  vector guided(vector x, matrix loading, data vector aim) {
    vector[rows(x)] z = x;
    real log_jacobian = 0;
    if (rows(aim)) {
      matrix[rows(aim), rows(aim)] C = cholesky_decompose(add_diag(tcrossprod(loading'), 1));
      vector[rows(aim)] pull = mdivide_left_tri_low(C, aim) - mdivide_left_tri_low(add_diag(C, 1), (x' * loading)');
      z += loading * mdivide_right_tri_low(pull', C)';
      log_jacobian = -sum(log(diagonal(C)));
    }
    return append_row(z, log_jacobian - 0.5 * dot_self(z));
  }
  /*
   * For the sampler: blocks of consecutive candidates for a change point. Block g has the coefficients shift[g] +
   * scale[g] * z, so one z serves modes that lie far apart. The posterior is the same for any shift and scale.
   */

  /** Block g holds the intervals first[g] to first[g + 1] - 1. Those that start below cuts[1] form block 1. */
  array[] int block_starts(vector edge, vector cuts) {
    array[rows(cuts) + 2] int first;
    first[1] = 1;
    for (g in 1:rows(cuts)) first[g + 1] = rank(append_row(cuts[g], edge), 1) + 1;
    first[rows(cuts) + 2] = rows(edge);
    return first;
  }

  /** The block of each candidate. */
  array[] int block_of(array[] int first) {
    array[first[size(first)] - 1] int block;
    for (g in 1:(size(first) - 1)) block[first[g]:(first[g + 1] - 1)] = rep_array(g, first[g + 1] - first[g]);
    return block;
  }

  /** The coefficients of each block. */
  array[] vector block_coefficients(vector z, data array[] vector shift, data array[] matrix scale) {
    array[size(shift)] vector[rows(z)] coef;
    for (g in 1:size(shift)) coef[g] = shift[g] + scale[g] * z;
    return coef;
  }

  /** Log Jacobian of each block's map. */
  vector block_log_volumes(array[] matrix scale) {
    vector[size(scale)] volume;
    for (g in 1:size(scale)) volume[g] = sum(log(diagonal(scale[g])));
    return volume;
  }
  /*
   * A state is one value of each quantity that is summed out. `joint` holds the log density of every state.
   */

  /** log_sum_exp(joint), in a form that takes each exponential once. */
  real log_total(matrix joint) {
    real top = max(joint);
    return top + log(sum(exp(joint - top)));
  }

  /** Draws one state in proportion to exp(joint). The result is 1 there and 0 elsewhere. */
  matrix state_rng(matrix joint) {
    int n = rows(joint) * cols(joint);
    vector[n + 1] before = cumulative_sum(append_row(0, exp(to_vector(joint) - max(joint))));
    real point = uniform_rng(0, before[n + 1]);
    vector[n + 1] past = ceil((before - point) / (2 * before[n + 1]));
    return to_matrix(tail(past, n) - head(past, n), rows(joint), cols(joint));
  }
  int STEP_KERNEL() { return 1; }
  int EXPONENTIAL_KERNEL() { return 2; }
  int GAUSSIAN_KERNEL() { return 3; }

  /** The shape of Spillover's effect at scaled distances. */
  vector kernel_at(int kernel, vector d) {
    return kernel == STEP_KERNEL() ? rep_vector(1, rows(d)) : kernel == EXPONENTIAL_KERNEL() ? exp(-d) : exp(-square(d));
  }
}
data {
  // The outcome and predictors
  int<lower=1> N;                               // rows
  int<lower=1> P;                               // columns of X
  int<lower=1, upper=4> family;                 // 1 Gaussian, 2 Bernoulli or binomial, 3 Poisson,
                                                // 4 negative binomial, whose mean is r * exp(predictor)
  vector[N] y;                                  // outcome
  vector<lower=0>[N] trials;                    // binomial trials; ones in every other family
  vector[N] offsets;                            // added to the predictor; zeros for none
  matrix[N, P] X;                               // predictors, with a first column of ones for an intercept
  vector[P] intercept;                          // 1 at the intercept and 0 elsewhere; affects speed alone

  // The source
  vector<lower=0>[N] distance;                  // from each row to the source, in your unit
  int<lower=1, upper=3> kernel;                 // 1 step, 2 exp(-d), 3 exp(-d^2), at d = distance / distance_scale
  real<lower=0> distance_scale;                 // usually max(distance)
  vector<lower=0>[2] radius_bounds;             // least and greatest radius, in your unit

  // The field. For none, set M = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> M;                               // distinct locations
  array[M > 0 ? N : 0] int<lower=1, upper=M> location;  // each row's location
  int<lower=0> J;                               // knots; J = M and Q = 0 give the exact process
  matrix<lower=0>[J, J] knot_distance;          // between knots, in your unit
  int<lower=0, upper=J> Q;                      // knots that each location is kriged from
  array[Q, M] int<lower=1, upper=J> nearest;    // those knots
  array[Q] vector<lower=0>[M] nearest_distance; // and the distances to them
  real<lower=0> field_scale;                    // usually the largest distance between locations

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  // Those of parameters that your model lacks still need values.
  vector[3] noise_var_prior;                    // Gaussian family; published: [3, 0.01, 0.01]. Also a continuous r's.
  array[2] int<lower=0> dispersion_bounds;      // negative binomial's r; published: [1, 100]. [0, 0] makes it continuous.
  vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
  vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
  vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] radius_prior;                       // [5, 0, 1] is uniform on radius_bounds; a beta is stretched over them
  vector[3] spatial_var_prior;                  // published: [3, 3, 2]
  vector[3] spatial_decay_prior;                // of spatial_decay * field_scale; published: [2, 1, 1]

  // For the sampler: blocks of radii, each with its own map from z to (beta, effect), so that their modes coincide.
  // Any choice gives the same posterior. By hand: G = 1, no cuts, a shift of zeros and an identity scale.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of the distances
  array[G] vector[P + 1] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + 1, P + 1] block_scale;    // lower triangular, with a positive diagonal

  // For the sampler: a guide to what the data say of the field. Any choice gives the same posterior. By hand: H = 0.
  int<lower=0> H;                               // combinations that the data pin
  matrix[J, H] guide;                           // their weights on the field at the knots, over their sds
  vector[H] guide_aim;                          // their values
}
transformed data {
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (dispersion_bounds[1] == 0 && dispersion_bounds[2] != 0) {
    reject("dispersion_bounds must start at 1 or more, or be [0, 0]");
  }
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int continuous_dispersion = has_dispersion && dispersion_bounds[1] == 0;  // the dial is then r itself
  int has_dial = K > 1 || continuous_dispersion;
  vector[2] dial_bounds = continuous_dispersion ? [least(noise_var_prior), most(noise_var_prior)]'
                                                : [dispersion_bounds[1] - 0.5, dispersion_bounds[2] + 0.5]';
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  int has_field = M > 0;
  int is_kriged = Q > 0;
  int has_guide = H > 0;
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
  // The rows in order of distance, and the intervals of the radius between them
  array[N] int order = sort_indices_asc(distance);
  vector[N] d = distance[order];
  vector[N] exposure = kernel_at(kernel, d / distance_scale);
  // The rows in the given `order`
  vector[N] y_sorted = y[order];
  vector[N] trials_sorted = trials[order];
  vector[N] offsets_sorted = offsets[order];
  matrix[N, P] X_sorted = X[order];
  array[size(location)] int site = has_field ? location[order] : location;
  vector[P + 1] lift = append_row(intercept, 0);
  vector[2] span = radius_bounds;
  // The C intervals into which the sorted distances `d` cut the radius's `span`, their blocks and their log prior
  int C = size(first_outside(d, span));
  array[C] int beyond = first_outside(d, span);
  vector[C + 1] edge = interval_edges(d, beyond, span);
  array[G + 1] int first = block_starts(edge, block_cuts);
  array[C] int block = block_of(first);
  vector[C] log_prior = interval_log_prior(edge, radius_prior, span) + block_log_volumes(block_scale)[block];
}
parameters {
  vector[P + 1] z;
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dial] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;
  vector[J] knot_x;
  vector[is_kriged ? M : 0] remainder_z;
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  vector[is_kriged ? J : 0] knot_field;
  real knot_log_density = 0;
  if (has_field) {
    real decay = scaled_decay[1] / field_scale;
    real field_sd = sqrt(spatial_var[1]);
    matrix[J, J] L = knot_factor(SPHERICAL_FIELD(), decay, knot_gap, knot_entry, J);
    matrix[J, H] loading;
    if (has_guide) loading = field_sd * (guide' * L)';
    vector[J + 1] knot_z = guided(knot_x, loading, guide_aim);
    knot_log_density = knot_z[J + 1];
    if (!is_kriged) {
      field = field_sd * (L * knot_z[1:J]);
    } else {
      knot_field = field_sd * (L * knot_z[1:J]);
      matrix[M, 2] parts = field_parts(SPHERICAL_FIELD(), decay, knot_field, M, knot_distance, nearest,
                                       nearest_distance, knot_pair);
      field = parts[:, 1] + field_sd * sqrt(parts[:, 2]) .* remainder_z;
    }
  }
}
model {
  // joint[c, k]: the log density of the data and coefficients, with the radius in interval c and the family's nuisance
  // at its k-th value. The rows are sorted by distance, so each interval adds the gains of the rows that come inside.
  vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
  vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
  array[G] vector[P + 1] coef = block_coefficients(z, block_shift, block_scale);
  real level = has_field ? mean(field[site]) : 0;  // the part of the field that the sampled intercept holds
  vector[N] known = has_field ? offsets_sorted + field[site] : offsets_sorted;
  matrix[C, K] joint;
  for (g in 1:G) {
    int a = first[g];
    int b = first[g + 1] - 1;
    int n = max(beyond[b] - 1, 1);  // rows after n are outside throughout this block
    for (k in 1:K) {
      vector[P + 1] c = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
      vector[N] eta = known + X_sorted * c[1:P];
      vector[N] outside = log_lik(family, y_sorted, trials_sorted, eta, nuisance[k]);
      vector[n] gain = log_lik(family, y_sorted[1:n], trials_sorted[1:n], eta[1:n] + c[P + 1] * exposure[1:n], nuisance[k])
                       - outside[1:n];
      joint[a:b, k] = running_total(gain, beyond[a:b]) + log_prior[a:b]
                      + (sum(outside) + nuisance_weight[k] + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre));
    }
  }
  target += log_total(joint);
  if (has_field) {
    target += knot_log_density;
    remainder_z ~ std_normal();
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
  }
  if (has_noise) noise_var[1] ~ prior(noise_var_prior);
  if (continuous_dispersion) dial[1] ~ prior(noise_var_prior);
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  real log_density;                      // with no field: the model block's, for a sampler that skips it
  {
    // joint[c, k]: the log density of the data and coefficients, with the radius in interval c and the family's nuisance
    // at its k-th value. The rows are sorted by distance, so each interval adds the gains of the rows that come inside.
    vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
    vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
    array[G] vector[P + 1] coef = block_coefficients(z, block_shift, block_scale);
    real level = has_field ? mean(field[site]) : 0;  // the part of the field that the sampled intercept holds
    vector[N] known = has_field ? offsets_sorted + field[site] : offsets_sorted;
    matrix[C, K] joint;
    for (g in 1:G) {
      int a = first[g];
      int b = first[g + 1] - 1;
      int n = max(beyond[b] - 1, 1);  // rows after n are outside throughout this block
      for (k in 1:K) {
        vector[P + 1] c = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
        vector[N] eta = known + X_sorted * c[1:P];
        vector[N] outside = log_lik(family, y_sorted, trials_sorted, eta, nuisance[k]);
        vector[n] gain = log_lik(family, y_sorted[1:n], trials_sorted[1:n], eta[1:n] + c[P + 1] * exposure[1:n], nuisance[k])
                         - outside[1:n];
        joint[a:b, k] = running_total(gain, beyond[a:b]) + log_prior[a:b]
                        + (sum(outside) + nuisance_weight[k] + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre));
      }
    }
    log_density = log_total(to_matrix(joint));
    if (has_noise) log_density += prior_lpdf(noise_var[1] | noise_var_prior);
    if (continuous_dispersion) log_density += prior_lpdf(dial[1] | noise_var_prior);
    // The radius's interval and the nuisance are drawn from `joint`, and they give the coefficients.
    matrix[C, K] state = state_rng(joint);
    vector[C] in_interval = state * rep_vector(1, K);
    real left = dot_product(in_interval, head(edge, C));
    real right = dot_product(in_interval, fmin(tail(edge, C), 1e300));  // a bound may be infinite
    real drawn_nuisance = sum(state * nuisance);
    vector[rows(z)] drawn = -lift * intercept_gap(family, drawn_nuisance);
    for (g in 1:G) drawn += sum(in_interval[first[g]:(first[g + 1] - 1)]) * coef[g];
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    beta = drawn[1:P] - intercept * level;
    effect = drawn[P + 1];
    radius = radius_rng(left, right, radius_prior, radius_bounds);
    if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;
  }
}
