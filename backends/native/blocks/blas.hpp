// Products of large row-major blocks by a BLAS that is handed in at run time. Python takes it from
// SciPy, so nothing has to be linked, and sets its number of threads.
#pragma once

#include <atomic>
#include <cstdint>
#include <stdexcept>

#include "blocks/csc.hpp"

namespace sparsegp::blas {

// A BLAS's integers have 32 or 64 bits. It takes them by address, and with the low bytes first a
// small number reads the same at either width, so one call serves both.
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
using Int = std::int64_t;

using Gemm = void(const char*, const char*, const Int*, const Int*, const Int*, const double*,
                  const double*, const Int*, const double*, const Int*, const double*, double*,
                  const Int*);

inline std::atomic<Gemm*> gemm{nullptr};

// From this size on, a block is so far beyond the cache that the BLAS's copies pay.
constexpr Count kWideBlock = 320;

struct Operand {
  const double* data;
  Count row_step;
  bool transposed = false;
};

// out (rows × columns) = kept · out − left · right. To Fortran, each matrix is its transpose.
inline void minus_product(double kept, Int rows, Int columns, Int depth, Operand left,
                          Operand right, double* out, Int out_step) {
  if (!gemm) throw std::logic_error("wide blocks need use_blas to have been called");
  const Int left_step = left.row_step, right_step = right.row_step;
  const double minus = -1;
  gemm.load()(right.transposed ? "T" : "N", left.transposed ? "T" : "N", &columns, &rows, &depth,
              &minus, right.data, &right_step, left.data, &left_step, &kept, out, &out_step);
}

}  // namespace sparsegp::blas
