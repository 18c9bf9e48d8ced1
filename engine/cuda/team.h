// What the kernels' bodies are written in, so that nvcc and a host compiler both take them.
//
// A body is run by every thread of a Team, which is one thread block:
//   team.Each(count, f)         calls f(0) to f(count - 1) in any order, between two barriers
//   team.part(), team.parts()   which of an item's blocks this is
//   team.Find(address, bytes)   a pointer to device memory
//   team.shared()               kTeamSize * 16 bytes of the block's own
// A body writes memory only inside Each, so all threads see the same values and take the same
// branches. No two calls of one Each add to the same value: there are no atomics.
#pragma once

#include <type_traits>

#include "engine/cuda/items.h"

#ifdef __CUDACC__
#define FACTORD_ON_DEVICE __device__
#else
#define FACTORD_ON_DEVICE
#endif

namespace factord::engine::gpu {

inline constexpr Index kTeamSize = 256;

// Has the layout of std::complex and of CUDA's complex types.
template <class R>
struct alignas(2 * sizeof(R)) Pair {
  R real = 0;
  R imaginary = 0;

  friend constexpr Pair operator+(Pair a, Pair b) {
    return {a.real + b.real, a.imaginary + b.imaginary};
  }
  friend constexpr Pair operator-(Pair a, Pair b) {
    return {a.real - b.real, a.imaginary - b.imaginary};
  }
  friend constexpr Pair operator*(Pair a, Pair b) {
    return {a.real * b.real - a.imaginary * b.imaginary,
            a.real * b.imaginary + a.imaginary * b.real};
  }
  friend constexpr Pair operator*(Pair a, R b) { return {a.real * b, a.imaginary * b}; }
  friend constexpr Pair operator/(Pair a, R b) { return {a.real / b, a.imaginary / b}; }
};

template <class T>
constexpr auto RealPart(T value) {
  if constexpr (std::is_floating_point_v<T>) {
    return value;
  } else {
    return value.real;
  }
}

template <class T>
constexpr T Mirror(bool conjugate, T value) {
  if constexpr (!std::is_floating_point_v<T>) {
    if (conjugate) value.imaginary = -value.imaginary;
  }
  return value;
}

// As Magnitude. It is NaN if either part is.
template <class T>
constexpr auto Size(T value) {
  if constexpr (std::is_floating_point_v<T>) {
    return value < 0 ? -value : value;
  } else {
    const auto real = Size(value.real);
    const auto imaginary = Size(value.imaginary);
    return real < imaginary ? imaginary : real >= imaginary ? real : real + imaginary;
  }
}

template <class T>
constexpr T Reciprocal(T value) {
  if constexpr (std::is_floating_point_v<T>) {
    return 1 / value;
  } else {
    const T scaled = value / Size(value);
    return Mirror(true, scaled) / RealPart(scaled * Mirror(true, scaled)) / Size(value);
  }
}

template <class T>
struct View {
  T* data;
  Offset stride;

  constexpr T& operator()(Index row, Index column) const { return data[row + column * stride]; }
};

template <class Value, class Team>
FACTORD_ON_DEVICE Value* Array(Team& team, Address address, Offset count) {
  return static_cast<Value*>(team.Find(address, count * Offset{sizeof(Value)}));
}

template <class T, class Team>
FACTORD_ON_DEVICE View<T> ViewOf(Team& team, const DeviceMatrix& matrix) {
  const Offset count = matrix.size() == 0 ? 0 : (matrix.columns - 1) * matrix.stride + matrix.rows;
  return {Array<T>(team, matrix.data, count), matrix.stride};
}

// Calls `visit(row, column)` on this part's share of a grid. Neighbouring threads get neighbouring
// rows.
template <class Team, class Visit>
FACTORD_ON_DEVICE void Spread(Team& team, Index rows, Index columns, const Visit& visit) {
  const Offset count = Offset{rows} * columns;
  const Offset share = (count + team.parts() - 1) / team.parts();
  const Offset first = share * team.part();
  team.Each(count - first < share ? count - first : share, [&](Offset k) {
    visit(static_cast<Index>((first + k) % rows), static_cast<Index>((first + k) / rows));
  });
}

}  // namespace factord::engine::gpu
