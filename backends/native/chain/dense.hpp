// Dense matrices of doubles for the system of boundaries. They are few and small, and a BLAS would
// bring its own threads.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

#include "chain/matrices.hpp"

// For a large function with several callers, each of which would otherwise compile a copy.
#define SPARSEGP_OUTLINE __attribute__((noinline))

namespace sparsegp::SPARSEGP_ISA {

class Matrix {
 public:
  int rows, columns;

  SPARSEGP_OUTLINE Matrix(int height, int width, const double* first = nullptr)
      : rows(height), columns(width), heap_(size() > kLocal ? new double[size()] : nullptr) {
    first ? std::copy_n(first, size(), entries_) : std::fill_n(entries_, size(), 0.0);
  }
  Matrix(const Matrix& other) : Matrix(other.rows, other.columns, other.entries_) {}
  SPARSEGP_OUTLINE Matrix(Matrix&& other) noexcept
      : rows(other.rows), columns(other.columns), heap_(std::move(other.heap_)) {
    if (!heap_) std::copy_n(other.local_, size(), local_);
  }
  SPARSEGP_OUTLINE ~Matrix() {}

  SPARSEGP_OUTLINE static Matrix identity(int size) {
    Matrix out(size, size);
    for (int i = 0; i < size; ++i) out[i][i] = 1;
    return out;
  }

  int size() const { return rows * columns; }
  double* operator[](int row) { return entries_ + row * columns; }
  const double* operator[](int row) const { return entries_ + row * columns; }
  std::vector<double> entries() const { return {entries_, entries_ + size()}; }

  SPARSEGP_OUTLINE Matrix transposed() const {
    Matrix out(columns, rows);
    for (int i = 0; i < rows; ++i)
      for (int j = 0; j < columns; ++j) out[j][i] = (*this)[i][j];
    return out;
  }

  // Adds sign · Σ factors[k] · other[k] to a row, for k from `first` up to `end`.
  SPARSEGP_OUTLINE void add_rows(int row, double sign, const double* factors, const Matrix& other,
                                 int first, int end) {
    double* __restrict target = (*this)[row];
    const int n = columns;
    int k = first;
    for (; k + 4 <= end; k += 4) {
      const double* __restrict source = other[k];
      const double a = sign * factors[k], b = sign * factors[k + 1], c = sign * factors[k + 2],
                   d = sign * factors[k + 3];
      if (a == 0 && b == 0 && c == 0 && d == 0) continue;  // a decayed coupling is all zeros
      for (int j = 0; j < n; ++j)
        target[j] +=
            a * source[j] + b * source[n + j] + c * source[2 * n + j] + d * source[3 * n + j];
    }
    for (; k < end; ++k) {
      const double factor = sign * factors[k], *source = other[k];
      for (int j = 0; j < n; ++j) target[j] += factor * source[j];
    }
  }

 private:
  static constexpr int kLocal = 36;  // up to here, an allocation would cost more than the algebra

  double local_[kLocal];
  std::unique_ptr<double[]> heap_;
  double* entries_ = heap_ ? heap_.get() : local_;
};

SPARSEGP_OUTLINE inline Matrix combine(const Matrix& a, double sign, const Matrix& b) {
  Matrix out = a;
  for (int i = 0, size = a.size(); i < size; ++i) out[0][i] += sign * b[0][i];
  return out;
}

inline Matrix operator+(const Matrix& a, const Matrix& b) { return combine(a, 1, b); }
inline Matrix operator-(const Matrix& a, const Matrix& b) { return combine(a, -1, b); }

SPARSEGP_OUTLINE inline double dot(const Matrix& a, const Matrix& b) {
  double total = 0;
  for (int i = 0; i < a.rows; ++i) total += a[0][i] * b[0][i];
  return total;
}

// The boundaries of a short series are a third of its time, and their rows are too short to loop.
template <int Columns>
SPARSEGP_INLINE void multiply_narrow(const Matrix& a, const double* b, double* __restrict out) {
  const double* factor = a[0];
  for (int i = 0; i < a.rows; ++i, out += Columns) {
    double totals[Columns] = {};
    for (const double *row = b, *end = b + a.columns * Columns; row < end; row += Columns, ++factor)
      for (int j = 0; j < Columns; ++j) totals[j] += *factor * row[j];
    for (int j = 0; j < Columns; ++j) out[j] = totals[j];
  }
}

SPARSEGP_OUTLINE inline Matrix operator*(const Matrix& a, const Matrix& b) {
  Matrix out(a.rows, b.columns);
  with_size(b.columns, [&](auto columns) {
    if constexpr (decltype(columns)::value != 0)
      multiply_narrow<columns>(a, b[0], out[0]);
    else
      for (int i = 0; i < a.rows; ++i) out.add_rows(i, 1, a[i], b, 0, a.columns);
  });
  return out;
}

// Gaussian elimination with row exchanges.
class Lu {
 public:
  double log_determinant = 0;
  bool positive = true;  // the determinant's sign

  SPARSEGP_OUTLINE explicit Lu(Matrix matrix)
      : factors_(std::move(matrix)), exchanges_(factors_.rows) {
    const int n = factors_.rows;
    double product =
        1;  // of the latest pivots, as a logarithm costs more than a small matrix's row
    for (int k = 0; k < n; ++k) {
      int best = k;
      for (int i = k + 1; i < n; ++i)
        if (std::abs(factors_[i][k]) > std::abs(factors_[best][k])) best = i;
      exchanges_[k] = best;
      if (best != k) std::swap_ranges(factors_[k], factors_[k] + n, factors_[best]);
      const double* __restrict pivot_row = factors_[k];
      positive ^= (best != k) ^ (pivot_row[k] < 0);
      product *= std::abs(pivot_row[k]);
      if (k + 1 == n || !(1e-20 < product && product < 1e20))
        log_determinant += std::log(std::exchange(product, 1));
      for (int i = k + 1; i < n; ++i) {
        double* __restrict row = factors_[i];
        const double factor = row[k] /= pivot_row[k];
        for (int j = k + 1; j < n; ++j) row[j] -= factor * pivot_row[j];
      }
    }
  }

  SPARSEGP_OUTLINE Matrix solve(Matrix x) const {
    const int n = factors_.rows;
    for (int k = 0; k < n; ++k)
      if (exchanges_[k] != k) std::swap_ranges(x[k], x[k] + x.columns, x[exchanges_[k]]);
    for (int i = 1; i < n; ++i) x.add_rows(i, -1, factors_[i], x, 0, i);
    for (int i = n; i-- > 0;) {
      x.add_rows(i, -1, factors_[i], x, i + 1, n);
      const double pivot = factors_[i][i];
      for (int j = 0; j < x.columns; ++j) x[i][j] /= pivot;
    }
    return x;
  }

 private:
  Matrix factors_;
  std::vector<int> exchanges_;
};

}  // namespace sparsegp::SPARSEGP_ISA
