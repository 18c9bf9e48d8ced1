// A stream with the direct framing, and its shared memory.
#pragma once

#include <sys/socket.h>

#include <memory>

#include "client/rpc/destination.h"
#include "client/rpc/stream.h"
#include "proto/call.h"
#include "proto/direct/shared_memory.h"

namespace factord::client {

class DirectStream final : public Stream {
 public:
  // Does no I/O. `destination` outlives the stream. `tls` is null unless that is encrypted.
  DirectStream(const Destination& destination, TlsContext tls, v1::Hello hello, bool may_share);
  ~DirectStream() override;

  // Connects, and waits for the daemon's answer to the hello.
  bool Open(const Patience& patience);
  // After Open has failed: whether the peer may do better with gRPC.
  bool misunderstood() const { return misunderstood_; }

  bool Write(v1::Request& request, const Patience& patience) override;
  bool Read(v1::Response& response, const Patience& patience) override;
  bool Readable() const override { return frames_.Readable(); }
  absl::Status End() override { return end_; }
  MutableBytes shared() const override { return memory_ ? memory_->bytes() : MutableBytes(); }
  bool Share(size_t bytes, const Patience& patience) override;

  // Around a fork, no stream opens or closes its socket. The child then closes its copies of all
  // but those that are marked as its own, lest it keep the parent's sessions alive.
  static void BeforeFork();
  static void AfterFork(bool child);
  void MarkForChild() { for_child_ = true; }

 private:
  bool Connect(const Patience& patience);
  bool ConnectTo(const sockaddr& address, socklen_t size, const Patience& patience);
  // Notes errno as the reason for the end, and returns false.
  bool Fail();

  const Destination& destination_;
  const TlsContext tls_context_;
  const v1::Hello hello_;
  const bool may_share_;
  Descriptor socket_;
  std::unique_ptr<TlsSocket> tls_;
  FrameSocket frames_;
  bool opened_ = false;
  bool misunderstood_ = false;
  bool for_child_ = false;
  absl::Status end_;
  std::unique_ptr<SharedMemory> memory_;
  // The last size that could not be shared, and until when it is not asked for again.
  size_t refused_bytes_ = 0;
  Clock::time_point refused_until_;
};

}  // namespace factord::client
