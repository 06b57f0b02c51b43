// The radius's interval and the nuisance are drawn from `joint`, and they give the coefficients.
matrix[C, K] state = state_rng(joint);
vector[C] in_interval = state * rep_vector(1, K);
real left = dot_product(in_interval, head(edge, C));
real right = dot_product(in_interval, fmin(tail(edge, C), 1e300));  // a bound may be infinite
real drawn_nuisance = sum(state * nuisance);
vector[rows(z)] drawn = -lift * intercept_gap(family, drawn_nuisance);
for (g in 1:G) {
  if (first[g + 1] > first[g]) drawn += sum(in_interval[first[g]:(first[g + 1] - 1)]) * coef[g];
}
if (has_dispersion) dispersion[1] = drawn_nuisance;
