#include "server/daemon/framing.h"

#include <algorithm>
#include <cstring>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"

namespace factord::server {
namespace {

constexpr int kMostArrays = 16;
// Small enough that no sum of sizes overflows.
constexpr std::uint64_t kLargestArray = std::uint64_t{1} << 56;
constexpr std::chrono::milliseconds kProgressInterval{50};

absl::Status ClientGone() { return absl::CancelledError("the client has gone"); }

}  // namespace

Incoming::Incoming(Wire& wire, v1::Request& first) : wire_(wire) {
  const auto& sizes = first.array_bytes();
  if (sizes.size() > kMostArrays ||
      std::ranges::any_of(sizes, [](std::uint64_t size) { return size > kLargestArray; })) {
    framing_ = Invalid("the request declares more than ", kMostArrays,
                       " arrays, or one of more than ", kLargestArray, " bytes");
    return;
  }
  for (const std::uint64_t size : sizes) size_ += size;
  to_come_ = size_;
  Accept(first);
}

void Incoming::Accept(v1::Request& message) {
  if (message.data().size() > to_come_) {
    framing_ = Invalid("the request has more data than the ", size_, " bytes that it declares");
    return;
  }
  chunk_.swap(*message.mutable_data());
  offset_ = 0;
  to_come_ -= chunk_.size();
}

absl::Status Incoming::Fetch() {
  FACTORD_RETURN_IF_ERROR(framing_);
  // The next chunk goes into the memory of the last.
  v1::Request message;
  chunk_.clear();
  chunk_.swap(*message.mutable_data());
  offset_ = 0;
  const bool open = wire_.Read(message);
  if (!open || message.abort()) {
    to_come_ = 0;
    return open ? absl::CancelledError("the call was cancelled") : ClientGone();
  }
  if (message.call_case() != v1::Request::CALL_NOT_SET) {
    framing_ = Invalid("a call begins while ", to_come_, " bytes of the last are still to come");
  } else {
    Accept(message);
  }
  return framing_;
}

absl::StatusOr<size_t> Incoming::ReadSome(MutableBytes bytes) {
  while (offset_ == chunk_.size() && to_come_ > 0) FACTORD_RETURN_IF_ERROR(Fetch());
  const size_t size = std::min(bytes.size(), chunk_.size() - offset_);
  if (size > 0) std::memcpy(bytes.data(), chunk_.data() + offset_, size);
  offset_ += size;
  if (offset_ == chunk_.size() && to_come_ == 0) {
    std::string().swap(chunk_);
    offset_ = 0;
  }
  return size;
}

absl::Status Incoming::Read(MutableBytes bytes) {
  while (!bytes.empty()) {
    FACTORD_ASSIGN_OR_RETURN(const size_t size, ReadSome(bytes));
    if (size == 0) return ClientGone();
    bytes = bytes.subspan(size);
  }
  return absl::OkStatus();
}

void Incoming::Discard() {
  while (to_come_ > 0 && Fetch().ok()) {
  }
}

void Outgoing::Progress(v1::Phase phase, double fraction) {
  const Clock::time_point now = Clock::now();
  if (now < next_progress_ && fraction < 1) return;
  next_progress_ = now + kProgressInterval;
  v1::Response message;
  message.mutable_progress()->set_phase(phase);
  message.mutable_progress()->set_fraction(fraction);
  wire_.Write(message);
}

absl::Status Outgoing::Write(Bytes bytes) {
  std::string& data = *last_.mutable_data();
  while (!bytes.empty()) {
    if (data.size() == kChunkBytes) {
      v1::Response message;
      message.mutable_data()->swap(data);
      if (!wire_.Write(message)) return ClientGone();
      message.mutable_data()->swap(data);
      data.clear();
    }
    const size_t size = std::min(bytes.size(), kChunkBytes - data.size());
    data.append(reinterpret_cast<const char*>(bytes.data()), size);
    bytes = bytes.subspan(size);
  }
  return absl::OkStatus();
}

void Outgoing::Finish(const absl::Status& outcome) {
  if (!Delivers(outcome)) last_.clear_data();
  last_.mutable_outcome()->set_code(CodeOf(outcome));
  last_.mutable_outcome()->set_message(std::string(outcome.message()));
  wire_.Write(last_);
}

}  // namespace factord::server
