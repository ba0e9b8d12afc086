// Whole series in, judged log-likelihoods out: for batches, and for callers without Python.
#pragma once

#include <cmath>
#include <new>
#include <vector>

#include "chain/engine.hpp"
#include "chain/entry.h"
#include "common/team.hpp"

namespace sparsegp {

class TeamCrew final : public Crew {
 public:
  TeamCrew(int threads, void (*poll)()) : team_(threads, poll) {}
  int threads() const override { return team_.threads(); }
  void check() override { team_.check(); }

 private:
  void run_each(Index count, const void* task, void (*call)(const void*, Index)) override {
    team_.run(count, [=](Index index) { call(task, index); });
  }
  Team team_;
};

struct Evaluator {
  Structure structure;
  const Engine& engine;

  void evaluate(const SparsegpSeries& series, const double* coefficients, double noise, Crew& crew,
                double& log_likelihood, double& loss, const Derivatives& derivatives) const {
    const Problem problem = problem_of(series, coefficients, noise);
    double* const by_number = derivatives.by_number;
    log_likelihood = kImpossible, loss = 0;
    if (structure.admits(coefficients, noise)) {
      Profile profile;
      const Totals totals = by_number ? engine.gradient(problem, crew, derivatives)
                                      : engine.likelihood(problem, crew, profile);
      double all = 0;
      for (int i = 0; by_number && i <= structure.coefficients; ++i) all += by_number[i];
      if (std::isfinite(all)) judge(totals, log_likelihood, loss);
    }
    if (!by_number || log_likelihood > kImpossible) return;
    std::fill_n(by_number, structure.coefficients + 1, 0.0);
    for (double* each : {derivatives.by_value, derivatives.by_variance})
      if (each) std::fill_n(each, series.count, 0.0);
  }

  void evaluate_batch(const SparsegpSeries& series, Index value_stride, Index count,
                      const double* numbers, Crew& crew, double* log_likelihood,
                      double* loss) const {
    const Index width = structure.coefficients + 1;
    std::vector<ParameterSet> sets;
    sets.reserve(count);
    for (Index k = 0; k < count; ++k) {
      const double* own = numbers + k * width;
      log_likelihood[k] = kImpossible, loss[k] = 0;
      if (structure.admits(own, own[width - 1]))
        sets.push_back({own, series.value + k * value_stride, {}});
    }
    engine.likelihoods(problem_of(series, nullptr, 0), sets, crew);
    for (const ParameterSet& set : sets) {
      const Index k = (set.numbers - numbers) / width;
      judge(set.totals, log_likelihood[k], loss[k]);
    }
  }

 private:
  static constexpr double kImpossible = -std::numeric_limits<double>::infinity();

  Problem problem_of(const SparsegpSeries& s, const double* coefficients, double noise) const {
    if (s.count <= 0 || structure.table.rows) throw UnusableSeries();
    return {&structure, coefficients, s.count, s.time,    s.value, s.error,
            noise,      s.mean,       0,       s.time[0], {},      {}};
  }

  // The rule of `evaluation_of` in sparsegp/_inference/structured.py. A refusal writes nothing.
  static void judge(const Totals& totals, double& log_likelihood, double& loss) {
    constexpr double kRoundoff = std::numeric_limits<double>::epsilon(), kRefuseAbove = 1e-2;
    constexpr double kLogTau = 1.8378770664093453;
    if (totals.observed == 0) throw UnusableSeries();
    const double step = kRoundoff * totals.largest_term / totals.least_pivot;
    const double value =
        -0.5 * (totals.log_determinant + totals.data_fit + totals.observed * kLogTau);
    if (!(totals.least_pivot > 0 && step <= kRefuseAbove && std::isfinite(value))) return;
    log_likelihood = value;
    loss = std::max(
        step, std::min({kRoundoff * totals.cancellation, step * totals.observed, std::sqrt(step)}));
  }
};

template <class Work>
int status_of(int threads, Work&& work) noexcept {
  try {
    TeamCrew crew(threads, nullptr);
    work(crew);
    return SPARSEGP_OK;
  } catch (const UnusableSeries&) {
    return SPARSEGP_UNUSABLE_SERIES;
  } catch (const std::bad_alloc&) {
    return SPARSEGP_OUT_OF_MEMORY;
  } catch (...) {
    return SPARSEGP_FAILED;
  }
}

inline constexpr SparsegpEntryPoints kEntryPoints{
    1,
    [](const void* chain, const SparsegpSeries* series, const double* coefficients, double noise,
       int threads, double* log_likelihood, double* loss, double* derivatives, double* by_value,
       double* by_variance) {
      return status_of(threads, [&](Crew& crew) {
        static_cast<const Evaluator*>(chain)->evaluate(*series, coefficients, noise, crew,
                                                       *log_likelihood, *loss,
                                                       {derivatives, by_value, by_variance});
      });
    },
    [](const void* chain, const SparsegpSeries* series, Index value_stride, Index sets,
       const double* numbers, int threads, double* log_likelihood, double* loss) {
      return status_of(threads, [&](Crew& crew) {
        static_cast<const Evaluator*>(chain)->evaluate_batch(*series, value_stride, sets, numbers,
                                                             crew, log_likelihood, loss);
      });
    }};

}  // namespace sparsegp
