// Elimination from both ends towards the middle block. It keeps two threads busy for no extra
// arithmetic, but changes the order of the pivots, which only a definite matrix is sure to allow.
#pragma once

#include "blocks/buffer.hpp"
#include "blocks/factorization.hpp"

namespace sparsegp {

class TwistedFactor final : public Factorization {
 public:
  // The matrix must have three blocks or more, wider than those that are unrolled.
  TwistedFactor(const Symmetric& matrix, Count block_size, MakeSweeper* make_sweeper);

  Count segments() const override { return 2; }
  Elimination factorize(const Symmetric& matrix, const std::int8_t* signs, Team& team) override;
  void solve(Count count, const double* rhs, double* x, Team& team) const override;
  void substitute_backward(Count count, double* x, Team& team) const override;
  void invert(const Symmetric& matrix, double* inverse, Team& team) const override;
  void read_pivots(double* pivots) const override;

 private:
  Count b() const { return layout_.block_size; }
  Count steps(Count end) const;

  const Segments layout_;
  Buffer<double> factor_;
  const std::unique_ptr<Sweeper> sweeper_;
};

}  // namespace sparsegp
