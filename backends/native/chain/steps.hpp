// The steps of a chain that has a `Table`, as dense matrices: for draws, and for an assembled
// matrix.
#pragma once

#include "chain/partition.hpp"

namespace sparsegp::SPARSEGP_ISA {

inline void exchange_steps(const Problem& given, const Steps& steps, double* derivatives,
                           Crew& crew) {
  Problem problem = given;
  problem.segments = kLanes;
  const Structure& structure = *problem.structure;
  const Partition partition(problem, 1, false);
  const int b = structure.states, slots = structure.table.integrators;
  Tile tile(problem, partition.tile_steps);
  const Readout& readout = *tile.readout;
  const Buffer by_transition(partition.tile_steps * structure.entries),
      sums(structure.coefficients);
  std::fill_n(&sums[0], structure.coefficients, Lanes{});
  const bool back = derivatives != nullptr;
  for (Index index = 0; index < partition.tiles; ++index) {
    crew.check();
    partition.load(tile, 0, index);
    std::fill_n(&by_transition[0], tile.steps * structure.entries, Lanes{});
    for (int i = 0; i < tile.steps; ++i) {
      std::fill_n(readout.by_observation(i), b, Lanes{});
      readout.by_noise(i) = Lanes{};
    }
    for (int lane = 0; lane < partition.used_lanes(0); ++lane) {
      const Range points = partition.stretch(lane, index);
      for (Index point = points.begin; point < points.end; ++point) {
        const int i = static_cast<int>(point - points.begin);
        const auto exchange = [&](double& entry, const Lanes* own, Lanes* by_own, int at) {
          if (back)
            in_lane(by_own, at, lane) += entry;
          else
            entry = own[at][lane];
        };
        double *const a = steps.transition + point * b * b, *const w =
                                                                steps.increment + point * b * b;
        for (int r = 0; r < b; ++r) {
          exchange(steps.observation[point * b + r], readout.observation(i),
                   readout.by_observation(i), r);
          for (int c = 0; r < slots && c < b; ++c)
            exchange(a[r * b + c], readout.rows(i), readout.by_rows(i), r * b + c);
          for (int c = 0; readout.has_increment() && c < (back ? r + 1 : b); ++c)
            exchange(w[r * b + c], readout.increment(i), readout.by_increment(i), packed(r, c));
        }
        for (std::size_t k = slots; k < structure.blocks.size(); ++k) {
          const Block& block = structure.blocks[k];
          for (int at = 0, n = block.size; at < n * n; ++at)
            exchange(a[(block.start + at / n) * b + block.start + at % n], tile.transition(i),
                     by_transition + i * structure.entries, block.offset + at);
        }
      }
    }
    if (back) tile.pull_back(by_transition, sums);
  }
  for (int c = 0; back && c < structure.coefficients; ++c) {
    derivatives[c] = 0;
    for (int lane = 0; lane < partition.used_lanes(0); ++lane) derivatives[c] += sums[c][lane];
  }
}

}  // namespace sparsegp::SPARSEGP_ISA
