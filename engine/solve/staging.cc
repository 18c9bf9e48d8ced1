#include "engine/solve/staging.h"

#include <vector>

#include "engine/solve/row_maximum.h"

namespace factord::engine {
namespace {

constexpr Offset kValuesPerJob = 1 << 14;

template <bool kIn, class T, class Value>
double MoveColumn(Value* column, Index begin, Index end, const WorkMap<T> map) {
  const double weight = map.weights[0];
  const auto move = [&](Index i) {
    const Index position = map.position[i];
    T& held = map.work.data[position];
    if constexpr (kIn) {
      held = map.Convert(column[i], map.scale[position], weight);
    } else {
      column[i] = map.Convert(held, map.scale[position], weight);
    }
    return Magnitude(held);
  };
  // Two maxima, so that neither waits for the other.
  Real<T> even = 0;
  Real<T> odd = (end - begin) % 2 == 1 ? move(begin++) : 0;
  for (Index i = begin; i < end; i += 2) {
    even = std::max(even, move(i));
    odd = std::max(odd, move(i + 1));
  }
  return std::max(even, odd);
}

// Between the stage and values [first, first + width) of the work vector's rows.
template <bool kIn, class T>
FACTORD_EVERY_WIDTH void MoveRows(Stage<T>& stage, Index begin, Index end, Index size, Offset first,
                                  Index width, const WorkMap<T> map, double* __restrict largest) {
  constexpr Index kAhead = 16;
  constexpr Index kLine = Stage<T>::kLine;
  const double* __restrict const weights = map.weights + first;
  for (Index i = begin; i < end; ++i) {
    const T* const later = map.work.Row(map.position[std::min(i + kAhead, size - 1)]) + first;
    T* __restrict const held = map.work.Row(map.position[i]) + first;
    T* __restrict const staged = stage.rows[i - begin];
    const double scale = map.scale[map.position[i]];
    for (Index line = 0; line < width; line += kLine) {
      __builtin_prefetch(later + line, kIn ? 1 : 0);
#pragma omp simd
      for (Index k = line; k < line + kLine; ++k) {
        if constexpr (kIn) {
          held[k] = map.Convert(staged[k], scale, weights[k]);
        } else {
          staged[k] = map.Convert(held[k], scale, weights[k]);
        }
        const double size_of_held = Magnitude(held[k]);
        largest[k] = size_of_held > largest[k] ? size_of_held : largest[k];
      }
    }
  }
}

template <bool kIn, class T, class Value>
absl::StatusOr<std::vector<double>> Move(Columns<Value> columns, Index size, const WorkMap<T>& map,
                                         const Context& context) {
  const Offset width = map.work.width;
  const Offset grain = std::max<Offset>(8 * Stage<T>::kRows, kValuesPerJob / width);
  return MaximumOverRows(context, size, grain, width, [&](Index begin, Index end, double* largest) {
    if (width == 1) {
      largest[0] = MoveColumn<kIn>(columns[0], begin, end, map);
      return;
    }
    Stage<T> stage;
    ForEachStage<T>(
        columns, begin, end, [&](Columns<Value> part, Offset first, Index from, Index to) {
          if constexpr (kIn) stage.Read(part, from, to);
          MoveRows<kIn>(stage, from, to, size, first, RoundUp<Index>(part.size(), Stage<T>::kLine),
                        map, largest + first);
          if constexpr (!kIn) stage.Write(part, from, to);
        });
  });
}

}  // namespace

template <class T>
absl::StatusOr<std::vector<double>> LoadWork(Columns<const T> b, Index size, const WorkMap<T>& map,
                                             const Context& context) {
  return Move</*kIn=*/true>(b, size, map, context);
}

template <class T>
absl::StatusOr<std::vector<double>> StoreWork(Columns<T> x, Index size, const WorkMap<T>& map,
                                              const Context& context) {
  return Move</*kIn=*/false>(x, size, map, context);
}

#define FACTORD_INSTANTIATE(T)                                                                 \
  template absl::StatusOr<std::vector<double>> LoadWork(Columns<const T>, Index,               \
                                                        const WorkMap<T>&, const Context&);    \
  template absl::StatusOr<std::vector<double>> StoreWork(Columns<T>, Index, const WorkMap<T>&, \
                                                         const Context&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
