// The inner loops of the block factor, as seen from the code that directs them. Only these loops
// are compiled for each instruction set and block size, which keeps the build short.
#pragma once

#include <memory>

#include "blocks/csc.hpp"
#include "common/isa.hpp"

namespace sparsegp {

class Team;

// Where the segments lie in the matrix. A group is the `width` segments that share a vector. All
// segments have one length; rows past the end of the matrix are those of an identity.
struct Segments {
  Count size, block_size;
  Count width, groups, length;
  Count stride;  // rows from one segment to the next
  // Up to this row the pattern repeats from one segment to the next, `entry_stride` entries later.
  Count repeating_end = 0, entry_stride = 0;
  // If not 0, the row at which the last block starts, and the groups are those of `Twist`.
  Count last_start = 0;

  Count count() const { return groups * width; }
};

// `length` blocks from the first down, the others from the last up, and the one between them.
enum Twist : Count { kTop, kBottom, kMiddle };

struct Tally {
  double logdet = 0;
  double cancellation = 0;  // the largest ratio of a diagonal entry to the pivot left of it
  bool failed = false;
  Count bad_row = -1;  // noted only with one segment to a group
};

// How the first block of each segment bears on the current one; see boundary.hpp.
struct Influence {
  double* transfer;       // Z, b × b
  double* first_inverse;  // G, b × b, upper triangle
  double cutoff;          // stop once Z, scaled by the pivots at both its ends, is below this
  double size = 1;        // on return, that scaled size
};

// Each method sweeps along one group. Blocks and edges hold `width` numbers for each entry, one
// from each segment.
//
// The factor has b × 2b entries per block row: the rows of D⁻¹L⁻¹[S | C], for its pivot block S and
// its coupling C to the next, with D⁻¹ on the diagonal.
class Sweeper {
 public:
  virtual ~Sweeper() = default;
  // Eliminates the blocks in [from, to), updating `carry` (b × b, upper triangle). Stops early at
  // a bad pivot, or when `influence`, which may be null, dies out. Returns the next step.
  virtual Count eliminate(Count group, const Symmetric& matrix, const std::int8_t* signs,
                          Count from, Count to, double* carry, Tally& tally, Influence* influence,
                          Team& team) const = 0;
  // x = D⁻¹L⁻¹ rhs on the first `steps` blocks. `edge` (b) is the carry, which enters and leaves.
  virtual void forward(Count group, Count steps, const double* rhs, double* x, double* edge,
                       Team& team) const = 0;
  // L⁻ᵀx on the first `steps` blocks, written back if `keep`. `edge` (b) comes with the unknowns
  // after those blocks, and leaves with the first ones.
  virtual void backward(Count group, Count steps, double* x, double* edge, bool keep,
                        Team& team) const = 0;
  // Inverts the first `steps` blocks. `following` (b × b) is the block of the inverse just after
  // them, and `first` receives their first one. Either may be null.
  virtual void invert(Count group, Count steps, const Symmetric& matrix, const double* following,
                      double* first, double* inverse, Team& team) const = 0;
};

// `segments.width` is 1 or `lane_count()`, and `factor` is aligned to a vector.
SPARSEGP_DECLARE_PER_ISA(std::unique_ptr<Sweeper> make_sweeper(const Segments& segments,
                                                               double* factor))
SPARSEGP_DECLARE_PER_ISA(int lane_count())

}  // namespace sparsegp
