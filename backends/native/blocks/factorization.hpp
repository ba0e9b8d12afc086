// The LDLᵀ factor of a block-tridiagonal matrix, however its work is shared out.
#pragma once

#include <memory>

#include "blocks/sweeper.hpp"
#include "common/team.hpp"

namespace sparsegp {

using MakeSweeper = std::unique_ptr<Sweeper>(const Segments&, double*);

struct Elimination {
  bool ok = false;  // false: a bad pivot, no patience, or segments that did not join to rounding
  bool out_of_patience = false;
  Count bad_row = -1;  // with one segment, the first row whose pivot is zero or wrongly signed
  double logdet = 0;
  double cancellation = 0;  // the largest ratio of a diagonal entry to the pivot left of it
  double jump = 0;          // the largest change at a joint, relative to the pivots there
  bool remembers = false;   // whether some segment passes on a part of what enters it
  int passes = 0;
  Count critical_path = 0;  // block steps that had to follow one another
};

// Every method takes the matrix whose pattern the factor was made for.
class Factorization {
 public:
  virtual ~Factorization() = default;

  virtual Count segments() const = 0;
  // `signs` has the expected sign of each pivot; null means all positive.
  virtual Elimination factorize(const Symmetric& matrix, const std::int8_t* signs, Team& team) = 0;
  // `rhs` and `x` hold `count` vectors, one after another.
  virtual void solve(Count count, const double* rhs, double* x, Team& team) const = 0;
  // Replaces each of the vectors by L⁻ᵀ times it, which is the second half of a solve.
  virtual void substitute_backward(Count count, double* x, Team& team) const = 0;
  // Writes the inverse at every stored entry of the matrix.
  virtual void invert(const Symmetric& matrix, double* inverse, Team& team) const = 0;
  // Writes the diagonal of D.
  virtual void read_pivots(double* pivots) const = 0;
};

}  // namespace sparsegp
