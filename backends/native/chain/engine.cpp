// The structured path for one instruction set.
#include "chain/engine.hpp"

#include "chain/assembly.hpp"
#include "chain/batch.hpp"
#include "chain/draws.hpp"
#include "chain/factor.hpp"
#include "chain/smoother.hpp"
#include "chain/steady.hpp"
#include "chain/steps.hpp"
#include "chain/tilt.hpp"

namespace sparsegp::SPARSEGP_ISA {
namespace {

SPARSEGP_OUTLINE Totals likelihood(const Problem& problem, Crew& crew, Profile& profile) {
  if (const auto factor = ColumnFactor::with_regressors(problem, crew, false)) {
    profile = factor->profile();
    return factor->totals;
  }
  Elimination elimination(problem, crew.threads(), false);
  elimination.run(crew);
  profile = elimination.profile;
  return elimination.totals;
}

void likelihoods(const Problem& problem, std::vector<ParameterSet>& sets, Crew& crew) {
  const Index count = static_cast<Index>(sets.size());
  if (fills_lanes(problem, count, crew.threads())) return eliminate_sets(problem, sets, crew);
  Problem own = problem;
  Profile profile;
  const int coefficients = problem.structure->coefficients;
  for (ParameterSet& set : sets) {
    own.coefficients = set.numbers, own.noise = set.numbers[coefficients], own.value = set.value;
    set.totals = likelihood(own, crew, profile);
  }
}

Totals gradient(const Problem& problem, Crew& crew, const Derivatives& derivatives) {
  if (const auto factor = ColumnFactor::with_regressors(problem, crew, true)) {
    const double unmixed = 1;
    factor->differentiate(&unmixed, crew, derivatives);
    return factor->totals;
  }
  Elimination elimination(problem, crew.threads(), true);
  elimination.run(crew);
  Gradient(elimination).run(crew, derivatives);
  return elimination.totals;
}

std::unique_ptr<Smoother> smooth(const Problem& problem, Crew& crew, const ByPoint& out) {
  return std::make_unique<CheckpointSmoother>(problem, crew, out);
}

Totals innovations(const Problem& problem, Crew& crew, const Forecasts& out, Moments& end_state) {
  Elimination elimination(problem, crew.threads(), false, &out);
  elimination.run(crew);
  end_state = std::move(elimination.end_state);
  if (problem.columns) elimination.totals.data_fit = elimination.gram.back();
  return elimination.totals;
}

std::unique_ptr<Factor> eliminate(const Problem& problem, Crew& crew, bool checkpoints) {
  if (auto factor = ColumnFactor::with_regressors(problem, crew, checkpoints)) return factor;
  return std::make_unique<ColumnFactor>(problem, crew, checkpoints);
}

Summary summarize(const Problem& problem, Crew& crew) {
  const std::vector<Summary> parts = Elimination(problem, crew.threads(), false).summarize(crew);
  Summary whole = parts.front();
  for (std::size_t i = 1; i < parts.size(); ++i) {
    crew.check();
    whole = Crossing(whole.end, parts[i], problem.structure->states).after(whole);
  }
  return whole;
}

Boundaries join(const Structure& structure, const std::vector<Summary>& summaries,
                double first_time, Crew& crew) {
  const Moments nothing_later;
  return solve_boundaries(summaries, structure.states, prior_state(structure, first_time),
                          &nothing_later, crew);
}

double assemble(const Problem& problem, const Layout& layout, double* entries, Crew& crew) {
  return Assembly(problem, layout).assemble(entries, crew);
}

double contract(const Problem& problem, const Layout& layout, const double* solution,
                const double* inverse, double* explained, double* derivatives, Crew& crew) {
  return Assembly(problem, layout).contract(solution, inverse, explained, derivatives, crew);
}

void steady(const Problem& problem, const SteadyFilter& filter, double* sums, Crew& crew) {
  const int size = SteadyFilter::sums_size(problem.structure->states);
  crew.run((filter.count + kLanes - 1) / kLanes, [&](Index group) {
    SteadySweeps(problem, filter, group * kLanes).run(sums + group * size, crew);
  });
}

}  // namespace

const Engine& chain_engine() {
  static const Engine engine{
      kLanes,    likelihood,           likelihoods,    gradient,    smooth,           innovations,
      eliminate, draw_prior,           summarize,      join,        assemble,         contract,
      steady,    exchange_transitions, exchange_steps, count_sites, poisson_evidence, tilt_counts};
  return engine;
}

}  // namespace sparsegp::SPARSEGP_ISA
