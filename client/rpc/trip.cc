#include "client/rpc/trip.h"

#include <algorithm>
#include <limits>

#include "proto/direct/shared_memory.h"
#include "proto/outcome.h"

namespace factord::client {
namespace {

// A call with fewer bytes in its arrays gains nothing from shared memory.
constexpr size_t kLeastSharedBytes = size_t{16} << 10;

// Copies between columns and the same bytes with no gaps.
void Pack(const Columns& from, std::byte* to) {
  for (size_t k = 0; k < from.count && from.length > 0; ++k) {
    std::memcpy(to + k * from.length, from.data + k * from.stride, from.length);
  }
}
void Unpack(const std::byte* from, const MutableColumns& to) {
  for (size_t k = 0; k < to.count && to.length > 0; ++k) {
    std::memcpy(to.data + k * to.stride, from + k * to.length, to.length);
  }
}

}  // namespace

bool Trip::Send(v1::Request& request) {
  Describe(request);
  if (!PlaceInSharedMemory(request)) return false;
  size_t left = request.shared() ? 0 : inputs_.remaining() + payload_.source_bytes;
  const auto fill = [&] {
    if (stopped_.ok()) stopped_ = NextChunk(left, *request.mutable_data());
    if (!stopped_.ok()) request.clear_data();
    left -= request.data().size();
  };
  if (left > 0 && left <= kInlineBytes) fill();
  if (!stream_.Write(request, patience())) return false;
  begun_ = true;
  while (left > 0 && !request.abort()) {
    if (!Watch()) return false;
    request.Clear();
    // Only a refusal, or an answer from memory, comes before all the arrays have arrived.
    const bool answered = payload_.source == nullptr && stream_.Readable();
    if (!answered) fill();
    request.set_abort(answered || !stopped_.ok());
    if (!stream_.Write(request, patience())) return false;
  }
  return true;
}

bool Trip::Receive(v1::Response& reply) {
  while (stream_.Read(reply, patience())) {
    if (reply.has_progress() && call_.progress) {
      call_.progress(reply.progress().phase(), reply.progress().fraction());
    }
    if (reply.results_size() > 0 || !reply.data().empty()) repeatable_ = false;
    if (reply.results_size() > 0 && delivery_.ok()) delivery_ = TakeResults(reply);
    if (!reply.data().empty() && delivery_.ok()) delivery_ = TakeChunk(reply.data());
    stopped_.Update(delivery_);
    if (reply.has_outcome()) return true;
    if (!Watch()) break;
  }
  return false;
}

absl::Status Trip::OutcomeOf(const v1::Response& reply) const {
  if (!delivery_.ok()) return delivery_;
  absl::Status outcome = MakeStatus(reply.outcome().code(), reply.outcome().message());
  if ((absl::IsCancelled(outcome) || absl::IsDeadlineExceeded(outcome)) && !stopped_.ok()) {
    return stopped_;
  }
  if (Delivers(outcome) && awaited_.remaining() > 0) {
    return absl::InternalError("the daemon sent too short a result");
  }
  return outcome;
}

void Trip::Describe(v1::Request& request) {
  request.set_want_progress(static_cast<bool>(call_.progress));
  if (call_.deadline != Call::kNever || !stopped_.ok()) {
    // A call that is over before it begins is still sent, so that it has the effect on its slot
    // that any other failure has.
    const double seconds = stopped_.ok() ? -SecondsSince(call_.deadline) : 0;
    request.set_timeout_seconds(std::max(seconds, std::numeric_limits<double>::min()));
  }
  for (const Columns& input : payload_.inputs) request.add_array_bytes(input.size());
  if (payload_.source != nullptr) request.add_array_bytes(payload_.source_bytes);
}

bool Trip::PlaceInSharedMemory(v1::Request& request) {
  if (payload_.source != nullptr || !stopped_.ok()) return true;
  size_t inputs = 0;
  for (const Columns& input : payload_.inputs) inputs += Padded(input.size());
  const size_t wanted =
      inputs + payload_.result.size() +
      (payload_.outputs != nullptr ? payload_.outputs->expected_bytes() + kMostArrays * Padded(1)
                                   : 0);
  // The first touch of new memory costs more than the stream, so it is for calls that recur.
  const bool recurs = request.has_factor() || request.has_solve() || request.has_task();
  if (recurs && wanted >= kLeastSharedBytes && wanted > stream_.shared().size() &&
      !stream_.Share(wanted, patience())) {
    return false;
  }
  const MutableBytes shared = stream_.shared();
  if (wanted == 0 || shared.empty() || inputs > shared.size()) return true;
  std::byte* next = shared.data();
  for (const Columns& input : payload_.inputs) {
    Pack(input, next);
    next += Padded(input.size());
  }
  request.set_shared(true);
  return true;
}

absl::Status Trip::NextChunk(size_t left, std::string& chunk) {
  if (payload_.source == nullptr) {
    inputs_.ReadChunk(chunk);
    return absl::OkStatus();
  }
  repeatable_ = false;
  chunk.resize(std::min(left, kChunkBytes));
  const absl::StatusOr<size_t> read = (*payload_.source)(std::as_writable_bytes(std::span(chunk)));
  if (!read.ok()) return read.status();
  if (*read == 0) return absl::DataLossError("the archive shrank while it was read");
  chunk.resize(*read);
  return absl::OkStatus();
}

absl::Status Trip::TakeResults(const v1::Response& reply) {
  const MutableBytes shared = stream_.shared();
  for (const v1::ResultArray& array : reply.results()) {
    const absl::StatusOr<MutableColumns> place =
        payload_.outputs != nullptr ? payload_.outputs->Next(array.length(), array.count())
                                    : payload_.result;
    if (!place.ok()) return place.status();
    const size_t offset = array.shared_offset();
    if (place->size() != array.length() * array.count() ||
        (array.has_shared_offset() &&
         (offset > shared.size() || place->size() > shared.size() - offset))) {
      return absl::InternalError("the daemon declared a result of the wrong size");
    }
    if (array.has_shared_offset()) {
      Unpack(shared.data() + offset, *place);
    } else {
      streamed_.push_back(*place);
    }
  }
  awaited_ = ArrayCursor<std::byte>(streamed_);
  return absl::OkStatus();
}

absl::Status Trip::TakeChunk(std::string_view chunk) {
  if (payload_.sink != nullptr) return (*payload_.sink)(std::as_bytes(std::span(chunk)));
  return awaited_.WriteChunk(chunk) ? absl::OkStatus()
                                    : absl::InternalError("the daemon sent too long a result");
}

Patience Trip::patience() {
  if (!call_.interruptible() && stopped_.ok()) return {};
  return [this] { return Watch(); };
}

// The cancellation is repeated, since it may overtake the call that it is meant for.
bool Trip::Watch() {
  if (Clock::now() < next_look_) return true;
  if (stopped_.ok()) stopped_ = call_.Poll();
  const bool answers = stopped_.ok() || cancel_();
  next_look_ = Clock::now() + (stopped_.ok() ? 1 : 10) * kPollInterval;
  return answers;
}

}  // namespace factord::client
