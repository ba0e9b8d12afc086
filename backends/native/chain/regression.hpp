// The first pass over a chain with regressors (see `Structure`), where their states are needed.
//
// From the state (0, 0) a regressor's covariance stays zero. So only the rest of the chain is
// filtered, with the regressors as columns, and their Gram matrix is the information on them.
#pragma once

#include <vector>

#include "chain/group.hpp"

namespace sparsegp::SPARSEGP_ISA {

inline Problem without_regressors(Problem problem) {
  problem.whole = problem.structure;
  problem.structure = problem.whole->rest.get();
  return problem;
}

// `own` is the rest's summary, and `gram` is packed.
inline Summary on_all_states(const Structure& whole, const Summary& own, Lanes* gram, int lane) {
  const int b = whole.states, rest = whole.rest->states, known = whole.regressor_states,
            width = known + 1;
  Summary out{own.totals, Moments(b + b * b), Moments(b + b * b), std::vector<double>(b * b)};
  out.totals.data_fit = in_lane(gram, packed(known, known), lane);
  const int *const states = whole.places.data(), *const columns = states + rest;
  double* const information = &out.information[b];
  for (int i = states[0] < 0; i < rest; ++i) {
    out.end[states[i]] = own.end[i * width + known];
    out.information[states[i]] = own.information[i * width + known];
    for (int j = 0; j < rest; ++j) {
      const int at = states[i] * b + states[j];
      out.end[b + at] = own.end[rest * width + i * rest + j];
      information[at] = own.information[rest * width + i * rest + j];
      out.coupling[at] = own.coupling[i * rest + j];
    }
    for (int c = 0; c < known; ++c) {
      information[states[i] * b + columns[c]] = information[columns[c] * b + states[i]] =
          own.information[i * width + c];
      out.coupling[states[i] * b + columns[c]] = -own.end[i * width + c];
    }
  }
  for (int c = 0; c < known; ++c) {
    out.information[columns[c]] = in_lane(gram, packed(known, c), lane);
    for (int d = 0; d < known; ++d)
      information[columns[c] * b + columns[d]] = in_lane(gram, packed(c, d), lane);
  }
  return out;
}

SPARSEGP_OUTLINE inline void summarize_with_regressors(const Problem& given,
                                                       const Partition& partition, Index group,
                                                       Summary* summaries, Crew& crew) {
  const Problem problem = without_regressors(given);
  const int b = problem.structure->states, width = problem.width();
  GroupSweeps own(problem, partition, group, partition.times_before(problem, group, &Range::begin));
  const Buffer state(lane_state_size(problem)), gram = Buffer::of_zeros(triangle(width + b));
  LaneTotals tail;
  for (Index index = own.eliminate_head(state, summaries, gram, crew); index < partition.tiles;
       ++index) {
    crew.check();
    own.filter(index, state, tail, gram);
  }
  const Lanes ends = partition.times_before(problem, group, &Range::end);
  for (int lane = 0; lane < partition.used_lanes(group); ++lane) {
    Summary& summary = summaries[lane];
    summary.totals.add(tail.of(lane));
    summary.end = get_moments(state, b, lane, width);
    summary = on_all_states(*problem.whole, summary, gram, lane);
    own.columns->regressors->put_transitions(ends[lane], lane, problem.whole->states,
                                             summary.coupling.data());
  }
}

}  // namespace sparsegp::SPARSEGP_ISA
