// The plan of a selected inversion: which columns of a sparse factor go together, and which of
// those fronts can be inverted at the same time.
#pragma once

#include "blocks/csc.hpp"
#include "common/team.hpp"

namespace sparsegp {

// Throws std::invalid_argument, for a factor that is not what `takahashi` asks for.
[[noreturn]] void refuse_factor();

inline Count height(const Csc& factor, Count column) {
  return factor.starts[column + 1] - factor.starts[column];
}

// The columns that are inverted together, as dense rows. Each of the factor's supernodes costs a
// gather, which is slower than the arithmetic, so a small one joins the next at the price of zeros.
struct Front {
  Index begin, end;
  bool padded;  // with such zeros
};

// Fronts that one thread takes in order, once the front `after` is done, if that is not −1.
struct Branch {
  std::vector<Index> fronts;
  Index after = -1;
  double work = 0;  // with all that waits for it
};

struct InversionPlan {
  InversionPlan(const Csc& factor, Team& team);

  Count tallest = 0;              // of the fronts
  std::vector<Index> supernodes;  // for each column, the first with its pattern
  std::vector<Front> fronts;      // from the last columns to the first
  std::vector<Index> trunk;       // the fronts above the tree's first large fork, which go first
  std::vector<Branch> branches;   // the others, heaviest first
};

}  // namespace sparsegp
