#include "server/daemon/sessions.h"

#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/telemetry/log.h"

namespace factord::server {
namespace {

// A stream's thread and buffers. The first few are part of the process's overhead; the rest count
// against the budget.
constexpr Offset kStreamBytes = 768 << 10;
constexpr size_t kUnchargedStreams = 8;
constexpr size_t kLongestSessionName = 1024;
// On this host a connection ends only with its client, but a network may drop it.
constexpr double kExposedLingerSeconds = 30;

}  // namespace

Sessions::Seat::~Seat() { sessions_.Leave(*this); }

absl::Status Sessions::Seat::Serve(Wire& wire) {
  WatchedWire watched(wire, sessions_.settings_.stall_seconds);
  const auto show = [this](WatchedWire* shown) {
    const std::lock_guard lock(sessions_.mutex_);
    wire_ = shown;
  };
  show(&watched);
  const absl::Cleanup hide = [&] { show(nullptr); };
  // The credentials may have been read again since this stream was admitted.
  FACTORD_RETURN_IF_ERROR(sessions_.access_.Admit(connection_.origin, token_).status());
  absl::Status framing = entry_->exchange->Serve(watched);
  if (watched.aborted()) {
    ++sessions_.traffic_.stalled;
    Log(LogLevel::kWarning, "dropped a stalled client",
        {{"peer", connection_.origin.peer}, {"tenant", identity_.tenant}});
  }
  return framing;
}

Sessions::Sessions(Service& service, const Access& access, const Settings& settings)
    : service_(service), access_(access), settings_(settings) {}

Sessions::Key Sessions::KeyOf(const Identity& identity, const std::string& session) {
  return {identity.tenant, identity.administrator, session};
}

absl::Status Sessions::Refuse(const Peer& origin, absl::Status why) {
  ++(absl::IsPermissionDenied(why) ? traffic_.denied : traffic_.turned_away);
  Log(LogLevel::kWarning, "refused a client",
      {{"peer", origin.peer}, {"reason", std::string(why.message())}});
  return why;
}

absl::StatusOr<std::unique_ptr<Sessions::Seat>> Sessions::Join(Connection& connection,
                                                               const v1::Hello& hello) {
  const absl::StatusOr<Identity> identity = access_.Admit(connection.origin, hello.token());
  if (!identity.ok()) return Refuse(connection.origin, identity.status());
  if (hello.has_cancel()) {
    if (const auto session = Find(KeyOf(*identity, hello.session())))
      session->Cancel(hello.cancel());
    return nullptr;
  }
  std::unique_ptr<Seat> seat(new Seat(*this, connection, hello.token(), *identity));
  if (absl::Status taken = CatchAll([&] { return TakeSeat(*seat, hello); }); !taken.ok()) {
    return Refuse(connection.origin, std::move(taken));
  }
  Log(LogLevel::kDebug, "admitted a client",
      {{"peer", connection.origin.peer}, {"tenant", identity->tenant}});
  return seat;
}

absl::Status Sessions::TakeSeat(Seat& seat, const v1::Hello& hello) {
  if (hello.session().size() > kLongestSessionName) {
    return Invalid("the session's name is longer than ", kLongestSessionName, " bytes");
  }
  std::unique_lock lock(mutex_);
  if (std::cmp_greater_equal(seats_.size(), settings_.limits.connections)) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the limit of ", settings_.limits.connections,
                     " connections (--max-connections) is reached"));
  }
  seats_.insert(&seat);
  const bool charged = seats_.size() > kUnchargedStreams;
  ++traffic_.streams;
  ++seat.connection_.seats;
  seat.connection_.admitted = true;
  auto fresh = std::make_shared<Entry>();
  fresh->key = KeyOf(seat.identity_, hello.session());
  seat.entry_ = hello.session().empty() ? fresh : entries_.emplace(fresh->key, fresh).first->second;
  Entry& entry = *seat.entry_;
  ++entry.seats;
  lock.unlock();

  if (charged) {
    FACTORD_ASSIGN_OR_RETURN(seat.charge_, resources().memory().Reserve(kStreamBytes));
  }
  const std::lock_guard opening(entry.opening);
  if (entry.exchange) {
    return hello.has_copy_of() ? Invalid("the session for the copy exists already")
                               : absl::OkStatus();
  }
  FACTORD_ASSIGN_OR_RETURN(std::shared_ptr<Exchange> exchange, Open(seat.identity_, hello));
  const std::lock_guard publishing(mutex_);
  entry.exchange = std::move(exchange);
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<Exchange>> Sessions::Open(const Identity& identity,
                                                         const v1::Hello& hello) {
  const auto with = [&](std::unique_ptr<Solver> solver, v1::Lanes lanes) {
    return std::make_shared<Exchange>(std::move(solver), identity, std::move(lanes), service_,
                                      traffic_);
  };
  if (hello.has_copy_of()) {
    const std::shared_ptr<Exchange> original = Find(KeyOf(identity, hello.copy_of()));
    if (!original) return absl::NotFoundError("the session to copy has ended");
    FACTORD_ASSIGN_OR_RETURN(auto copy, service_.CopySession(original->solver()));
    return with(std::move(copy), original->lanes().StateOfCopy());
  }
  if (!hello.session().empty()) {
    auto stored = service_.ResumeSession(identity, hello.session());
    v1::Lanes lanes;
    if (stored.ok() && lanes.ParseFromString(stored->note) &&
        lanes.last_change() >= hello.after()) {
      ++traffic_.resumed;
      Log(LogLevel::kInfo, "resumed a session", {{"tenant", identity.tenant}});
      return with(std::move(stored->session), std::move(lanes));
    }
    // The record is still there, so a later try may succeed.
    if (absl::IsResourceExhausted(stored.status())) return stored.status();
    if (!absl::IsNotFound(stored.status())) {
      const std::string why(stored.ok() ? "it is older than what its client has seen"
                                        : stored.status().message());
      Log(LogLevel::kWarning, "cannot resume a session",
          {{"tenant", identity.tenant}, {"reason", why}});
    }
  }
  return with(service_.NewSession(identity), {});
}

std::shared_ptr<Exchange> Sessions::Find(const Key& key) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(key);
  return found != entries_.end() ? found->second->exchange : nullptr;
}

// The seat holds its entry until after this, so no session is freed under the mutex.
void Sessions::Leave(Seat& seat) {
  const std::lock_guard lock(mutex_);
  if (seats_.erase(&seat) == 0) return;
  --traffic_.streams;
  --seat.connection_.seats;
  if (!seat.entry_ || --seat.entry_->seats > 0) return;
  Entry& entry = *seat.entry_;
  const double linger = settings_.linger_seconds.value_or(
      seat.connection_.origin.exposed ? kExposedLingerSeconds : 0);
  entry.expiry = SecondsFromNow(linger);
  const bool awaited = entry.exchange && entry.exchange->lanes().resumable();
  if (!awaited || (linger == 0 && !traffic_.draining)) entries_.erase(entry.key);
}

void Sessions::Watch() {
  std::vector<std::shared_ptr<Entry>> expired;
  const std::lock_guard lock(mutex_);
  for (const Seat* const seat : seats_) {
    if (seat->wire_ != nullptr) seat->wire_->AbortIfStalled();
  }
  const Clock::time_point now = Clock::now();
  std::erase_if(entries_, [&](const auto& item) {
    const bool over = item.second->seats == 0 && item.second->expiry < now && !traffic_.draining;
    if (over) expired.push_back(item.second);
    return over;
  });
}

void Sessions::Readmit() {
  const std::lock_guard lock(mutex_);
  for (const Seat* const seat : seats_) {
    const absl::StatusOr<Identity> now = access_.Admit(seat->connection_.origin, seat->token_);
    if (!now.ok() || KeyOf(*now, "") != KeyOf(seat->identity_, "")) seat->connection_.Close();
  }
}

void Sessions::Save() {
  const std::lock_guard lock(mutex_);
  if (!resources().persistent()) return;
  for (const auto& [key, entry] : entries_) {
    Exchange& exchange = *entry->exchange;
    const std::string& token = std::get<2>(key);
    const absl::Status saved = CatchAll([&] {
      return service_.SaveSession(exchange.solver(), token,
                                  exchange.lanes().state().SerializeAsString());
    });
    if (saved.ok()) {
      Log(LogLevel::kInfo, "stored a session", {{"tenant", std::get<0>(key)}});
    } else {
      Log(LogLevel::kError, "cannot store a session",
          {{"tenant", std::get<0>(key)}, {"reason", std::string(saved.message())}});
    }
  }
}

}  // namespace factord::server
