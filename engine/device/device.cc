#include "engine/device/device.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

constexpr int kMostFailures = 3;
constexpr std::chrono::milliseconds kPollInterval(20);
// The pinned slots may take this share of the host's budget.
constexpr Offset kPinnedShare = 8;

std::mutex report_mutex;

}  // namespace

void ReportFallback(const Context& context, const std::string& reason, const gpu::Fault& fault) {
  if (context.device_report == nullptr) return;
  const std::lock_guard lock(report_mutex);
  DeviceReport& report = *context.device_report;
  const bool first_fault = fault.failed() && report.cuda_error == 0 && report.cublas_error == 0;
  if (report.fallback.empty() || first_fault) report.fallback = reason;
  if (!first_fault) return;
  (fault.library == gpu::Fault::Library::kCuda ? report.cuda_error : report.cublas_error) =
      fault.code;
}

void ReportUse(const Context& context, int devices, double share) {
  if (context.device_report == nullptr) return;
  const std::lock_guard lock(report_mutex);
  context.device_report->devices = std::max(context.device_report->devices, devices);
  // The sweeps that examine a new factor do not hide the factorization's share.
  if (context.device_report->share == 0) context.device_report->share = share;
}

std::string Describe(const gpu::Fault& fault) {
  return absl::StrCat(fault.call, " gave error ", fault.code, " (", fault.meaning, ")");
}

absl::StatusOr<std::unique_ptr<Device::Lease>> Device::Acquire(Use use, const Context& context) {
  const auto refuse = [&](const std::string& why, const gpu::Fault& fault) {
    ReportFallback(context, absl::StrCat("GPU ", number_, why), fault);
    return std::unique_ptr<Lease>();
  };
  std::unique_lock lock(mutex_);
  while (use_ != Use::kNone) {
    if (use == Use::kSolve && use_ == Use::kFactor) {
      return refuse(" is busy with a factorization", {});
    }
    released_.wait_for(lock, kPollInterval);
    lock.unlock();
    FACTORD_RETURN_IF_ERROR(context.Poll());
    lock.lock();
  }
  if (failures_ >= kMostFailures) return refuse(" is out of use: " + Describe(fault_), fault_);
  auto lease = std::make_unique<Lease>(*this, context);
  use_ = use;
  lock.unlock();

  if (queue_ == nullptr) {
    if (const gpu::Fault fault = Open(); fault.failed()) {
      Fail(fault);
      return refuse(" cannot be opened: " + Describe(fault), fault);
    }
  }
  if (queue_->usable() == 0) {
    return refuse(absl::StrCat(" has a budget of only ", queue_->budget(), " bytes"), {});
  }
  const Offset pinned = queue_->pinned_bytes();
  if (pinned > context.memory->limit() / kPinnedShare) {
    return refuse(absl::StrCat(" needs a host memory budget of ", kPinnedShare * pinned, " bytes"),
                  {});
  }
  absl::StatusOr<Charge> charge = context.memory->Reserve(pinned);
  if (!charge.ok()) return refuse(absl::StrCat(": ", charge.status().message()), {});
  lease->pinned_ = *std::move(charge);
  DropDead();
  return lease;
}

gpu::Fault Device::Open() {
  std::unique_ptr<gpu::Gpu> opened;
  if (const gpu::Fault fault = driver_.Open(number_, &opened); fault.failed()) return fault;
  auto queue = std::make_unique<DeviceQueue>(std::move(opened), budget_);
  if (queue->fault().failed()) return queue->fault();
  const std::lock_guard lock(mutex_);
  queue_ = std::move(queue);
  return {};
}

void Device::Fail(const gpu::Fault& fault) {
  residents_.clear();
  std::unique_ptr<DeviceQueue> closed;
  const std::lock_guard lock(mutex_);
  ++failures_;
  fault_ = fault;
  closed = std::move(queue_);
}

void Device::DropDead() {
  residents_.remove_if([](const Resident& resident) { return resident.record.expired(); });
}

DeviceStatus Device::Status() {
  const std::lock_guard lock(mutex_);
  if (use_ == Use::kNone) DropDead();
  DeviceStatus status = {.number = number_,
                         .name = properties_.name,
                         .budget = budget_ > 0 ? budget_ : properties_.memory / 5 * 4,
                         .state = use_ != Use::kNone ? "busy"
                                  : failures_ > 0    ? "failed: " + Describe(fault_)
                                                     : "idle"};
  if (queue_ != nullptr) {
    status.budget = queue_->budget();
    status.used = queue_->used();
  }
  return status;
}

Device::Lease::~Lease() {
  if (device_.queue_ != nullptr) {
    queue().Begin(ScalarType::kDouble);
    if (const gpu::Fault fault = queue().fault(); fault.failed()) {
      device_.Fail(fault);
      ReportFallback(context_, absl::StrCat("GPU ", device_.number_, " failed: ", Describe(fault)),
                     fault);
    }
  }
  const std::lock_guard lock(device_.mutex_);
  if (device_.queue_ != nullptr) device_.failures_ = 0;
  device_.use_ = Use::kNone;
  device_.released_.notify_all();
}

const ResidentFactor* Device::Lease::Find(const FactorRecord& record) {
  std::list<Resident>& residents = device_.residents_;
  const auto found = std::ranges::find_if(
      residents, [&](const Resident& resident) { return resident.record.lock().get() == &record; });
  if (found == residents.end()) return nullptr;
  residents.splice(residents.begin(), residents, found);
  return found->factor.get();
}

const ResidentFactor* Device::Lease::Keep(const std::shared_ptr<FactorRecord>& record,
                                          std::unique_ptr<ResidentFactor> factor) {
  record->home = &device_;
  record->sweeps = 0;
  device_.residents_.push_front({record, std::move(factor)});
  return device_.residents_.front().factor.get();
}

void Device::Lease::MakeRoom(Offset bytes, const ResidentFactor* kept) {
  std::list<Resident>& residents = device_.residents_;
  while (queue().room() < bytes && !residents.empty() && residents.back().factor.get() != kept) {
    residents.pop_back();
  }
}

}  // namespace factord::engine
