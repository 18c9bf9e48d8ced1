// Reads a caller's arrays, which need not be aligned.
#pragma once

#include <cstddef>
#include <cstring>

#include "engine/base/types.h"

namespace factord::engine {

template <class T>
T Load(const std::byte* bytes, Offset position) {
  T value;
  std::memcpy(&value, bytes + position * sizeof(T), sizeof(T));
  return value;
}

}  // namespace factord::engine
