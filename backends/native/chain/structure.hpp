// The shape of a structured chain, with no numbers that change from call to call.
//
// The chain is the augmented system [[−Q, B], [Bᵀ, h hᵀ/r]]. Its transition A(Δt) is block
// diagonal, and each block is a Kronecker product of closed-form nodes. Only the first state of a
// block is observed.
//
// Elimination in time order leaves a pivot −P. For a block that forgets, we carry C = P − Π, where
// Π is the prior covariance: then C ← A C Aᵀ, and Q is never formed. A `direct` block, whose Q is
// zero or that of a lone random walk, carries C = P, which keeps its digits as P shrinks.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <stdexcept>
#include <vector>

namespace sparsegp {

// With x = Δt · rate / coefficients[time_scale], and F the node's tridiagonal generator:
enum class Kind {
  identity,       // A = 1
  repeated_pole,  // A = exp(F x), where F is a ladder and F + I is nilpotent; size ≤ 4
  ladder,         // A = exp(F x), where F is skew but for its last diagonal entry
  rotation,       // A turns by x full circles
  oscillator,     // A = exp(2π F x), F = [[0, 1], [−1, −1 / coefficients[quality]]]
  walk,           // a Wiener process (size 1) or its integral (size 2), zero at `origin`
  product,        // A = A[left] ⊗ A[right], where `right` is not a product
  general,        // A = exp(F Δt), where F is the coefficients from `entries` on, and F + Fᵀ ≤ 0
};

struct Node {
  Kind kind;
  int size;
  int time_scale;
  double rate;
  int quality;
  double origin;
  std::vector<double> generator;  // (size, size)
  int left, right;
  int entries;

  int offset = 0;  // of this node's matrix among those of one step
  int terms = 0;   // of `series`
  std::vector<double>
      series{};     // (size, size, terms) in x; a ladder's starts with its first column
  double norm = 0;  // of the generator
};

// Observed with h = √(product of coefficients[weights]) · product of (t − slopes).
//
// The elimination needs only Π h, not Π. So a block may be a mode, one partial fraction of a
// process whose states are correlated across blocks: its Π h is h times the coefficients from
// `covariance` on.
struct Block {
  int node;
  std::vector<int> weights;
  std::vector<double> slopes;
  bool direct;
  int covariance;  // negative unless it is a mode

  int size = 0;
  int start = 0;   // of this block among the states
  int offset = 0;  // of its transition
};

// In a chain of several series, each point has a row of a table, which gives its noise and its
// h = g(t) on all the kernel's states. A block has no slopes, and its one weight is 1: the
// derivative by that is the one by the logarithm of a factor on its covariance.
//
// The first blocks are integrators, which average gᵀz over one exposure at a time. The coefficients
// from `first` on are the generator F of each later block, and then the rows.
struct Table {
  // A row: its noise; a place for the derivative by a shift of its times; the prior standard
  // deviation of its signal, which is an integrator's unit, and 1 / its square; and g, as
  // (degree + 1, kernel's states) coefficients of the powers of t − origins.
  enum { kNoise, kShift, kScale, kUnit, kWeights };

  int rows = 0;
  int integrators = 0;
  int first = 0;
  int degree = 0;
  std::vector<double> origins{};
  bool shifts = false;  // whether that derivative is wanted

  int first_row = 0, row_size = 0;

  // A point's marks are its row. With integrators they go on: the one that it observes, or −1; and
  // for each, the row and 1 / length of the exposure that is open during the step, or 0 and 0.
  int marks() const { return integrators ? 2 + 2 * integrators : 1; }
};

// Neighbouring blocks of one size, which share one unrolled loop.
struct Run {
  int size, first, end;
};

constexpr int triangle(int n) { return n * (n + 1) / 2; }
constexpr int packed(int i, int j) { return i >= j ? triangle(i) + j : triangle(j) + i; }

// Q[i, j] of a walk, which depends on i + j alone.
template <class Time>
__attribute__((always_inline)) inline Time walk_noise(int size, int i_plus_j, Time step) {
  if (size == 1 || i_plus_j == 2) return step;
  return i_plus_j == 1 ? step * step / 2.0 : step * step * step / 3.0;
}

struct Structure {
  // A ladder's series is summed where norm · x is at most this, and squared up from there.
  static constexpr double kSeriesReach = 2.0;
  static constexpr int kSeriesTerms = 26;
  static constexpr int kSeriesBatch = 5;  // entries summed at once; `series` is padded by as many

  std::vector<Node> nodes;
  std::vector<Block> blocks;  // by rising size
  int coefficients;
  Table table;

  int states = 0;
  int entries = 0;       // of all the nodes' matrices
  int largest = 0;       // block size
  bool varying = false;  // h or Π depends on time
  bool has_modes = false;
  std::vector<Run> runs;
  std::vector<int> walks;     // the direct blocks with process noise
  std::vector<int> mirrored;  // (entries): the place of each in the transposed matrix
  std::vector<int> observed;  // the states that h has entries for
  std::vector<int> columns;   // (states, observed): packed(state, observed state)

  // A Cosine, Constant or Linear term has no process noise, so it is a regression on one or two
  // known functions of time. `rest` is the chain without those blocks, or null if it has modes,
  // or if a table gives each point an h of its own.
  std::vector<int> regressors;
  int regressor_states = 0;
  std::shared_ptr<const Structure> rest;
  std::vector<int> places;  // of the rest's states and then the regressors'; −1 for a stand-in

  Structure(std::vector<Node> all_nodes, std::vector<Block> all_blocks, int coefficient_count,
            Table rows)
      : nodes(std::move(all_nodes)),
        blocks(std::move(all_blocks)),
        coefficients(coefficient_count),
        table(std::move(rows)) {
    require(!blocks.empty());
    for (int index = 0; index < static_cast<int>(nodes.size()); ++index) place_node(index);
    for (int index = 0; index < static_cast<int>(blocks.size()); ++index) place_block(index);
    if (table.rows) place_table();
    for (const Block& block : blocks)
      for (int i = 0; i < (table.rows ? block.size : 1); ++i) observed.push_back(block.start + i);
    for (int state = 0; state < states; ++state)
      for (int other : observed) columns.push_back(packed(state, other));
    split_off_regressors();
  }

  bool has_walk(int index) const {
    const Node& node = nodes[index];
    return node.kind == Kind::product ? has_walk(node.left) || has_walk(node.right)
                                      : node.kind == Kind::walk;
  }

  // A mean and a packed symmetric matrix.
  int state_size() const { return states + triangle(states); }

  // Whether the coefficients, and the noise, describe a process at all.
  bool admits(const double* numbers, double noise) const {
    bool good = noise >= 0 && std::isfinite(noise);
    for (int i = 0; i < coefficients; ++i) good &= std::isfinite(numbers[i]);
    for (int index : positive_) good &= numbers[index] > 0;
    for (const Block& block : blocks)
      for (int index : block.weights) good &= numbers[index] >= 0;
    return good;
  }

  // Π[i, j] of a node, at one time or at a lane of times.
  template <class Time>
  __attribute__((always_inline)) Time prior(int index, int i, int j, Time time) const {
    Time entry = Time{} + 1.0;
    for (;;) {
      const Node& node = nodes[index];
      const Node& last = node.kind == Kind::product ? nodes[node.right] : node;
      const int row = i % last.size, column = j % last.size;
      if (last.kind == Kind::walk)
        entry *= walk_noise(last.size, row + column, time - last.origin);
      else if (row != column)
        return Time{};
      if (node.kind != Kind::product) return entry;
      index = node.left, i /= last.size, j /= last.size;
    }
  }

 private:
  std::vector<int> positive_;  // the time scales and qualities

  static void require(bool condition) {
    if (!condition) throw std::invalid_argument("the chain's nodes and blocks do not fit together");
  }
  static void require_index(int index, int count) { require(0 <= index && index < count); }

  void place_node(int index) {
    Node& node = nodes[index];
    require(node.size > 0);
    node.offset = entries;
    entries += node.size * node.size;
    for (int e = 0; e < node.size * node.size; ++e)
      mirrored.push_back(node.offset + e % node.size * node.size + e / node.size);
    if (node.kind == Kind::product) {
      require_index(node.left, index);
      require_index(node.right, index);
      require(nodes[node.right].kind != Kind::product);
      require(node.size == nodes[node.left].size * nodes[node.right].size);
    } else if (node.kind == Kind::identity) {
      require(node.size == 1);
    } else if (node.kind == Kind::general) {
      require_index(node.entries, coefficients - node.size * node.size + 1);
    } else if (node.kind == Kind::walk) {
      require(node.size <= 2);
      varying = true;
    } else {
      require_index(node.time_scale, coefficients);
      positive_.push_back(node.time_scale);
      if (node.kind == Kind::oscillator) {
        require_index(node.quality, coefficients);
        positive_.push_back(node.quality);
      }
      if (node.kind == Kind::oscillator || node.kind == Kind::rotation)
        require(node.size == 2);
      else
        expand_series(node);
      require(node.kind != Kind::repeated_pole || node.size <= 4);
    }
  }

  static void expand_series(Node& node) {
    const int n = node.size;
    require(static_cast<int>(node.generator.size()) == n * n);
    const double shift = node.kind == Kind::repeated_pole ? 1 : 0;
    node.terms = node.kind == Kind::repeated_pole ? n : kSeriesTerms;
    node.series.assign((n * n + kSeriesBatch) * node.terms, 0.0);
    const auto term = [&](int i, int j, int k) -> double& {
      return node.series[(i * n + j) * node.terms + k];
    };
    for (int i = 0; i < n; ++i) {
      term(i, i, 0) = 1;
      double row_sum = 0;
      for (int j = 0; j < n; ++j) row_sum += std::abs(node.generator[i * n + j]);
      node.norm = std::max(node.norm, row_sum);
    }
    for (int k = 1; k < node.terms; ++k)
      for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) {
          double total = shift * term(i, j, k - 1);
          for (int l = 0; l < n; ++l) total += node.generator[i * n + l] * term(l, j, k - 1);
          term(i, j, k) = total / k;
        }
    for (int i = 1; node.kind == Kind::ladder && i < n; ++i)
      std::copy_n(&term(i, 0, 0), node.terms, &term(0, i, 0));
  }

  void split_off_regressors() {
    std::vector<Node> all_nodes;
    std::vector<int> kept(nodes.size(), -1);  // each node's place among those
    const auto keep = [&](int index, const auto& again) -> int {
      if (kept[index] >= 0) return kept[index];
      Node node = nodes[index];
      if (node.kind == Kind::product)
        node.left = again(node.left, again), node.right = again(node.right, again);
      all_nodes.push_back(std::move(node));
      return kept[index] = static_cast<int>(all_nodes.size()) - 1;
    };
    std::vector<Block> others;
    std::vector<int> last;
    for (int index = 0; index < static_cast<int>(blocks.size()); ++index) {
      const Block& block = blocks[index];
      const Kind kind = nodes[block.node].kind;
      const bool known = block.direct && !block.weights.empty() &&
                         (kind == Kind::identity || kind == Kind::rotation);
      known ? regressors.push_back(index) : others.push_back(block);
      if (!known) others.back().node = keep(block.node, keep);
      for (int i = 0; i < block.size; ++i) (known ? last : places).push_back(block.start + i);
    }
    if (regressors.empty() || has_modes || table.rows) return;
    if (others.empty()) {  // a chain needs a state, and one with no weights is not observed
      others.push_back({0, {}, {}, true, -1});
      all_nodes.push_back({Kind::identity, 1, -1, 0, -1, 0, {}, -1, -1, -1});
      places.push_back(-1);
    }
    places.insert(places.end(), last.begin(), last.end());
    rest.reset(new Structure(std::move(all_nodes), std::move(others), coefficients, {}));
    regressor_states = static_cast<int>(last.size());
  }

  void place_table() {
    const int count = static_cast<int>(blocks.size()), b = states - table.integrators;
    require_index(table.integrators, count);
    require(table.first >= 0 && table.degree >= 0 && !has_modes &&
            static_cast<int>(table.origins.size()) == b);
    table.first_row = table.first;
    for (int k = 0; k < count; ++k) {
      if (k < table.integrators)
        require(nodes[blocks[k].node].kind == Kind::identity && !blocks[k].direct);
      else
        table.first_row += blocks[k].size * blocks[k].size;
      require(blocks[k].weights.size() == (k >= table.integrators) && blocks[k].slopes.empty());
    }
    table.row_size = Table::kWeights + (table.degree + 1) * b;
    require(table.rows > 0 && coefficients == table.first_row + table.rows * table.row_size);
    varying |= table.degree > 0;
  }

  void place_block(int index) {
    Block& block = blocks[index];
    require_index(block.node, static_cast<int>(nodes.size()));
    for (int weight : block.weights) require_index(weight, coefficients);
    const Node& node = nodes[block.node];
    require(node.size >= largest);
    if (node.size > largest) runs.push_back({node.size, index, index});
    ++runs.back().end;
    largest = block.size = node.size;
    block.start = states;
    block.offset = node.offset;
    states += block.size;
    if (block.covariance >= 0) {
      require_index(block.covariance, coefficients - block.size + 1);
      require(!block.direct && block.slopes.empty());
      has_modes = true;
    }
    varying |= !block.slopes.empty();
    if (block.direct && node.kind == Kind::walk) walks.push_back(index);
  }
};

}  // namespace sparsegp
