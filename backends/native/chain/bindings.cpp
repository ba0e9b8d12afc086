// The Python face of the structured path. sparsegp_backends/chain.py documents it.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <optional>
#include <tuple>

#include "chain/evaluation.hpp"
#include "chain/runs.hpp"
#include "common/signals.hpp"

namespace nb = nanobind;
using namespace sparsegp;

namespace {

using Input = nb::ndarray<const double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using InputRows = nb::ndarray<const double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
using Output = nb::ndarray<double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using NodeFields =
    std::tuple<Kind, int, int, double, int, double, std::vector<double>, int, int, int>;
using BlockFields = std::tuple<int, std::vector<int>, std::vector<double>, bool, int>;
using TableFields = std::tuple<int, int, int, int, std::vector<double>, bool>;
using TotalsFields = std::tuple<double, double, double, double, double, double>;
using SummaryFields = std::tuple<TotalsFields, Moments, Moments, std::vector<double>>;
using Slots = std::vector<int>;
using LayoutFields =
    std::tuple<bool, int, Slots, Slots, Slots, Slots, Slots, Slots, Slots, std::vector<double>>;
using Context = std::tuple<double, Moments, Moments>;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

TotalsFields fields(const Totals& t) {
  return {t.log_determinant, t.data_fit, t.observed, t.least_pivot, t.largest_term, t.cancellation};
}

template <class Work>
auto without_gil(int threads, Work&& work) {
  nb::gil_scoped_release release;
  TeamCrew crew(threads, raise_pending_signals);
  return work(crew);
}

// A contiguous float64 vector, held through the buffer protocol, which costs a third of an ndarray.
class Vector {
 public:
  explicit Vector(nb::handle object, int flags = 0) {
    if (object.is_none()) return;
    if (PyObject_GetBuffer(object.ptr(), &view_, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) != 0) {
      PyErr_Clear();
      throw UnusableSeries();
    }
    const bool aligned = reinterpret_cast<std::uintptr_t>(view_.buf) % alignof(double) == 0;
    if (view_.ndim == 1 && view_.format[0] == 'd' && view_.format[1] == 0 && aligned) return;
    PyBuffer_Release(&view_);
    throw UnusableSeries();
  }
  Vector(const Vector&) = delete;
  ~Vector() { PyBuffer_Release(&view_); }

  double* data() const { return static_cast<double*>(view_.buf); }
  Index size() const { return view_.len / static_cast<Index>(sizeof(double)); }
  bool is_none_or(Index count) const { return !data() || size() == count; }

 private:
  Py_buffer view_{};
};

void require_boundaries(const Problem& problem) {
  const std::size_t b = problem.structure->states;
  for (const Moments* moments : {&problem.start, &problem.end})
    require(moments->empty() || moments->size() == b * (b + problem.width()),
            "a boundary does not fit the chain");
}

// Returns the problem's width.
Index add_columns(Problem& problem, const Vector& columns) {
  require(columns.size() % problem.count == 0, "the columns do not fit the series");
  problem.columns = static_cast<int>(columns.size() / problem.count);
  problem.column_values = columns.data();
  require_boundaries(problem);
  return problem.width();
}

struct Chain : Evaluator {
  template <class Item, class Fields>
  static std::vector<Item> build(const std::vector<Fields>& all) {
    std::vector<Item> items;
    for (const Fields& one : all)
      items.push_back(std::apply([](const auto&... field) { return Item{field...}; }, one));
    return items;
  }

  Chain(const std::vector<NodeFields>& nodes, const std::vector<BlockFields>& blocks,
        int coefficients, const TableFields& table, const std::string& instruction_set)
      : Evaluator{{build<Node>(nodes), build<Block>(blocks), coefficients,
                   std::apply([](const auto&... field) { return Table{field...}; }, table)},
                  SPARSEGP_PICK_ISA(instruction_set, chain_engine)()} {}

  // All the arrays are flat. `results` receives the log-likelihoods, and then their losses.
  void likelihoods(nb::handle all_numbers, nb::handle times, nb::handle values, nb::handle errors,
                   double mean, int threads, nb::handle results) const {
    const Vector numbers(all_numbers), time(times), value(values), error(errors),
        out(results, PyBUF_WRITABLE);
    const Index count = time.size(), sets = out.size() / 2;
    require(numbers.size() == sets * (structure.coefficients + 1), "the sets do not fit the chain");
    if ((value.size() != count && value.size() != sets * count) ||
        (!errors.is_none() && error.size() != count))
      throw UnusableSeries();
    without_gil(threads, [&](Crew& crew) {
      evaluate_batch({count, time.data(), value.data(), error.data(), mean},
                     value.size() == count ? 0 : count, sets, numbers.data(), crew, out.data(),
                     out.data() + sets);
    });
  }

  std::tuple<double, double, double> count_sites(Input count, nb::handle bases, double level,
                                                 int threads, Input f, nb::handle old_weights,
                                                 Output value, Output weight, Output error,
                                                 nb::handle all_failures) const {
    const Vector base(bases), old(old_weights), failures(all_failures);
    const Counts counts = counts_of(
        count, base, level, {f.size(), value.size(), weight.size(), error.size()}, &failures);
    require(old.is_none_or(counts.size), "the arrays do not fit the counts");
    const Changes changes = without_gil(threads, [&](Crew& crew) {
      return engine.count_sites(counts, f.data(), old.data(), value.data(), weight.data(),
                                error.data(), crew);
    });
    return {changes.most, changes.least, changes.squares};
  }

  double poisson_evidence(Input count, nb::handle bases, double level, int threads, Input f,
                          Input mean, Input variance, Input log_factorials) const {
    const Vector base(bases);
    const Counts counts = counts_of(count, base, level, {f.size(), mean.size(), variance.size()});
    require(log_factorials.size() > 0, "there are no factorials");
    return without_gil(threads, [&](Crew& crew) {
      return engine.poisson_evidence(counts, f.data(), mean.data(), variance.data(),
                                     log_factorials.data(), log_factorials.size(), crew);
    });
  }

  void tilt(Input count, nb::handle bases, double level, int threads, Input mean, Input variance,
            Input near, const std::vector<int>& sizes, Input rules, double agreement, Output out,
            nb::handle all_failures) const {
    const Vector base(bases), failures(all_failures);
    const Counts counts = counts_of(
        count, base, level, {mean.size(), variance.size(), near.size(), out.size() / 5}, &failures);
    std::size_t numbers = 0;
    for (int size : sizes) {
      require(0 < size && size <= Tilting::kMostNodes, "a rule has too many nodes");
      numbers += 2 * size;
    }
    require(rules.size() == numbers, "the rules do not fit their sizes");
    const Tilting task{mean.data(),  variance.data(), near.data(), int(sizes.size()),
                       sizes.data(), rules.data(),    agreement,   out.data()};
    without_gil(threads, [&](Crew& crew) { engine.tilt(counts, task, crew); });
  }

  static Counts counts_of(const Input& count, const Vector& base, double level,
                          std::initializer_list<std::size_t> sizes,
                          const Vector* failures = nullptr) {
    bool fits = base.is_none_or(count.size()) && (!failures || failures->is_none_or(count.size()));
    for (std::size_t size : sizes) fits &= size == count.size();
    require(fits, "the arrays do not fit the counts");
    return {Index(count.size()), count.data(), base.data(), level,
            failures ? failures->data() : nullptr};
  }

  std::size_t moments_size() const { return structure.states * (structure.states + 1); }
};

// A `Factor`, with what it reads.
class Eliminated {
 public:
  Eliminated(const Engine& engine, Problem problem, nb::handle columns, int threads,
             bool checkpoints)
      : columns_(columns),
        threads_(threads),
        checkpoints_(checkpoints),
        points_(problem.count),
        width_(add_columns(problem, columns_)),
        coefficients_(problem.structure->coefficients) {
    require(width_ > 1, "there are no columns");
    factor_ = without_gil(threads_,
                          [&](Crew& crew) { return engine.eliminate(problem, crew, checkpoints); });
  }

  TotalsFields totals() const { return fields(factor_->totals); }
  std::vector<double> gram() const { return factor_->gram; }
  Moments end_state() const { return require_checkpoints(), factor_->end_state(); }

  std::vector<double> gradient(Input mix, nb::handle values, nb::handle variances) {
    const Vector by_value(values, PyBUF_WRITABLE), by_variance(variances, PyBUF_WRITABLE);
    require(Index(mix.size()) == width_ * width_ && by_value.is_none_or(points_) &&
                by_variance.is_none_or(points_),
            "the arrays do not fit the columns");
    std::vector<double> derivatives(coefficients_ + 1);
    sweep([&](Crew& crew) {
      factor_->differentiate(mix.data(), crew,
                             {derivatives.data(), by_value.data(), by_variance.data()});
    });
    return derivatives;
  }

  void solve(nb::handle solutions, nb::handle means) {
    const Vector solution(solutions, PyBUF_WRITABLE), mean(means, PyBUF_WRITABLE);
    require(solution.is_none_or(width_ * points_) && mean.is_none_or(width_ * points_),
            "the outputs do not fit the columns");
    sweep([&](Crew& crew) { factor_->solve(solution.data(), mean.data(), crew); });
  }

 private:
  void require_checkpoints() const { require(checkpoints_, "the elimination kept no checkpoints"); }

  // The sweeps share the factor's buffers, so they take turns.
  template <class Work>
  void sweep(Work&& work) {
    require_checkpoints();
    without_gil(threads_, [&](Crew& crew) {
      const std::lock_guard<std::mutex> lock(mutex_);
      work(crew);
    });
  }

  const Vector columns_;
  const int threads_;
  const bool checkpoints_;
  const Index points_, width_, coefficients_;
  std::unique_ptr<Factor> factor_;
  std::mutex mutex_;
};

// A chain with its numbers and its data.
class System {
 public:
  System(const Chain& chain, std::vector<double> coefficients, nb::handle time, nb::handle value,
         nb::handle error, double noise, double mean, int threads, int segments,
         std::optional<Context> context, nb::handle marks)
      : engine_(chain.engine),
        coefficients_(std::move(coefficients)),
        time_(time),
        value_(value),
        error_(error),
        marks_(marks),
        threads_(threads) {
    const Index count = time_.size();
    if (count == 0 || value_.size() != count || (!error.is_none() && error_.size() != count))
      throw UnusableSeries();
    require(static_cast<int>(coefficients_.size()) == chain.structure.coefficients && segments >= 0,
            "the coefficients or segments do not fit the chain");
    const Table& table = chain.structure.table;
    require(marks_.size() == (table.rows ? count * table.marks() : 0),
            "the marks do not fit the chain's table");
    auto [previous_time, start, end] = context.value_or(Context{time_.data()[0], {}, {}});
    problem_ = {&chain.structure,
                coefficients_.data(),
                count,
                time_.data(),
                value_.data(),
                error_.data(),
                noise,
                mean,
                segments,
                previous_time,
                std::move(start),
                std::move(end),
                marks_.data()};
  }

  TotalsFields likelihood() {
    return without_gil(
        threads_, [&](Crew& crew) { return fields(engine_.likelihood(plain(), crew, profile_)); });
  }

  std::pair<TotalsFields, std::vector<double>> gradient(nb::handle values,
                                                        nb::handle variances) const {
    const Vector by_value(values, PyBUF_WRITABLE), by_variance(variances, PyBUF_WRITABLE);
    for (const Vector* each : {&by_value, &by_variance})
      require(each->is_none_or(problem_.count), "the outputs do not fit the series");
    std::vector<double> derivatives(coefficients_.size() + 1);
    const Totals totals = without_gil(threads_, [&](Crew& crew) {
      return engine_.gradient(plain(), crew,
                              {derivatives.data(), by_value.data(), by_variance.data()});
    });
    return {fields(totals), std::move(derivatives)};
  }

  TotalsFields solve(nb::handle solutions, nb::handle diagonals, nb::handle means,
                     nb::handle variances) const {
    const Vector solution(solutions, PyBUF_WRITABLE), diagonal(diagonals, PyBUF_WRITABLE),
        mean(means, PyBUF_WRITABLE), variance(variances, PyBUF_WRITABLE);
    for (const Vector* each : {&solution, &diagonal, &mean, &variance})
      require(each->is_none_or(problem_.count), "the outputs do not fit the series");
    const ByPoint out{solution.data(), diagonal.data(), mean.data(), variance.data()};
    return without_gil(
        threads_, [&](Crew& crew) { return fields(engine_.smooth(plain(), crew, out)->totals()); });
  }

  Eliminated* eliminate(nb::handle columns, bool checkpoints) const {
    return new Eliminated(engine_, problem_, columns, threads_, checkpoints);
  }

  void draw(std::uint64_t key, std::uint64_t more_key, Output out) const {
    require(!problem_.structure->has_modes && out.size() % problem_.count == 0,
            "the draws do not fit the chain");
    const Draws draws{{key, more_key}, Index(out.size()) / problem_.count, out.data()};
    without_gil(threads_, [&](Crew& crew) { engine_.draw(problem_, draws, crew); });
  }

  std::pair<TotalsFields, Moments> innovations(Output mean, Output variance,
                                               nb::handle all_columns) const {
    const Vector columns(all_columns);
    Problem problem = problem_;
    require(Index(mean.size()) == add_columns(problem, columns) * problem.count &&
                Index(variance.size()) == problem.count,
            "the outputs do not fit the series");
    const Forecasts out{mean.data(), variance.data()};
    Moments end_state;
    const Totals totals = without_gil(
        threads_, [&](Crew& crew) { return engine_.innovations(problem, crew, out, end_state); });
    return {fields(totals), std::move(end_state)};
  }

  TotalsFields moments(Output out) const {
    require(problem_.marks && Index(out.size()) == 3 * problem_.count,
            "the output does not fit the series");
    return without_gil(threads_, [&](Crew& crew) {
      ByPoint wanted;
      wanted.moments = out.data();
      return fields(engine_.smooth(plain(), crew, wanted)->totals());
    });
  }

  std::vector<double> steps(Output transition, Output increment, Output observation,
                            bool back) const {
    const Index b = problem_.structure->states, size = problem_.count * b;
    require(problem_.marks && Index(observation.size()) == size &&
                Index(transition.size()) == size * b && Index(increment.size()) == size * b,
            "the arrays do not fit the steps");
    std::vector<double> derivatives(coefficients_.size());
    without_gil(1, [&](Crew& crew) {
      engine_.steps(problem_, {transition.data(), increment.data(), observation.data()},
                    back ? derivatives.data() : nullptr, crew);
    });
    return derivatives;
  }

  TotalsFields factorize() {
    if (!smoother_) {
      auto smoother =
          without_gil(threads_, [&](Crew& crew) { return engine_.smooth(plain(), crew, {}); });
      if (!smoother_) smoother_ = std::move(smoother);  // another thread may have been faster
    }
    return fields(smoother_->totals());
  }

  Moments end_state() {
    factorize();
    return smoother_->end_state();
  }

  void predict(Input time, InputRows weights, std::optional<InputRows> covariance, Output mean,
               Output variance, Output filtered) {
    const Structure& structure = *problem_.structure;
    const std::size_t count = time.size(), rows = weights.shape(0),
                      b = structure.states - structure.table.integrators;
    require((rows == 1 || rows == count) && weights.shape(1) == b &&
                (covariance ? covariance->shape(0) == rows && covariance->shape(1) == b
                            : !structure.has_modes) &&
                mean.size() == count && variance.size() == count && filtered.size() == count,
            "the queries' arrays do not fit together");
    factorize();
    const Queries queries{Index(count),
                          time.data(),
                          weights.data(),
                          covariance ? covariance->data() : nullptr,
                          rows == 1 ? 0 : Index(b),
                          mean.data(),
                          variance.data(),
                          filtered.data()};
    without_gil(threads_, [&](Crew& crew) { smoother_->predict(queries, crew); });
  }

  SummaryFields summarize() const {
    const Summary summary =
        without_gil(threads_, [&](Crew& crew) { return engine_.summarize(plain(), crew); });
    return {fields(summary.totals), summary.end, summary.information, summary.coupling};
  }

  double assemble(const LayoutFields& fields, Output entries) const {
    require(entries.size() > 0, "there is no room for the matrix");
    const Layout layout = checked(fields, entries.size());
    return without_gil(
        1, [&](Crew& crew) { return engine_.assemble(problem_, layout, entries.data(), crew); });
  }

  std::pair<double, std::vector<double>> contract(const LayoutFields& fields, Input solution,
                                                  Input inverse, Output explained) const {
    const Layout layout = checked(fields, inverse.size());
    const Index width = problem_.structure->states * (layout.precision ? 1 : 2);
    require(Index(solution.size()) == problem_.count * width &&
                (!inverse.size() || Index(explained.size()) == problem_.count),
            "the solution does not fit the series");
    std::vector<double> derivatives(coefficients_.size());
    const double data_fit = without_gil(1, [&](Crew& crew) {
      return engine_.contract(problem_, layout, solution.data(),
                              inverse.size() ? inverse.data() : nullptr, explained.data(),
                              derivatives.data(), crew);
    });
    return {data_fit, std::move(derivatives)};
  }

  std::vector<double> runs(double step, double tolerance, Index most) const {
    require(0 <= tolerance && tolerance < step, "the tolerance must be less than the step");
    const nb::gil_scoped_release release;
    return even_runs(problem_, step, tolerance, most);
  }

  void steady(int task, nb::handle filter, nb::handle all_pieces, nb::handle all_ends,
              nb::handle all_sums) const {
    const Vector numbers(filter), pieces(all_pieces), ends(all_ends, PyBUF_WRITABLE),
        sums(all_sums, PyBUF_WRITABLE);
    const int b = problem_.structure->states;
    const Index count = pieces.size() / 3, groups = (count + engine_.lanes - 1) / engine_.lanes;
    bool fits = !problem_.marks && numbers.size() == 3 + 2 * b * b + 4 * b &&
                ends.size() == count * 2 * b && sums.size() == groups * SteadyFilter::sums_size(b);
    for (const double* piece = pieces.data(); piece < pieces.data() + 3 * count; piece += 3)
      fits &= piece[0] >= 0 && piece[1] >= 1 && piece[0] + piece[1] <= double(problem_.count);
    require(fits, "the pieces do not fit the series");
    const double* own = numbers.data();
    const SteadyFilter given{task,  own[0],        own[1],     own[2], own + 3, own + 3 + 2 * b * b,
                             count, pieces.data(), ends.data()};
    without_gil(threads_, [&](Crew& crew) { engine_.steady(problem_, given, sums.data(), crew); });
  }

  std::vector<double> transitions(nb::handle all_steps, nb::handle all_matrices, bool back) const {
    const Vector steps(all_steps), matrices(all_matrices, PyBUF_WRITABLE);
    const int b = problem_.structure->states;
    require(matrices.size() == steps.size() * b * b, "the matrices do not fit the steps");
    std::vector<double> derivatives(coefficients_.size());
    engine_.transitions(problem_, steps.data(), steps.size(), matrices.data(),
                        back ? derivatives.data() : nullptr);
    return derivatives;
  }

  std::tuple<int, double, double> profile() const {
    return {profile_.segments, profile_.sweep_seconds, profile_.boundary_seconds};
  }

 private:
  // The problem, for a call that takes no columns.
  const Problem& plain() const { return require_boundaries(problem_), problem_; }

  // `entries` is the size of the array that the layout is to index, or 0 if there is none.
  Layout checked(const LayoutFields& fields, std::size_t entries) const {
    const Layout layout = std::apply([](const auto&... field) { return Layout{field...}; }, fields);
    const std::vector<Block>& blocks = problem_.structure->blocks;
    std::size_t area = 0;
    for (const Block& block : blocks) area += block.size * block.size;
    const auto fits = [](const std::vector<int>& slots, std::size_t count, Index end) {
      return slots.size() == count && std::all_of(slots.begin(), slots.end(), [&](int slot) {
               return -1 <= slot && slot < end;
             });
    };
    const int stride = layout.stride;
    require(!problem_.structure->has_modes && !problem_.marks &&
                layout.origins.size() == blocks.size() &&
                fits(layout.first, stride, stride - Layout::cut(layout.first)) &&
                fits(layout.last, stride, stride - Layout::cut(layout.last)) &&
                fits(layout.own, area, stride) && fits(layout.back, area, stride) &&
                fits(layout.forward, area, stride) &&
                fits(layout.data, blocks.size() * blocks.size(), stride) &&
                fits(layout.ones, layout.ones.size(), stride) &&
                (!entries || Index(entries) == layout.size(problem_.count)),
            "the layout does not fit the chain");
    return layout;
  }

  const Engine& engine_;
  std::vector<double> coefficients_;
  Vector time_, value_, error_, marks_;
  int threads_;
  Problem problem_;
  Profile profile_;
  std::unique_ptr<Smoother> smoother_;
};

std::tuple<TotalsFields, std::vector<Moments>, std::vector<Moments>> join(
    const Chain& chain, const std::vector<SummaryFields>& all, double first_time) {
  std::vector<Summary> summaries;
  for (const auto& [totals, end, information, coupling] : all) {
    require(end.size() == chain.moments_size() && information.size() == end.size() &&
                coupling.size() + chain.structure.states == end.size(),
            "a summary does not fit the chain");
    const auto [log_determinant, data_fit, observed, least, largest, cancellation] = totals;
    summaries.push_back({{log_determinant, data_fit, observed, least, largest, cancellation},
                         end,
                         information,
                         coupling});
  }
  const Boundaries boundaries = without_gil(1, [&](Crew& crew) {
    return chain.engine.join(chain.structure, summaries, first_time, crew);
  });
  return {fields(boundaries.totals), boundaries.states, boundaries.corrections};
}

}  // namespace

NB_MODULE(_chain, module) {
  nb::set_leak_warnings(false);  // chains are cached for the life of the process
  const nb::exception<UnusableSeries> unusable(module, "UnusableSeries", PyExc_ValueError);
  module.def("instruction_sets", supported_instruction_sets);
  module.attr("entry_points") = nb::steal(
      PyCapsule_New(const_cast<SparsegpEntryPoints*>(&kEntryPoints), "sparsegp.chain", nullptr));

  nb::enum_<Kind>(module, "Kind")
      .value("identity", Kind::identity)
      .value("repeated_pole", Kind::repeated_pole)
      .value("ladder", Kind::ladder)
      .value("rotation", Kind::rotation)
      .value("oscillator", Kind::oscillator)
      .value("walk", Kind::walk)
      .value("product", Kind::product)
      .value("general", Kind::general);

  nb::class_<Chain>(module, "Chain")
      .def(nb::init<const std::vector<NodeFields>&, const std::vector<BlockFields>&, int,
                    const TableFields&, const std::string&>())
      .def_prop_ro("lanes", [](const Chain& chain) { return chain.engine.lanes; })
      .def_prop_ro("address",
                   [](const Chain& chain) {
                     return reinterpret_cast<std::uintptr_t>(static_cast<const Evaluator*>(&chain));
                   })
      .def("count_sites", &Chain::count_sites, nb::arg(), nb::arg().none(), nb::arg(), nb::arg(),
           nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none())
      .def("tilt", &Chain::tilt, nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(),
           nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none())
      .def("poisson_evidence", &Chain::poisson_evidence, nb::arg(), nb::arg().none(), nb::arg(),
           nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg())
      .def("likelihoods", &Chain::likelihoods, nb::arg(), nb::arg(), nb::arg(), nb::arg().none(),
           nb::arg(), nb::arg(), nb::arg())
      .def("join", join);

  nb::class_<Eliminated>(module, "Eliminated")
      .def_prop_ro("totals", &Eliminated::totals)
      .def_prop_ro("gram", &Eliminated::gram)
      .def("end_state", &Eliminated::end_state)
      .def("gradient", &Eliminated::gradient, nb::arg(), nb::arg().none() = nb::none(),
           nb::arg().none() = nb::none())
      .def("solve", &Eliminated::solve, nb::arg().none(), nb::arg().none());

  nb::class_<System>(module, "System")
      .def(nb::init<const Chain&, std::vector<double>, nb::handle, nb::handle, nb::handle, double,
                    double, int, int, std::optional<Context>, nb::handle>(),
           nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg(),
           nb::arg(), nb::arg(), nb::arg().none(), nb::arg().none() = nb::none(),
           nb::keep_alive<1, 2>())
      .def("likelihood", &System::likelihood)
      .def("gradient", &System::gradient, nb::arg().none() = nb::none(),
           nb::arg().none() = nb::none())
      .def("solve", &System::solve, nb::arg().none(), nb::arg().none(),
           nb::arg().none() = nb::none(), nb::arg().none() = nb::none())
      .def("moments", &System::moments)
      .def("steps", &System::steps)
      .def("factorize", &System::factorize)
      .def("predict", &System::predict, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(),
           nb::arg(), nb::arg())
      .def("end_state", &System::end_state)
      .def("innovations", &System::innovations, nb::arg(), nb::arg(), nb::arg().none() = nb::none())
      .def("eliminate", &System::eliminate, nb::keep_alive<0, 1>())
      .def("draw", &System::draw)
      .def("summarize", &System::summarize)
      .def("assemble", &System::assemble)
      .def("contract", &System::contract)
      .def("runs", &System::runs)
      .def("steady", &System::steady)
      .def("transitions", &System::transitions)
      .def("profile", &System::profile);
}
