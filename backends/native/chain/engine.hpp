// What the bindings ask of the lane code, in types that are the same for every instruction set.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <memory>
#include <stdexcept>
#include <vector>

#include "chain/structure.hpp"
#include "common/isa.hpp"

namespace sparsegp {

using Index = std::int64_t;

// Thrown for times out of order and for any unusable number. The caller finds out which.
struct UnusableSeries : std::runtime_error {
  UnusableSeries() : std::runtime_error("the series is unsorted or holds an unusable number") {}
};

// A `Team` of threads as the lane code sees it, which spares each instruction set compiling one.
class Crew {
 public:
  virtual int threads() const = 0;
  virtual void check() = 0;

  template <class Task>
  void run(Index count, const Task& task) {
    run_each(count, &task,
             [](const void* own, Index index) { (*static_cast<const Task*>(own))(index); });
  }

 protected:
  ~Crew() = default;
  virtual void run_each(Index count, const void* task, void (*call)(const void*, Index)) = 0;
};

// A vector (b) followed by a symmetric matrix (b, b): the mean and C of a boundary state, or the
// λ and Λ by which later data correct it. With several columns, there is a matrix (b, width) of
// vectors.
using Moments = std::vector<double>;

struct Problem {
  const Structure* structure;
  const double* coefficients;
  Index count;
  const double* time;   // ascending
  const double* value;  // NaN where missing
  const double* error;  // may be null
  double noise;         // the variance at i is noise + error[i]²
  double mean;
  int segments;  // 0 to choose

  // For a piece of a longer chain:
  double previous_time;  // of the point before the piece, else time[0]
  Moments start;         // the state at previous_time; empty for the prior
  Moments end;           // the correction at the last time; empty for none

  const double* marks = nullptr;  // (count, table.marks()), if the chain has a table

  // Further right-hand sides, (columns, count), which are missing where `value` is.
  int columns = 0;
  const double* column_values = nullptr;
  // The chain of which `structure` is the `rest`. Its regressors are further columns still.
  const Structure* whole = nullptr;

  int regressors() const { return whole ? whole->regressor_states : 0; }
  int width() const { return regressors() + columns + 1; }
  double time_before(Index point) const { return point ? time[point - 1] : previous_time; }
};

struct Totals {
  double log_determinant = 0;
  double data_fit = 0;
  double observed = 0;
  // Their ratio, times the unit roundoff, bounds the relative error of a pivot.
  double least_pivot = std::numeric_limits<double>::infinity();
  double largest_term = 0;
  // The most by which the terms of a filtered variance exceed it, sampled once a tile.
  double cancellation = 0;

  void add(const Totals& other) {
    log_determinant += other.log_determinant;
    data_fit += other.data_fit;
    observed += other.observed;
    least_pivot = std::min(least_pivot, other.least_pivot);
    largest_term = std::max(largest_term, other.largest_term);
    cancellation = std::max(cancellation, other.cancellation);
  }
};

// A segment eliminated from the state (0, 0), with its dependence on the true start (m, C): the
// data fit gains mᵀ J m − 2 ηᵀ m, and the mean at the end gains Φ m.
struct Summary {
  Totals totals;
  Moments end;
  Moments information;           // η, J
  std::vector<double> coupling;  // Φ (b, b)
};

// The solution of the system of boundaries.
struct Boundaries {
  Totals totals;
  std::vector<Moments> states;       // before each segment
  std::vector<Moments> corrections;  // before each segment, and after the last
};

// Where a gradient goes.
struct Derivatives {
  double* by_number;              // by the logarithm of each coefficient, then by the noise itself
  double* by_value = nullptr;     // of each point, unless null
  double* by_variance = nullptr;  // of each point's noise, unless null
};

// Where a smoothing pass puts what it finds of each point. Any may be null.
struct ByPoint {
  double *solution = nullptr, *diagonal = nullptr;  // K⁻¹y, and the diagonal of K⁻¹
  double *mean = nullptr, *variance = nullptr;      // of hᵀz, where it is observed
  // With a table, and in place of the last two: hᵀz's filtered variance, and its smoothed mean and
  // variance, at missing points too, (3, count)
  double* moments = nullptr;
};

// Where a forward pass puts the moments of each point's hᵀz given the points before it.
struct Forecasts {
  double *mean, *variance;  // (width, count), and (count)
};

// One member of a batch: what it has in place of a Problem's own.
struct ParameterSet {
  const double* numbers;  // the coefficients, then the noise
  const double* value;
  Totals totals;
};

struct Profile {
  int segments = 0;
  double sweep_seconds = 0;  // of the slowest group of lanes, summed over the forward passes
  double boundary_seconds = 0;
};

// The linear functional gᵀz at ascending times. `weights` is g and `covariance` is Π g on the
// blocks that are not direct, which only modes need to be given. Both leave out any integrators,
// and are (b), or (count, b) with a stride of b.
struct Queries {
  Index count;
  const double* time;
  const double* weights;
  const double* covariance;
  Index stride;
  double* mean;
  double* variance;
  double* filtered;  // the variance given earlier data alone, from which `variance` is a difference
};

class Smoother {
 public:
  virtual ~Smoother() = default;
  virtual const Totals& totals() const = 0;
  virtual const Moments& end_state() const = 0;  // after the last point
  virtual void predict(const Queries& queries, Crew& crew) const = 0;
};

// A chain eliminated once with the right-hand sides Z: its columns, and then its values.
class Factor {
 public:
  Totals totals;             // whose data fit is that of the values
  std::vector<double> gram;  // Zᵀ K⁻¹ Z

  virtual ~Factor() = default;
  virtual Moments end_state() const = 0;  // after the last point
  // Of −(log det K + the data fit of each column of Z · mix) / 2, where `mix` is upper triangular
  // and ends in 1.
  virtual void differentiate(const double* mix, Crew& crew, const Derivatives& out) = 0;
  // K⁻¹ Z, and hᵀz's smoothed mean at every point, missing or not. Each is (columns + 1, count), or
  // null.
  virtual void solve(double* solution, double* mean, Crew& crew) = 0;
};

// Draws of hᵀz from the prior, at every point.
struct Draws {
  std::uint64_t key[2];
  Index count;
  double* out;  // (count, points)
};

// Where the entries of the chain's matrix lie among the values of a CSC array. Every point has the
// same `stride` slots, except that the first and last lose those outside the matrix. A slot of −1
// is not stored.
struct Layout {
  bool precision;  // BᵀQ⁻¹B + D, and not the augmented form
  int stride;
  std::vector<int> first, last;  // the place of each slot among that point's own entries
  // For each entry (i, j) of each block in turn, the slots of:
  std::vector<int> own;      // −Q, or Q⁻¹
  std::vector<int> back;     // −A, or −Q⁻¹A
  std::vector<int> forward;  // its mirror image, in the point before
  std::vector<int> data;     // (blocks, blocks): of D
  std::vector<int> ones;
  std::vector<double> origins;  // of each block's walks; −inf if it has none

  Index size(Index count) const {
    return count * stride - cut(first) - (count > 1 ? cut(last) : 0);
  }
  static Index cut(const std::vector<int>& places) {
    return std::count(places.begin(), places.end(), -1);
  }
};

// A filter with the constant gain k and pivot s, on pieces of an even grid.
struct SteadyFilter {
  enum Task { kEnds, kLikelihood, kGradient };

  int task;
  double step, inverse_pivot;
  // The posterior's slope at a point is fᵀm + wᵀλ + slope_by_weight · α.
  double slope_by_weight;
  const double* transition;  // A, then Aᵀ: (2, b, b)
  const double* vectors;     // k, h, f and w: (4, b)
  Index count;
  const double* pieces;  // (count, 3): the first point, the length, and that point's ε
  // (count, 2, b). In: m at the first point, and λ a step after the last. Out: the other ends.
  double* ends;

  // With ε the distance of a time from the grid, the sums of a group of lanes are Σ v²,
  // Σ ε slope α, Σ (ε slope)², a bound on |ε|, and the derivatives by k (b) and by A (b, b).
  static constexpr int sums_size(int states) { return 4 + states + states * states; }
};

// For each point of a chain that has a table: the whole transition, the increment of C, and h.
struct Steps {
  double *transition, *increment;  // (count, b, b)
  double* observation;             // (count, b)
};

// Poisson counts whose log rate is f plus `base`, or plus `level` if that is null. With `failures`,
// which need not be whole, they are successes, and that sum is their logit.
struct Counts {
  Index size;
  const double *count, *base;
  double level;
  const double* failures = nullptr;
};

// A normal density of f at each point, to be multiplied by the likelihood of its count.
struct Tilting {
  static constexpr int kMostNodes = 64;

  const double *mean, *variance, *near;  // `near` is a guess of the product's mode
  int orders;                            // Gauss–Hermite rules, to be tried until two agree
  const int* sizes;
  const double* rules;  // the nodes and then the weights of each
  double agreement;
  // (5, points): the mode, or NaN if the point was not settled; the log of the product's mass over
  // the likelihood at the mode; the product's mean; and the precision and slope of its site.
  double* out;
};

// Of the ratios of new weights to old ones: the extremes, and the sum of (ratio − 1)².
struct Changes {
  double most = 0, least = std::numeric_limits<double>::infinity(), squares = 0;

  void add(const Changes& other) {
    most = std::max(most, other.most), least = std::min(least, other.least);
    squares += other.squares;
  }
};

struct Engine {
  int lanes;
  Totals (*likelihood)(const Problem&, Crew&, Profile&);
  void (*likelihoods)(const Problem&, std::vector<ParameterSet>&, Crew&);
  Totals (*gradient)(const Problem&, Crew&, const Derivatives&);
  std::unique_ptr<Smoother> (*smooth)(const Problem&, Crew&, const ByPoint&);
  Totals (*innovations)(const Problem&, Crew&, const Forecasts&, Moments& end_state);
  std::unique_ptr<Factor> (*eliminate)(const Problem&, Crew&, bool checkpoints);
  void (*draw)(const Problem&, const Draws&, Crew&);
  Summary (*summarize)(const Problem&, Crew&);
  Boundaries (*join)(const Structure&, const std::vector<Summary>&, double first_time, Crew&);
  // Adds the matrix to `entries`, and returns the sum of log det Q for the precision form.
  double (*assemble)(const Problem&, const Layout&, double* entries, Crew&);
  // From the matrix's solution, returns Σ λᵀQλ. With its inverse too, writes hᵀ M⁻¹ h for each
  // point and the derivatives by the coefficients.
  double (*contract)(const Problem&, const Layout&, const double* solution, const double* inverse,
                     double* explained, double* derivatives, Crew&);
  // `sums` has a row for each group of lanes.
  void (*steady)(const Problem&, const SteadyFilter&, double* sums, Crew&);
  // Writes A on the diagonal blocks of `matrices` (count, b, b). With `derivatives`, it reads those
  // by A from there instead, and writes those by the coefficients.
  void (*transitions)(const Problem&, const double* steps, Index count, double* matrices,
                      double* derivatives);
  // Likewise for `Steps`, which must start as zeros. The derivative by an increment is doubled.
  void (*steps)(const Problem&, const Steps&, double* derivatives, Crew&);
  // Writes each pseudo-observation at f: its value, its precision and its standard deviation.
  Changes (*count_sites)(const Counts&, const double* f, const double* old_weight, double* value,
                         double* weight, double* error, Crew&);
  // Σ log p(count | mean) − ½ log weight − ½ variance · weight · (mean − f), for the weights at f.
  double (*poisson_evidence)(const Counts&, const double* f, const double* mean,
                             const double* variance, const double* log_factorials, Index tabulated,
                             Crew&);
  void (*tilt)(const Counts&, const Tilting&, Crew&);
};

SPARSEGP_DECLARE_PER_ISA(const Engine& chain_engine())

}  // namespace sparsegp
