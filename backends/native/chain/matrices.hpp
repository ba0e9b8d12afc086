// Small dense matrices of lanes. A size given as a template argument is unrolled into registers;
// a template argument of 0 leaves the size to run time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <type_traits>

#include "chain/structure.hpp"
#include "common/lanes.hpp"

#define SPARSEGP_UNROLL _Pragma("GCC unroll 5")
#define SPARSEGP_EACH_LANE(lane) _Pragma("GCC unroll 8") for (int lane = 0; lane < kLanes; ++lane)

// `flatten` does not reach through the shapes' recursive loops, and a call would spill the state.
#define SPARSEGP_INLINE_LAMBDA __attribute__((always_inline))

namespace sparsegp::SPARSEGP_ISA {

// Calls action(size) with the size as a compile-time constant, or with 0 if it is over Largest.
template <int Largest = 4, class Action>
SPARSEGP_INLINE void with_size(int size, Action&& action) {
  if constexpr (Largest == 0)
    action(std::integral_constant<int, 0>{});
  else if (size == Largest)
    action(std::integral_constant<int, Largest>{});
  else
    with_size<Largest - 1>(size, action);
}

// The largest size that the rarer loops unroll. Too few CPUs lack AVX2 to repay the compile time.
#if defined(SPARSEGP_X86) && !defined(__AVX2__)
constexpr int kRarelyUnrolled = 0;
#else
constexpr int kRarelyUnrolled = 4;
#endif

// Not initialised.
class Buffer {
 public:
  // Aligned by hand, since the library's aligned allocation is several times as slow.
  __attribute__((noinline)) explicit Buffer(std::size_t size = 0)
      : bytes_(size ? new char[(size + 1) * sizeof(Lanes) - 1] : nullptr) {
    void* first = bytes_.get();
    std::size_t room = (size + 1) * sizeof(Lanes) - 1;
    if (size)
      data_ = static_cast<Lanes*>(std::align(sizeof(Lanes), size * sizeof(Lanes), first, room));
  }
  __attribute__((noinline)) static Buffer of_zeros(std::size_t size) {
    Buffer buffer(size);
    std::fill_n(buffer.data_, size, Lanes{});
    return buffer;
  }
  operator Lanes*() const { return data_; }

 private:
  std::unique_ptr<char[]> bytes_;
  Lanes* data_ = nullptr;
};

// Registers where the size is known, else the given memory.
template <int Size>
struct Temporary {
  Lanes local[Size];
  SPARSEGP_INLINE explicit Temporary(Lanes*) {}
  SPARSEGP_INLINE operator Lanes*() { return local; }
};

template <>
struct Temporary<0> {
  Lanes* const data;
  SPARSEGP_INLINE explicit Temporary(Lanes* memory) : data(memory) {}
  SPARSEGP_INLINE operator Lanes*() { return data; }
};

// Calls visit(0) … visit(size − 1). A known size is unrolled early enough to keep arrays in
// registers.
template <int Size, class Visit>
SPARSEGP_INLINE void repeat(int size, Visit&& visit) {
  if constexpr (Size != 0) {
    SPARSEGP_UNROLL for (int i = 0; i < Size; ++i) visit(i);
  } else {
    for (int i = 0; i < size; ++i) visit(i);
  }
}

struct View {
  const Lanes* data;
  std::ptrdiff_t row_stride, column_stride;

  SPARSEGP_INLINE View(const Lanes* first, std::ptrdiff_t rows_apart,
                       std::ptrdiff_t columns_apart = 1)
      : data(first), row_stride(rows_apart), column_stride(columns_apart) {}
  SPARSEGP_INLINE const Lanes& operator()(int i, int j) const {
    return data[i * row_stride + j * column_stride];
  }
  SPARSEGP_INLINE View from(int i, int j) const {
    return {&(*this)(i, j), row_stride, column_stride};
  }
  SPARSEGP_INLINE View transposed() const { return {data, column_stride, row_stride}; }
};

// `lower` may leave out entries above the diagonal. With `by_upper`, the right factor is upper
// triangular.
enum class Product { assign, add, lower, by_upper };

// GCC would load the value again at each use, and loads are scarcer than multiplications.
SPARSEGP_INLINE Lanes in_register(Lanes value) {
#if defined(__AVX2__)
  asm("" : "+v"(value));
#endif
  return value;
}

template <int Rows, int Columns, int Depth>
SPARSEGP_INLINE void multiply_patch(Lanes* out, std::ptrdiff_t stride, View a, View b, int depth,
                                    bool add) {
  Lanes total[Rows][Columns];
  SPARSEGP_UNROLL for (int i = 0; i < Rows; ++i) {
    SPARSEGP_UNROLL for (int j = 0; j < Columns; ++j) {
      total[i][j] = add ? out[i * stride + j] + a(i, 0) * b(0, j) : a(i, 0) * b(0, j);
    }
  }
  for (int k = 1; k < (Depth ? Depth : depth); ++k) {
    SPARSEGP_UNROLL for (int j = 0; j < Columns; ++j) {
      const Lanes right = !Depth && Rows > 1 ? in_register(b(k, j)) : b(k, j);
      SPARSEGP_UNROLL for (int i = 0; i < Rows; ++i) total[i][j] +=
          (!Depth && Columns > 1 ? in_register(a(i, k)) : a(i, k)) * right;
    }
  }
  SPARSEGP_UNROLL for (int i = 0; i < Rows; ++i) {
    SPARSEGP_UNROLL for (int j = 0; j < Columns; ++j) out[i * stride + j] = total[i][j];
  }
}

template <int Rows>
SPARSEGP_INLINE void multiply_rows(Lanes* out, int stride, View a, View b, int columns, int depth,
                                   Product kind) {
  const bool add = kind == Product::add;
  int j = 0;
  for (; j + 5 <= columns; j += 5)
    multiply_patch<Rows, 5, 0>(out + j, stride, a, b.from(0, j),
                               kind == Product::by_upper ? j + 5 : depth, add);
  with_size(columns - j, [&](auto rest) {
    if constexpr (decltype(rest)::value != 0)
      multiply_patch<Rows, rest, 0>(out + j, stride, a, b.from(0, j), depth, add);
  });
}

__attribute__((noinline, flatten)) inline void multiply_any(Lanes* out, View a, View b, int rows,
                                                            int columns, int depth, Product kind) {
  for (int i = 0; i < rows; i += 2) {
    const int width = kind == Product::lower ? std::min(columns, i + 2) : columns;
    if (i + 1 < rows)
      multiply_rows<2>(out + i * columns, columns, a.from(i, 0), b, width, depth, kind);
    else
      multiply_rows<1>(out + i * columns, columns, a.from(i, 0), b, width, depth, kind);
  }
}

// out (rows, columns) = a (rows, depth) · b (depth, columns); out overlaps neither.
template <int Rows, int Columns, int Depth>
SPARSEGP_INLINE void multiply(Lanes* out, View a, View b, int rows, int columns, int depth,
                              Product kind = Product::assign) {
  if constexpr (Rows && Columns && (Depth || Rows * Columns <= 9))
    multiply_patch<Rows, Columns, Depth>(out, Columns, a, b, depth, kind == Product::add);
  else
    multiply_any(out, a, b, rows, columns, depth, kind);
}

template <int Rows, int Columns, int Depth>
SPARSEGP_INLINE void multiply(Lanes* out, View a, View b, Product kind = Product::assign) {
  multiply_patch<Rows, Columns, Depth>(out, Columns, a, b, Depth, kind == Product::add);
}

// out = matrix · vector, for a packed symmetric matrix.
SPARSEGP_INLINE void multiply_packed(Lanes* __restrict out, const Lanes* matrix,
                                     const Lanes* vector, int size) {
  if (size % 2) out[0] = matrix[0] * vector[0];
  for (int i = size % 2; i < size; i += 2) {
    const Lanes *upper = matrix + triangle(i), *lower = upper + i + 1;
    const Lanes first = vector[i], second = vector[i + 1];
    Lanes upper_total = upper[i] * first + lower[i] * second;
    Lanes lower_total = lower[i] * first + lower[i + 1] * second;
    for (int j = 0; j < i; ++j) {
      upper_total += upper[j] * vector[j];
      lower_total += lower[j] * vector[j];
      out[j] = out[j] + upper[j] * first + lower[j] * second;
    }
    out[i] = upper_total, out[i + 1] = lower_total;
  }
}

SPARSEGP_INLINE Lanes dot(const Lanes* a, const Lanes* b, int size) {
  Lanes total = a[0] * b[0];
  for (int i = 1; i < size; ++i) total += a[i] * b[i];
  return total;
}

// One lane of an array of lanes.
SPARSEGP_INLINE double& in_lane(Lanes* array, std::ptrdiff_t index, int lane) {
  return reinterpret_cast<double*>(array + index)[lane];
}
SPARSEGP_INLINE double in_lane(const Lanes* array, std::ptrdiff_t index, int lane) {
  return reinterpret_cast<const double*>(array + index)[lane];
}

}  // namespace sparsegp::SPARSEGP_ISA
