// The floating-point environment that the engine computes in.
#pragma once

#include <cstdint>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace factord::engine {

// For its lifetime the calling thread rounds to nearest and traps nothing. Fill-in decays into the
// subnormal range on many matrices, where some CPUs run a hundred times slower; so work on scaled
// values flushes subnormals to zero. The caller's modes and flags come back afterwards.
class FloatMode {
 public:
  explicit FloatMode(bool flush_subnormals) : saved_(Get()) {
    Set(flush_subnormals ? kPlain | kFlush : kPlain);
  }
  ~FloatMode() { Set(saved_); }
  FloatMode(const FloatMode&) = delete;
  FloatMode& operator=(const FloatMode&) = delete;

 private:
#if defined(__x86_64__)
  static constexpr std::uint32_t kPlain = 0x1f80;
  static constexpr std::uint32_t kFlush = 0x8040;
  static std::uint32_t Get() { return _mm_getcsr(); }
  static void Set(std::uint32_t bits) { _mm_setcsr(bits); }
#elif defined(__aarch64__)
  static constexpr std::uint32_t kPlain = 0;
  static constexpr std::uint32_t kFlush = 1U << 24;
  static std::uint32_t Get() {
    std::uint64_t bits = 0;
    asm volatile("mrs %0, fpcr" : "=r"(bits));
    return static_cast<std::uint32_t>(bits);
  }
  static void Set(std::uint64_t bits) { asm volatile("msr fpcr, %0" : : "r"(bits)); }
#else
  static constexpr std::uint32_t kPlain = 0;
  static constexpr std::uint32_t kFlush = 0;
  static std::uint32_t Get() { return 0; }
  static void Set(std::uint32_t /*bits*/) {}
#endif

  std::uint32_t saved_;
};

}  // namespace factord::engine
