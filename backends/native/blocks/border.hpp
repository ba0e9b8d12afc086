// Moves between an arrowhead matrix [[T, C], [Cᵀ, E]] and its parts. T has `inner` rows, E the
// rest.
#pragma once

#include "blocks/inspect.hpp"
#include "common/team.hpp"

namespace sparsegp {

// Writes T, which has exactly `entries`, and returns its bandwidth.
Count copy_inner(const Symmetric& matrix, Count inner, Count entries, const MatrixCopy& copy,
                 Team& team);

// The inverse's parts. With S the Schur complement of T, all dense ones are column-major.
struct BorderedInverse {
  Csc inner;             // T⁻¹ on T's pattern
  const double* solved;  // W = T⁻¹C, inner × border
  const double* beside;  // −W S⁻¹, inner × border
  const double* corner;  // S⁻¹
};

// Writes the whole inverse, whose first block is T⁻¹ + W S⁻¹ Wᵀ, at the matrix's entries.
void join_inverse(const Symmetric& matrix, const BorderedInverse& parts, double* inverse,
                  Team& team);

}  // namespace sparsegp
