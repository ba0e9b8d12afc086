// The moments that EP needs of counts: those of a normal density of f times each point's
// likelihood. It is the twin of sparsegp/_inference/approximate/tilted.py, which takes the points
// that Gauss–Hermite rules do not settle.
#pragma once

#include "chain/counts.hpp"

namespace sparsegp::SPARSEGP_ISA {

// A log density and its slope at log rate + shift, less those at the log rate.
class Fall {
 public:
  Lanes slope, weight;

  SPARSEGP_INLINE Fall(const Counts& counts, const LanePoints& points, Lanes log_rate)
      : logistic_(counts.failures != nullptr), count_(points.load(counts.count)) {
    if (!logistic_) {
      weight = Decay(-bounded_log_rate(log_rate)).value(), slope = count_ - weight;
      return;
    }
    const Chances chances(log_rate);
    const Lanes failures = points.load(counts.failures);
    trials_ = count_ + failures;
    slope = count_ * chances.failure - failures * chances.success;
    weight = trials_ * chances.success * chances.failure;
    // From the side of the rarer outcome, where nothing cancels.
    const LaneMask turned = log_rate > 0;
    sign_ = turned ? splat(-1) : splat(1);
    count_ = turned ? failures : count_, rarer_ = min(chances.success, chances.failure);
  }

  SPARSEGP_INLINE void at(Lanes shift, Lanes& density, Lanes& by_shift) const {
    if (logistic_) shift *= sign_;
    const Lanes growth = Decay(-min(shift, splat(kMostExponent))).minus_one();
    by_shift = -weight * growth;
    if (!logistic_) {
      density = count_ * shift + by_shift;
      return;
    }
    const Lanes more = rarer_ * growth, whole = 1.0 + more, inverse = 1.0 / whole;
    density = count_ * shift - trials_ * (logarithm(whole) + (more - (whole - 1.0)) * inverse);
    by_shift *= sign_ * inverse;
  }

  static constexpr double kMostExponent = 300;

 private:
  bool logistic_;
  Lanes count_, trials_{}, sign_{}, rarer_{};
};

inline void tilt_points(const Counts& counts, const Tilting& task, const LanePoints& points) {
  constexpr int kMostSteps = 6, kMostNodes = Tilting::kMostNodes;
  constexpr double kNear = 1e-2;  // in widths of the peak; the mode only centres a rule
  constexpr double kWidest = 10;  // which keeps every node's shift under Fall::kMostExponent
  const Lanes mean = points.load(task.mean), variance = points.load(task.variance);
  const Lanes base = points.base(counts);
  Lanes mode = points.load(task.near);
  Fall fall(counts, points, mode + base);
  LaneMask far;
  for (int steps = 0;; ++steps) {
    const Lanes pull = mean + variance * fall.slope - mode,
                step = pull / (1.0 + fall.weight * variance);
    far = ~(abs(step * pull) <= kNear * kNear * variance);
    if (!any(far) || steps == kMostSteps) break;
    mode += far ? step : Lanes{};
    fall = Fall(counts, points, mode + base);
  }
  const Lanes width = square_root(variance / (1.0 + fall.weight * variance));
  const Lanes away = mode - mean, precision = 1.0 / variance;

  // Of 1, u, u², the slope, and that times u, where f = mode + width · u.
  Lanes sums[5] = {};
  LaneMask settled{};
  const double* rule = task.rules;
  for (int k = 0; k < task.orders && any(~settled); rule += 2 * task.sizes[k++]) {
    const int size = task.sizes[k];
    const double* const weights = rule + task.sizes[k];
    Lanes exponents[kMostNodes], slopes[kMostNodes], finer[5] = {};
    for (int i = 0; i < size; ++i) {
      const Lanes shift = width * rule[i];
      fall.at(shift, exponents[i], slopes[i]);
      exponents[i] = shift * (0.5 * shift + away) * precision - exponents[i];
    }
    for (int i = 0; i < size; ++i) {
      const Lanes density =
          weights[i] * Decay(max(exponents[i], splat(-Fall::kMostExponent))).value();
      const Lanes first = density * rule[i];
      finer[0] += density, finer[1] += first, finer[2] += first * rule[i];
      finer[3] += density * slopes[i], finer[4] += first * slopes[i];
    }
    const Lanes allowed = task.agreement * min(finer[0], finer[2]);
    LaneMask agrees = allowed > 0;
    for (int j = 0; j < 3; ++j) agrees &= abs(finer[j] - sums[j]) <= allowed;
    for (int j = 0; j < 5; ++j) sums[j] = settled ? sums[j] : finer[j];
    settled |= agrees;
  }
  const Lanes scale = 1.0 / sums[0], first = sums[1] * scale, slope = sums[3] * scale;
  const Lanes mass = sums[0] * width * square_root(precision * (1 / kTwoPi));
  const Lanes weight =
      (slope * first - sums[4] * scale) / (width * (sums[2] * scale - first * first));
  const LaneMask good = settled & ~far & (width < kWidest) & (mass > 1e-300) &
                        (bounded_log_rate(mode + base) == mode + base);
  const Index size = counts.size;
  points.store(good ? mode : splat(std::numeric_limits<double>::quiet_NaN()), task.out);
  points.store(logarithm(mass) - 0.5 * away * away * precision, task.out + size);
  points.store(mode + width * first, task.out + 2 * size);
  points.store(weight, task.out + 3 * size);
  points.store(fall.slope + slope, task.out + 4 * size);
}

inline void tilt_counts(const Counts& counts, const Tilting& task, Crew& crew) {
  in_runs<double>(counts.size, crew, [&](Index first, Index end) {
    crew.check();
    for (Index i = first; i < end; i += kLanes) tilt_points(counts, task, LanePoints(i, end));
    return 0.0;
  });
}

}  // namespace sparsegp::SPARSEGP_ISA
