// For the exact process, the distances between units
int J = is_exact ? U : 0;
matrix[J, J] unit_distance;
matrix[J, J] lower_half = rep_matrix(0, J, J);  // 1 on the diagonal and 2 below it
for (j in 1:J) {
  unit_distance[:, j] = sqrt(rows_dot_self(position - rep_matrix(position[j], U)));
  lower_half[j:J, j] = append_row(1, rep_vector(2, J - j));
}

// Otherwise the E entries of the sparse whitening matrix: one for each unit and each of its members, member by member
int E = is_exact ? 0 : U * (B + 1);
array[(B * (B + 1)) %/% 2] vector[U] apart;
array[E] int entry_unit;
array[E] int entry_member;
array[E] int by_unit;      // the entries of each unit together, nearest the source first
array[E] int by_member;    // all entries, nearest the source first
array[C] int entry_beyond = rep_array(1, C);
if (!is_exact) {
  entry_member = members_of(neighbour, U);
  apart = member_distances(position, entry_member, B);
  for (e in 1:E) entry_unit[e] = (e - 1) % U + 1;
  vector[E] key = to_vector(entry_unit) * (U + B + 1) + to_vector(entry_member);
  by_unit = sort_indices_asc(key);  // CmdStan 2.39 sorts an expression wrongly, so it needs the variable
  by_member = sort_indices_asc(entry_member);
  array[U + B] int uses = rep_array(0, U + B);
  for (e in 1:E) uses[entry_member[e]] += 1;
  entry_beyond = starts_of(uses)[beyond];
}
array[E] int unit_to_member = sort_indices_asc(by_unit)[by_member];
vector[E] entry_exposure = append_row(exposure, rep_vector(0, B))[entry_member];
matrix[U + B, P + 1] Z_padded = append_row(Z, rep_matrix(0, B, P + 1));
