/*
 * The likelihood of every change time at once, from two Kalman filters. In each period y = U + X + noise at N
 * sites, where U and X are independent fields with exponential correlation in time. That process is reversible,
 * so one filter runs backward through the later period, the other forward through the earlier, and U at the
 * change time alone connects them. The filters carry D columns of data, the predictors beside the outcome, so
 * that the coefficients can be integrated out afterwards.
 */

/** Removes the round-off that would make Stan refuse a Cholesky factorisation. */
matrix symmetric(matrix A) {
  return 0.5 * (A + A');
}

/**
 * What joining the periods adds to the Gram matrix (flattened) and to the log determinant (last). Given the
 * earlier period U has mean m_A and covariance K - A, and given the later m_B and K - B.
 */
vector join_periods(matrix A, matrix m_A, matrix B, matrix m_B, matrix K, real K_log_det) {
  int N = rows(K);
  matrix[N, N] left = K - A;
  // The product of the two normals...
  matrix[N, N] L = cholesky_decompose(symmetric(left + (K - B)));
  matrix[N, N] H = mdivide_left_tri_low(L, left);
  matrix[N, N] H_t = H';
  matrix[N, cols(m_A)] gap = mdivide_left_tri_low(L, m_B - m_A);
  // ...is divided by U's prior, which both of them hold.
  matrix[N, N] L_rest = cholesky_decompose(symmetric(A + H_t * H));
  matrix[N, cols(m_A)] pull = mdivide_left_tri_low(L_rest, m_A + H_t * gap);
  return append_row(to_vector(gap' * gap - pull' * pull),
                    2 * (sum(log(diagonal(L) .* diagonal(L_rest))) - K_log_det));
}

/**
 * For each change time from `first` to `last`: the Gram matrix of the data's columns under their inverse
 * covariance, flattened, and then that covariance's log determinant.
 *
 * @param K_U, K_W, K_V the covariances between sites of the shared field, and those before and after
 * @param decay their decays in time
 * @param noise its variance before and after
 * @param Z for each period and time, N x D, with zeros in missing rows
 * @param seen for each time, 1 at the sites observed and 0 elsewhere
 */
array[] vector change_grams(matrix K_U, matrix K_W, matrix K_V, vector decay, vector noise, int first, int last,
                            data array[,] matrix Z, data array[] vector seen, array[] int complete,
                            data vector time) {
  int N = rows(K_U);
  int M = rows(time);
  int D = cols(Z[1, 1]);
  real K_log_det = 2 * sum(log(diagonal(cholesky_decompose(K_U))));
  array[last - first + 1] vector[D * D + 1] result = rep_array(rep_vector(0, D * D + 1), last - first + 1);
  array[last - first + 1] matrix[N, N] later_A;
  array[last - first + 1] matrix[N, D] later_m;

  for (pass in 1:2) {
    int period = 3 - pass;
    matrix[N * N, 2] K = append_col(to_vector(K_U), to_vector(period == 1 ? K_W : K_V));
    real tau = noise[period];
    matrix[N, N] A = rep_matrix(0, N, N);                            // Var U before the data, less after
    matrix[N, N] P = K_U;                                            // Cov(U, U + X)
    matrix[N, N] S = add_diag(to_matrix(K * [1, 1]', N, N), tau);    // Var y
    matrix[N, D] m_u = rep_matrix(0, N, D);                          // mean of U
    matrix[N, D] m_z = rep_matrix(0, N, D);                          // mean of U + X
    vector[D * D + 1] total = rep_vector(0, D * D + 1);
    for (step in 1:(period == 1 ? last : M - first)) {
      int t = period == 1 ? step : M + 1 - step;
      int next = period == 1 ? min(t + 1, M) : t - 1;

      // Observe time t.
      matrix[N, N] L = cholesky_decompose(complete[t] ? S : add_diag(S .* (seen[t] * seen[t]'), 1 - seen[t]));
      matrix[N, N] L_inv = mdivide_left_tri_low(L, diag_matrix(seen[t]));
      matrix[N, N] S_inv = L_inv' * L_inv;
      matrix[N, N] gain = P * S_inv;
      matrix[N, D] surprise = Z[period, t] - m_z;
      matrix[N, D] weight = S_inv * surprise;
      total += append_row(to_vector(surprise' * weight), 2 * sum(log(diagonal(L))));
      m_u += P * weight;
      A += gain * P';
      if (period == 1 && t >= first) {
        int k = t - first + 1;
        result[k] += total;
        if (t < M) {
          matrix[N, N] B = later_A[k];
          result[k] += join_periods(A, m_u, B, later_m[k], K_U, K_log_det);
        }
      }
      // Cov(U, U + X) is now p * gain, and Var(U + X) is q * S_inv + r * I. Missing cells spoil that shortcut.
      real p = complete[t] ? tau : 1;
      real q = complete[t] ? -square(tau) : 1;
      real r = complete[t] ? tau : 0;
      if (complete[t]) {
        m_z = Z[period, t] - tau * weight;
      } else {
        matrix[N, N] signal = add_diag(S, -tau);
        m_z += signal * weight;
        gain = P - gain * signal;
        S_inv = signal - signal * S_inv * signal;
      }

      // Move to the next time: U becomes a U, and U + X becomes b (U + X) + c U, each plus new variation.
      real a = exp(-decay[1] * abs(time[next] - time[t]));
      real b = exp(-decay[1 + period] * abs(time[next] - time[t]));
      real c = a - b;
      matrix[N, N] half = (0.5 * b * b * q) * S_inv + (b * c * p) * gain - (0.5 * c * c) * A
                          + to_matrix(K * [0.5 * (1 + c * c - a * a), 0.5 * (1 - b * b)]', N, N);
      S = add_diag(half + half', tau + b * b * r);
      P = (a * b * p) * gain - (a * c) * A + (1 - a * b) * K_U;
      A *= a * a;
      m_z = b * m_z + c * m_u;
      m_u *= a;
      if (period == 2 && next <= last) {
        result[next - first + 1] = total;
        later_A[next - first + 1] = A;
        later_m[next - first + 1] = m_u;
      }
    }
  }
  return result;
}
