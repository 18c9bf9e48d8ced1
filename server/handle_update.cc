// A handle's updates, each of which happens whole or not at all.
#include <optional>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/numeric/rules.h"
#include "proto/outcome.h"
#include "server/changes.h"
#include "server/demands.h"
#include "server/handle.h"
#include "server/reports.h"
#include "server/solve_job.h"

namespace factord::server {
namespace {

// The slot is the update's. The C++ API's default for any mnum is 1.
absl::Status CheckNoOtherSlot(const char* what, int given, int mnum) {
  if (given == 0 || given == 1 || given == mnum) return absl::OkStatus();
  return Invalid("the mnum of the ", what, " options is ", given, ", but the update's is ", mnum);
}

}  // namespace

// One update, with its solve and its name if it has them. The slot changes only at the very end.
class Handle::Updater {
 public:
  Updater(Handle& handle, Job& job, const v1::UpdateRequest& request, const Inputs& inputs,
          v1::TaskReport& report)
      : handle_(handle),
        caller_(handle.CallerOf(job)),
        request_(request),
        inputs_(inputs),
        report_(report) {}

  absl::Status Run(Outputs& outputs) {
    FACTORD_RETURN_IF_ERROR(CheckRequest());
    FACTORD_ASSIGN_OR_RETURN(const Turns::Turn turn,
                             handle_.slots_.TurnsOf(mnum_).AwaitTurn(caller_.job));
    FACTORD_RETURN_IF_ERROR(ReadSource());
    if (request_.has_solve()) FACTORD_RETURN_IF_ERROR(PrepareSolve(outputs));
    FACTORD_RETURN_IF_ERROR(ReadValues());
    BorrowFactor();
    absl::Status status = CatchAll([&] { return Complete(); });
    if (!Delivers(status)) ReturnFactor();
    return status;
  }

 private:
  absl::Status CheckRequest() {
    FACTORD_ASSIGN_OR_RETURN(mnum_, handle_.SlotNumber(request_.mnum()));
    FACTORD_ASSIGN_OR_RETURN(
        source_, handle_.SlotNumber(request_.source() != 0 ? request_.source() : mnum_, "source"));
    FACTORD_RETURN_IF_ERROR(ChooseMethod(request_, plan_));
    FACTORD_RETURN_IF_ERROR(CheckNoOtherSlot("factor", request_.factor().mnum(), mnum_));
    FACTORD_RETURN_IF_ERROR(CheckNoOtherSlot("solve", request_.solve().mnum(), mnum_));
    if (!request_.has_factor()) {
      FACTORD_RETURN_IF_ERROR(inputs_.RequireEmpty(FactorInput::kRowScales, FactorInput::kCount));
    }
    if (!request_.has_solve()) FACTORD_RETURN_IF_ERROR(inputs_.RequireEmpty(UpdateInput::kSolve));
    if (request_.name().empty()) return absl::OkStatus();
    FACTORD_RETURN_IF_ERROR(CheckName(request_.name()));
    return handle_.repository_.shelf().RequireStore();
  }

  absl::Status ReadSource() {
    FACTORD_RETURN_IF_ERROR(handle_.RequireBinding().status());
    if (request_.kind() == v1::CHANGE_KIND_ALL_VALUES && source_ == mnum_) {
      from_ = handle_.slots_.Look(source_);
    } else {
      FACTORD_ASSIGN_OR_RETURN(from_, handle_.RequireValues(source_));
    }
    caller_.job.n = from_.binding->n();
    plan_.analysis = from_.binding->analysis;
    plan_.forecast = &from_.binding->forecast;
    plan_.try_store = !from_.slot.entry;
    if (from_.slot.entry && !request_.has_factor()) {
      options_ = from_.slot.entry->options;
      plan_.placement = from_.slot.placement;
      return absl::OkStatus();
    }
    FACTORD_ASSIGN_OR_RETURN(options_, ToFactorOptions(request_.factor(), inputs_, handle_.kind_));
    FACTORD_ASSIGN_OR_RETURN(plan_.placement, ToPlacement(request_.factor()));
    FACTORD_ASSIGN_OR_RETURN(caller_.hardware, ToHardware(request_.factor()));
    return absl::OkStatus();
  }

  absl::Status PrepareSolve(Outputs& outputs) {
    FACTORD_ASSIGN_OR_RETURN(
        job_, SolveJob::Create(request_.solve(), inputs_.From(UpdateInput::kSolve), *from_.binding,
                               handle_.kind_.scalar));
    FACTORD_ASSIGN_OR_RETURN(x_, job_->Place(outputs));
    return absl::OkStatus();
  }

  absl::Status ReadValues() {
    const std::shared_ptr<FactorEntry>& source = from_.slot.entry;
    const Offset bytes =
        from_.binding->entry->pattern->entries() * engine::ScalarBytes(handle_.kind_.scalar);
    FACTORD_ASSIGN_OR_RETURN(
        NewValues values,
        handle_.resources_.Run(caller_, ValuesDemand(bytes), [&](const engine::Context& context) {
          return ApplyChange(request_, inputs_, *from_.binding, handle_.kind_,
                             source ? source->matrix : nullptr, context);
        }));
    matrix_ = std::move(values.matrix);
    if (values.changed) plan_.changed = *std::move(values.changed);
    return request_.has_factor() ? engine::CheckFactorOptions(options_, *plan_.analysis, *matrix_)
                                 : absl::OkStatus();
  }

  // A slot that is about to be overwritten keeps only its values, so that the engine can change the
  // factor in place if nobody else holds it.
  void BorrowFactor() {
    const std::shared_ptr<FactorEntry> source = std::move(from_.slot.entry);
    if (!source) return;
    if (from_.slot.placement == plan_.placement) plan_.previous = source->factor.get();
    plan_.previous_on_disk = source->on_disk;
    if (source_ != mnum_ || source->origin == Origin::kAltered) return;
    lender_ = source->WithoutFactor();
    handle_.slots_.Exchange(mnum_, source.get(), lender_);
  }

  void ReturnFactor() {
    if (!lender_ || !plan_.previous) return;
    lender_->SetFactor(std::move(plan_.previous), lender_->on_disk);
    if (lender_->origin == Origin::kValues) Registry::Publish(lender_);
  }

  absl::Status Complete() {
    v1::FactorReport& factor_report = *report_.mutable_factor();
    const absl::StatusOr<Repository::Updated> updated = handle_.repository_.Update(
        caller_, from_.binding->entry, std::move(matrix_), options_, plan_);
    factor_report.set_seconds(SecondsSince(start_));
    caller_.job.ReportDevices(factor_report);
    if (!updated.ok()) return ReportFailure(updated.status(), from_.binding->base, factor_report);
    HeldFactor held(handle_.resources_, handle_.repository_, caller_, from_.binding,
                    updated->entry);
    absl::Status solved = job_ ? job_->Run(held, x_, *report_.mutable_solve()) : absl::OkStatus();
    if (!Delivers(solved)) {
      // A factor that only iterates meets a bad pivot when its solve falls back.
      return ReportFailure(std::move(solved), held.base(), factor_report);
    }
    if (!request_.name().empty()) {
      FACTORD_RETURN_IF_ERROR(held.Save(request_.name(), Superseded::kRemoved));
    }
    if (request_.has_factor()) handle_.SetHardware(caller_.hardware);
    absl::Status installed = handle_.Install(mnum_, {updated->entry, plan_.placement},
                                             from_.binding, updated->found, factor_report);
    return job_ && Delivers(installed) ? solved : installed;
  }

  const Clock::time_point start_ = Clock::now();
  Handle& handle_;
  Caller caller_;
  const v1::UpdateRequest& request_;
  const Inputs& inputs_;
  v1::TaskReport& report_;

  int mnum_ = 0;
  int source_ = 0;
  Slots::View from_;
  engine::FactorOptions options_;
  FactorPlan plan_;
  std::optional<SolveJob> job_;
  MutableColumns x_;
  std::shared_ptr<const engine::Matrix> matrix_;
  // What the slot holds while its factor is borrowed.
  std::shared_ptr<FactorEntry> lender_;
};

absl::Status Handle::Update(Job& job, const v1::UpdateRequest& request, const Inputs& inputs,
                            Outputs& outputs, v1::TaskReport& report) {
  return Updater(*this, job, request, inputs, report).Run(outputs);
}

}  // namespace factord::server
