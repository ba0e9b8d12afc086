#include "blocks/border.hpp"

#include <stdexcept>

namespace sparsegp {

Count copy_inner(const Symmetric& matrix, Count inner, Count entries, const MatrixCopy& copy,
                 Team& team) {
  Count bandwidth = copy.starts[0] = 0;
  for (Count column = 0; column < inner; ++column) {
    const Count begin = matrix.starts[column];
    Count end = matrix.starts[column + 1];
    while (matrix.rows[end - 1] >= inner) --end;
    bandwidth = std::max(bandwidth, matrix.rows[end - 1] - column);
    copy.diagonal[column] = copy.starts[column] + (matrix.diagonal[column] - begin);
    copy.starts[column + 1] = copy.starts[column] + (end - begin);
  }
  if (copy.starts[inner] != entries) throw std::invalid_argument("the entries were miscounted");
  const std::vector<Count> edges = column_runs({inner, entries, copy.starts, nullptr, nullptr});
  team.run(edges.size() - 1, [&](Count run) {
    team.check();
    for (Count column = edges[run]; column < edges[run + 1]; ++column)
      for (Count at = copy.starts[column], from = matrix.starts[column],
                 end = copy.starts[column + 1];
           at < end; ++at, ++from)
        copy.rows[at] = matrix.rows[from], copy.values[at] = matrix.values[from];
  });
  return bandwidth;
}

void join_inverse(const Symmetric& matrix, const BorderedInverse& parts, double* inverse,
                  Team& team) {
  const Count inner = parts.inner.size, border = matrix.size - inner;
  const std::vector<Count> edges = column_runs(matrix);
  team.run(edges.size() - 1, [&](Count run) {
    team.check();
    for (Count column = edges[run]; column < edges[run + 1]; ++column) {
      Count at = matrix.starts[column];
      const Count end = matrix.starts[column + 1];
      if (column >= inner) {
        for (; at < end && matrix.rows[at] < inner; ++at)
          inverse[at] = parts.beside[(column - inner) * inner + matrix.rows[at]];
        for (; at < end; ++at)
          inverse[at] = parts.corner[(column - inner) * border + matrix.rows[at] - inner];
        continue;
      }
      for (Count own = parts.inner.starts[column]; at < end && matrix.rows[at] < inner; ++at) {
        if (own >= parts.inner.entries) throw std::invalid_argument("the entries were miscounted");
        // Taken in one order, so that the result is exactly symmetric.
        const Count row = matrix.rows[at], low = std::min(row, column), high = row + column - low;
        double sum = parts.inner.values[own++];
        for (Count k = 0; k < border * inner; k += inner)
          sum -= parts.beside[k + low] * parts.solved[k + high];
        inverse[at] = sum;
      }
      for (; at < end; ++at) inverse[at] = parts.beside[(matrix.rows[at] - inner) * inner + column];
    }
  });
}

}  // namespace sparsegp
