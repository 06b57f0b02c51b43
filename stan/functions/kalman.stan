/*
 * The likelihood of every change time at once, from two Kalman filters. In each period y = U + X + noise at N
 * sites, where U and X are independent fields with exponential correlation in time. One filter runs backward
 * through the later period and the other forward through the earlier, and U at the change time alone connects them.
 *
 * Each filter sums up its data as a reading of U: reading = h .* U + error. The forward filter holds U's prior, and
 * has h = 1. The backward filter holds none: its h starts at 0, is 1 where y was just seen, and fades with U's
 * correlation. A new y is a second reading, with error X + noise, and the gap between two readings is free of U.
 * So the normal density of one gap takes in each time, and that of one more joins the periods.
 *
 * The filters carry D columns of data, the predictors beside the outcome, so that the coefficients can be
 * integrated out afterwards.
 */

/** Removes the round-off that would make Stan refuse a Cholesky factorisation. */
matrix symmetric(matrix A) {
  return 0.5 * (A + A');
}

/** c * diag(left) * A * diag(right). It is quicker when each vector is `even`, with all its elements equal. */
matrix weighted(real c, vector left, matrix A, vector right, int even) {
  return even ? (c * left[1] * right[1]) * A : A .* ((c * left) * right');
}

/**
 * For each change time from `first` to `last`: the Gram matrix of the data's columns under their inverse
 * covariance, flattened, and then that covariance's log determinant.
 *
 * @param K the covariances between sites of the shared field, and those before and after
 * @param decay their decays in time
 * @param noise its variance before and after
 * @param Z for each period and time, N x D, with zeros in missing rows
 * @param seen for each time, 1 at the sites observed and 0 elsewhere
 * @param missing, unseen for each time, how many sites were not observed, and a list that starts with those sites
 */
array[] vector change_grams(array[] matrix K, vector decay, vector noise, int first, int last, data array[,] matrix Z,
                            data array[] vector seen, array[] int missing, array[,] int unseen, data vector time) {
  int N = rows(K[1]);
  matrix[N, N] K_U = K[1];
  int M = rows(time);
  int D = cols(Z[1, 1]);
  vector[N] ones = rep_vector(1, N);
  array[last - first + 1] vector[D * D + 1] result = rep_array(rep_vector(0, D * D + 1), last - first + 1);
  array[last - first + 1] matrix[N, D] later_reading;
  array[last - first + 1] matrix[N, N] later_half;
  array[last - first + 1] vector[N] later_h;

  for (forward in 0:1) {
    int period = 2 - forward;
    matrix[N, N] K_X = K[1 + period];
    real tau = noise[period];
    // The state, given the data so far. The error has mean 0.
    vector[N] h = rep_vector(forward, N);
    matrix[N, D] reading = rep_matrix(0, N, D);
    matrix[N, D] mean_X = rep_matrix(0, N, D);
    matrix[N, N] V = K_X;                                  // Var X
    matrix[N, N] R = rep_matrix(0, N, N);                  // Cov(X, error)
    matrix[N, N] E = forward ? K_U : identity_matrix(N);   // its symmetric part is Var error
    vector[D * D + 1] total = rep_vector(0, D * D + 1);

    for (step in 1:(forward ? last : M + 1 - first)) {
      int t = forward ? step : M + 1 - step;
      int previous = forward ? max(t - 1, 1) : min(t + 1, M);
      int even = forward || !missing[previous];
      int k = t - first + 1;

      // Move to time t. Var error is now half + half'.
      real a = exp(-decay[1] * abs(time[t] - time[previous]));
      real b = exp(-decay[1 + period] * abs(time[t] - time[previous]));
      real kept = forward ? a : 1;
      matrix[N, N] half = (0.5 * square(kept)) * E + weighted(0.5 * (1 - square(a)), h, K_U, h, even);
      V = square(b) * V + (1 - square(b)) * K_X;
      R *= kept * b;
      mean_X *= b;
      if (forward) reading *= a; else h *= a;
      if (!forward && t <= last) {
        result[k] = total;
        later_reading[k] = reading;
        later_half[k] = half;
        later_h[k] = h;
      }

      // Observe it.
      if (forward || t > first) {
        matrix[N, D] H = rep_matrix(h, D);
        matrix[N, D] gap = reading - H .* (Z[period, t] - mean_X);
        matrix[N, N] P = R - (forward ? V : weighted(1, ones, V, h, even));   // Cov(X, gap)
        matrix[N, N] part = half - weighted(0.5, h, P + R, ones, even);
        matrix[N, N] S = part + part';                                        // Var gap
        if (missing[t]) S .*= seen[t] * seen[t]';
        S = add_diag(S, tau * square(h) + (1 - seen[t]) .* (1 - tau * square(h)));
        matrix[N, N] S_inv = mdivide_left_spd(S, diag_matrix(seen[t]));       // zero at the unseen sites
        matrix[N, N] gain = P * S_inv;
        matrix[N, D] weight = S_inv * gap;
        total += append_row(to_vector(gap' * weight), 2 * sum(log(diagonal(cholesky_decompose(S)))));
        mean_X += P * weight;
        V -= gain * P';

        // y becomes the reading...
        matrix[N, N] with_noise = weighted(tau, ones, gain, h, even);         // Cov(X, noise)
        matrix[N, N] old_R = R;
        matrix[N, D] old_reading = reading;
        reading = Z[period, t] - mean_X + tau * H .* weight;
        R = V + with_noise;
        E = add_diag(R + with_noise - weighted(square(tau), h, S_inv, h, even), tau);
        // ...except at the unseen sites, which keep their old one.
        if (missing[t]) {
          int m = missing[t];
          array[m] int u = unseen[t, 1:m];
          matrix[N, m] with_gap = half[:, u] + (half[u])' - rep_matrix(h, m) .* old_R[:, u];   // Cov(gap, error)
          matrix[N, m] pull = S_inv * with_gap;
          matrix[N, m] with_X = old_R[:, u] - P * pull;
          matrix[N, m] with_error = with_X + rep_matrix(tau * h, m) .* pull;
          reading[u] = old_reading[u] - pull' * gap;
          R[:, u] = with_X;
          E[:, u] = with_error;
          E[u] = with_error';
          E[u, u] = 2 * half[u, u] - with_gap' * pull;
        }
        h = forward || !missing[t] ? ones : seen[t] + (1 - seen[t]) .* h;
      }

      // Join the periods.
      if (forward && t >= first) {
        result[k] += total;
        if (t < M) {
          vector[N] g = later_h[k];
          matrix[N, N] both = later_half[k] + weighted(0.5, g, E, g, !missing[t + 1]);
          matrix[N, N] L = cholesky_decompose(both + both');
          matrix[N, D] white = mdivide_left_tri_low(L, later_reading[k] - rep_matrix(g, D) .* reading);
          result[k] += append_row(to_vector(white' * white), 2 * sum(log(diagonal(L))));
        }
      }
    }
  }
  return result;
}

/**
 * From a result of change_grams() for n + D columns, that for the last D. The first n mark the sites, and their
 * coefficients, the sites' levels, are integrated out.
 */
vector without_levels(vector whole, real level_var, int n, int D) {
  matrix[n + D, n + D] gram = to_matrix(head(whole, (n + D) * (n + D)), n + D, n + D);
  matrix[n, n] own = block(gram, 1, 1, n, n);
  matrix[n, n] L = cholesky_decompose(add_diag(symmetric(own), 1 / level_var));
  matrix[n, D] link = mdivide_left_tri_low(L, block(gram, 1, n + 1, n, D));
  return append_row(to_vector(block(gram, n + 1, n + 1, D, D) - link' * link),
                    whole[(n + D) * (n + D) + 1] + 2 * sum(log(diagonal(L))) + n * log(level_var));
}
