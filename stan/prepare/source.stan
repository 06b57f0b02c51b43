// The rows in order of distance, and the intervals of the radius between them
array[N] int order = sort_indices_asc(distance);
vector[N] d = distance[order];
vector[N] exposure = kernel_at(kernel, d / distance_scale);
#include prepare/sorted.stan
array[size(location)] int site = has_field ? location[order] : location;
vector[P + 1] lift = append_row(intercept, 0);
vector[2] span = radius_support(radius_prior, radius_bounds);
if (has_ends(radius_prior) && radius_prior[3] > radius_bounds[2]) print("radius_prior is cut off at radius_bounds");
if (has_field && !is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
if (has_field && !is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
#include prepare/intervals.stan
