// The C++ API's arguments as those of the C API. Include factord/client.h.
#pragma once

#include <algorithm>
#include <limits>
#include <new>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "factord/options.h"
#include "factord/status.h"

namespace factord::internal {

template <class Struct>
Struct Sized() {
  Struct value{};
  value.size = sizeof(Struct);
  return value;
}

template <class Enum>
std::int32_t Number(Enum value) {
  return static_cast<std::int32_t>(value);
}

inline const char* OrNull(const std::optional<std::string>& text) {
  return text ? text->c_str() : nullptr;
}

// C would cut a name at a null character. A tab makes the library refuse it instead.
inline std::string ToCName(std::string name) {
  std::replace(name.begin(), name.end(), '\0', '\t');
  return name;
}

// The result points into `call`.
inline factord_call_options ToC(const CallOptions& call) {
  auto raw = Sized<factord_call_options>();
  raw.user = const_cast<CallOptions*>(&call);
  if (call.timeout) {
    // A timeout that has run out must not turn into C's "no limit".
    raw.timeout_seconds = std::max(call.timeout->count(), std::numeric_limits<double>::min());
  }
  if (call.stop.stop_possible()) {
    raw.cancelled = [](void* user) noexcept -> int {
      return static_cast<const CallOptions*>(user)->stop.stop_requested();
    };
  }
  if (call.progress) {
    raw.progress = [](void* user, std::int32_t phase, double fraction) {
      static_cast<const CallOptions*>(user)->progress(static_cast<Phase>(phase), fraction);
    };
  }
  return raw;
}

inline factord_pattern ToC(const Pattern& pattern) {
  auto raw = Sized<factord_pattern>();
  raw.n = pattern.n;
  raw.layout = Number(pattern.layout);
  raw.base = pattern.base;
  raw.outer = pattern.outer.raw();
  raw.inner = pattern.inner.raw();
  return raw;
}

template <class T>
const T* IfSet(const std::optional<T>& value) {
  return value ? &*value : nullptr;
}

inline factord_metis_options ToC(const MetisOptions& options) {
  return {sizeof(factord_metis_options),
          Number(options.coarsening),
          Number(options.first_cut),
          Number(options.refinement),
          options.sequential,
          options.compress,
          options.components,
          options.prune,
          options.separators,
          options.passes,
          options.imbalance,
          options.seed};
}

// The result points into `options`.
inline factord_multilevel_options ToC(const MultilevelOptions& options) {
  return {sizeof(factord_multilevel_options), IfSet(options.most_iterations),
          IfSet(options.tolerance),           IfSet(options.coarse_size),
          IfSet(options.most_levels),         IfSet(options.drop),
          IfSet(options.schur_drop),          IfSet(options.fill),
          IfSet(options.inverse_bound),       IfSet(options.most_stagnant_steps)};
}

// A C struct that points into its own wrapper, and into the options that it was made from.
template <class Struct>
struct Pinned {
  Pinned() = default;
  Pinned(const Pinned&) = delete;
  Pinned& operator=(const Pinned&) = delete;

  Struct raw = Sized<Struct>();
};

struct RawAnalyzeOptions : Pinned<factord_analyze_options> {
  RawAnalyzeOptions(const AnalyzeOptions& options, const Pattern& pattern) {
    raw.block_size = pattern.block_size == 1 ? 0 : pattern.block_size;
    raw.blocks_by_columns = pattern.block_order == BlockOrder::kByColumns;
    raw.ordering = Number(options.ordering);
    raw.matching = Number(options.matching);
    raw.order = options.order.raw();
    raw.nemin = options.nemin;
    raw.tile_size = options.tile_size;
    raw.schur = options.schur.raw();
    raw.changing = options.changing.raw();
    raw.trailing_dense = options.trailing_dense;
    if (options.metis) raw.metis = &(metis = ToC(*options.metis));
  }

  factord_metis_options metis{};
};

struct RawFactorOptions : Pinned<factord_factor_options> {
  explicit RawFactorOptions(const FactorOptions& options) {
    raw.mnum = options.mnum;
    raw.pivoting = Number(options.pivoting);
    raw.threshold = IfSet(options.threshold);
    raw.small = IfSet(options.small);
    raw.perturbation = options.perturbation;
    raw.scaling = Number(options.scaling);
    raw.tile_kernels = Number(options.tile_kernels);
    raw.require_in_core = options.require_in_core;
    raw.out_of_core = options.out_of_core;
    raw.row_scales = options.row_scales.raw();
    raw.column_scales = options.column_scales.raw();
    raw.small_pivot_limit = options.small_pivots.limit;
    raw.small_pivot_replacement = options.small_pivots.replacement;
    raw.small_pivot_action = Number(options.small_pivots.action);
    raw.mixed_precision = options.mixed_precision;
    raw.gpu = options.gpu.use ? FACTORD_GPU_AUTO : FACTORD_GPU_OFF;
    raw.most_devices = options.gpu.most_devices;
    raw.presolve = options.gpu.presolve;
    raw.gpu_least_flops = options.gpu.least_flops;
    raw.gpu_relative_speed = options.gpu.relative_speed;
    raw.most_ranks = options.most_ranks;
    if (options.multilevel) raw.multilevel = &(multilevel = ToC(*options.multilevel));
  }

  factord_multilevel_options multilevel{};
};

struct RawUpdateOptions : Pinned<factord_update_options> {
  explicit RawUpdateOptions(const UpdateOptions& options) : name(ToCName(options.name)) {
    raw.mnum = options.mnum;
    raw.source = options.source;
    raw.method = Number(options.method);
    raw.exact = options.exact;
    raw.iteration = Number(options.iteration.method);
    raw.iteration_limit = options.iteration.limit;
    raw.iteration_tolerance = options.iteration.tolerance;
    if (options.factor) raw.factor = &factor.emplace(*options.factor).raw;
    raw.name = name.c_str();
  }

  std::string name;
  std::optional<RawFactorOptions> factor;
};

struct RawSolveOptions : Pinned<factord_solve_options> {
  // A column of b has `n` values, unless the options list its rows.
  RawSolveOptions(const SolveOptions& options, Values b, std::int64_t n) {
    raw.mnum = options.mnum;
    raw.operation = Number(options.operation);
    raw.nrhs = options.nrhs;
    raw.ldb = options.ldb;
    raw.ldx = options.ldx;
    raw.skip_check = options.check ? 0 : 1;
    raw.part = Number(options.part);
    raw.schur_step = Number(options.schur_step);
    raw.rows = options.rows.raw();
    raw.components = options.components.raw();
    raw.step_limit = IfSet(options.step_limit);
    raw.tolerance = options.tolerance;
    raw.no_escalation = options.escalate ? 0 : 1;
    raw.extended_residual = options.extended_residual;
    raw.initial_guess = options.initial_guess;
    raw.batch = options.batch;
    if (!options.bounds) return;
    const std::int64_t length = options.rows.size() > 0 ? options.rows.size() : n;
    const std::int64_t most = length > 0 ? b.size() / length : 0;
    errors.resize(static_cast<std::size_t>(2 * most));
    raw.backward_errors = {FACTORD_DOUBLE, errors.data(), most};
    raw.forward_errors = {FACTORD_DOUBLE, errors.data() + most, most};
  }

  std::vector<ErrorBounds> Bounds(std::int64_t nrhs) const {
    std::vector<ErrorBounds> bounds;
    const std::size_t most = errors.size() / 2;
    for (std::size_t k = 0; k < most && k < static_cast<std::size_t>(nrhs); ++k) {
      bounds.push_back({errors[k], errors[most + k]});
    }
    return bounds;
  }

  std::vector<double> errors;
};

// Has the C API put its results straight into these vectors, which it empties first.
template <class... Elements>
class VectorAllocator : public Pinned<factord_allocator> {
 public:
  explicit VectorAllocator(std::vector<Elements>&... vectors) : vectors_(vectors...) {
    (vectors.clear(), ...);
    raw.allocate = Allocate;
    raw.user = this;
  }

 private:
  static void* Allocate(void* user, std::int32_t array, std::size_t bytes) noexcept {
    void* data = nullptr;
    const auto offer = [&]<class T>(std::vector<T>& vector) {
      if (array-- != 0) return;
      vector.resize(bytes / sizeof(T));
      data = vector.data();
    };
    const auto offer_all = [&](auto&... vectors) { (offer(vectors), ...); };
#if __cpp_exceptions
    try {
      std::apply(offer_all, static_cast<VectorAllocator*>(user)->vectors_);
    } catch (const std::bad_alloc&) {
      return nullptr;
    }
#else
    std::apply(offer_all, static_cast<VectorAllocator*>(user)->vectors_);
#endif
    return data;
  }

  std::tuple<std::vector<Elements>&...> vectors_;
};

template <class T>
factord_sparse_matrix SparseOf() {
  auto raw = Sized<factord_sparse_matrix>();
  raw.type = ElementType<T>();
  return raw;
}

}  // namespace factord::internal
