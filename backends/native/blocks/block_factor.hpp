// The factor in the given order, from segments that are eliminated at the same time.
#pragma once

#include "blocks/boundary.hpp"
#include "blocks/buffer.hpp"
#include "blocks/factorization.hpp"

namespace sparsegp {

struct Partition {
  Count block_size;
  Count segments;  // rounded up to a whole number of vectors
  Count width;     // segments per vector; with 1, the vectors run along the rows of one
  // The share of a segment over which its entering carry may be felt. Heads cost several times what
  // tails do, so with few threads a caller may prefer to give up and eliminate sequentially.
  double patience;
};

class BlockFactor final : public Factorization {
 public:
  BlockFactor(const Symmetric& matrix, Partition partition, MakeSweeper* make_sweeper);

  Count segments() const override { return layout_.count(); }
  Elimination factorize(const Symmetric& matrix, const std::int8_t* signs, Team& team) override;
  void solve(Count count, const double* rhs, double* x, Team& team) const override;
  void substitute_backward(Count count, double* x, Team& team) const override;
  void invert(const Symmetric& matrix, double* inverse, Team& team) const override;
  void read_pivots(double* pivots) const override;

 private:
  using Numbers = std::vector<double>;
  using EdgeSweep = std::function<void(Count group, Count offset, double* edge)>;

  struct Group {
    Count head = 0;  // the steps over which the entering carry is felt
    Tally head_pivots, tail_pivots;
    Numbers tail_carry;  // what the tails were eliminated from
    double tail_jump = 0;
  };

  Count b() const { return layout_.block_size; }
  void guess_carries(const Symmetric& matrix, const std::int8_t* signs);
  void eliminate_group(const Symmetric& matrix, const std::int8_t* signs, Count index,
                       bool first_pass, Team& team);
  void eliminate_first(const Symmetric& matrix, const std::int8_t* signs, Team& team);
  void sweep_all(Count count, Numbers& edges, Team& team, const EdgeSweep& sweep) const;
  void finish_solve(Count count, const double* rhs, double* x, Numbers& edges, Team& team) const;
  Numbers block_of_lane(const Numbers& blocks, Count lane, bool from_upper) const;
  const double* factor_entry(Count segment, Count step, Count i, Count j) const;
  double jump(Count segment, Count step, const Numbers& one, const Numbers& other,
              Team& team) const;
  double largest_jump(Team& team);
  Count longest_head() const;
  bool sum_up(Elimination& result) const;

  const Segments layout_;
  Buffer<double> factor_;
  const std::unique_ptr<Sweeper> sweeper_;
  Boundaries boundaries_;
  std::vector<Group> groups_;
  const Count longest_allowed_head_;
  std::atomic<bool> out_of_patience_{false};
};

}  // namespace sparsegp
