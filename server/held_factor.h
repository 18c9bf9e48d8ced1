// A factor in the hands of one call.
#pragma once

#include <memory>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "server/repository.h"
#include "server/resources.h"

namespace factord::server {

// What a handle's analysis gave. Immutable, so a call keeps its own while another replaces it.
struct Binding {
  // Null if the handle was opened on a factor.
  std::shared_ptr<const InputEntry> input;
  std::shared_ptr<AnalysisEntry> entry;
  std::shared_ptr<const engine::Analysis> analysis;
  engine::Forecast forecast;
  int base = 0;

  engine::Index n() const { return entry->pattern->n; }
  // The order of the caller's values; an error, with advice, if that is not known.
  absl::StatusOr<const engine::InputMap*> RequireInput() const;
};

// Work on it that meets damage on disk has the factor rebuilt.
class HeldFactor {
 public:
  // `entry` has its factor.
  HeldFactor(Resources& resources, Repository& repository, const Caller& caller,
             std::shared_ptr<const Binding> binding, std::shared_ptr<FactorEntry> entry);

  const engine::Factor& factor() const { return *factor_; }
  const std::shared_ptr<FactorEntry>& entry() const { return entry_; }
  const std::shared_ptr<const Binding>& binding() const { return binding_; }
  const Caller& caller() const { return caller_; }
  int base() const { return binding_->base; }
  Offset scalar_bytes() const { return engine::ScalarBytes(entry_->matrix->scalar); }
  engine::MemoryPool& memory() const { return resources_.memory(); }

  // Whether work may have to start over.
  bool MayBeDamaged() const;

  // As Resources::Run, for `work(factor, context)`.
  template <class Work>
  auto Run(const Demand& demand, const Work& work) {
    const auto attempt = [&](const engine::Context& context) { return work(*factor_, context); };
    auto result = resources_.Run(caller_, demand, attempt);
    if (!absl::IsDataLoss(StatusOf(result))) return result;
    if (absl::Status repaired = Repair(StatusOf(result)); !repaired.ok()) {
      result = std::move(repaired);
    } else if (demand.repeatable) {
      result = resources_.Run(caller_, demand, attempt);
    }
    return result;
  }

  // Both are for a factor that follows from its values alone.
  absl::Status Save(const std::string& name, Superseded superseded);
  // Without `computed`, the archive has only what the factor is made from.
  absl::Status Export(const ByteSink& sink, bool computed);

 private:
  static const absl::Status& StatusOf(const absl::Status& status) { return status; }
  template <class T>
  static const absl::Status& StatusOf(const absl::StatusOr<T>& result) {
    return result.status();
  }

  absl::Status Repair(const absl::Status& cause);

  Resources& resources_;
  Repository& repository_;
  const Caller caller_;
  std::shared_ptr<const Binding> binding_;
  std::shared_ptr<FactorEntry> entry_;
  std::shared_ptr<const engine::Factor> factor_;
};

}  // namespace factord::server
