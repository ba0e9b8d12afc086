#include "blocks/fronts.hpp"

#include <stdexcept>

namespace sparsegp {
namespace {

constexpr Count kWidestJoined = 208;
constexpr Count kGatherCost = 8, kFrontCost = 300;  // in multiplications
constexpr double kLightestBranch = 2e6;
constexpr int kBranchesPerThread = 16;

bool continues_into_next(const Csc& factor, Count column) {
  const Index* const next = factor.rows + factor.starts[column + 1];
  return height(factor, column) == height(factor, column + 1) + 1 &&
         std::equal(factor.rows + factor.starts[column] + 1, next, next);
}

// Checks the factor's columns too.
std::vector<Index> find_supernodes(const Csc& factor, Team& team) {
  if (!has_valid_starts(factor)) refuse_factor();
  std::vector<Index> supernodes(factor.size);
  const std::vector<Count> edges = column_runs(factor);
  team.run(edges.size() - 1, [&](Count run) {
    team.check();
    for (Count column = edges[run]; column < edges[run + 1]; ++column) {
      const Index* const rows = factor.rows + factor.starts[column];
      const Count count = height(factor, column);
      int wrong = count == 0 || rows[0] != column || rows[count - 1] >= factor.size;
      for (Count at = 1; at < count; ++at) wrong |= rows[at] <= rows[at - 1];
      if (wrong) refuse_factor();
      supernodes[column] = column > 0 && continues_into_next(factor, column - 1) ? 0 : column;
    }
  });
  for (Count column = 1; column < factor.size; ++column)
    supernodes[column] = std::max(supernodes[column], supernodes[column - 1]);
  return supernodes;
}

bool parent_has_its_fill(const Csc& factor, Count column) {
  const Index* const rows = factor.rows + factor.starts[column] + 1;
  const Index* const end = factor.rows + factor.starts[column + 1];
  return rows == end || std::includes(factor.rows + factor.starts[*rows],
                                      factor.rows + factor.starts[*rows + 1], rows, end);
}

Count width_of(const Csc& factor, Front front) {
  return front.end - front.begin + height(factor, front.end - 1) - 1;
}

// `marks` has the front's end at each row below it.
bool is_worth_joining(const Csc& factor, Front front, Count first, const Index* marks) {
  const Count count = front.begin - first, own = height(factor, first);
  const Count joined = width_of(factor, front) + count;
  if (joined >= kWidestJoined) return false;
  const Count saved = kGatherCost * (own - count) * (own - count) + kFrontCost;
  if (count * (joined * joined - own * own) > saved) return false;
  for (Count at = factor.starts[first + 1] - 1; factor.rows[at] >= front.end; --at)
    if (marks[factor.rows[at]] != front.end) return false;
  return true;
}

std::vector<Front> find_fronts(const Csc& factor, const std::vector<Index>& supernodes,
                               Team& team) {
  std::vector<Front> fronts;
  std::vector<Index> marks(factor.size, -1);
  for (Index end = factor.size; end > 0; end = fronts.back().begin) {
    if (fronts.size() % 4096 == 0) team.check();
    Front front{supernodes[end - 1], end, false};
    for (Count at = factor.starts[end - 1] + 1; at < factor.starts[end]; ++at)
      marks[factor.rows[at]] = end;
    while (front.begin > 0 &&
           is_worth_joining(factor, front, supernodes[front.begin - 1], marks.data())) {
      // The gather would have shown this.
      if (!parent_has_its_fill(factor, front.begin - 1)) refuse_factor();
      front = {supernodes[front.begin - 1], end, true};
    }
    fronts.push_back(front);
  }
  return fronts;
}

// A front needs the inverse only from those on its way to the root of the elimination tree.
void share_out(const Csc& factor, int threads, InversionPlan& plan) {
  const Index count = plan.fronts.size(), root = count, on_trunk = -1;
  std::vector<Index> front_of(factor.size), parents(count), branch_of(count + 1, on_trunk);
  for (Index k = 0; k < count; ++k) {
    const Front front = plan.fronts[k];
    std::fill(front_of.begin() + front.begin, front_of.begin() + front.end, k);
    const Count below = factor.starts[front.end - 1] + 1;
    parents[k] = below < factor.starts[front.end] ? front_of[factor.rows[below]] : root;
  }
  std::vector<double> subtree(count), children(count + 1);
  for (Index k = count - 1; k >= 0; --k) {
    const double size = plan.fronts[k].end - plan.fronts[k].begin;
    const double width = width_of(factor, plan.fronts[k]);
    subtree[k] = children[k] + (size + kGatherCost) * width * width + kFrontCost;
    children[parents[k]] += subtree[k];
  }
  const double heavy = std::max(children[root] / (kBranchesPerThread * threads), kLightestBranch);
  Index twigs = -1;  // the branch that gathers the light subtrees of the trunk
  for (Index k = 0; k < count; ++k) {
    const Index parent = parents[k];
    Index& branch = branch_of[k] = branch_of[parent];
    if (subtree[k] >= heavy && children[parent] - subtree[k] >= heavy) {
      branch = plan.branches.size();
      plan.branches.push_back({{}, parent == root ? -1 : parent, subtree[k]});
    } else if (subtree[k] < heavy && branch == on_trunk) {
      if (twigs < 0 || plan.branches[twigs].work >= heavy) {
        twigs = plan.branches.size();
        plan.branches.emplace_back();
      }
      plan.branches[branch = twigs].work += subtree[k];
    }
    (branch == on_trunk ? plan.trunk : plan.branches[branch].fronts).push_back(k);
  }
  std::sort(plan.branches.begin(), plan.branches.end(),
            [](const Branch& one, const Branch& other) { return one.work > other.work; });
}

}  // namespace

void refuse_factor() {
  throw std::invalid_argument(
      "the factor must be lower triangular with sorted rows, store every entry of the symbolic "
      "factor, and come with the permutation that belongs to it");
}

InversionPlan::InversionPlan(const Csc& factor, Team& team)
    : supernodes(find_supernodes(factor, team)), fronts(find_fronts(factor, supernodes, team)) {
  for (const Front& front : fronts) tallest = std::max(tallest, width_of(factor, front));
  if (team.threads() > 1)
    share_out(factor, team.threads(), *this);
  else
    for (std::size_t k = 0; k < fronts.size(); ++k) trunk.push_back(k);
}

}  // namespace sparsegp
