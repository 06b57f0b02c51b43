// The likelihood of every change time at once, from two Kalman filters. In each period y = shared + field + noise at n
// sites, where `shared` is U, and `field` is W before the change and V after it. They are independent, with exponential
// correlation in time. One filter runs backward through the later period and the other forward through the earlier, and
// U at the change time alone connects them.
//
// Each filter sums up its data as a reading of U: reading = loading .* U + error. The forward filter holds U's prior,
// and has a loading of 1. The backward filter holds none: its loading starts at 0, is 1 where y was just seen, and fades
// with U's correlation. A new y is a second reading, with error field + noise, and the gap between two readings is free
// of U. So the normal density of one gap takes in each time, and that of one more joins the periods.
//
// The filters carry m columns of data, the predictors beside the outcome, so that the coefficients can be integrated out.

/** x * diag(left) * middle * diag(right). It is quicker when each vector `is_even`, with all its elements equal. */
matrix weighted(real x, vector left, matrix middle, vector right, int is_even) {
  return is_even ? (x * left[1] * right[1]) * middle : middle .* ((x * left) * right');
}

/**
 * The gram of the data's columns for each change time from span[1] to span[2].
 *
 * @param covariance between sites, of U, W and V
 * @param decay theirs in time
 * @param noise its variance before and after
 * @param panel for each period and time, n x m, with zeros at the sites that were not observed
 * @param missing, unseen for each time, how many such sites there are, and a list that starts with them
 */
array[] vector change_grams(array[] matrix covariance, vector decay, vector noise, array[] int span, data array[,] matrix panel,
                            array[] int missing, array[,] int unseen, data vector time) {
  int first = span[1];
  int last = span[2];
  int times = rows(time);
  int n = rows(covariance[1]);
  int m = cols(panel[1, 1]);
  matrix[n, n] shared_prior = covariance[1];
  vector[n] ones = rep_vector(1, n);
  array[last - first + 1] vector[m * m + 1] result = rep_array(rep_vector(0, m * m + 1), last - first + 1);
  array[last - first + 1] matrix[n, m] later_reading;
  array[last - first + 1] matrix[n, n] later_half;
  array[last - first + 1] vector[n] later_loading;

  for (forward in 0:1) {
    int period = 2 - forward;
    matrix[n, n] field_prior = covariance[1 + period];
    real tau = noise[period];
    // The state, given the data so far. The error has mean 0.
    vector[n] loading = rep_vector(forward, n);
    matrix[n, m] reading = rep_matrix(0, n, m);
    matrix[n, m] field_mean = rep_matrix(0, n, m);
    matrix[n, n] field_var = field_prior;
    matrix[n, n] field_error = rep_matrix(0, n, n);                        // Cov(field, error)
    matrix[n, n] error_var = forward ? shared_prior : identity_matrix(n);  // its symmetric part is Var error
    vector[m * m + 1] total = rep_vector(0, m * m + 1);

    for (step in 1:(forward ? last : times + 1 - first)) {
      int t = forward ? step : times + 1 - step;
      int previous = forward ? max(t - 1, 1) : min(t + 1, times);
      int is_even = forward || !missing[previous];
      int c = t - first + 1;

      // Move to time t. Var error is now half + half'.
      real shared_rho = exp(-decay[1] * abs(time[t] - time[previous]));
      real field_rho = exp(-decay[1 + period] * abs(time[t] - time[previous]));
      real kept = forward ? shared_rho : 1;
      matrix[n, n] half = (0.5 * square(kept)) * error_var
                          + weighted(0.5 * (1 - square(shared_rho)), loading, shared_prior, loading, is_even);
      field_var = square(field_rho) * field_var + (1 - square(field_rho)) * field_prior;
      field_error *= kept * field_rho;
      field_mean *= field_rho;
      if (forward) reading *= shared_rho;
      else loading *= shared_rho;
      if (!forward && t <= last) {
        result[c] = total;
        later_reading[c] = reading;
        later_half[c] = half;
        later_loading[c] = loading;
      }

      // Observe it.
      if (forward || t > first) {
        vector[n] seen = ones;
        if (missing[t]) seen[unseen[t, 1:missing[t]]] = rep_vector(0, missing[t]);
        matrix[n, m] loadings = rep_matrix(loading, m);
        matrix[n, m] gap = reading - loadings .* (panel[period, t] - field_mean);
        matrix[n, n] field_gap = field_error - (forward ? field_var : weighted(1, ones, field_var, loading, is_even));
        matrix[n, n] half_gap_var = half - weighted(0.5, loading, field_gap + field_error, ones, is_even);
        matrix[n, n] gap_var = half_gap_var + half_gap_var';
        if (missing[t]) gap_var .*= seen * seen';
        gap_var = add_diag(gap_var, tau * square(loading) + (1 - seen) .* (1 - tau * square(loading)));
        matrix[n, n] precision = mdivide_left_spd(gap_var, diag_matrix(seen));  // stanli 0.24: faster than inverse()
        matrix[n, n] gain = field_gap * precision;
        matrix[n, m] weight = precision * gap;
        total += append_row(to_vector(gap' * weight), 2 * sum(log(diagonal(cholesky_decompose(gap_var)))));
        field_mean += field_gap * weight;
        field_var -= gain * field_gap';

        // y becomes the reading...
        matrix[n, n] field_noise = weighted(tau, ones, gain, loading, is_even);  // Cov(field, noise)
        matrix[n, n] old_field_error = field_error;
        matrix[n, m] old_reading = reading;
        reading = panel[period, t] - field_mean + tau * loadings .* weight;
        field_error = field_var + field_noise;
        error_var = add_diag(field_error + field_noise - weighted(square(tau), loading, precision, loading, is_even), tau);
        // ...except at the unseen sites, which keep their old one.
        if (missing[t]) {
          int count = missing[t];
          array[count] int absent = unseen[t, 1:count];
          matrix[n, count] gap_error = half[:, absent] + (half[absent])' - rep_matrix(loading, count) .* old_field_error[:, absent];
          matrix[n, count] pull = precision * gap_error;
          matrix[n, count] with_field = old_field_error[:, absent] - field_gap * pull;
          matrix[n, count] with_error = with_field + rep_matrix(tau * loading, count) .* pull;
          reading[absent] = old_reading[absent] - pull' * gap;
          field_error[:, absent] = with_field;
          error_var[:, absent] = with_error;
          error_var[absent] = with_error';
          error_var[absent, absent] = 2 * half[absent, absent] - gap_error' * pull;
        }
        loading = forward || !missing[t] ? ones : seen + (1 - seen) .* loading;
      }

      // Join the periods.
      if (forward && t >= first) {
        result[c] += total;
        if (t < times) {
          vector[n] later = later_loading[c];
          matrix[n, n] both = later_half[c] + weighted(0.5, later, error_var, later, !missing[t + 1]);
          matrix[n, n] factor = cholesky_decompose(both + both');
          matrix[n, m] white = mdivide_left_tri_low(factor, later_reading[c] - rep_matrix(later, m) .* reading);
          result[c] += append_row(to_vector(white' * white), 2 * sum(log(diagonal(factor))));
        }
      }
    }
  }
  return result;
}
