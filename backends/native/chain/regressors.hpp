// The known functions of time that Cosine, Constant and Linear terms stand for (see `Structure`).
// Their coefficients have the prior N(0, I).
#pragma once

#include <cmath>
#include <vector>

#include "chain/tile.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Regressors {
 public:
  // Each function's phase is zero at its lane's `origin`.
  SPARSEGP_OUTLINE Regressors(const Structure& whole, const double* coefficients, Lanes origin)
      : origin_(origin) {
    int column = 0;
    for (int index : whole.regressors) {
      const Block& block = whole.blocks[index];
      const Node& node = whole.nodes[block.node];
      Term term{&block, &node, column, 1, false, {}};
      for (int weight : block.weights) term.amplitude *= std::sqrt(coefficients[weight]);
      if (block.size == 2) {
        const long double quarters = 4.0L * node.rate / coefficients[node.time_scale];
        const double high = static_cast<double>(quarters);
        term.frequency = {splat(high), splat(static_cast<double>(quarters - high)),
                          splat(0x1p50 / high)};
        const Node* const last = terms_.empty() ? nullptr : terms_.back().node;
        term.is_next_harmonic = last && last->time_scale == node.time_scale &&
                                (last->rate == 1 || terms_.back().is_next_harmonic) &&
                                node.rate == last->rate + 1;
        turns = true;
      }
      terms_.push_back(term);
      column += block.size;
    }
  }

  bool turns = false;  // whether any has a period

  // Fills the first columns of `out` (steps, stride).
  SPARSEGP_OUTLINE void form(const Tile& tile, Lanes* out, int stride) const {
    const int steps = tile.steps;
    const Lanes* const time = tile.time + 1;
    const Buffer phases(4 * steps);  // the cosine and sine of the fundamental and of the harmonic
    for (const Term& term : terms_) {
      Lanes* const own = out + term.column;
      const double amplitude = term.amplitude;
      if (term.block->size == 1) {
        for (int i = 0; i < steps; ++i) own[i * stride] = splat(amplitude);
      } else if (term.is_next_harmonic) {
        for (int i = 0; i < steps; ++i) {
          Lanes* const p = phases + 4 * i;
          const Lanes cosine = p[2] * p[0] - p[3] * p[1], sine = p[3] * p[0] + p[2] * p[1];
          p[2] = cosine, p[3] = sine;
          own[i * stride] = amplitude * cosine, own[i * stride + 1] = amplitude * sine;
        }
      } else {
        for (int i = 0; i < steps; ++i) {
          const Turn turn = turn_at(time[i], term.frequency);
          Lanes* const p = phases + 4 * i;
          p[0] = p[2] = turn.cosine, p[1] = p[3] = turn.sine;
          own[i * stride] = amplitude * turn.cosine, own[i * stride + 1] = amplitude * turn.sine;
        }
      }
      for (double zero : term.block->slopes)
        for (int i = 0; i < steps; ++i)
          for (int j = 0; j < term.block->size; ++j) own[i * stride + j] *= time[i] - zero;
    }
  }

  // Adds the derivatives by the periods' logarithms, from minus those by the `functions`.
  SPARSEGP_OUTLINE void pull_back(const Tile& tile, View functions, View against,
                                  Lanes* out) const {
    for (const Term& term : terms_) {
      if (term.block->size == 1) continue;
      const int cosine = term.column, sine = cosine + 1;
      Lanes total{};
      for (int i = 0; i < tile.steps; ++i)
        total += (tile.time[i + 1] - origin_) * (against(i, cosine) * functions(i, sine) -
                                                 against(i, sine) * functions(i, cosine));
      out[term.node->time_scale] -= total * term.frequency.high * (kTwoPi / 4);
    }
  }

  // Writes the blocks' transitions from a lane's origin to `time` into a matrix (b, b).
  void put_transitions(double time, int lane, int b, double* matrix) const {
    for (const Term& term : terms_) {
      double* const a = matrix + term.block->start * (b + 1);
      a[0] = 1;
      if (term.block->size == 1) continue;
      const Turn turn = turn_at(splat(time), term.frequency);
      a[0] = a[b + 1] = turn.cosine[lane], a[1] = turn.sine[lane], a[b] = -a[1];
    }
  }

 private:
  struct Term {
    const Block* block;
    const Node* node;
    int column;
    double amplitude;
    bool is_next_harmonic;  // of the term before it
    Frequency frequency;
  };

  // Over many periods, the rounding of time − origin would be a large share of one.
  SPARSEGP_INLINE Turn turn_at(Lanes time, const Frequency& frequency) const {
    const Lanes age = time - origin_, part = age - time;
    const Lanes lost = (time - (age - part)) - (origin_ + part);
    return {max(age, -frequency.longest), frequency,
            abs(age) < frequency.longest ? lost * frequency.high : Lanes{}};
  }

  Lanes origin_;
  std::vector<Term> terms_;
};

}  // namespace sparsegp::SPARSEGP_ISA
