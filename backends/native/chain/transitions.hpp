// The nodes' transitions in closed form, and the derivatives that flow back through them.
#pragma once

#include <cmath>
#include <vector>

#include "chain/elementary.hpp"
#include "chain/exponential.hpp"
#include "chain/matrices.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Transitions {
 public:
  // Each lane has coefficients of its own.
  Transitions(const Structure& structure, const Lanes* coefficients)
      : structure_(structure), stride_(structure.entries) {
    int widest_series = 0, oscillators = 0;
    rates_.reserve(structure.nodes.size());
    for (const Node& node : structure.nodes) {
      rates_.emplace_back(node, coefficients);
      if (node.kind == Kind::general) {
        rates_.back().exponential = static_cast<int>(exponentials_.size());
        exponentials_.emplace_back(&coefficients[node.entries], node.size);
      }
      if (node.kind == Kind::ladder) widest_series = std::max(widest_series, node.size);
      if (node.kind == Kind::oscillator) rates_.back().series = kOscillatorTerms * oscillators++;
    }
    square_ = Buffer(widest_series * widest_series);
    series_ = Buffer(kOscillatorTerms * oscillators);
    for (const Rates& rates : rates_)
      if (rates.series >= 0) expand_oscillator(rates.damping, series_ + rates.series);
  }

  // Fills out (count, entries) for the time steps dt (count).
  void form(const Lanes* dt, int count, Lanes* out) {
    Lanes longest = splat(-1);  // found when it is first needed
    for (std::size_t index = 0; index < rates_.size(); ++index) {
      const Node& node = structure_.nodes[index];
      const Rates rates = rates_[index];
      const auto each = [&, stride = stride_](auto&& fill) {
        for (int i = 0; i < count; ++i) fill(dt[i], out + i * stride + node.offset);
      };
      switch (node.kind) {
        case Kind::identity:
          each([](Lanes, Lanes* a) { a[0] = splat(1); });
          break;
        case Kind::walk:
          each([&](Lanes step, Lanes* a) { walk(node.size, step, a); });
          break;
        case Kind::rotation:
          each([&](Lanes step, Lanes* a) { rotation(rates, step, a); });
          break;
        case Kind::oscillator:
          if (count >= kStepsAtOnce && sum_oscillator(rates, dt, count, longest, out + node.offset))
            break;
          if (any(rates.damping < 1))
            each([&](Lanes step, Lanes* a) { underdamped(rates, step, a); });
          if (any(rates.damping >= 1))
            each([&](Lanes step, Lanes* a) { overdamped(rates, step, a); });
          break;
        case Kind::repeated_pole:
          with_size(node.size, [&](auto size) {
            if constexpr (decltype(size)::value != 0)
              each([&](Lanes step, Lanes* a) { repeated_pole<size>(node, step * rates.rate, a); });
          });
          break;
        case Kind::ladder:
          each([&](Lanes step, Lanes* a) { ladder(node, step * rates.rate, a); });
          break;
        case Kind::general:
          each([&](Lanes step, Lanes* a) { exponentials_[rates.exponential].form(step, a); });
          break;
        case Kind::product:
          with_factors(node, [&](const Node& left, const Node& right, int m, int n) {
            each([&](Lanes, Lanes* a) {
              const Lanes *l = a - node.offset + left.offset, *r = a - node.offset + right.offset;
              for_each_kronecker(m, n, [&](int at, int i, int j) { a[at] = l[i] * r[j]; });
            });
          });
          break;
      }
    }
  }

  // Given the derivatives by the transitions' entries in `adjoints` (count, entries), which it
  // overwrites, adds the derivatives by the coefficients' logarithms, or by a general node's
  // entries themselves, to `out`.
  void pull_back(const Lanes* dt, int count, const Lanes* transitions, int transition_stride,
                 Lanes* adjoints, Lanes* out) {
    for (std::size_t index = rates_.size(); index-- > 0;) {
      const Node& node = structure_.nodes[index];
      const Rates rates = rates_[index];
      const auto total = [&, stride = stride_](auto&& term) {
        Lanes sum{};
        for (int i = 0; i < count; ++i)
          sum += term(dt[i] * rates.rate, transitions + i * transition_stride + node.offset,
                      adjoints + i * stride + node.offset);
        return sum;
      };
      switch (node.kind) {
        case Kind::identity:
        case Kind::walk:
          break;
        case Kind::oscillator:
          out[node.quality] -= rates.damping * total([&](Lanes x, const Lanes* a, Lanes* bar) {
                                 return by_damping(rates, x, a, bar);
                               });
          [[fallthrough]];
        case Kind::rotation: {
          const Lanes generator[4] = {Lanes{}, splat(1), splat(-1), -2 * rates.damping};
          out[node.time_scale] -= total([&](Lanes x, const Lanes* a, Lanes* bar) {
            return x * by_step(generator, 2, a, bar);
          });
          break;
        }
        case Kind::repeated_pole:
        case Kind::ladder:
          with_size(node.size, [&](auto size) {
            out[node.time_scale] -= total([&](Lanes x, const Lanes* a, Lanes* bar) {
              return min(x, splat(Decay::kLimit)) *
                     by_step(node.generator.data(), size ? size : node.size, a, bar);
            });
          });
          break;
        case Kind::general:
          exponentials_[rates.exponential].pull_back(dt, count, adjoints + node.offset, stride_,
                                                     out + node.entries);
          break;
        case Kind::product:
          with_factors(node, [&](const Node& left, const Node& right, int m, int n) {
            const int l = left.offset - node.offset, r = right.offset - node.offset;
            total([&](Lanes, const Lanes* a, Lanes* bar) {
              for_each_kronecker(m, n, [&](int at, int i, int j) {
                bar[l + i] += bar[at] * a[r + j];
                bar[r + j] += bar[at] * a[l + i];
              });
              return Lanes{};
            });
          });
          break;
      }
    }
  }

 private:
  // An oscillator's Taylor series is cheaper than exp, sin and cos while its fastest mode has
  // |pole| Δt under the reach. By then it takes this many terms, and none exceeds the sum by much.
  static constexpr double kOscillatorReach = 1.25;
  static constexpr int kOscillatorTerms = 22;
  static constexpr int kStepsAtOnce = 4;  // as one sum would wait on its own additions

  struct Rates {
    Lanes rate{};                   // x per unit time, in radians where the node turns
    Lanes damping{};                // ζ
    Lanes root{};                   // √|1 − ζ²|
    Lanes inverse_root{}, decay{};  // of the slower part; divisions are too slow for a step
    Frequency frequency{};
    int exponential = -1, series = -1;  // its places in `exponentials_` and in `series_`

    SPARSEGP_OUTLINE Rates(const Node& node, const Lanes* coefficients) {
      if (node.kind == Kind::identity || node.kind == Kind::walk || node.kind == Kind::product ||
          node.kind == Kind::general)
        return;
      const Lanes scale = coefficients[node.time_scale];
      rate = node.rate / scale;
      if (node.kind != Kind::rotation && node.kind != Kind::oscillator) return;
      rate *= kTwoPi;
      if (node.kind == Kind::oscillator) damping = 0.5 / coefficients[node.quality];
      const bool shared = !any((scale != scale[0]) | (damping != damping[0]));
      for (int lane = 0; lane < (shared ? 1 : kLanes); ++lane) {
        const auto set = [&](Lanes& field, long double value) {
          field[lane] = static_cast<double>(value);
          if (shared) field = splat(field[0]);
        };
        const long double zeta = damping[lane];
        const long double exact_root = std::sqrt(std::abs((1 - zeta) * (1 + zeta)));
        const long double quarters = 4.0L * node.rate / scale[lane] * exact_root;
        set(root, exact_root);
        set(frequency.high, quarters);
        set(frequency.low, quarters - frequency.high[lane]);
      }
      frequency.longest = 0x1p50 / frequency.high;
      // The overdamped formula divides by the root, and tends to the critical one as it vanishes.
      root = max(root, splat(1e-100));
      inverse_root = 1 / root;
      decay = damping < 1 ? damping * rate : rate / (damping + root);
    }
  };

  // The commonest product, two by two, gets an unrolled copy of `action`.
  template <class Action>
  SPARSEGP_INLINE void with_factors(const Node& node, Action&& action) const {
    const Node &left = structure_.nodes[node.left], &right = structure_.nodes[node.right];
    if (left.size == 2 && right.size == 2) return action(left, right, 2, 2);
    action(left, right, left.size, right.size);
  }

  // Calls visit(entry of the product, entry of the left factor, entry of the right factor).
  template <class Visit>
  static SPARSEGP_INLINE void for_each_kronecker(int m, int n, Visit&& visit) {
    for (int i = 0, at = 0; i < m; ++i)
      for (int k = 0; k < n; ++k)
        for (int j = 0; j < m; ++j)
          for (int l = 0; l < n; ++l) visit(at++, i * m + j, k * n + l);
  }

  static SPARSEGP_INLINE void walk(int size, Lanes step, Lanes* a) {
    a[0] = splat(1);
    if (size == 2) a[1] = step, a[2] = Lanes{}, a[3] = splat(1);
  }

  static SPARSEGP_INLINE void rotation(const Rates& rates, Lanes step, Lanes* a) {
    const Turn turn(step, rates.frequency);
    a[0] = a[3] = turn.cosine;
    a[1] = turn.sine;
    a[2] = -turn.sine;
  }

  static SPARSEGP_INLINE void oscillator(Lanes damping, Lanes even, Lanes odd, Lanes* a) {
    a[0] = even + damping * odd;
    a[1] = odd;
    a[2] = -odd;
    a[3] = even - damping * odd;
  }

  // The Taylor coefficients in x of A[0, 0], which solves a″ + 2 ζ a′ + a = 0.
  static void expand_oscillator(Lanes damping, Lanes* series) {
    Lanes derivative = splat(1), next{};
    _Pragma("GCC unroll 22") for (int k = 0; k < kOscillatorTerms; ++k) {
      series[k] = derivative * inverse_factorial(k);
      derivative = std::exchange(next, -2.0 * damping * next - derivative);
    }
  }

  // Forms the steps from that series and its derivative, −A[0, 1], unless some step is too long.
  SPARSEGP_OUTLINE bool sum_oscillator(const Rates& rates, const Lanes* dt, int count,
                                       Lanes& longest, Lanes* out) const {
    if (longest[0] < 0) longest = largest_of(dt, count);
    const Lanes rate = rates.rate, damping = rates.damping;
    const Lanes reaches = longest * rate * (damping < 1 ? splat(1) : damping + rates.root);
    // Past this damping the coefficients could overflow.
    if (any(~((reaches <= kOscillatorReach) & (damping < 1e6)))) return false;
    const double reach = largest(reaches);
    int last = 2;
    for (double term = reach * reach / 2; term > 1e-17 * reach && last + 1 < kOscillatorTerms;)
      term *= reach / last++;
    const Lanes* const series = series_ + rates.series;
    const int stride = stride_;
    for (int next = 0; next < count; next += kStepsAtOnce) {
      const int first = std::min(next, count - kStepsAtOnce);
      Lanes x[kStepsAtOnce], value[kStepsAtOnce], slope[kStepsAtOnce];
      SPARSEGP_UNROLL for (int l = 0; l < kStepsAtOnce; ++l) {
        x[l] = dt[first + l] * rate, slope[l] = series[last];
        value[l] = slope[l] * x[l] + series[last - 1];
      }
      for (int k = last - 2; k >= 0; --k) {
        SPARSEGP_UNROLL for (int l = 0; l < kStepsAtOnce; ++l) {
          slope[l] = slope[l] * x[l] + value[l];
          value[l] = value[l] * x[l] + series[k];
        }
      }
      SPARSEGP_UNROLL for (int l = 0; l < kStepsAtOnce; ++l) {
        Lanes* const a = out + (first + l) * stride;
        a[0] = value[l], a[1] = -slope[l], a[2] = slope[l];
        a[3] = value[l] + 2.0 * damping * slope[l];
      }
    }
    return true;
  }

  static Lanes largest_of(const Lanes* values, int count) {
    Lanes even = values[count - 1], odd = even;
    for (int i = 0; i + 1 < count; i += 2)
      even = max(even, values[i]), odd = max(odd, values[i + 1]);
    return max(even, odd);
  }

  static SPARSEGP_INLINE void underdamped(const Rates& rates, Lanes step, Lanes* a) {
    const Lanes decay = Decay(step * rates.decay).value();
    const Turn turn(step, rates.frequency);
    oscillator(rates.damping, decay * turn.cosine, decay * rates.inverse_root * turn.sine, a);
  }

  // Leaves the underdamped lanes as they are.
  static SPARSEGP_INLINE void overdamped(const Rates& rates, Lanes step, Lanes* a) {
    const Lanes slow = Decay(step * rates.decay).value();
    const Lanes half_gap = 0.5 * slow * Decay(step * (2 * rates.root * rates.rate)).minus_one();
    Lanes own[4];
    oscillator(rates.damping, slow + half_gap, half_gap * -rates.inverse_root, own);
    SPARSEGP_UNROLL for (int e = 0; e < 4; ++e) a[e] = rates.damping < 1 ? a[e] : own[e];
  }

  template <int Size>
  static SPARSEGP_INLINE void repeated_pole(const Node& node, Lanes x, Lanes* __restrict a) {
    constexpr int n = Size;
    x = min(x, splat(Decay::kLimit));
    const Lanes decay = Decay(x).value();
    // As in any ladder, A[i, j] starts at x^|i − j| and is symmetric up to the sign (−1)^(i + j).
    SPARSEGP_UNROLL for (int i = 0; i < n; ++i) {
      Lanes lowest = decay;
      SPARSEGP_UNROLL for (int j = i; j >= 0; --j, lowest *= x) {
        const double* series = node.series.data() + (i * n + j) * n;
        Lanes polynomial = splat(series[n - 1]);
        SPARSEGP_UNROLL for (int k = n - 2; k >= i - j; --k) polynomial =
            polynomial * x + series[k];
        a[i * n + j] = polynomial *= lowest;
        a[j * n + i] = (i + j) % 2 ? -polynomial : polynomial;
      }
    }
  }

  // A sum over the poles would cancel to a thousandth of its terms, so this scales and squares. It
  // squares E = A − I, which spares a lane with a short step the rounding that a long one needs.
  void ladder(const Node& node, Lanes x, Lanes* __restrict a) {
    constexpr double kForgotten = 64;  // every pole has decayed below rounding by then
    const int n = node.size;
    const LaneMask remembers = x < kForgotten;
    x = remembers ? x : Lanes{};
    double reach = largest(x) * node.norm;
    int squarings = 0;
    for (; reach > Structure::kSeriesReach; reach *= 0.5, x *= 0.5) ++squarings;

    Lanes powers[Structure::kSeriesTerms] = {splat(1), x};
    int terms = 2;
    for (double size = 1; size * reach > 1e-17 * terms && terms < node.terms; ++terms) {
      size *= reach / terms;
      powers[terms] = powers[terms - 1] * x;
    }
    // A ladder's exponential is symmetric up to the sign (−1)^(i + j).
    const auto set = [&](int i, int j, Lanes value) {
      a[i * n + j] = value;
      a[j * n + i] = (i + j) % 2 ? -value : value;
    };
    // The first column, several sums at once, since one alone would wait on its own additions.
    constexpr int kAtOnce = Structure::kSeriesBatch;
    for (int i = 0; i < n; i += kAtOnce) {
      const double* series = &node.series[i * Structure::kSeriesTerms];
      Lanes totals[kAtOnce] = {};
      for (int k = terms - 1; k >= std::max(i, 1); --k) {
        SPARSEGP_UNROLL for (int l = 0; l < kAtOnce; ++l) totals[l] +=
            series[l * Structure::kSeriesTerms + k] * powers[k];
      }
      SPARSEGP_UNROLL for (int l = 0; l < kAtOnce; ++l) if (i + l < n) set(i + l, 0, totals[l]);
    }
    // E F = F E gives each further column from the two before it. That is stable only while the
    // entries fall off from the diagonal, as they do before the squarings.
    const double* const f = node.generator.data();
    for (int j = 0; j + 1 < n; ++j) {
      const double before = j ? f[(j - 1) * n + j] : 0, scale = 1 / f[(j + 1) * n + j];
      for (int i = j + 1; i < n; ++i) {
        const int below = std::min(i + 1, n - 1);  // the last row has its diagonal entry instead
        set(i, j + 1,
            scale * (f[i * n + i - 1] * a[(i - 1) * n + j] + f[i * n + below] * a[below * n + j] -
                     before * a[i * n + std::max(j - 1, 0)]));
      }
    }
    while (squarings-- > 0) {
      multiply_any(square_, {a, n}, {a, n}, n, n, n, Product::lower);
      for (int i = 0; i < n; ++i)
        for (int j = 0; j <= i; ++j) set(i, j, 2.0 * a[i * n + j] + square_[i * n + j]);
    }
    for (int i = 0; i < n; ++i) a[i * n + i] += remembers ? splat(1) : Lanes{};
  }

  // The sum of bar ∘ dA/dx, with dA/dx = F A.
  template <class Number>
  static SPARSEGP_INLINE Lanes by_step(const Number* generator, int n, const Lanes* a,
                                       const Lanes* bar) {
    Lanes total{};
    for (int i = 0; i < n; ++i)
      for (int k = std::max(i - 1, 0); k <= std::min(i + 1, n - 1); ++k)
        if (k != i || i == n - 1) total += generator[i * n + k] * dot(bar + i * n, a + k * n, n);
    return total;
  }

  // The sum of bar ∘ dA/dζ, where all lanes have the same ζ.
  static SPARSEGP_INLINE Lanes by_damping(const Rates& rates, Lanes x, const Lanes* a,
                                          const Lanes* bar) {
    const double damping = rates.damping[0], gap = (1 - damping) * (1 + damping);
    Lanes corner = (a[1] - 0.5 * x * (a[0] + a[3])) * (gap != 0 ? 1 / gap : 0);
    if (std::abs(gap) < 0.1) {
      // Near critical damping that difference cancels, and its series takes over.
      const Lanes short_x = min(x, splat(Decay::kLimit)), z = -gap * short_x * short_x;
      const Lanes series = factorial_series<2, 18, 2>(z) - factorial_series<3, 19, 2>(z);
      const Lanes cube = short_x * short_x * short_x;
      corner = abs(z) < 1 ? Decay(damping * x).value() * cube * series : corner;
    }
    const Lanes off_diagonal = damping * corner - x * a[1];
    return bar[0] * corner + (bar[1] - bar[2]) * off_diagonal +
           bar[3] * (corner - 2.0 * (a[1] + damping * off_diagonal));
  }

  const Structure& structure_;
  int stride_;
  std::vector<Rates> rates_;
  std::vector<Exponential> exponentials_;
  Buffer square_, series_;
};

}  // namespace sparsegp::SPARSEGP_ISA
