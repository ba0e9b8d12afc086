// Python bindings. Arrays are allocated by the caller, and every long call releases the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "blocks/blas.hpp"
#include "blocks/block_factor.hpp"
#include "blocks/border.hpp"
#include "blocks/inspect.hpp"
#include "blocks/products.hpp"
#include "blocks/symbolic.hpp"
#include "blocks/takahashi.hpp"
#include "blocks/twisted_factor.hpp"
#include "common/signals.hpp"

namespace nb = nanobind;

namespace sparsegp {
namespace {

template <class T, int Dimensions = 1>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using Indices = Array<const Index>;
using Values = Array<const double>;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class AnyArray>
void require_length(const AnyArray& array, Count length) {
  require(static_cast<Count>(array.shape(array.ndim() - 1)) == length,
          "an array does not have the length that the matrix calls for");
}

Csc view(const Indices& starts, const Indices& rows, const Values& values) {
  require(starts.size() > 1, "the matrix is empty");
  require_length(values, rows.size());
  return {static_cast<Count>(starts.size()) - 1, static_cast<Count>(rows.size()), starts.data(),
          rows.data(), values.data()};
}

template <class Work>
auto without_gil(int threads, const Work& work) {
  nb::gil_scoped_release release;
  Team team(threads, raise_pending_signals);
  return work(team);
}

// The data of an array that has one entry for each row.
template <class AnyArray>
auto per_row(const Symmetric& matrix, const AnyArray& array) {
  require_length(array, matrix.size);
  return array.data();
}
const double* per_row(const Symmetric& matrix, const std::optional<Values>& array) {
  return array ? per_row(matrix, *array) : nullptr;
}

// Runs function(matrix, the arrays' data…, team).
template <class Function, class... Arrays>
auto pass_over(const Symmetric& matrix, int threads, Function* function, const Arrays&... arrays) {
  return without_gil(threads_for_pass(matrix, threads), [&](Team& team) {
    return function(matrix, per_row(matrix, arrays)..., team);
  });
}

// A private copy of a caller's matrix, made and checked in one pass, or arrays handed over.
struct CheckedMatrix {
  Array<Index> starts, rows, diagonal;
  Array<double> values;
  Inspection inspection;

  Symmetric get() const {
    require(inspection.fault == Fault::kNone, "the matrix did not pass inspection");
    return {{static_cast<Count>(diagonal.size()), static_cast<Count>(rows.size()), starts.data(),
             rows.data(), values.data()},
            diagonal.data()};
  }
};

CheckedMatrix check_and_copy(Indices starts, Indices rows, Values values, Array<Index> new_starts,
                             Array<Index> new_rows, Array<double> new_values, Array<Index> diagonal,
                             int threads) {
  const Csc matrix = view(starts, rows, values);
  require_length(new_starts, matrix.size + 1);
  require_length(new_rows, matrix.entries);
  require_length(new_values, matrix.entries);
  require_length(diagonal, matrix.size);
  const MatrixCopy copy{new_starts.data(), new_rows.data(), new_values.data(), diagonal.data()};
  const Inspection inspection = without_gil(
      threads_for_pass(matrix, threads), [&](Team& team) { return inspect(matrix, copy, team); });
  return {new_starts, new_rows, diagonal, new_values, inspection};
}

void bind_matrix(nb::module_& module) {
  nb::enum_<Fault>(module, "Fault")
      .value("NOT_CANONICAL", Fault::kNotCanonical)
      .value("NOT_FINITE", Fault::kNotFinite)
      .value("INCOMPLETE", Fault::kIncomplete)
      .value("UNSYMMETRIC", Fault::kUnsymmetric)
      .value("INEXACT", Fault::kInexact)
      .value("NONE", Fault::kNone);

  using Self = const CheckedMatrix&;
  nb::class_<CheckedMatrix>(module, "CheckedMatrix")
      .def_prop_ro("fault", [](Self self) { return self.inspection.fault; })
      .def_prop_ro("fault_row", [](Self self) { return self.inspection.row; })
      .def_prop_ro("fault_column", [](Self self) { return self.inspection.column; })
      .def_prop_ro("bandwidth", [](Self self) { return self.inspection.bandwidth; })
      .def("smallest_block_size",
           [](Self self) { return smallest_block_size(self.get(), self.inspection.bandwidth); })
      .def("first_column_outside_blocks",
           [](Self self, Count block_size) {
             require(block_size > 0, "the block size must be positive");
             return first_column_outside_blocks(self.get(), block_size);
           })
      .def(
          "backward_error",
          [](Self self, Values x, Values rhs, std::optional<Values> weights, int threads) {
            return pass_over(self.get(), threads, backward_error, x, rhs, weights);
          },
          nb::arg("x"), nb::arg("rhs"), nb::arg("weights").none(), nb::arg("threads"))
      .def("rowwise_backward_error",
           [](Self self, Values x, Values rhs, int threads) {
             return pass_over(self.get(), threads, rowwise_backward_error, x, rhs);
           })
      .def(
          "fill_probe",
          [](Self self, std::optional<Values> scales, Array<double> probe, int threads) {
            pass_over(self.get(), threads, fill_probe, scales, probe);
          },
          nb::arg("scales").none(), nb::arg("probe"), nb::arg("threads"))
      .def(
          "scaled_norm",
          [](Self self, std::optional<Values> scales, Values x, int threads) {
            return pass_over(self.get(), threads, scaled_norm, scales, x);
          },
          nb::arg("scales").none(), nb::arg("x"), nb::arg("threads"))
      .def("equilibrate",
           [](Self self, Array<double> scales) { pass_over(self.get(), 1, equilibrate, scales); })
      .def("pivot_scales",
           [](Self self, Array<double> scales) { pass_over(self.get(), 1, pivot_scales, scales); })
      .def("count_factor_columns",
           [](Self self, Indices order, Array<Index> counts) {
             pass_over(self.get(), 1, count_factor_columns, order, counts);
           })
      .def("factor_from_upper",
           [](Self self, Indices order, Indices upper_starts, Indices upper_rows,
              Values upper_values, Indices starts, Array<Index> rows, Array<double> values) {
             const Symmetric matrix = self.get();
             require_length(upper_starts, matrix.size + 1);
             require_length(starts, matrix.size + 1);
             require_length(values, rows.size());
             require(has_valid_starts({matrix.size, static_cast<Count>(rows.size()), starts.data(),
                                       nullptr, nullptr}),
                     "the columns' starts do not rise within the factor");
             const Csc upper = view(upper_starts, upper_rows, upper_values);
             without_gil(1, [&](Team& team) {
               factor_from_upper(matrix, per_row(matrix, order), upper, starts.data(), rows.data(),
                                 values.data(), team);
             });
           })
      .def("copy_inner",
           [](Self self, Array<Index> starts, Array<Index> rows, Array<double> values,
              Array<Index> diagonal, int threads) {
             const Symmetric matrix = self.get();
             const Count inner = diagonal.size();
             require(inner > 0 && inner <= matrix.size,
                     "the inner block must lie within the matrix");
             require_length(starts, inner + 1);
             require_length(values, rows.size());
             const MatrixCopy copy{starts.data(), rows.data(), values.data(), diagonal.data()};
             Inspection inherited;
             inherited.bandwidth = without_gil(threads_for_pass(matrix, threads), [&](Team& team) {
               return copy_inner(matrix, inner, rows.size(), copy, team);
             });
             return CheckedMatrix{starts, rows, diagonal, values, inherited};
           })
      .def("join_inverse",
           [](Self self, Self inner, Values inner_inverse, Values solved, Values beside,
              Values corner, Array<double> inverse, int threads) {
             const Symmetric matrix = self.get();
             BorderedInverse parts{inner.get(), solved.data(), beside.data(), corner.data()};
             const Count border = matrix.size - parts.inner.size;
             require_length(inner_inverse, parts.inner.entries);
             require_length(solved, parts.inner.size * border);
             require_length(beside, parts.inner.size * border);
             require_length(corner, border * border);
             require_length(inverse, matrix.entries);
             parts.inner.values = inner_inverse.data();
             without_gil(threads_for_pass(matrix, threads),
                         [&](Team& team) { join_inverse(matrix, parts, inverse.data(), team); });
           })
      .def(
          "identity_error",
          [](Self self, Values inverse, bool sampled) {
            const Symmetric matrix = self.get();
            require_length(inverse, matrix.entries);
            return identity_error(matrix, inverse.data(), sampled);
          },
          nb::arg("inverse"), nb::arg("sampled"))
      .def("overlap",
           [](Self self, Values own, Indices starts, Indices rows, Values values, int threads) {
             Symmetric matrix = self.get();
             require_length(own, matrix.entries);
             require_length(starts, matrix.size + 1);
             matrix.values = own.data();
             const Csc other = view(starts, rows, values);
             const Overlap found = without_gil(threads_for_pass(matrix, threads), [&](Team& team) {
               return overlap(matrix, other, team);
             });
             return nb::make_tuple(found.malformed, found.sum, found.outside);
           })
      .def("takahashi", [](Self self, Indices starts, Indices rows, Values values, Indices order,
                           Array<double> inverse, const std::string& isa, int threads) {
        const Symmetric matrix = self.get();
        require_length(starts, matrix.size + 1);
        require_length(order, matrix.size);
        require_length(inverse, matrix.entries);
        const SparseFactor factor{view(starts, rows, values), order.data()};
        const auto run = SPARSEGP_PICK_ISA(isa, takahashi);
        without_gil(threads_for_pass(factor, threads),
                    [&](Team& team) { run(factor, matrix, inverse.data(), team); });
      });
  module.def("check_and_copy", check_and_copy);
}

// The Python side sees to it that every matrix given to one factor has one pattern.
struct BoundFactor {
  std::unique_ptr<Factorization> factor;
  Count size, entries;

  BoundFactor(const CheckedMatrix& checked, Count block_size, Count segments, bool in_lanes,
              double patience, bool twisted, const std::string& isa) {
    const Symmetric matrix = checked.get();
    require(block_size > 0 && block_size <= matrix.size && segments > 0 && patience > 0,
            "the block size, the number of segments or the patience is out of range");
    require(!twisted || (block_size > 4 && 2 * block_size < matrix.size),
            "a twisted factor needs three blocks, of over four rows");
    size = matrix.size;
    entries = matrix.entries;
    const Count width = in_lanes ? SPARSEGP_PICK_ISA(isa, lane_count)() : 1;
    const auto make = SPARSEGP_PICK_ISA(isa, make_sweeper);
    nb::gil_scoped_release release;
    if (twisted)
      factor.reset(new TwistedFactor(matrix, block_size, make));
    else
      factor.reset(new BlockFactor(matrix, {block_size, segments, width, patience}, make));
  }

  Symmetric same_shape(const CheckedMatrix& checked) const {
    const Symmetric matrix = checked.get();
    require(matrix.size == size && matrix.entries == entries, "the pattern has changed");
    return matrix;
  }
};

void bind_factor(nb::module_& module) {
  nb::class_<Elimination>(module, "Elimination")
      .def_ro("ok", &Elimination::ok)
      .def_ro("out_of_patience", &Elimination::out_of_patience)
      .def_ro("bad_row", &Elimination::bad_row)
      .def_ro("logdet", &Elimination::logdet)
      .def_ro("cancellation", &Elimination::cancellation)
      .def_ro("jump", &Elimination::jump)
      .def_ro("remembers", &Elimination::remembers)
      .def_ro("passes", &Elimination::passes)
      .def_ro("critical_path", &Elimination::critical_path);

  nb::class_<BoundFactor>(module, "BlockFactor")
      .def(nb::init<const CheckedMatrix&, Count, Count, bool, double, bool, const std::string&>())
      .def_prop_ro("segments", [](const BoundFactor& self) { return self.factor->segments(); })
      .def(
          "factorize",
          [](BoundFactor& self, const CheckedMatrix& checked,
             std::optional<Array<const std::int8_t>> signs, int threads) {
            const Symmetric matrix = self.same_shape(checked);
            if (signs) require_length(*signs, self.size);
            return without_gil(threads, [&](Team& team) {
              return self.factor->factorize(matrix, signs ? signs->data() : nullptr, team);
            });
          },
          nb::arg("matrix"), nb::arg("signs").none(), nb::arg("threads"))
      .def(
          "solve",
          [](const BoundFactor& self, Array<const double, 2> rhs, Array<double, 2> x, int threads) {
            require_length(rhs, self.size);
            require_length(x, self.size);
            require(rhs.shape(0) == x.shape(0), "rhs and x differ in shape");
            without_gil(threads, [&](Team& team) {
              self.factor->solve(rhs.shape(0), rhs.data(), x.data(), team);
            });
          })
      .def("substitute_backward",
           [](const BoundFactor& self, Array<double, 2> x, int threads) {
             require_length(x, self.size);
             without_gil(threads, [&](Team& team) {
               self.factor->substitute_backward(x.shape(0), x.data(), team);
             });
           })
      .def("read_pivots",
           [](const BoundFactor& self, Array<double> pivots) {
             require_length(pivots, self.size);
             self.factor->read_pivots(pivots.data());
           })
      .def("invert", [](const BoundFactor& self, const CheckedMatrix& checked,
                        Array<double> inverse, int threads) {
        const Symmetric matrix = self.same_shape(checked);
        require_length(inverse, self.entries);
        without_gil(threads,
                    [&](Team& team) { self.factor->invert(matrix, inverse.data(), team); });
      });
}

}  // namespace
}  // namespace sparsegp

NB_MODULE(_blocks, module) {
  module.def("instruction_sets", sparsegp::supported_instruction_sets);
  module.def("lane_count",
             [](const std::string& isa) { return SPARSEGP_PICK_ISA(isa, lane_count)(); });
  module.attr("WIDE_BLOCK") = sparsegp::blas::kWideBlock;
  module.def("use_blas", [](nb::capsule gemm) {
    sparsegp::blas::gemm = reinterpret_cast<sparsegp::blas::Gemm*>(gemm.data());
  });
  sparsegp::bind_matrix(module);
  sparsegp::bind_factor(module);
}
