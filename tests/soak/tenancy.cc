// A client's work with names, and its checks of what tenants may see of each other.
#include <unistd.h>

#include <chrono>
#include <fstream>
#include <thread>
#include <utility>

#include "tests/soak/user.h"

namespace factord::soak {
namespace {

// Each tenant shares this name with the next, and with no other.
constexpr char kGift[] = "gift";
constexpr double kAuditSeconds = 180;

std::string TenantName(int tenant) { return "tenant" + std::to_string(tenant % kTenants); }

Recipe GiftOf(int tenant) {
  return {.mtype = 11, .side = 30, .dimensions = 2, .seed = 1U + tenant % kTenants};
}

// The file exists once the sharing has been acknowledged.
std::string GiftMark(const std::string& folder, int tenant) {
  return folder + "/gift-" + std::to_string(tenant % kTenants);
}

bool Exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

bool IsNoSuchName(const Status& status) {
  return status.code() == StatusCode::kNotFound &&
         status.message().find("named") != std::string::npos;
}

}  // namespace

// The first says whose it is. All tenants use the others, for different matrices.
std::string User::NameOf(int name, int tenant) const {
  const std::string stem = "../<" + std::to_string(seat_ / kTenants) + ">/" + std::to_string(name);
  return name == 0 ? stem + " of " + TenantName(tenant) : stem;
}

void User::Conclude(int name, const Recipe& recipe, const Status& status, Place& place) {
  if (Passed("writing " + NameOf(name, tenant_), status, place)) {
    ledger_.Settle(name, recipe);
    referee_.Count("names written");
  } else if (!referee_.in_doubt()) {
    ledger_.Withdraw();
  }
}

bool User::Audit(int name, Place& place) {
  place.reset();
  const std::int64_t epoch = referee_.Epoch();
  const std::string text = NameOf(name, tenant_);
  const std::vector<Recipe> candidates = ledger_.Candidates(name);
  Result<Handle> loaded = client_.Load(text, {}, referee_.PatientCall());
  const bool absent = IsNoSuchName(loaded.status());
  if (!absent && !Passed("loading " + text, loaded.status(), place)) return false;
  const HandleInfo info = loaded->info();
  for (const Recipe& recipe : candidates) {
    if (absent != (recipe.mtype == 0)) continue;
    if (!absent) {
      Model model(recipe);
      const Vector b = model.RandomSides(1, random_);
      HandleOptions type = recipe.handle_options();
      // A stored factor does not remember that its pattern is symmetric.
      if (recipe.mtype == 1 || recipe.mtype == 3) type.mtype = MatrixType{recipe.mtype + 10};
      if (info.mtype != type.mtype || info.precision != type.precision || info.n != std::ssize(b)) {
        continue;
      }
      Array x(recipe, b);
      const auto solved = loaded->Solve(x.input(), x.output(), {}, referee_.PatientCall());
      if (!referee_.Passed("solving with " + text, solved.status(), epoch)) return false;
      if (!model.IsSolution(b, x.Read(), Operation::kPlain)) continue;
      place = Bench{*std::move(loaded), std::move(model), epoch, /*loaded=*/true};
      referee_.Count("names checked");
    }
    if (candidates.size() > 1) ledger_.Settle(name, recipe);
    return true;
  }
  throw Fault("the name " + text + (absent ? " is lost" : " holds another factor") +
              "; it was given " + candidates[0].ToString());
}

void User::AuditNames() {
  audited_ = referee_.Epoch();
  const double end = Now() + kAuditSeconds;
  for (int name = 0; name < kNames; ++name) {
    for (Place place; !Audit(name, place);) {
      if (Now() > end) throw Fault("the daemon keeps refusing to load " + NameOf(name, tenant_));
      // What this client holds may be what leaves no room.
      places_ = {};
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
  }
}

void User::SaveName() {
  Place& place = AnyPlace();
  if (!place) return;
  const int name = Below(kNames);
  const Recipe recipe = place->model.recipe();
  ledger_.Intend(name, recipe);
  Conclude(name, recipe, place->handle.Save(NameOf(name, tenant_), 1, referee_.Call()), place);
}

void User::UpdateName() {
  const int name = Below(kNames);
  Place& place = places_[0];
  if (!Audit(name, place) || !place) return;
  Model next = place->model;
  const Edit edit = next.Advance();
  ledger_.Intend(name, next.recipe());
  const auto updated = Send(*place, next, edit, {.name = NameOf(name, tenant_)});
  Conclude(name, next.recipe(), updated.status(), place);
  if (updated.ok()) place->model = std::move(next);
  Solve(place);
}

void User::LoadName() { Audit(Below(kNames), places_[Below(places_.size())]); }

// A handle that holds the factor goes on working.
void User::RemoveName() {
  const int name = Below(kNames);
  if (!Audit(name, places_[0]) || !places_[0]) return;
  const std::int64_t epoch = places_[0]->epoch;
  ledger_.Intend(name, {});
  const Status removed = client_.Remove(NameOf(name, tenant_));
  // A removal that is sent again after a crash finds its work done.
  if (IsNoSuchName(removed) && referee_.Disturbed(epoch)) return;
  Place none;
  Conclude(name, {}, removed, none);
  Solve(places_[0]);
}

void User::ShareName() {
  if (Exists(GiftMark(folder_, tenant_))) return;
  Place place = Factored(GiftOf(tenant_));
  if (place && Passed("save", place->handle.Save(kGift, 1, referee_.PatientCall()), place) &&
      Passed("share", client_.Share(kGift, {TenantName(tenant_ + 1)}), place)) {
    std::ofstream(GiftMark(folder_, tenant_)).flush();
  }
}

// Changing its own handle must leave the owner's factor alone, which the next to load it sees.
void User::UseSharedName() {
  const int owner = tenant_ + kTenants - 1;
  if (!Exists(GiftMark(folder_, owner))) return;
  const std::int64_t epoch = referee_.Epoch();
  Place& place = places_[Below(places_.size())];
  place.reset();
  Result<Handle> loaded = client_.Load(kGift, {.owner = TenantName(owner)}, referee_.Call());
  if (IsNoSuchName(loaded.status())) throw Fault("a shared name is lost");
  if (!Passed("loading a shared name", loaded.status(), place)) return;
  place = Bench{*std::move(loaded), Model(GiftOf(owner)), epoch, /*loaded=*/true};
  referee_.Count("shared names used");
  Solve(place, {.batch = true});
}

void User::LookForOthers() {
  const int stranger = tenant_ + 1 + Below(2);
  const std::string theirs = NameOf(0, stranger);
  const auto must_fail = [&](const char* what, const Status& status) {
    if (!IsNoSuchName(status) && referee_.Passed(what, status, connected_)) {
      throw Fault(std::string(what) + " another tenant's name succeeds");
    }
  };
  const CallOptions call = referee_.PatientCall();
  must_fail("loading", client_.Load(theirs, {}, call).status());
  must_fail("loading", client_.Load(theirs, {.owner = TenantName(stranger)}, call).status());
  must_fail("loading", client_.Load(kGift, {.owner = TenantName(stranger)}, call).status());
  must_fail("removing", client_.Remove(theirs));
  const Result<std::vector<Entry>> entries = client_.List({.shared = Below(2) == 0}, call);
  if (!referee_.Passed("list", entries.status(), connected_)) return;
  for (const Entry& entry : *entries) {
    const bool is_gift = entry.name == kGift && entry.owner == TenantName(tenant_ + kTenants - 1);
    const bool is_own = entry.owner.empty() && (entry.name.find(" of ") == std::string::npos ||
                                                entry.name.ends_with(TenantName(tenant_)));
    if (!is_gift && !is_own) throw Fault("the list shows " + entry.name + " of " + entry.owner);
  }
  referee_.Count("searches for other tenants");
}

// The same seat of each tenant factors the same matrices in the same order, each of them once.
void User::ProbeTheCache() {
  const std::string tally = folder_ + "/probes-" + std::to_string(seat_);
  const auto count =
      static_cast<std::uint64_t>((std::ofstream(tally, std::ios::app) << '.').tellp());
  const std::uint64_t seed = (count << 32) + seat_ / kTenants;
  Place place = Factored({.mtype = 2, .side = 9, .dimensions = 2, .seed = seed});
  if (place && place->reused == Reused::kFactor && !referee_.Disturbed(place->epoch)) {
    throw Fault("another tenant's factor was reused");
  }
  Solve(place);
}

void User::CancelAJob() {
  const Result<ServiceStatus> status = client_.GetStatus(referee_.PatientCall());
  if (!referee_.Passed("status", status.status(), connected_)) return;
  const auto check = [&](const std::string& tenant) {
    if (tenant != TenantName(tenant_)) throw Fault("the status shows " + tenant);
  };
  for (const TenantStatus& tenant : status->tenants) check(tenant.name);
  for (const Job& job : status->jobs) check(job.tenant);
  if (status->jobs.empty()) return;
  const Status cancelled = client_.Cancel(status->jobs[Below(status->jobs.size())].id);
  if (cancelled.code() != StatusCode::kNotFound) referee_.Passed("cancel", cancelled, connected_);
}

}  // namespace factord::soak
