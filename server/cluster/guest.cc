#include "server/cluster/guest.h"

#include <atomic>
#include <cstdlib>
#include <optional>
#include <string>
#include <thread>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/program_ranks.h"
#include "server/cluster/follower.h"
#include "server/cluster/leader.h"

namespace factord {
namespace server {
namespace {

thread_local const std::shared_ptr<Service>* service_of_thread = nullptr;

void LogNothing(std::string_view /*line*/) {}

// There is no store: the program's other handles may have it open, and these name nothing.
ConnectOptions GuestOptions() {
  ConnectOptions options;
  if (const char* const memory = std::getenv("FACTORD_MEMORY")) options.memory = memory;
  options.gpu = "off";
  return options;
}

class GuestRanks final : public ProgramRanks {
 public:
  explicit GuestRanks(std::unique_ptr<Network> network) : network_(std::move(network)) {}

  int rank() const override { return network_->rank(); }
  int ranks() const override { return network_->ranks(); }

  // Waits for no other rank, which may be about to wait for this one in the program's own calls.
  absl::Status Start() {
    if (rank() > 0) {
      follower_ = std::thread([this] {
        server::Follow(*network_, GuestOptions(), LogNothing).IgnoreError();
        dismissed_ = true;
        network_->Wake();
      });
      return absl::OkStatus();
    }
    absl::Status status = RunBeside(
        *network_, [this] { return StartService(); }, [] {});
    if (!status.ok()) {
      network_->Abandon(status);
      network_->Close();
    }
    return status;
  }

  std::string Lead(const std::function<int()>& call) override {
    const auto work = [&] {
      // For its effect on the binding of this new thread.
      ShareHost(GuestOptions(), network_->neighbourhood()).IgnoreError();
      service_of_thread = &service_;
      network_->Signal(call());
      return absl::OkStatus();
    };
    return Explain(RunBeside(*network_, work, [] {}));
  }

  std::string Follow(int& result) override {
    std::optional<int> signal;
    network_->Pump([&] {
      const bool dismissed = dismissed_;
      signal = network_->TakeSignal();
      return signal || dismissed;
    });
    result = signal.value_or(0);
    return Explain(signal || !network_->health().ok()
                       ? absl::OkStatus()
                       : absl::FailedPreconditionError("rank 0 has made its last call"));
  }

  std::string Leave() override {
    absl::Status status;
    if (rank() > 0) {
      network_->Pump([&] { return dismissed_.load(); });
      follower_.join();
    } else {
      const auto end = [&] {
        service_.reset();
        return absl::OkStatus();
      };
      status = RunBeside(*network_, end, [] {});
    }
    network_->Close();
    return Explain(status);
  }

 private:
  absl::Status StartService() {
    FACTORD_ASSIGN_OR_RETURN(const ConnectOptions share,
                             ShareHost(GuestOptions(), network_->neighbourhood()));
    FACTORD_ASSIGN_OR_RETURN(Config config, MakeConfig(share, Host::kEmbedded));
    // The program says how many ranks it wants, so even a small matrix takes them.
    const Leader::Options leading = {{.work_per_rank = 0}, share.threads, LogNothing};
    config.start_ranks = [this, leading](engine::MemoryPool& memory, storage::Store& store) {
      return std::make_unique<Leader>(*network_, memory, store, leading);
    };
    FACTORD_ASSIGN_OR_RETURN(service_, Service::Create(std::move(config)));
    return absl::OkStatus();
  }

  std::string Explain(const absl::Status& status) const {
    return std::string((status.ok() ? network_->health() : status).message());
  }

  const std::unique_ptr<Network> network_;
  std::shared_ptr<Service> service_;
  std::thread follower_;
  std::atomic<bool> dismissed_ = false;
};

}  // namespace

std::shared_ptr<Service> ServiceOfProgramRanks() {
  return service_of_thread != nullptr ? *service_of_thread : nullptr;
}

}  // namespace server

void FactordJoinRanks(void* communicator, bool fortran, std::unique_ptr<ProgramRanks>& ranks,
                      std::string& failure) {
  using enum server::NetworkOptions::Ranks;
  auto network =
      server::OpenNetwork({fortran ? kFortranCommunicator : kCommunicator, communicator});
  absl::Status status = network.status();
  if (status.ok()) {
    auto guest = std::make_unique<server::GuestRanks>(*std::move(network));
    status = guest->Start();
    if (status.ok()) ranks = std::move(guest);
  }
  failure = std::string(status.message());
}

}  // namespace factord
