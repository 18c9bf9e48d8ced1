#include "server/daemon/direct_server.h"

#include <poll.h>

#include <cerrno>
#include <memory>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/direct/frame_socket.h"
#include "proto/direct/shared_memory.h"
#include "proto/outcome.h"
#include "server/daemon/framing.h"

namespace factord::server {
namespace {

// Streams keep their shared memory while they idle, so together they get this part of the budget.
constexpr size_t kBudgetsPerShare = 16;

}  // namespace

// The daemon makes the shared memory, and takes no descriptor from a client. So nothing that a
// client does to the file can make an access to it fault or wait for the client.
class DirectServer::DirectWire final : public Wire {
 public:
  DirectWire(DirectServer& server, const Connection& connection, TlsSocket* tls)
      : server_(server),
        connection_(connection),
        frames_(connection.socket, kChunkBytes + kRequestBytes) {
    frames_.Encrypt(tls);
  }
  ~DirectWire() override { server_.shared_bytes_ -= shared().size(); }

  bool Await(v1::Request& request) override {
    if (!frames_.Await()) return false;
    const Clock::time_point due = SecondsFromNow(server_.sessions_.settings().stall_seconds);
    return Received(frames_.Receive(request, [due] { return Clock::now() < due; }));
  }
  bool Read(v1::Request& request) override { return Received(frames_.Receive(request, {})); }
  void Abort() override { connection_.Close(); }
  absl::Status fault() const { return fault_; }
  bool Write(v1::Response& response) override {
    return frames_.Send(response, {}, std::exchange(to_pass_, {}));
  }
  bool Ended() override { return EventsOn(connection_.socket, POLLRDHUP) != 0; }
  bool Congested() override { return EventsOn(connection_.socket, POLLOUT) == 0; }

  MutableBytes shared() override { return memory_ ? memory_->bytes() : MutableBytes(); }

  absl::Status Share(size_t bytes) override {
    if (!connection_.origin.user) return Wire::Share(bytes);
    if (bytes == 0) return Invalid("the shared memory would be empty");
    const size_t most = server_.sessions_.resources().config().memory / kBudgetsPerShare;
    const size_t old = shared().size();
    absl::Status status = absl::ResourceExhaustedError(
        absl::StrCat("all streams together share at most ", FormatSize(static_cast<Offset>(most))));
    if (bytes > most) return status;
    if ((server_.shared_bytes_ += bytes) - old <= most) {
      status = CatchAll([&] { return Replace(bytes); });
    }
    server_.shared_bytes_ -= status.ok() ? old : bytes;
    return status;
  }

 private:
  bool Received(bool received) {
    if (!received && errno == EMSGSIZE) {
      fault_ = absl::ResourceExhaustedError(
          absl::StrCat("a frame is larger than the limit of ", kChunkBytes + kRequestBytes,
                       " bytes of message and ", kChunkBytes, " of data"));
    }
    return received;
  }

  absl::Status Replace(size_t bytes) {
    engine::MemoryPool& pool = server_.sessions_.resources().memory();
    FACTORD_ASSIGN_OR_RETURN(engine::Charge charge, pool.Reserve(static_cast<Offset>(bytes)));
    FACTORD_ASSIGN_OR_RETURN(Descriptor file, NewSealedFile(bytes));
    FACTORD_ASSIGN_OR_RETURN(memory_, SharedMemory::Map(file));
    charge_ = std::move(charge);
    to_pass_ = std::move(file);
    return absl::OkStatus();
  }

  DirectServer& server_;
  const Connection& connection_;
  FrameSocket frames_;
  // Why a frame was not read, if its sender should hear of it.
  absl::Status fault_;
  engine::Charge charge_;
  std::unique_ptr<SharedMemory> memory_;
  Descriptor to_pass_;
};

absl::Status DirectServer::Serve(Connection& connection, TlsSocket* tls) {
  // A stranger gets no room for more than a hello. Connections limits how long that may take.
  FrameSocket greetings(connection.socket, kRequestBytes);
  greetings.Encrypt(tls);
  v1::Hello hello;
  if (!greetings.ReceiveGreeting(hello, {})) return absl::OkStatus();
  const absl::Status known = CheckKnown(hello);
  const auto seat = known.ok() ? sessions_.Join(connection, hello) : known;
  if (!greetings.SendGreeting(ToMessage(seat.status()), {}) || !seat.ok() || !*seat) {
    return seat.status();
  }
  DirectWire wire(*this, connection, tls);
  absl::Status framing = (*seat)->Serve(wire);
  framing.Update(wire.fault());
  if (!framing.ok() && !wire.Congested()) Outgoing(wire).Finish(framing);
  return framing;
}

}  // namespace factord::server
