#include "server/handle.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/demands.h"
#include "storage/archive.h"
#include "storage/factors.h"

namespace factord::server {
namespace {

void DoneWithInputs(const Call& call) {
  if (call.inputs_read) call.inputs_read();
}

absl::StatusOr<engine::RightHandSides> ToSides(const engine::Matrix& matrix, Offset nrhs, Columns b,
                                               MutableColumns x) {
  const Offset scalar = engine::ScalarBytes(matrix.scalar);
  const Offset n = matrix.pattern->n;
  if (std::cmp_not_equal(b.count, nrhs) || (nrhs > 0 && std::cmp_not_equal(b.length, n * scalar))) {
    return Invalid("the right-hand sides take ", b.size(), " bytes, not ", nrhs, " columns of ", n,
                   " values of ", scalar, " bytes");
  }
  return engine::RightHandSides{b.data, static_cast<Offset>(b.stride) / scalar, x.data,
                                static_cast<Offset>(x.stride) / scalar,
                                static_cast<engine::Index>(nrhs)};
}

// The columns, with no gaps between them.
absl::StatusOr<engine::Buffer> Pack(Columns columns, engine::MemoryPool& memory) {
  FACTORD_ASSIGN_OR_RETURN(engine::Buffer copy, memory.Allocate(columns.size()));
  for (size_t column = 0; column < columns.count; ++column) {
    std::memcpy(copy.data() + column * columns.length, columns.data + column * columns.stride,
                columns.length);
  }
  return copy;
}

}  // namespace

Handle::Handle(Resources& resources, Repository& repository, const Options& options)
    : resources_(resources), repository_(repository), options_(options) {}

Handle::Handle(Resources& resources, Repository& repository, const OpenedFactor& opened,
               int threads)
    : Handle(resources, repository,
             {.kind = MatrixKind::Of(*opened.entry->matrix, opened.entry->options),
              .threads = threads}) {
  binding_ = Bind(
      {nullptr, opened.entry->parent, opened.entry->factor.get()->analysis(), {}, opened.base});
  slots_[1].entry = opened.entry;
}

Handle::~Handle() {
  // Without memory for the cache's own records, the entries are simply freed.
  CatchAll([&] {
    for (const auto& [mnum, slot] : slots_) repository_.Retire({slot.entry->parent, slot.entry});
    if (binding_) repository_.Retire({binding_->entry, nullptr});
    return absl::OkStatus();
  }).IgnoreError();
}

void Handle::Report(v1::OpenReport& report) const {
  report.set_mtype(options_.kind.mtype);
  report.set_precision(options_.kind.precision);
  report.set_maxfct(options_.maxfct);
  const std::lock_guard lock(mutex_);
  if (binding_) report.set_n(binding_->entry->pattern->n);
}

absl::StatusOr<int> Handle::SlotNumber(int mnum) const {
  if (mnum == 0) return 1;
  FACTORD_RETURN_IF_ERROR(CheckRange("mnum", mnum, 1, options_.maxfct));
  return mnum;
}

absl::StatusOr<std::shared_ptr<const Handle::Binding>> Handle::RequireBinding() const {
  const std::lock_guard lock(mutex_);
  if (!binding_) return absl::FailedPreconditionError("the handle has no pattern: analyze first");
  return binding_;
}

absl::StatusOr<Handle::Held> Handle::RequireFactor(int mnum) const {
  FACTORD_ASSIGN_OR_RETURN(mnum, SlotNumber(mnum));
  const std::lock_guard lock(mutex_);
  const auto slot = slots_.find(mnum);
  if (slot == slots_.end() || slot->second.stale) {
    return absl::FailedPreconditionError(absl::StrCat("slot ", mnum, " holds no factor"));
  }
  return Held{slot->second.entry, binding_->base};
}

std::shared_ptr<FactorEntry> Handle::Take(int mnum) {
  const std::lock_guard lock(mutex_);
  auto slot = slots_.extract(mnum);
  return slot ? std::move(slot.mapped().entry) : nullptr;
}

std::shared_ptr<const Handle::Binding> Handle::Bind(Binding binding) const {
  const Config& config = resources_.config();
  const int threads =
      options_.threads > 0 ? std::min(options_.threads, config.threads) : config.request_threads;
  if (binding.input) {
    binding.forecast = engine::ForecastFactor(*binding.analysis, options_.kind.scalar, threads);
  }
  return std::make_shared<const Binding>(std::move(binding));
}

void Handle::Install(std::shared_ptr<const Binding> binding, bool fresh) {
  std::map<int, Slot> old_slots;
  {
    const std::lock_guard lock(mutex_);
    binding_.swap(binding);
    fresh_ = fresh;
    if (!binding || binding->entry == binding_->entry) {
      for (auto& [mnum, slot] : slots_) slot.stale = true;
      return;
    }
    old_slots.swap(slots_);
  }
  // The old factors are superseded, but a program may well come back to the old pattern.
  repository_.registry().Keep({binding->entry, nullptr});
}

absl::StatusOr<std::shared_ptr<const engine::Matrix>> Handle::Gather(const Call& call,
                                                                     const engine::InputMap& input,
                                                                     Bytes values) const {
  const MatrixKind& kind = options_.kind;
  return resources_.Run(CallerOf(call), PassDemand(values.size()),
                        [&](const engine::Context& context) {
                          return input.Gather(values, kind.scalar, kind.symmetry, context);
                        });
}

absl::Status Handle::Analyze(const Call& call, const v1::AnalyzeRequest& request,
                             const AnalyzeArrays& arrays, v1::AnalyzeReport& report) {
  absl::Status status = TakePattern(call, request, arrays, report);
  if (!absl::IsResourceExhausted(status)) return status;
  // The engine knows only what its last step lacked.
  const Offset entries =
      arrays.inner.size() / (request.index_type() == v1::INDEX_TYPE_INT64 ? 8 : 4);
  return absl::ResourceExhaustedError(absl::StrCat("the analysis takes about ",
                                                   FormatSize(AnalysisBytes(request.n(), entries)),
                                                   ": ", status.message()));
}

absl::Status Handle::TakePattern(const Call& call, const v1::AnalyzeRequest& request,
                                 const AnalyzeArrays& arrays, v1::AnalyzeReport& report) {
  const Clock::time_point start = Clock::now();
  const Caller caller = CallerOf(call);
  FACTORD_ASSIGN_OR_RETURN(const engine::InputPattern pattern,
                           ToInputPattern(request, arrays, options_.kind));
  FACTORD_ASSIGN_OR_RETURN(const engine::AnalysisOptions options,
                           ToAnalysisOptions(request, arrays, options_.kind));
  FACTORD_ASSIGN_OR_RETURN(const auto input, repository_.ReadInput(caller, pattern, options));
  const std::shared_ptr<AnalysisEntry>& entry = input->analysis;
  std::shared_ptr<const engine::Matrix> values;
  if (!arrays.values.empty()) {
    FACTORD_ASSIGN_OR_RETURN(values, Gather(call, input->map, arrays.values));
  }
  DoneWithInputs(call);
  if (options_.kind.positive_definite) values.reset();

  FACTORD_ASSIGN_OR_RETURN(const bool found, repository_.Provide(caller, *entry, values.get()));
  const auto binding = Bind({input, entry, entry->analysis.get(), {}, request.base()});
  Install(binding, !found);
  server::Report(*binding->analysis, binding->forecast, report);
  report.set_reused(found);
  report.set_seconds(SecondsSince(start));
  return absl::OkStatus();
}

absl::Status Handle::ReadOrder(std::span<std::int64_t> order) const {
  FACTORD_ASSIGN_OR_RETURN(const auto binding, RequireBinding());
  const engine::AssemblyTree& tree = binding->analysis->tree;
  const size_t n = binding->entry->pattern->n;
  if (order.size() != 2 * n) return Invalid("n is ", order.size() / 2, "; the pattern's is ", n);
  for (size_t k = 0; k < n; ++k) {
    order[k] = tree.column_order[k] + binding->base;
    order[n + k] = tree.row_order[k] + binding->base;
  }
  return absl::OkStatus();
}

absl::Status Handle::Factor(const Call& call, const v1::FactorRequest& request, Bytes values,
                            v1::FactorReport& report) {
  const Clock::time_point start = Clock::now();
  FACTORD_ASSIGN_OR_RETURN(const int mnum, SlotNumber(request.mnum()));
  absl::Status status = CatchAll([&] { return Fill(call, mnum, request, values, report); });
  // An old factor must not answer for values that failed.
  if (!Delivers(status) && !IsRefusal(status)) Take(mnum);
  report.set_seconds(SecondsSince(start));
  return status;
}

absl::Status Handle::Fill(const Call& call, int mnum, const v1::FactorRequest& request,
                          Bytes values, v1::FactorReport& report) {
  FACTORD_ASSIGN_OR_RETURN(const engine::FactorOptions options,
                           ToFactorOptions(request, options_.kind));
  FACTORD_ASSIGN_OR_RETURN(auto binding, RequireBinding());
  if (!binding->input) {
    return Invalid("the handle was opened on a factor and does not know your entries' order: ",
                   "analyze first");
  }
  FACTORD_ASSIGN_OR_RETURN(auto matrix, Gather(call, binding->input->map, values));
  DoneWithInputs(call);
  const auto entry = Registry::InternFactor(binding->entry, std::move(matrix), options);
  // The old factor goes before the new one is computed, which then gets its buffers. A slot that
  // is refilled belongs to a time loop, which should not pay for hashing.
  const bool refilled = Take(mnum) != nullptr;
  const FactorPlan plan = {binding->analysis, &binding->forecast, !refilled,
                           request.require_in_core()};
  const absl::StatusOr<bool> provided = repository_.Provide(CallerOf(call), *entry, plan);
  if (!provided.ok()) return ReportFailure(provided.status(), binding->base, report);
  const bool found = *provided;
  const auto factor = entry->factor.get();
  const bool reanalyzed = !found && factor->info().reanalyzed;
  if (factor->analysis() != binding->analysis) {
    binding = Bind({binding->input, binding->entry, factor->analysis(), {}, binding->base});
  }
  Slot slot{entry};
  const std::lock_guard lock(mutex_);
  if (binding_->input != binding->input) {
    return absl::FailedPreconditionError("the handle was analyzed again during the factorization");
  }
  binding_.swap(binding);
  std::swap(slots_[mnum], slot);
  const bool cold = std::exchange(fresh_, false) || reanalyzed;
  report.set_reused(found ? v1::REUSED_FACTOR : cold ? v1::REUSED_NONE : v1::REUSED_ANALYSIS);
  report.set_reanalyzed(reanalyzed);
  return server::Report(*factor, binding_->base, report);
}

absl::Status Handle::Solve(const Call& call, const v1::SolveRequest& request, Columns b,
                           MutableColumns x, v1::SolveReport& report) const {
  const Clock::time_point start = Clock::now();
  FACTORD_ASSIGN_OR_RETURN(const engine::SolveOptions options, ToSolveOptions(request));
  FACTORD_ASSIGN_OR_RETURN(const Held held, RequireFactor(request.mnum()));
  FactorEntry& entry = *held.entry;
  // Damage on disk shows only part-way through, and the second try needs B again.
  engine::Buffer copy;
  if (b.data == x.data && b.size() > 0 &&
      (entry.stored || resources_.store().usage().written_bytes > 0)) {
    FACTORD_ASSIGN_OR_RETURN(copy, Pack(b, resources_.memory()));
    b = {copy.data(), b.length, b.length, b.count};
  }
  FACTORD_ASSIGN_OR_RETURN(const engine::RightHandSides sides,
                           ToSides(*entry.matrix, request.nrhs(), b, x));
  std::shared_ptr<const engine::Factor> factor = entry.factor.get();
  Demand demand = SolveDemand(*factor, sides.count);
  demand.repeatable = b.data != x.data;
  const auto solve = [&](const engine::Context& context) {
    return factor->Solve(sides, options, context);
  };
  absl::StatusOr<engine::SolveInfo> info = resources_.Run(CallerOf(call), demand, solve);
  if (absl::IsDataLoss(info.status())) {
    FACTORD_RETURN_IF_ERROR(repository_.Repair(CallerOf(call), entry, factor, info.status()));
    factor = entry.factor.get();
    if (demand.repeatable) info = resources_.Run(CallerOf(call), demand, solve);
  }
  FACTORD_RETURN_IF_ERROR(info.status());
  report.set_seconds(SecondsSince(start));
  return server::Report(*factor, *info, held.base, report);
}

absl::Status Handle::Describe(int mnum, v1::FactorReport& report) const {
  FACTORD_ASSIGN_OR_RETURN(const Held held, RequireFactor(mnum));
  report.set_reused(v1::REUSED_FACTOR);
  return server::Report(*held.entry->factor.get(), held.base, report);
}

absl::Status Handle::Save(const Call& call, const v1::SaveRequest& request) const {
  FACTORD_ASSIGN_OR_RETURN(const Held held, RequireFactor(request.mnum()));
  const auto factor = held.entry->factor.get();
  absl::Status saved = repository_.Save(call, *held.entry, request.name(), held.base);
  if (!absl::IsDataLoss(saved)) return saved;
  FACTORD_RETURN_IF_ERROR(repository_.Repair(CallerOf(call), *held.entry, factor, saved));
  return repository_.Save(call, *held.entry, request.name(), held.base);
}

absl::Status Handle::Export(const Call& call, int mnum, const ByteSink& sink) const {
  FACTORD_ASSIGN_OR_RETURN(const Held held, RequireFactor(mnum));
  const auto factor = held.entry->factor.get();
  FACTORD_ASSIGN_OR_RETURN(storage::Contents contents,
                           storage::ContentsOf(*factor, resources_.memory()));
  contents.annotation = Shelf::NoteOf(*held.entry, held.base).SerializeAsString();
  absl::Status written = storage::WriteArchive(contents, [&](Bytes piece) {
    const absl::Status ended = call.Poll();
    return ended.ok() ? sink(piece) : ended;
  });
  if (absl::IsDataLoss(written)) {
    FACTORD_RETURN_IF_ERROR(repository_.Repair(CallerOf(call), *held.entry, factor, written));
  }
  return written;
}

absl::Status Handle::Release(int mnum) {
  FACTORD_RETURN_IF_ERROR(CheckRange("mnum", mnum, 0, options_.maxfct));
  std::map<int, Slot> released;
  {
    const std::lock_guard lock(mutex_);
    if (mnum == 0) {
      released.swap(slots_);
    } else {
      released.insert(slots_.extract(mnum));
    }
  }
  for (const auto& [number, slot] : released) repository_.Retire({slot.entry->parent, slot.entry});
  return absl::OkStatus();
}

}  // namespace factord::server
