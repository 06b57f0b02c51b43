if (coef_centre[1] != 0) reject("coef_centre must start with 0");
if (dispersion_bounds[1] == 0 && dispersion_bounds[2] != 0) {
  reject("dispersion_bounds must start at 1 or more, or be [0, 0]");
}
int has_noise = family == GAUSSIAN();
int has_dispersion = family == NEGATIVE_BINOMIAL();
int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
int continuous_dispersion = has_dispersion && dispersion_bounds[1] == 0;  // the dial is then r itself
if ((has_noise || continuous_dispersion) && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
if (has_dispersion && dispersion_bounds[1] > dispersion_bounds[2]) reject("dispersion_bounds must not decrease");
if (family != GAUSSIAN() && min(y) < 0) reject("y must not be negative in this family");
if (family == BINOMIAL() && max(y - trials) > 0) reject("y must not exceed trials");
if (family != BINOMIAL() && max(trials) > 1) reject("trials must be ones in this family. Use offsets for an exposure");
int has_dial = K > 1 || continuous_dispersion;
vector[2] dial_bounds = continuous_dispersion ? [least(noise_var_prior), most(noise_var_prior)]'
                                              : [dispersion_bounds[1] - 0.5, dispersion_bounds[2] + 0.5]';
matrix[rows(tally(family, y)), 2] counts = tally(family, y);
