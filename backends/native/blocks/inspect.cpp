#include "blocks/inspect.hpp"

#include <cmath>
#include <cstring>

namespace sparsegp {
namespace {

constexpr double kSymmetryTolerance = 1e-11;
constexpr Count kColumnsAtOnce = 8;  // whose mirror images share a cache line

struct RunReport : Inspection {
  Count lower_minus_upper = 0;

  void note(Fault found, Count at_row, Count at_column) {
    if (found >= fault) return;
    fault = found;
    row = at_row;
    column = at_column;
  }
};

// What the rounding errors of a column are relative to. The diagonal of a saddle-point matrix can
// itself be mere rounding, so it serves only where it is positive.
double column_scale(const Csc& matrix, Count column) {
  const Count diagonal = find_entry(matrix, column, column);
  if (diagonal >= 0 && matrix.values[diagonal] > 0 && matrix.values[0] > 0)
    return matrix.values[diagonal];
  double largest = 0;
  for (Count at = matrix.starts[column]; at < matrix.starts[column + 1]; ++at)
    largest = std::max(largest, std::fabs(matrix.values[at]));
  return largest;
}

bool differ_by_rounding(const Csc& matrix, Count row, Count column, double upper, double lower) {
  const double gap = std::fabs(upper - lower);
  return gap <= kSymmetryTolerance * std::fabs(lower) ||
         gap <= kSymmetryTolerance * std::sqrt(column_scale(matrix, row)) *
                    std::sqrt(column_scale(matrix, column));
}

// This loop and the next have no branches, so that they vectorise.
template <bool Copies>
bool all_finite(const double* __restrict values, Count count, double* __restrict copy) {
  std::uint64_t carries = 0;
  for (Count at = 0; at < count; ++at) {
    std::uint64_t bits;
    std::memcpy(&bits, values + at, sizeof bits);
    if (Copies) std::memcpy(copy + at, &bits, sizeof bits);
    carries |= (bits & 0x7ff0000000000000ULL) + 0x0010000000000000ULL;
  }
  return carries >> 63 == 0;
}

Index count_descents(const Index* rows, Count count) {
  Index descents = 0;
  for (Count at = 1; at < count; ++at) descents += rows[at] <= rows[at - 1];
  return descents;
}

// Rows rise within each column if every descent falls on the start of a column.
bool is_canonical(const Csc& matrix, Count from, Count to, Count& bandwidth) {
  const Count begin = matrix.starts[from];
  Index descents = count_descents(matrix.rows + begin, matrix.starts[to] - begin);
  for (Count column = from; column < to; ++column) {
    const Count first = matrix.starts[column], last = matrix.starts[column + 1] - 1;
    if (last < first) continue;
    if (matrix.rows[first] < 0 || matrix.rows[last] >= matrix.size) return false;
    descents -= first > begin && matrix.rows[first] <= matrix.rows[first - 1];
    bandwidth = std::max(bandwidth, matrix.rows[last] - column);
  }
  return descents == 0;
}

__attribute__((noinline)) void settle_difference(const Csc& matrix, const MatrixCopy& copy,
                                                 Count upper, Count lower, RunReport& report) {
  const Count row = matrix.rows[upper], column = matrix.rows[lower];
  if (copy.values == matrix.values)
    report.note(Fault::kInexact, row, column);
  else
    copy.values[upper] = matrix.values[lower];
  if (!differ_by_rounding(matrix, row, column, matrix.values[upper], matrix.values[lower]))
    report.note(Fault::kUnsymmetric, row, column);
}

// Columns are visited in order, so the entries below a diagonal are asked for in order too, and a
// cursor per column finds each mirror image without a search. Of the columns before the run, the
// nearest get one too, at their first search.
class Cursors {
 public:
  Cursors(const Csc& matrix, Count from, Count to) : matrix_(matrix), first_(from) {
    const Count limit = from - (matrix.starts[to] - matrix.starts[from]);
    for (Count column = from; column < to; ++column)
      if (matrix.starts[column] < matrix.starts[column + 1])
        first_ = std::min(first_, std::max<Count>(matrix.rows[matrix.starts[column]], limit));
    places_.assign(to - first_, -1);
  }

  void set(Count column, Count at) {
    if (column >= first_) places_[column - first_] = static_cast<Index>(at);
  }

  // Where `column` has this row, or −1.
  inline __attribute__((always_inline)) Count find(Count row, Count column) const {
    const Count at = column >= first_ ? places_[column - first_] : -1;
    if (at < 0) return find_entry(matrix_, row, column);
    return at < matrix_.starts[column + 1] && matrix_.rows[at] == row ? at : -1;
  }

 private:
  const Csc& matrix_;
  Count first_;
  std::vector<Index> places_;
};

// For the columns from `column` on, where they begin with the same rows, as in dense blocks.
// Returns how many leading entries of each are equal to their mirror images.
Count compare_columns_at_once(const Csc& matrix, Count column, Cursors& cursors) {
  const Index *const starts = matrix.starts + column, *const rows = matrix.rows + starts[0];
  Count shared = std::lower_bound(rows, matrix.rows + starts[1], column) - rows;
  for (Count k = 1; k < kColumnsAtOnce; ++k)
    if (starts[k + 1] - starts[k] < shared ||
        !std::equal(rows, rows + shared, matrix.rows + starts[k]))
      return 0;
  for (Count i = 0; i < shared; ++i) {
    const Count mirror = cursors.find(column, rows[i]), end = mirror + kColumnsAtOnce;
    if (mirror < 0 || end > matrix.starts[rows[i] + 1]) return i;
    __builtin_prefetch(matrix.values + std::min(end + 8, matrix.entries), 0, 2);
    // That column rises, or fails its own check, so the rows in between are right too.
    bool same = matrix.rows[end - 1] == column + kColumnsAtOnce - 1;
    for (Count k = 0; k < kColumnsAtOnce; ++k)
      same &= matrix.values[starts[k] + i] == matrix.values[mirror + k];
    if (!same) return i;
    cursors.set(rows[i], end);
  }
  return shared;
}

void compare_triangles(const Csc& matrix, const MatrixCopy& copy, Count from, Count to,
                       RunReport& report) {
  Cursors cursors(matrix, from, to);
  const Index* const rows = matrix.rows;
  const double* const values = matrix.values;
  Count balance = 0, compared = 0, compared_until = from;
  for (Count column = from; column < to; ++column) {
    const Count begin = matrix.starts[column], end = matrix.starts[column + 1];
    if (column >= compared_until) {
      const Count last = column + kColumnsAtOnce - 1;
      const bool may = end - begin >= 4 * kColumnsAtOnce && last < to &&
                       matrix.starts[last] < matrix.starts[last + 1] &&
                       rows[matrix.starts[last]] == rows[begin];
      compared = may ? compare_columns_at_once(matrix, column, cursors) : 0;
      if (may) compared_until = last + 1;
    }
    Count at = begin + compared;
    for (Count row; at < end && (row = rows[at]) < column; ++at) {
      const Count mirror = cursors.find(column, row);
      if (mirror < 0) return report.note(Fault::kIncomplete, row, column);
      cursors.set(row, mirror + 1);
      if (__builtin_expect(values[at] != values[mirror], false))
        settle_difference(matrix, copy, at, mirror, report);
    }
    if (at == end || rows[at] != column) return report.note(Fault::kIncomplete, column, column);
    copy.diagonal[column] = static_cast<Index>(at);
    cursors.set(column, at + 1);
    balance += (end - at - 1) - (at - begin);
  }
  report.lower_minus_upper = balance;
}

RunReport inspect_run(const Csc& matrix, const MatrixCopy& copy, Count from, Count to) {
  RunReport report;
  const Count begin = matrix.starts[from], count = matrix.starts[to] - begin;
  const bool copies = copy.values != matrix.values;
  if (copies) {
    std::copy_n(matrix.starts + from + 1, to - from, copy.starts + from + 1);
    std::copy_n(matrix.rows + begin, count, copy.rows + begin);
  }
  if (!is_canonical(matrix, from, to, report.bandwidth)) {
    report.note(Fault::kNotCanonical, 0, 0);
  } else if (!(copies ? all_finite<true>(matrix.values + begin, count, copy.values + begin)
                      : all_finite<false>(matrix.values + begin, count, nullptr))) {
    for (Count column = from; column < to; ++column)
      for (Count at = matrix.starts[column]; at < matrix.starts[column + 1]; ++at)
        if (!std::isfinite(matrix.values[at]))
          report.note(Fault::kNotFinite, matrix.rows[at], column);
  } else {
    compare_triangles(matrix, copy, from, to, report);
  }
  return report;
}

Count last_row(const Symmetric& matrix, Count column) {
  return matrix.rows[matrix.starts[column + 1] - 1];
}

}  // namespace

Inspection inspect(const Csc& matrix, const MatrixCopy& copy, Team& team) {
  if (!has_valid_starts(matrix) || matrix.starts[matrix.size] != matrix.entries)
    return {Fault::kNotCanonical};
  if (copy.starts != matrix.starts) copy.starts[0] = 0;
  // Long columns would leave too few in a run to repay the searches that set its cursors.
  const std::vector<Count> edges = column_runs(matrix, 96 * matrix.entries / matrix.size);
  std::vector<RunReport> reports(edges.size() - 1);
  team.run(reports.size(), [&](Count run) {
    team.check();
    reports[run] = inspect_run(matrix, copy, edges[run], edges[run + 1]);
  });
  RunReport whole;
  for (const RunReport& report : reports) {
    whole.note(report.fault, report.row, report.column);
    whole.bandwidth = std::max(whole.bandwidth, report.bandwidth);
    whole.lower_minus_upper += report.lower_minus_upper;
  }
  if (whole.lower_minus_upper != 0) whole.note(Fault::kIncomplete, 0, 0);
  return whole;
}

Count first_column_outside_blocks(const Symmetric& matrix, Count block_size) {
  for (Count start = 0; start < matrix.size; start += block_size)
    for (Count column = start; column < std::min(start + block_size, matrix.size); ++column)
      if (last_row(matrix, column) >= start + 2 * block_size) return column;
  return -1;
}

Count smallest_block_size(const Symmetric& matrix, Count bandwidth) {
  // A column that rules out one size usually rules out the next, which saves a scan.
  Count witness = 0;
  for (Count size = bandwidth / 2 + 1; size < bandwidth; ++size) {
    if (last_row(matrix, witness) / size > witness / size + 1) continue;
    witness = first_column_outside_blocks(matrix, size);
    if (witness < 0) return size;
  }
  return std::max<Count>(bandwidth, 1);
}

bool pattern_repeats(const Symmetric& matrix, Count from, Count to, Count shift) {
  if (to <= from) return false;
  const Index offset = matrix.starts[from + shift] - matrix.starts[from];
  Index differences = 0;
  for (Count column = from; column <= to; ++column)
    differences |= (matrix.starts[column + shift] - matrix.starts[column]) ^ offset;
  if (differences != 0) return false;
  for (Count at = matrix.starts[from], end = matrix.starts[to]; at < end; ++at)
    differences |= (matrix.rows[at + offset] - matrix.rows[at]) ^ static_cast<Index>(shift);
  return differences == 0;
}

}  // namespace sparsegp
