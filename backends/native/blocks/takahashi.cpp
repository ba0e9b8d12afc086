// Each column of the inverse, on the factor's pattern, follows from the columns after it. Columns
// with one pattern, or nearly, are taken together, so that most of the work is dense. Threads share
// the products of the tree's trunk, and then take whole branches.
#include "blocks/takahashi.hpp"

#include "blocks/buffer.hpp"
#include "blocks/fronts.hpp"
#include "blocks/wide.hpp"

namespace sparsegp::SPARSEGP_ISA {
namespace {

constexpr Count kShortColumn = 8;  // up to here, setting up dense kernels costs more than it saves

void require(bool condition) {
  if (!condition) refuse_factor();
}

// Copies the upper triangle of the inverse at rows × rows into `square`. The columns of one
// supernode all end alike, so the rows' places in them, counted from that end, are found once for
// each supernode.
SPARSEGP_INLINE void gather_known(const Csc& factor, const double* known, const Index* supernodes,
                                  const Index* rows, Count width, Index* places,
                                  Block<double> square) {
  for (Count i = 0; i < width; ++i) {
    const Count end = factor.starts[rows[i] + 1];
    if (i == 0 || supernodes[rows[i]] != supernodes[rows[i - 1]]) {
      Count at = factor.starts[rows[i]];
      for (Count j = i; j < width; ++j, ++at) {
        while (at < end - 1 && factor.rows[at] < rows[j]) ++at;
        require(at < end && factor.rows[at] == rows[j]);
        places[j] = static_cast<Index>(at - end);
      }
    }
    for (Count j = i; j < width; ++j) square[i][j] = known[end + places[j]];
  }
}

// One thread's working space.
class Inverter {
 public:
  Inverter(const Csc& factor, const InversionPlan& plan, double* known, Team& team)
      : factor_(factor),
        plan_(plan),
        known_(known),
        team_(team),
        square_(plan.tallest * row_step(plan.tallest)),
        panel_(wide::kPanel * row_step(plan.tallest)),
        places_(plan.tallest),
        place_of_row_(factor.size) {}

  __attribute__((noinline)) void invert(Front front, int shares) {
    const Index* const below = factor_.rows + factor_.starts[front.end - 1] + 1;
    const Count size = front.end - front.begin, beneath = height(factor_, front.end - 1) - 1;
    const Count width = size + beneath;
    const Block<double> square{square_.data(), row_step(width)},
        panel{panel_.data(), row_step(width)};
    gather_known(factor_, known_, plan_.supernodes.data(), below, beneath, places_.data(),
                 square.from(size, size));
    wide::mirror(beneath, square.from(size, size));
    if (front.padded) {
      for (Count i = 0; i < size; ++i) place_of_row_.data()[front.begin + i] = i;
      for (Count i = 0; i < beneath; ++i) place_of_row_.data()[below[i]] = size + i;
    }
    const wide::Kernels kernels(team_, width >= blas::kWideBlock, shares);
    for (Count bottom = size, top; bottom > 0; bottom = top) {
      top = std::max<Count>(bottom - wide::kPanel, 0);
      for (Count i = top; i < bottom; ++i) {
        double* const row = panel[i - top];
        if (front.padded) std::fill(row + i, row + width, 0.0);
        walk(front.begin + i, i, width, [&](Count j, Count at) { row[j] = factor_.values[at]; });
        row[i] = 1 / row[i];
      }
      const Block<double> rows = panel.from(0, top), part = square.from(top, top);
      if (width <= kShortColumn)
        Dense<double, true>::extend_inverse(Into::kAssign, size, width, rows, part);
      else
        kernels.extend_inverse(Into::kAssign, bottom - top, width - top, rows, part);
      for (Count i = top; i < bottom; ++i)
        walk(front.begin + i, i, width, [&](Count j, Count at) { known_[at] = square[i][j]; });
    }
    if ((work_ += width * width) > 1 << 18) work_ = 0, team_.check();
  }

 private:
  // Rows an odd number of cache lines apart do not compete for the same sets of the cache.
  static Count row_step(Count width) { return ((width + 7) / 8 | 1) * 8; }

  // Calls move(place in the front, place in the factor) for the entries of the front's i-th column.
  template <class Move>
  SPARSEGP_INLINE void walk(Count column, Count i, Count width, const Move& move) const {
    const Count start = factor_.starts[column], stop = factor_.starts[column + 1];
    if (stop - start == width - i)
      for (Count at = start; at < stop; ++at) move(i + at - start, at);
    else
      for (Count at = start; at < stop; ++at) move(place_of_row_.data()[factor_.rows[at]], at);
  }

  const Csc& factor_;
  const InversionPlan& plan_;
  double* const known_;
  Team& team_;
  const Buffer<double> square_, panel_;
  const Buffer<Index> places_, place_of_row_;
  Count work_ = 0;
};

void invert_on_factor(const Csc& factor, double* known, Team& team) {
  const InversionPlan plan(factor, team);
  std::vector<std::atomic<bool>> done(plan.fronts.size()), taken(plan.branches.size());
  Inverter first(factor, plan, known, team);
  for (const Index front : plan.trunk) {
    first.invert(plan.fronts[front], team.threads());
    done[front].store(true, std::memory_order_release);
  }
  std::atomic<std::size_t> begun{0};
  const auto take_branches = [&](Inverter& inverter) {
    for (std::size_t k = 0; begun < taken.size();) {
      const Branch& branch = plan.branches[k];
      if ((branch.after < 0 || done[branch.after]) && !taken[k].exchange(true)) {
        ++begun, k = 0;
        for (const Index front : branch.fronts) {
          inverter.invert(plan.fronts[front], 1);
          done[front].store(true, std::memory_order_release);
        }
      } else if (++k == taken.size()) {
        k = 0, team.check();
        std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
    }
  };
  team.run(std::min<Count>(team.threads(), taken.size()), [&](Count worker) {
    if (worker == 0) return take_branches(first);
    Inverter own(factor, plan, known, team);
    take_branches(own);
  });
}

// Each entry is read once, from the triangle that the factor holds, and written to both.
void read_pattern(const SparseFactor& factor, const double* known, const Symmetric& matrix,
                  double* inverse, Team& team) {
  std::vector<Index> place(matrix.size, -1), slot(matrix.size, -1);
  for (Count k = 0; k < matrix.size; ++k) {
    const Index row = factor.order[k];
    require(row >= 0 && row < matrix.size && place[row] < 0);
    place[row] = static_cast<Index>(k);
  }
  for (Count k = 0; k < matrix.size; ++k) {
    if (k % 1024 == 0) team.check();
    for (Index at = factor.starts[k]; at < factor.starts[k + 1]; ++at) slot[factor.rows[at]] = at;
    const Count column = factor.order[k];
    for (Count at = matrix.starts[column]; at < matrix.starts[column + 1]; ++at) {
      const Index row = place[matrix.rows[at]];
      if (row < k) continue;
      require(slot[row] >= factor.starts[k]);
      inverse[at] = known[slot[row]];
    }
  }
  std::vector<Index>& cursors = slot;
  for (Count column = 0; column < matrix.size; ++column) {
    if (column % 1024 == 0) team.check();
    cursors[column] = matrix.diagonal[column] + 1;
    for (Count at = matrix.starts[column]; at < matrix.diagonal[column]; ++at) {
      const Index row = matrix.rows[at], mirror = cursors[row]++;
      if (place[row] < place[column])
        inverse[at] = inverse[mirror];
      else
        inverse[mirror] = inverse[at];
    }
  }
}

}  // namespace

void takahashi(const SparseFactor& factor, const Symmetric& matrix, double* inverse, Team& team) {
  const Buffer<double> known(factor.entries);
  team.run(1, [&](Count) {
    invert_on_factor(factor, known.data(), team);
    read_pattern(factor, known.data(), matrix, inverse, team);
  });
}

}  // namespace sparsegp::SPARSEGP_ISA
