#include "engine/device/walk.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/device/task_runner.h"
#include "engine/numeric/front_state.h"

namespace factord::engine {
namespace {

// Small fronts are taken together while their panels and contributions come to at most this, and
// to at most this share of the host's budget.
constexpr Offset kBatchBytes = Offset{256} << 20;
constexpr Offset kBatchShare = 16;
// Before every task of the CPU's, so that no device waits.
constexpr Scheduler::Priority kDriveFirst = -1;

// A device with work is driven by one job at a time, while the other threads work on the CPU.
class SharedWalk final : public DeviceWalk {
 public:
  SharedWalk(std::vector<std::unique_ptr<Device::Lease>> leases, TreePlacement placement,
             const NumericProblem& problem, AnyFrontState state, const Context& context)
      : context_(context),
        host_(HostSide::Create(state, problem, context)),
        tasks_(host_->analysis.tasks.tasks),
        scheduler_(std::visit([](auto* typed) -> Scheduler& { return typed->scheduler; }, state)),
        places_(std::move(placement.device)),
        stays_(tasks_.size()),
        workers_(leases.size()) {
    std::vector<Offset> needs(leases.size(), 0);
    for (size_t task = 0; task < tasks_.size(); ++task) {
      const Index parent = tasks_[task].parent;
      stays_[task] = parent != kNone && places_[parent] == places_[task];
      if (places_[task] != TreePlacement::kCpu) needs[places_[task]] += Bytes(tasks_[task]);
    }
    for (size_t k = 0; k < leases.size(); ++k) {
      if (needs[k] == 0) continue;
      Worker& worker = workers_[k];
      worker.lease = std::move(leases[k]);
      worker.lease->MakeRoom(needs[k]);
      worker.runner = std::make_unique<TaskRunner>(*host_, worker.lease->queue(), stays_);
    }
  }

  bool Take(Index task, std::function<void()> finished) override {
    const std::lock_guard lock(mutex_);
    work_ += tasks_[task].work;
    if (places_[task] == TreePlacement::kCpu) return false;
    Worker& worker = workers_[places_[task]];
    worker.work += tasks_[task].work;
    (tasks_[task].tiled ? worker.tiled : worker.small).emplace(task, std::move(finished));
    if (!std::exchange(worker.driven, true)) Drive(worker);
    return true;
  }

  bool Conclude(const absl::Status& walked) override {
    bool failed = false;
    int devices = 0;
    double work = 0;
    for (Worker& worker : workers_) {
      if (worker.lease == nullptr) continue;
      worker.runner = nullptr;
      failed |= !worker.lease->queue().Finish().ok();
      devices += worker.work > 0 ? 1 : 0;
      work += worker.work;
    }
    if (failed) return true;
    // Block columns and batches take more of the host's memory than the CPU's tiles do.
    if (absl::IsResourceExhausted(walked) && devices > 0 && context_.Poll().ok()) {
      ReportFallback(context_,
                     absl::StrCat("work on a GPU needs more of the host: ", walked.message()));
      return true;
    }
    if (walked.ok() && devices > 0) ReportUse(context_, devices, std::min(1.0, work / work_));
    return false;
  }

 private:
  struct Worker {
    std::unique_ptr<Device::Lease> lease;
    std::unique_ptr<TaskRunner> runner;
    // The tasks that are ready.
    std::map<Index, std::function<void()>> small;
    std::map<Index, std::function<void()>> tiled;
    bool driven = false;
    double work = 0;
  };

  Offset Bytes(const Task& task) const {
    Offset bytes = 0;
    for (Index front = task.first_front; front < task.end_front; ++front) {
      bytes += FrontLayout(host_->analysis.TilingOf(front), host_->rules.method, host_->scalar)
                   .WholeBytes();
    }
    return bytes;
  }

  void Drive(Worker& worker) {
    scheduler_.Submit(kDriveFirst, [this, &worker] { return RunBatch(worker); });
  }

  // The earliest task goes first, as on the CPU. If it is a run of small fronts, others go with it.
  absl::Status RunBatch(Worker& worker) {
    std::vector<Index> batch;
    std::vector<std::function<void()>> finished;
    std::unique_lock lock(mutex_);
    const bool tiled =
        worker.small.empty() ||
        (!worker.tiled.empty() && worker.tiled.begin()->first < worker.small.begin()->first);
    auto& ready = tiled ? worker.tiled : worker.small;
    Offset room = std::min(
        {kBatchBytes, context_.memory->limit() / kBatchShare, worker.lease->queue().usable()});
    do {
      batch.push_back(ready.begin()->first);
      finished.push_back(std::move(ready.extract(ready.begin()).mapped()));
      room -= Bytes(tasks_[batch.back()]);
    } while (!tiled && !ready.empty() && room > 0);
    lock.unlock();

    FACTORD_RETURN_IF_ERROR(worker.runner->Run(batch));
    for (const std::function<void()>& call : finished) call();
    lock.lock();
    worker.driven = !worker.small.empty() || !worker.tiled.empty();
    if (worker.driven) Drive(worker);
    return absl::OkStatus();
  }

  const Context& context_;
  const std::unique_ptr<HostSide> host_;
  const std::vector<Task>& tasks_;
  Scheduler& scheduler_;
  const std::vector<int> places_;
  std::vector<char> stays_;
  // Guards `work_` and the workers, but for their leases and runners.
  std::mutex mutex_;
  std::vector<Worker> workers_;
  double work_ = 0;
};

}  // namespace

std::unique_ptr<DeviceWalk> NewDeviceWalk(std::vector<std::unique_ptr<Device::Lease>> leases,
                                          TreePlacement placement, const NumericProblem& problem,
                                          AnyFrontState state, const Context& context) {
  if (std::ranges::count(placement.device, TreePlacement::kCpu) == std::ssize(placement.device)) {
    return nullptr;
  }
  return std::make_unique<SharedWalk>(std::move(leases), std::move(placement), problem, state,
                                      context);
}

}  // namespace factord::engine
