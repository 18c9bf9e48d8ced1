// One client of the soak, which does random work and checks every answer.
#pragma once

#include <array>
#include <optional>
#include <random>
#include <string>

#include "factord/client.h"
#include "tests/soak/ledger.h"
#include "tests/soak/model.h"
#include "tests/soak/referee.h"

namespace factord::soak {

inline constexpr int kTenants = 4;

// The daemon's address and the tenant's credentials come from the environment. Methods throw Fault.
class User {
 public:
  // A seat belongs to tenant `seat % kTenants`, and passes from a killed client to the next.
  User(std::string folder, int seat, std::uint64_t seed);

  void DoSomething();
  // Checks each of the seat's names against the ledger, and waits out refusals.
  void AuditNames();

 private:
  static constexpr int kNames = 3;

  // A handle, and the matrix whose factor it holds.
  struct Bench {
    Handle handle;
    Model model;
    std::int64_t epoch = 0;
    // A loaded handle does not know the order of the values.
    bool loaded = false;
    Reused reused = Reused::kNone;
  };
  using Place = std::optional<Bench>;

  // In user.cc: work on handles.
  void Connect();
  Place Factored(const Recipe& recipe);
  // Empties the place if the call failed and left its handle in doubt.
  bool Passed(const std::string& what, const Status& status, Place& place);
  void Check(const Bench& bench, const Vector& b, const Array& x, Operation operation);
  void Solve(Place& place, const SolveOptions& options = {}, int columns = 1);
  Result<FactorReport> Send(Bench& bench, const Model& next, const Edit& edit,
                            const UpdateOptions& options);
  Place& AnyPlace();
  void SolveNewMatrix();
  void SolveAgain();
  void Refactor();
  void Update();
  void Step();
  void SolveInCompany();
  void Hoard();

  // In tenancy.cc: names, and what tenants may see.
  std::string NameOf(int name, int tenant) const;
  void Conclude(int name, const Recipe& recipe, const Status& status, Place& place);
  // False if the daemon refused.
  bool Audit(int name, Place& place);
  void SaveName();
  void UpdateName();
  void LoadName();
  void RemoveName();
  void ShareName();
  void UseSharedName();
  void LookForOthers();
  void ProbeTheCache();
  void CancelAJob();

  int Below(int count) { return static_cast<int>(random_() % count); }

  const std::string folder_;
  const int seat_;
  const int tenant_;
  std::mt19937_64 random_;
  Referee referee_;
  Ledger ledger_;
  Client client_;
  // Those of the last call that reached the daemon, and of the last audit.
  std::int64_t connected_ = 0;
  std::int64_t audited_ = -1;
  std::array<Place, 2> places_;
};

}  // namespace factord::soak
