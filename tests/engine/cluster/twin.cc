#include "tests/engine/cluster/twin.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <cstring>
#include <deque>
#include <map>
#include <mutex>
#include <random>
#include <thread>
#include <utility>

#include "storage/store.h"

namespace factord::engine::test {

class Twin::Network {
 public:
  class Port final : public Communicator {
   public:
    Port(Network& network, int rank, int seed)
        : network_(network), rank_(rank), shuffle_(seed != 0), random_(seed * 64 + rank) {}

    int rank() const override { return rank_; }
    int ranks() const override { return static_cast<int>(network_.ports.size()); }

    void Send(int to, Message message) override {
      network_.bytes += std::ssize(message.body);
      if (network_.messages++ != network_.fail_at) {
        return network_.ports[to]->Queue(rank_, std::move(message));
      }
      for (const auto& port : network_.ports) port->Change([&] { port->failed_ = true; });
    }

    void Listen(Receiver* receiver) override {
      if (receiver != nullptr) {
        postman_ = std::thread([this, receiver] { DeliverAll(*receiver); });
        return;
      }
      Change([&] { closed_ = true, queue_.clear(); });
      postman_.join();
    }

   private:
    void Change(const std::function<void()>& change) {
      const std::lock_guard lock(mutex_);
      change();
      changed_.notify_all();
    }

    void Queue(int from, Message message) {
      Change([&] {
        if (!closed_ && !failed_) queue_.emplace_back(from, std::move(message));
      });
    }

    void DeliverAll(Receiver& receiver) {
      for (std::unique_lock lock(mutex_);; lock.lock()) {
        changed_.wait(lock, [&] { return closed_ || failed_ || !queue_.empty(); });
        if (closed_ || failed_) break;
        if (shuffle_) std::swap(queue_.front(), queue_[random_() % queue_.size()]);
        auto [from, message] = std::move(queue_.front());
        queue_.pop_front();
        lock.unlock();
        if (shuffle_ && random_() % 64 == 0) {
          std::this_thread::sleep_for(std::chrono::microseconds(200));
        }
        if (!message.body.empty()) {
          const Receiver::Room room = receiver.MakeRoom(message.body.size());
          std::memcpy(room.data, message.body.data(), message.body.size());
          message.body = {room.data, message.body.size()};
          message.owner = room.owner;
        }
        receiver.Deliver(from, std::move(message));
      }
      Change([&] { queue_.clear(); });
      if (failed_) receiver.Fail(absl::UnavailableError("a rank is lost"));
    }

    Network& network_;
    const int rank_;
    const bool shuffle_;
    std::minstd_rand random_;
    std::thread postman_;
    std::atomic<bool> failed_ = false;
    std::mutex mutex_;  // Guards all below.
    std::condition_variable changed_;
    std::deque<std::pair<int, Message>> queue_;
    bool closed_ = false;
  };

  std::vector<std::unique_ptr<Port>> ports;
  std::atomic<Offset> messages = 0;
  std::atomic<Offset> bytes = 0;
  std::atomic<Offset> fail_at = -1;
};

class Twin::Rank final : public PartStore {
 public:
  explicit Rank(const TwinOptions& options) : memory(options.budget) {
    if (options.budget != MemoryPool::kUnlimited) store = storage::Store::Open({}, &memory).value();
    context = {.threads = options.threads, .memory = &memory, .stores = store.get()};
    services = {this, [](std::string_view question) { return std::string(question) + "!"; }};
  }

  absl::Status Save(const std::string& token, const Part& part) override {
    const std::lock_guard lock(mutex);
    parts[token] = part;
    return absl::OkStatus();
  }
  absl::StatusOr<Part> Load(const std::string& token) override {
    const std::lock_guard lock(mutex);
    if (!parts.contains(token)) return absl::NotFoundError("no such part");
    return parts[token];
  }

  MemoryPool memory;
  std::unique_ptr<storage::Store> store;
  Context context;
  RankServices services;
  std::thread thread;
  std::mutex mutex;
  std::map<std::string, Part> parts;
};

Twin::Twin(const TwinOptions& options) : network_(std::make_unique<Network>()) {
  for (int rank = 0; rank < options.ranks; ++rank) {
    network_->ports.push_back(std::make_unique<Network::Port>(*network_, rank, options.seed));
    ranks_.push_back(std::make_unique<Rank>(options));
  }
  for (int rank = 1; rank < options.ranks; ++rank) {
    ranks_[rank]->thread = std::thread([&own = *ranks_[rank], &port = *network_->ports[rank]] {
      ServeRank(port, own.context, own.services).IgnoreError();
    });
  }
  coordinator_ = Coordinator::Start(*network_->ports[0], memory(0), options.cluster);
  context_ = ranks_[0]->context;
  context_.cluster = coordinator_->cluster();
}

Twin::~Twin() {
  FailAt(-1);
  coordinator_.reset();
  for (size_t rank = 1; rank < ranks_.size(); ++rank) ranks_[rank]->thread.join();
}

MemoryPool& Twin::memory(int rank) { return ranks_[rank]->memory; }

bool Twin::OthersBecomeEmpty() {
  for (int waited = 0; waited < 20000; ++waited) {
    if (std::all_of(ranks_.begin() + 1, ranks_.end(),
                    [](const auto& rank) { return rank->memory.used() == 0; })) {
      return true;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return false;
}

Offset Twin::messages() const { return network_->messages; }
Offset Twin::bytes() const { return network_->bytes; }
void Twin::FailAt(Offset message) { network_->fail_at = message; }

void Twin::LoseParts(int rank) {
  const std::lock_guard lock(ranks_[rank]->mutex);
  ranks_[rank]->parts.clear();
}

}  // namespace factord::engine::test
