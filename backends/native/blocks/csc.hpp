// Views of compressed sparse columns, and their division among threads.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace sparsegp {

using Index = std::int32_t;
using Count = std::int64_t;

// Any square matrix. Nothing is known of its arrays but their lengths.
struct Csc {
  Count size;
  Count entries;
  const Index* starts;  // (size + 1)
  const Index* rows;    // (entries)
  const double* values;
};

// A matrix that has passed `inspect`: symmetric, sorted, finite, its whole diagonal stored.
// Its columns are therefore also its rows.
struct Symmetric : Csc {
  const Index* diagonal;  // (size) where each diagonal entry lies in `rows` and `values`
};

// Whether the column starts rise from zero and stay within the entries.
inline bool has_valid_starts(const Csc& matrix) {
  int falls = 0;
  for (Count column = 0; column < matrix.size; ++column)
    falls |= matrix.starts[column + 1] < matrix.starts[column];
  return !falls && matrix.starts[0] == 0 && matrix.starts[matrix.size] <= matrix.entries;
}

// Edges of runs of columns, each small enough to stay in the cache over several passes.
inline std::vector<Count> column_runs(const Csc& matrix, Count fewest_entries = 0) {
  const Count entries = std::max<Count>(fewest_entries, 1 << 15);
  const Index* const end = matrix.starts + matrix.size;
  std::vector<Count> edges{0};
  while (edges.back() < matrix.size) {
    const Index* const from = matrix.starts + edges.back();
    edges.push_back(std::lower_bound(from + 1, end, *from + entries) - matrix.starts);
  }
  return edges;
}

// A pass over few entries is over before a thread has started.
inline int threads_for_pass(const Csc& matrix, int threads) {
  return static_cast<int>(std::min<Count>(threads, 1 + matrix.entries / 200'000));
}

// Starts loading a range that will be needed soon. One core alone cannot keep the memory busy.
template <class T>
inline __attribute__((always_inline)) void prefetch(const T* begin, const T* end) {
  constexpr Count kPerLine = 64 / sizeof(T);
  for (Count at = 0; at < end - begin; at += kPerLine) __builtin_prefetch(begin + at, 0, 2);
}

// Where `row` lies in a sorted column, or −1.
inline Count find_entry(const Csc& matrix, Count row, Count column) {
  const Index* const end = matrix.rows + matrix.starts[column + 1];
  const Index* const at = std::lower_bound(matrix.rows + matrix.starts[column], end, row);
  return at != end && *at == row ? at - matrix.rows : -1;
}

}  // namespace sparsegp
