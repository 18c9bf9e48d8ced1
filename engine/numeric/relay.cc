#include "engine/numeric/relay.h"

#include <limits>
#include <utility>

#include "engine/base/status_macros.h"

namespace factord::engine {

Channel::Loader LoaderOf(Buffer body) {
  return [pin = PanelPin(std::make_shared<Buffer>(std::move(body)))] { return pin; };
}

Channel::Loader TakerOf(PanelStore& store, PanelId id) {
  return [&store, id]() -> absl::StatusOr<PanelPin> {
    FACTORD_ASSIGN_OR_RETURN(Buffer body, store.Take(id));
    return std::make_shared<const Buffer>(std::move(body));
  };
}

void Relay::Submit(Scheduler::Priority priority, Scheduler::Job job) {
  if (channel_ == nullptr) return scheduler_.Submit(priority, std::move(job));
  scheduler_.Submit(priority, [this, job = std::move(job)] {
    FACTORD_RETURN_IF_ERROR(job());
    return channel_->Pump(handle_);
  });
  channel_->Wake();
}

absl::Status Relay::Share(Scheduler::Priority priority, Index count,
                          const std::function<absl::Status(Index)>& body) {
  if (channel_ == nullptr) return scheduler_.Share(priority, count, body);
  return scheduler_.Share(priority, count, [&](Index item) {
    if (item == 0) channel_->Wake();
    return body(item);
  });
}

void Relay::Listen() {
  scheduler_.Submit(std::numeric_limits<Scheduler::Priority>::max(), [this] {
    if (open_ == 0 && channel_->Flushed()) return absl::OkStatus();
    channel_->Wait();
    FACTORD_RETURN_IF_ERROR(channel_->Pump(handle_));
    Listen();
    return absl::OkStatus();
  });
}

absl::Status Relay::Run(Channel::Handler handle) {
  handle_ = std::move(handle);
  if (channel_ != nullptr) Listen();
  return scheduler_.Run();
}

}  // namespace factord::engine
