if (coef_centre[1] != 0) reject("coef_centre must start with 0");
int has_noise = family == GAUSSIAN();
int has_dispersion = family == NEGATIVE_BINOMIAL();
int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
int has_dial = K > 1;
matrix[rows(tally(family, y)), 2] counts = tally(family, y);
