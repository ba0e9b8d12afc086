// The instances of the sweeps for one instruction set. Each takes a second or so to compile.
#include "blocks/sweeps.hpp"

namespace sparsegp::SPARSEGP_ISA {
namespace {

template <class T, int B>
class SizedSweeper final : public Sweeper {
 public:
  SizedSweeper(const Segments& segments, double* factor)
      : layout_(segments), factor_(reinterpret_cast<T*>(factor)) {}

  Count eliminate(Count group, const Symmetric& matrix, const std::int8_t* signs, Count from,
                  Count to, double* carry, Tally& tally, Influence* influence,
                  Team& team) const override {
    const Sweeps<T, B> along(layout_, factor_, group, team);
    return influence
               ? along.template eliminate<true>(matrix, signs, from, to, carry, tally, influence)
               : along.template eliminate<false>(matrix, signs, from, to, carry, tally, nullptr);
  }
  void forward(Count group, Count steps, const double* rhs, double* x, double* edge,
               Team& team) const override {
    Sweeps<T, B>(layout_, factor_, group, team).forward(steps, rhs, x, edge);
  }
  void backward(Count group, Count steps, double* x, double* edge, bool keep,
                Team& team) const override {
    Sweeps<T, B>(layout_, factor_, group, team).backward(steps, x, edge, keep);
  }
  void invert(Count group, Count steps, const Symmetric& matrix, const double* following,
              double* first, double* inverse, Team& team) const override {
    Sweeps<T, B>(layout_, factor_, group, team).invert(steps, matrix, following, first, inverse);
  }

 private:
  const Layout<T, B> layout_;
  T* const factor_;
};

constexpr int kLargestUnrolled = 4;

template <class T, int B = kLargestUnrolled>
Sweeper* make_sized(const Segments& segments, double* factor) {
  if constexpr (B > 0)
    if (segments.block_size != B) return make_sized<T, B - 1>(segments, factor);
  return new SizedSweeper<T, B>(segments, factor);
}

}  // namespace

std::unique_ptr<Sweeper> make_sweeper(const Segments& segments, double* factor) {
  if (segments.width > 1) return std::unique_ptr<Sweeper>(make_sized<Lanes>(segments, factor));
#ifdef __AVX512F__
  // One small block cannot fill the wider vectors, so these need no instances of their own.
  if (segments.block_size <= kLargestUnrolled) return avx2::make_sweeper(segments, factor);
  return std::unique_ptr<Sweeper>(make_sized<double, 0>(segments, factor));
#else
  return std::unique_ptr<Sweeper>(make_sized<double>(segments, factor));
#endif
}

int lane_count() { return kLanes; }

}  // namespace sparsegp::SPARSEGP_ISA
