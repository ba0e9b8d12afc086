// Φ₁ = ∫ A(s) ds and Φ₂ = ∫ (Δt − s) A(s) ds over a step, and their derivatives by the generator.
//
// Formulas with F⁻¹ cancel for a short step, and F may be singular. So these are short series too,
// doubled up as φ₁ = Φ₁ / Δt and φ₂ = Φ₂ / Δt².
#pragma once

#include "chain/exponential.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Integrals : Exponential {
 public:
  Integrals(const Lanes* generator, int size)
      : Exponential(generator, size), levels_((2 * kMostSquarings + 5) * area_) {}
  using Exponential::collect;

  SPARSEGP_OUTLINE void form(Lanes dt, Lanes* first, Lanes* second) {
    const Scaled step(dt * norm_);
    Lanes weights[kTerms];
    std::copy_n(step.powers, step.terms, weights);
    for (int order = 1; order <= 2; ++order) {
      for (int k = 0; k < step.terms; ++k) weights[k] *= 1.0 / (k + order);
      const int last = step.terms - 1;
      multiply_any(order == 1 ? mean(0) : second, {weights + last, 0, -1}, {term(last), -area_}, 1,
                   area_, step.terms, Product::assign);
    }
    if (step.squarings) sum_series(step, excess(0));
    for (int done = 0; done < step.squarings; ++done) {
      const Lanes *e = excess(done), *m = mean(done);
      product(excess(done + 1), plain(e), plain(e));
      product(mean(done + 1), plain(e), plain(m));
      product(work_, plain(m), plain(m));
      for (int at = 0; at < area_; ++at) {
        excess(done + 1)[at] += 2.0 * e[at];
        mean(done + 1)[at] = m[at] + 0.5 * mean(done + 1)[at];
        second[at] = 0.5 * second[at] + 0.25 * work_[at];
      }
    }
    for (int at = 0; at < area_; ++at)
      first[at] = mean(step.squarings)[at] * dt, second[at] *= dt * dt;
  }

  // Takes in the derivatives by the results of the last `form`, which it overwrites.
  SPARSEGP_OUTLINE void take(Lanes dt, Lanes* by_first, Lanes* by_second) {
    const Scaled step(dt * norm_);
    Lanes *const by_excess = work_, *const to_excess = work_ + area_,
                 *const to_mean = to_excess + area_;
    for (int at = 0; at < area_; ++at)
      by_first[at] *= dt, by_second[at] *= dt * dt, by_excess[at] = Lanes{};
    for (int done = step.squarings; done-- > 0;) {
      const View e = plain(excess(done)).transposed(), m = plain(mean(done)).transposed();
      for (int at = 0; at < area_; ++at) by_first[at] *= 0.5, by_second[at] *= 0.25;
      product(to_excess, e, plain(by_excess));
      product(to_excess, plain(by_excess), e, Product::add);
      product(to_excess, plain(by_first), m, Product::add);
      product(to_mean, e, plain(by_first));
      product(to_mean, m, plain(by_second), Product::add);
      product(to_mean, plain(by_second), m, Product::add);
      for (int at = 0; at < area_; ++at) {
        by_excess[at] = 2.0 * by_excess[at] + to_excess[at];
        by_first[at] = 2.0 * by_first[at] + to_mean[at];
        by_second[at] *= 2.0;
      }
    }
    for (int k = 1; k < step.terms; ++k) {
      const double once = 1.0 / (k + 1), twice = once / (k + 2);
      for (int at = 0; at < area_; ++at)
        by_term_[k * area_ + at] +=
            step.powers[k] * (by_excess[at] + once * by_first[at] + twice * by_second[at]);
    }
  }

 private:
  // A − I and φ₁, after so many doublings
  Lanes* excess(int level) const { return levels_ + 2 * level * area_; }
  Lanes* mean(int level) const { return excess(level) + area_; }

  Buffer levels_;
};

}  // namespace sparsegp::SPARSEGP_ISA
