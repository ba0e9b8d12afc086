// Checks of a caller's matrix, and what its pattern allows.
#pragma once

#include "blocks/csc.hpp"
#include "common/team.hpp"

namespace sparsegp {

// In falling order of precedence: each check means something only if the earlier ones pass.
enum class Fault { kNotCanonical, kNotFinite, kIncomplete, kUnsymmetric, kInexact, kNone };

struct Inspection {
  Fault fault = Fault::kNone;
  Count row = 0, column = 0;  // of the entry that is not finite or not symmetric
  Count bandwidth = 0;
};

struct MatrixCopy {
  Index* starts;
  Index* rows;
  double* values;
  Index* diagonal;
};

// Checks `matrix` while copying it. Where the triangles differ by rounding, the lower one is kept.
// kIncomplete means that a diagonal entry, or the mirror image of an entry, is not stored.
// If `copy` has the matrix's own arrays, those are left as they are, and such a difference is
// kInexact.
Inspection inspect(const Csc& matrix, const MatrixCopy& copy, Team& team);

// The first column that reaches past the next block of this size, or −1.
Count first_column_outside_blocks(const Symmetric& matrix, Count block_size);

// The smallest block size at which the matrix is block tridiagonal.
Count smallest_block_size(const Symmetric& matrix, Count bandwidth);

// Whether the columns in [from, to) recur `shift` columns later, and as many rows lower.
bool pattern_repeats(const Symmetric& matrix, Count from, Count to, Count shift);

}  // namespace sparsegp
