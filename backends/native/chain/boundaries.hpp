// The small system that joins the segments: of lanes, of threads and of cluster workers alike.
#pragma once

#include <vector>

#include "chain/dense.hpp"
#include "chain/engine.hpp"

namespace sparsegp::SPARSEGP_ISA {

inline int width_of(const Moments& moments, int b) {
  return static_cast<int>(moments.size()) / b - b;
}
inline Matrix vector_of(const Moments& moments, int b) {
  return {b, width_of(moments, b), moments.data()};
}
inline Matrix matrix_of(const Moments& moments, int b) {
  return {b, b, moments.data() + moments.size() - b * b};
}

SPARSEGP_OUTLINE inline Moments moments_of(const Matrix& vector, const Matrix& nearly_symmetric) {
  const int b = vector.rows, first = vector.size();
  Moments out(first + b * b);
  std::copy_n(vector[0], first, out.begin());
  for (int i = 0; i < b; ++i)
    for (int j = 0; j < b; ++j)
      out[first + i * b + j] = 0.5 * (nearly_symmetric[i][j] + nearly_symmetric[j][i]);
  return out;
}

// The state before any data: C is Π on the direct blocks, and zero on the others.
inline Moments prior_state(const Structure& structure, double time, int width = 1) {
  const int b = structure.states;
  Matrix covariance(b, b);
  for (const Block& block : structure.blocks)
    for (int i = 0; block.direct && i < block.size; ++i)
      for (int j = 0; j < block.size; ++j)
        covariance[block.start + i][block.start + j] = structure.prior(block.node, i, j, time);
  for (const Node& node : structure.nodes)
    if (node.kind == Kind::walk && !(time >= node.origin)) throw UnusableSeries();
  return moments_of(Matrix(b, width), covariance);
}

// A segment entered from a known state (m, C). With X = (I + C J)⁻¹, that state given the
// segment's own data has the matrix X C and the mean m + X C (η − J m). With several
// columns, the data fit of its totals means nothing.
class Crossing {
 public:
  Totals totals;
  Moments end;

  Crossing(const Moments& start, const Summary& summary, int b)
      : totals(summary.totals),
        b_(b),
        coupling_(b, b, summary.coupling.data()),
        information_(matrix_of(summary.information, b)),
        pull_(vector_of(summary.information, b) - information_ * vector_of(start, b)),
        system_(Matrix::identity(b) + matrix_of(start, b) * information_) {
    const Matrix mean = vector_of(start, b), spread = system_.solve(matrix_of(start, b));
    const Matrix shift = spread * pull_;
    totals.log_determinant += system_.log_determinant;
    totals.data_fit -= dot(vector_of(summary.information, b) + pull_, mean) + dot(pull_, shift);
    if (!system_.positive) totals.least_pivot = 0;
    end = moments_of(vector_of(summary.end, b) + coupling_ * (mean + shift),
                     matrix_of(summary.end, b) + coupling_ * (coupling_ * spread).transposed());
  }

  // The correction before the segment, from the one after it.
  Moments correct(const Moments& after) const {
    const Matrix inverse = system_.solve(Matrix::identity(b_)), own = inverse.transposed();
    const Matrix back = (coupling_ * inverse).transposed();
    return moments_of(own * pull_ + back * vector_of(after, b_),
                      own * information_ + back * (back * matrix_of(after, b_)).transposed());
  }

  // The summary of `first` and this segment together, when this was entered from `first.end`.
  Summary after(const Summary& first) const {
    const Matrix earlier(b_, b_, first.coupling.data()), through = system_.solve(earlier);
    const Matrix back = through.transposed();
    Summary both{first.totals, end,
                 moments_of(vector_of(first.information, b_) + back * pull_,
                            matrix_of(first.information, b_) + back * (information_ * earlier)),
                 (coupling_ * through).entries()};
    both.totals.add(totals);
    return both;
  }

 private:
  int b_;
  Matrix coupling_, information_, pull_;
  Lu system_;
};

// `end` is the correction after the last segment. If it is null, no corrections are wanted.
inline Boundaries solve_boundaries(const std::vector<Summary>& summaries, int b, Moments state,
                                   const Moments* end, Crew& crew) {
  Boundaries out;
  std::vector<Crossing> crossings;
  if (end) crossings.reserve(summaries.size());
  out.states.reserve(summaries.size());
  for (const Summary& summary : summaries) {
    crew.check();
    Crossing crossing(state, summary, b);
    out.totals.add(crossing.totals);
    out.states.push_back(std::move(state));
    state = std::move(crossing.end);
    if (end) crossings.push_back(std::move(crossing));
  }
  if (!end) return out;
  out.corrections.resize(summaries.size() + 1);
  out.corrections.back() = end->empty() ? Moments(state.size()) : *end;
  for (std::size_t i = summaries.size(); i-- > 0;) {
    crew.check();
    out.corrections[i] = crossings[i].correct(out.corrections[i + 1]);
  }
  return out;
}

}  // namespace sparsegp::SPARSEGP_ISA
