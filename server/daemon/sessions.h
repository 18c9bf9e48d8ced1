// The daemon's sessions, which streams of either framing join by a token.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <tuple>

#include "absl/status/statusor.h"
#include "server/daemon/access.h"
#include "server/daemon/connection.h"
#include "server/daemon/exchange.h"
#include "server/daemon/settings.h"
#include "server/daemon/watched_wire.h"
#include "server/service.h"

namespace factord::server {

// Thread-safe. What it is given outlives it, and it outlives its seats.
class Sessions {
 private:
  struct Entry;
  // A session's token means nothing to a client of another tenant, or with other rights.
  using Key = std::tuple<std::string, bool, std::string>;

 public:
  // One stream's part in a session. The session ends with its last seat, or lingers for a while.
  class Seat {
   public:
    ~Seat();
    // See Exchange::Serve. A client that stalls is dropped.
    absl::Status Serve(Wire& wire);

   private:
    friend class Sessions;
    Seat(Sessions& sessions, Connection& connection, std::string token, Identity identity)
        : sessions_(sessions),
          connection_(connection),
          token_(std::move(token)),
          identity_(std::move(identity)) {}

    Sessions& sessions_;
    Connection& connection_;
    const std::string token_;
    const Identity identity_;
    engine::Charge charge_;
    std::shared_ptr<Entry> entry_;
    // Set while it serves, under the sessions' mutex.
    WatchedWire* wire_ = nullptr;
  };

  Sessions(Service& service, const Access& access, const Settings& settings);

  // Authenticates a stream, and seats it in the session that `hello` names: a live one, a stored
  // one, or a new one. An empty name gets a session of its own. A hello that cancels a call does
  // that, and gets no seat.
  absl::StatusOr<std::unique_ptr<Seat>> Join(Connection& connection, const v1::Hello& hello);
  // Logs and counts a refusal, and returns it.
  absl::Status Refuse(const Peer& origin, absl::Status why);

  // Drops stalled streams, and ends sessions that have lingered enough. For one thread to call
  // several times a second.
  void Watch();
  // Drops the streams whose credentials no longer make them who they were.
  void Readmit();
  // Stores the sessions whose clients can resume them, once no seat is left.
  void Save();

  Traffic& traffic() { return traffic_; }
  Resources& resources() { return service_.resources(); }
  const Access& access() const { return access_; }
  const Settings& settings() const { return settings_; }

 private:
  struct Entry {
    Key key;
    // Held while the session is first made, which may read the store.
    std::mutex opening;
    // These three are guarded by the sessions' mutex.
    std::shared_ptr<Exchange> exchange;
    int seats = 0;
    Clock::time_point expiry;
  };

  static Key KeyOf(const Identity& identity, const std::string& session);
  absl::Status TakeSeat(Seat& seat, const v1::Hello& hello);
  absl::StatusOr<std::shared_ptr<Exchange>> Open(const Identity& identity, const v1::Hello& hello);
  std::shared_ptr<Exchange> Find(const Key& key);
  void Leave(Seat& seat);

  Service& service_;
  const Access& access_;
  const Settings& settings_;
  Traffic traffic_;
  std::mutex mutex_;  // Guards both below.
  std::set<Seat*> seats_;
  std::map<Key, std::shared_ptr<Entry>> entries_;
};

}  // namespace factord::server
