// exp(F Δt) for any generator F whose exponential does not grow, and its derivative by F.
//
// It is a short series, squared up. Squaring E = A − I keeps the digits of slow modes, and spares a
// lane with a short step the rounding that a long one needs.
#pragma once

#include <cmath>

#include "chain/dense.hpp"
#include "chain/matrices.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Exponential {
 public:
  Exponential(const Lanes* generator, int size)
      : n_(size),
        area_(size * size),
        series_(kTerms * area_),
        by_term_(kTerms * area_),
        work_(3 * area_) {
    for (int i = 0; i < n_; ++i) {
      Lanes row{};
      for (int j = 0; j < n_; ++j) row += abs(generator[i * n_ + j]);
      norm_ = max(norm_, row);
    }
    norm_ = norm_ == 0 ? splat(1) : norm_;
    for (int e = 0; e < area_; ++e)
      term(0)[e] = splat(e % (n_ + 1) == 0), term(1)[e] = generator[e] / norm_;
    for (int k = 2; k < kTerms; ++k) {
      product(term(k), plain(term(k - 1)), plain(term(1)));
      for (int e = 0; e < area_; ++e) term(k)[e] /= double(k);
    }
    forget();
  }

  SPARSEGP_OUTLINE void form(Lanes dt, Lanes* a) {
    const Scaled step(dt * norm_);
    sum_series(step, a);
    for (int done = 0; done < step.squarings; ++done) square(a);
    for (int i = 0; i < n_; ++i) a[i * n_ + i] += 1.0;
  }

  // Adds to out (size²) the derivatives by F, from those by each step's A, which it overwrites.
  SPARSEGP_OUTLINE void pull_back(const Lanes* dt, int count, Lanes* adjoints, int stride,
                                  Lanes* out) {
    Lanes *const change = work_ + area_, *const excess = change + area_;
    for (int i = 0; i < count; ++i) {
      Lanes* bar = adjoints + i * stride;
      const Scaled step(dt[i] * norm_);
      if (step.squarings) sum_series(step, excess);
      // The powers of A commute, so the squarings can be reversed in their own order.
      for (int done = 0; done < step.squarings; ++done) {
        if (done) square(excess);
        product(change, plain(excess).transposed(), plain(bar));
        product(change, plain(bar), plain(excess).transposed(), Product::add);
        for (int e = 0; e < area_; ++e) bar[e] = 2.0 * bar[e] + change[e];
      }
      for (int k = 1; k < step.terms; ++k)
        for (int e = 0; e < area_; ++e) by_term_[k * area_ + e] += step.powers[k] * bar[e];
    }
    collect(out);
  }

 protected:
  static constexpr int kTerms = 20;  // enough where the norm of F Δt is at most 1
  static constexpr int kMostSquarings = 60;

  void forget() { std::fill_n(&by_term_[0], kTerms * area_, Lanes{}); }

  // Adds to `out` the derivatives by F, from those gathered by the series' terms.
  SPARSEGP_OUTLINE void collect(Lanes* out) {
    Lanes* const change = work_ + area_;
    std::fill_n(change, area_, Lanes{});
    for (int k = kTerms - 1; k > 0; --k) {
      Lanes* bar = by_term_ + k * area_;
      for (int e = 0; e < area_; ++e) bar[e] /= double(k);
      product(change, plain(term(k - 1)).transposed(), plain(bar), Product::add);
      product(bar - area_, plain(bar), plain(term(1)).transposed(), Product::add);
    }
    for (int e = 0; e < area_; ++e) out[e] += change[e] / norm_;
    forget();
  }

  // The powers of x / 2^squarings, as far as they count.
  struct Scaled {
    Lanes powers[kTerms];
    int terms = 2, squarings = 0;

    explicit Scaled(Lanes x) {
      x = min(x, splat(0x1p60));  // whatever decays at all has done so
      double reach = largest(x);
      for (; reach > 1; reach *= 0.5, x *= 0.5) ++squarings;
      powers[0] = splat(1), powers[1] = x;
      for (double size = 1; size > 1e-17 && terms < kTerms; ++terms) {
        size *= reach / terms;
        powers[terms] = powers[terms - 1] * x;
      }
    }
  };

  Lanes* term(int k) const { return series_ + k * area_; }  // (F / norm)^k / k!
  View plain(const Lanes* matrix) const { return {matrix, n_}; }

  void product(Lanes* out, View a, View b, Product kind = Product::assign) const {
    multiply_any(out, a, b, n_, n_, n_, kind);
  }

  void sum_series(const Scaled& step, Lanes* excess) const {
    // From the smallest term up, by negative strides.
    const int last = step.terms - 1;
    multiply_any(excess, {step.powers + last, 0, -1}, {term(last), -area_}, 1, area_, last,
                 Product::assign);
  }

  void square(Lanes* excess) {
    product(work_, plain(excess), plain(excess));
    for (int e = 0; e < area_; ++e) excess[e] = 2.0 * excess[e] + work_[e];
  }

  int n_, area_;
  Lanes norm_{};
  Buffer series_, by_term_, work_;
};

}  // namespace sparsegp::SPARSEGP_ISA
