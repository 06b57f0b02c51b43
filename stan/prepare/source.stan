// The rows in order of distance, and the intervals of the radius between them
array[N] int order = sort_indices_asc(distance);
vector[N] d = distance[order];
vector[N] exposure = kernel_at(kernel, d / distance_scale);
#include prepare/sorted.stan
array[size(location)] int site = has_field ? location[order] : location;
vector[P + 1] lift = append_row(intercept, 0);
vector[2] span = radius_bounds;
#include prepare/intervals.stan
