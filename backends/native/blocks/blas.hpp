// Products of large row-major blocks by a BLAS that is handed in at run time. Python takes it from
// SciPy, so nothing has to be linked, and sets its number of threads.
#pragma once

#include <atomic>
#include <stdexcept>

#include "blocks/csc.hpp"

namespace sparsegp::blas {

using Gemm = void(const char*, const char*, const int*, const int*, const int*, const double*,
                  const double*, const int*, const double*, const int*, const double*, double*,
                  const int*);

inline std::atomic<Gemm*> gemm{nullptr};

// From this size on, a block is so far beyond the cache that the BLAS's copies pay.
constexpr Count kWideBlock = 320;

struct Operand {
  const double* data;
  Count row_step;
  bool transposed = false;
};

// out (rows × columns) = kept · out − left · right. To Fortran, each matrix is its transpose.
inline void minus_product(double kept, int rows, int columns, int depth, Operand left,
                          Operand right, double* out, int out_step) {
  if (!gemm) throw std::logic_error("wide blocks need use_blas to have been called");
  const int left_step = left.row_step, right_step = right.row_step;
  const double minus = -1;
  gemm.load()(right.transposed ? "T" : "N", left.transposed ? "T" : "N", &columns, &rows, &depth,
              &minus, right.data, &right_step, left.data, &left_step, &kept, out, &out_step);
}

}  // namespace sparsegp::blas
