#include "server/handle.h"

#include <algorithm>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/factor/schur.h"
#include "engine/numeric/rules.h"
#include "proto/outcome.h"
#include "server/demands.h"
#include "server/reports.h"
#include "server/solve_job.h"

namespace factord::server {
namespace {

void DoneWithInputs(const Call& call) {
  if (call.inputs_read) call.inputs_read();
}

}  // namespace

absl::StatusOr<Handle::Options> Handle::Options::From(const v1::OpenRequest& request) {
  FACTORD_ASSIGN_OR_RETURN(const MatrixKind kind,
                           MatrixKind::Parse(request.mtype(), request.precision()));
  FACTORD_RETURN_IF_ERROR(CheckCount("maxfct", request.maxfct()));
  FACTORD_RETURN_IF_ERROR(CheckCount("threads", request.threads()));
  return Options{kind, std::max(1, request.maxfct()), request.threads()};
}

Handle::Handle(Resources& resources, Repository& repository, const State& state)
    : resources_(resources),
      repository_(repository),
      kind_(state.options.kind),
      maxfct_(state.options.maxfct),
      threads_(state.options.threads),
      hardware_(state.hardware) {
  if (state.binding) slots_.Rebind(Bind(*state.binding), false);
  for (const auto& [mnum, slot] : state.slots) slots_.PutBack(mnum, slot);
}

Handle::Handle(Resources& resources, Repository& repository, const OpenedFactor& opened,
               int threads)
    : Handle(resources, repository,
             {.options = {MatrixKind::Of(*opened.entry->matrix, opened.entry->options), 1, threads},
              .binding = std::make_shared<Binding>(Binding{nullptr,
                                                           opened.entry->parent,
                                                           opened.entry->factor.get()->analysis(),
                                                           {},
                                                           opened.base}),
              .slots = {{1, {opened.entry}}}}) {}

Handle::Handle(const Handle& other)
    : resources_(other.resources_),
      repository_(other.repository_),
      kind_(other.kind_),
      maxfct_(other.maxfct_),
      threads_(other.threads_.load()),
      slots_(other.slots_),
      hardware_(other.state().hardware) {}

Handle::~Handle() {
  // Without memory for the cache's own records, the entries are simply freed.
  CatchAll([&] {
    FACTORD_RETURN_IF_ERROR(Release(0));
    if (const auto binding = slots_.binding()) repository_.Retire({binding->entry, nullptr});
    return absl::OkStatus();
  }).IgnoreError();
}

Handle::State Handle::state() const {
  const std::lock_guard lock(mutex_);
  return {{kind_, maxfct_, threads_}, hardware_, slots_.binding(), slots_.LookAtAll()};
}

Caller Handle::CallerOf(Job& job) const {
  const std::lock_guard lock(mutex_);
  return {job, threads_, hardware_};
}

void Handle::SetHardware(const Hardware& hardware) {
  const std::lock_guard lock(mutex_);
  hardware_ = hardware;
}

void Handle::Report(v1::OpenReport& report) const {
  report.set_mtype(kind_.mtype);
  report.set_precision(kind_.precision);
  report.set_maxfct(maxfct_);
  if (const auto binding = slots_.binding()) report.set_n(binding->n());
}

absl::StatusOr<int> Handle::SlotNumber(int mnum, const char* what) const {
  if (mnum == 0) return 1;
  FACTORD_RETURN_IF_ERROR(CheckRange(what, mnum, 1, maxfct_));
  return mnum;
}

absl::StatusOr<std::shared_ptr<const Binding>> Handle::RequireBinding() const {
  auto binding = slots_.binding();
  if (!binding) return absl::FailedPreconditionError("the handle has no pattern: analyze first");
  return binding;
}

absl::StatusOr<Slots::View> Handle::RequireValues(int mnum) const {
  Slots::View view = slots_.Look(mnum);
  if (view.slot.entry) return view;
  return absl::FailedPreconditionError(absl::StrCat("slot ", mnum, " holds no factor"));
}

absl::StatusOr<HeldFactor> Handle::Hold(Job& job, int mnum, bool plain) {
  FACTORD_ASSIGN_OR_RETURN(mnum, SlotNumber(mnum));
  FACTORD_ASSIGN_OR_RETURN(Slots::View view, RequireValues(mnum));
  job.n = view.binding->n();
  std::shared_ptr<FactorEntry>& entry = view.slot.entry;
  const auto serves = [&] {
    return entry->factor.get() && (!plain || entry->origin == Origin::kValues);
  };
  Turns::Turn turn;
  if (!serves()) {
    view = {};
    FACTORD_ASSIGN_OR_RETURN(turn, slots_.TurnsOf(mnum).AwaitTurn(job));
    FACTORD_ASSIGN_OR_RETURN(view, RequireValues(mnum));
  }
  if (!serves()) {
    if (entry->origin == Origin::kAltered) {
      return absl::FailedPreconditionError("a factor whose D was altered cannot be stored");
    }
    auto made = Registry::InternFactor(entry->parent, entry->matrix, entry->options);
    FactorPlan plan = {.analysis = view.binding->analysis,
                       .forecast = &view.binding->forecast,
                       .try_store = plain,
                       .placement = view.slot.placement,
                       .previous = entry->factor.get()};
    FACTORD_RETURN_IF_ERROR(repository_.Provide(CallerOf(job), *made, plan).status());
    slots_.Exchange(mnum, entry.get(), made);
    entry = std::move(made);
  }
  return HeldFactor(resources_, repository_, CallerOf(job), std::move(view.binding),
                    std::move(entry));
}

std::shared_ptr<const Binding> Handle::Bind(Binding binding) const {
  const Config& config = resources_.config();
  const int most = threads_;
  const int threads = most > 0 ? std::min(most, config.threads) : config.request_threads;
  binding.forecast = engine::ForecastFactor(*binding.analysis, kind_.scalar, threads);
  return std::make_shared<const Binding>(std::move(binding));
}

absl::StatusOr<std::shared_ptr<const engine::Matrix>> Handle::Gather(Job& job,
                                                                     const engine::InputMap& input,
                                                                     Bytes values) const {
  return resources_.Run(CallerOf(job), ValuesDemand(values.size()),
                        [&](const engine::Context& context) {
                          return input.Gather(values, kind_.scalar, kind_.symmetry, context);
                        });
}

absl::Status Handle::Analyze(Job& job, const v1::AnalyzeRequest& request,
                             const AnalyzeArrays& arrays, v1::AnalyzeReport& report) {
  absl::Status status = TakePattern(job, request, arrays, report);
  if (!absl::IsResourceExhausted(status)) return status;
  // The engine knows only what its last step lacked.
  const absl::StatusOr<engine::InputPattern> pattern = ToInputPattern(request, arrays, kind_);
  if (!pattern.ok()) return status;
  return absl::ResourceExhaustedError(absl::StrCat(
      "the analysis takes about ", FormatSize(AnalysisBytes(pattern->n, EntriesOf(*pattern))), ": ",
      status.message()));
}

absl::Status Handle::TakePattern(Job& job, const v1::AnalyzeRequest& request,
                                 const AnalyzeArrays& arrays, v1::AnalyzeReport& report) {
  const Clock::time_point start = Clock::now();
  const Caller caller = CallerOf(job);
  FACTORD_ASSIGN_OR_RETURN(const engine::InputPattern pattern,
                           ToInputPattern(request, arrays, kind_));
  FACTORD_ASSIGN_OR_RETURN(const engine::AnalysisOptions options,
                           ToAnalysisOptions(request, arrays, kind_));
  job.n = pattern.n;
  FACTORD_ASSIGN_OR_RETURN(const auto input, repository_.ReadInput(caller, pattern, options));
  const std::shared_ptr<AnalysisEntry>& entry = input->analysis;
  std::shared_ptr<const engine::Matrix> values;
  if (!arrays.values.empty()) {
    FACTORD_ASSIGN_OR_RETURN(values, Gather(job, input->map, arrays.values));
  }
  DoneWithInputs(job.call);
  if (kind_.positive_definite) values.reset();

  FACTORD_ASSIGN_OR_RETURN(const bool found, repository_.Provide(caller, *entry, values.get()));
  const auto binding = Bind({input, entry, entry->analysis.get(), {}, request.base()});
  if (!options.schur.empty()) {
    FACTORD_ASSIGN_OR_RETURN(const Offset entries,
                             resources_.Run(caller, InputDemand(pattern.n, EntriesOf(pattern)),
                                            [&](const engine::Context& context) {
                                              return engine::SchurEntries(*binding->analysis,
                                                                          context);
                                            }));
    report.set_schur_entries(entries);
  }
  server::Report(*binding->analysis, binding->forecast, report);
  // The old factors are superseded, but a program may well come back to the old pattern.
  if (const auto old = slots_.Rebind(binding, !found)) {
    repository_.registry().Keep({old->entry, nullptr});
  }
  report.set_reused(found);
  report.set_seconds(SecondsSince(start));
  return absl::OkStatus();
}

absl::Status Handle::ReadOrder(std::span<std::int64_t> order) const {
  FACTORD_ASSIGN_OR_RETURN(const auto binding, RequireBinding());
  const engine::AssemblyTree& tree = binding->analysis->tree;
  const size_t n = binding->n();
  if (order.size() != 2 * n) return Invalid("n is ", order.size() / 2, "; the pattern's is ", n);
  for (size_t k = 0; k < n; ++k) {
    order[k] = tree.column_order[k] + binding->base;
    order[n + k] = tree.row_order[k] + binding->base;
  }
  return absl::OkStatus();
}

absl::Status Handle::ReadTree(Outputs& outputs) const {
  FACTORD_ASSIGN_OR_RETURN(const auto binding, RequireBinding());
  return server::ReadTree(*binding->analysis, kind_.scalar, outputs);
}

absl::Status Handle::Factor(Job& job, const v1::FactorRequest& request, const Inputs& inputs,
                            v1::FactorReport& report) {
  const Clock::time_point start = Clock::now();
  FACTORD_ASSIGN_OR_RETURN(const int mnum, SlotNumber(request.mnum()));
  absl::Status status = CatchAll([&] { return Fill(job, mnum, request, inputs, report); });
  // An old factor must not answer for values that failed.
  if (!Delivers(status) && !IsRefusal(status)) slots_.Take(mnum);
  report.set_seconds(SecondsSince(start));
  job.ReportDevices(report);
  return status;
}

absl::Status Handle::Fill(Job& job, int mnum, const v1::FactorRequest& request,
                          const Inputs& inputs, v1::FactorReport& report) {
  FACTORD_RETURN_IF_ERROR(inputs.RequireEmpty(FactorInput::kCount));
  FACTORD_ASSIGN_OR_RETURN(const engine::FactorOptions options,
                           ToFactorOptions(request, inputs, kind_));
  FACTORD_ASSIGN_OR_RETURN(const Placement placement, ToPlacement(request));
  FACTORD_ASSIGN_OR_RETURN(const auto binding, RequireBinding());
  FACTORD_ASSIGN_OR_RETURN(const Hardware hardware, ToHardware(request));
  FACTORD_ASSIGN_OR_RETURN(const engine::InputMap* input, binding->RequireInput());
  job.n = binding->n();
  FACTORD_ASSIGN_OR_RETURN(auto matrix, Gather(job, *input, inputs.bytes(FactorInput::kValues)));
  FACTORD_RETURN_IF_ERROR(engine::CheckFactorOptions(options, *binding->analysis, *matrix));
  DoneWithInputs(job.call);
  SetHardware(hardware);
  const auto entry = Registry::InternFactor(binding->entry, std::move(matrix), options);
  FactorPlan plan = {
      .analysis = binding->analysis, .forecast = &binding->forecast, .placement = placement};
  Slot old = slots_.Take(mnum);
  if (old.entry) {
    // A slot that is refilled belongs to a time loop, which should not pay for hashing.
    plan.try_store = false;
    plan.previous = old.entry->factor.get();
    if (plan.previous &&
        (plan.previous->analysis() != plan.analysis || old.placement != placement)) {
      plan.previous.reset();
    }
    // The new factor gets the old one's memory. Only other options can still be refused.
    if (old.entry->options == options) {
      old.entry.reset();
    } else if (old.entry->origin != Origin::kAltered) {
      old.entry = old.entry->WithoutFactor();
    }
  }
  const absl::StatusOr<bool> found = repository_.Provide(CallerOf(job), *entry, plan);
  if (found.ok()) return Install(mnum, {entry, placement}, binding, *found, report);
  if (old.entry && IsRefusal(found.status())) slots_.PutBack(mnum, old);
  return ReportFailure(found.status(), binding->base, report);
}

absl::Status Handle::Install(int mnum, const Slot& slot, std::shared_ptr<const Binding> binding,
                             bool found, v1::FactorReport& report) {
  const auto factor = slot.entry->factor.get();
  const bool reanalyzed = !found && factor->info().reanalyzed;
  const bool adopt = (found || reanalyzed) && factor->analysis() != binding->analysis;
  const int base = binding->base;
  if (adopt) binding = Bind({binding->input, binding->entry, factor->analysis(), {}, base});
  FACTORD_ASSIGN_OR_RETURN(const bool fresh, slots_.Put(mnum, slot, std::move(binding), adopt));
  const bool cold = fresh || reanalyzed;
  report.set_reused(found ? v1::REUSED_FACTOR : cold ? v1::REUSED_NONE : v1::REUSED_ANALYSIS);
  report.set_reanalyzed(reanalyzed);
  if (!found) ReportUpdate(*factor, slot.entry->origin, report);
  return server::Report(*factor, base, report);
}

absl::Status Handle::AlterDiagonal(Job& job, const v1::Query& query, const Inputs& inputs,
                                   v1::FactorReport& report) {
  const Clock::time_point start = Clock::now();
  FACTORD_RETURN_IF_ERROR(inputs.RequireEmpty(DiagonalInput::kCount));
  FACTORD_ASSIGN_OR_RETURN(const int mnum, SlotNumber(query.mnum()));
  FACTORD_ASSIGN_OR_RETURN(HeldFactor held, Hold(job, mnum));
  FACTORD_ASSIGN_OR_RETURN(const auto entry, server::AlterDiagonal(held, query, inputs));
  const Slot slot{entry, slots_.Look(mnum).slot.placement};
  FACTORD_RETURN_IF_ERROR(slots_.Put(mnum, slot, held.binding(), false).status());
  report.set_reused(v1::REUSED_FACTOR);
  report.set_seconds(SecondsSince(start));
  return server::Report(*entry->factor.get(), held.base(), report);
}

absl::Status Handle::Release(int mnum) {
  FACTORD_RETURN_IF_ERROR(CheckRange("mnum", mnum, 0, maxfct_));
  const std::map<int, Slot> released =
      mnum == 0 ? slots_.TakeAll() : std::map<int, Slot>{{mnum, slots_.Take(mnum)}};
  for (const auto& [number, slot] : released) {
    if (slot.entry) repository_.Retire({slot.entry->parent, slot.entry});
  }
  return absl::OkStatus();
}

absl::Status Handle::Solve(Job& job, const v1::SolveRequest& request, const Inputs& inputs,
                           Outputs& outputs, v1::SolveReport& report) {
  FACTORD_ASSIGN_OR_RETURN(HeldFactor held, Hold(job, request.mnum()));
  FACTORD_ASSIGN_OR_RETURN(const SolveJob solve,
                           SolveJob::Create(request, inputs, *held.binding(), kind_.scalar));
  FACTORD_ASSIGN_OR_RETURN(const MutableColumns x, solve.Place(outputs));
  return solve.Run(held, x, report);
}

absl::Status Handle::Ask(Job& job, const v1::Query& query, Answer& answer, Outputs& outputs,
                         v1::TaskReport& report) {
  FACTORD_ASSIGN_OR_RETURN(HeldFactor held, Hold(job, query.mnum()));
  report.set_base(held.base());
  return answer(held, query, outputs, report);
}

absl::Status Handle::Describe(Job& job, int mnum, v1::FactorReport& report) {
  FACTORD_ASSIGN_OR_RETURN(const HeldFactor held, Hold(job, mnum));
  report.set_reused(v1::REUSED_FACTOR);
  ReportUpdate(held.factor(), held.entry()->origin, report);
  return server::Report(held.factor(), held.base(), report);
}

absl::Status Handle::Save(Job& job, const v1::SaveRequest& request) {
  FACTORD_ASSIGN_OR_RETURN(HeldFactor held, Hold(job, request.mnum(), /*plain=*/true));
  return held.Save(request.name(), Superseded::kStaysCached);
}

absl::Status Handle::Export(Job& job, int mnum, const ByteSink& sink, bool computed) {
  FACTORD_ASSIGN_OR_RETURN(HeldFactor held, Hold(job, mnum, /*plain=*/true));
  return held.Export(sink, computed);
}

}  // namespace factord::server
