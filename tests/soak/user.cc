#include "tests/soak/user.h"

#include <thread>
#include <utility>

namespace factord::soak {
namespace {

using namespace std::chrono_literals;

// More than any quota of the soak.
constexpr int kHoard = 200;

}  // namespace

User::User(std::string folder, int seat, std::uint64_t seed)
    : folder_(std::move(folder)),
      seat_(seat),
      tenant_(seat % kTenants),
      random_(seed),
      referee_(folder_, seat, seed + 1),
      ledger_(folder_ + "/ledger-" + std::to_string(seat)) {
  Connect();
}

void User::DoSomething() {
  static constexpr std::pair<int, void (User::*)()> kShares[] = {
      {120, &User::SolveNewMatrix}, {170, &User::SolveAgain},
      {60, &User::Refactor},        {150, &User::Update},
      {150, &User::Step},           {100, &User::SolveInCompany},
      {40, &User::SaveName},        {30, &User::UpdateName},
      {40, &User::LoadName},        {10, &User::RemoveName},
      {20, &User::ShareName},       {30, &User::UseSharedName},
      {20, &User::LookForOthers},   {30, &User::ProbeTheCache},
      {20, &User::CancelAJob},      {1, &User::Hoard},
      {9, &User::Connect}};
  if (referee_.Epoch() != audited_) AuditNames();
  int draw = Below(1000);
  for (const auto& [share, work] : kShares) {
    if ((draw -= share) < 0) return (this->*work)();
  }
}

// The handles of the earlier connection stay open.
void User::Connect() {
  for (;; std::this_thread::sleep_for(100ms)) {
    connected_ = referee_.Epoch();
    const Result<Client> client = Client::Connect();
    if (!referee_.Passed("connect", client.status(), connected_)) continue;
    client_ = *client;
    return;
  }
}

bool User::Passed(const std::string& what, const Status& status, Place& place) {
  const std::string subject = place ? what + " on " + place->model.recipe().ToString() : what;
  if (referee_.Passed(subject, status, place ? place->epoch : connected_)) return true;
  if (referee_.in_doubt()) place.reset();
  return false;
}

User::Place User::Factored(const Recipe& recipe) {
  const std::int64_t epoch = referee_.Epoch();
  Result<Handle> opened = client_.Open(recipe.handle_options());
  if (!referee_.Passed("open", opened.status(), connected_)) return {};
  connected_ = epoch;
  Place place = Bench{*std::move(opened), Model(recipe), epoch};
  const Array values = place->model.values();
  const auto analyzed =
      place->handle.Analyze(place->model.pattern(), values.input(), {}, referee_.Call());
  if (!Passed("analyze", analyzed.status(), place)) return {};
  const auto factored = place->handle.Factor(values.input(), {}, referee_.Call());
  if (!Passed("factor", factored.status(), place)) return {};
  referee_.Count(factored->spilled_bytes > 0 ? "factorizations out of core" : "factorizations");
  place->reused = factored->reused;
  return place;
}

void User::Check(const Bench& bench, const Vector& b, const Array& x, Operation operation) {
  if (!bench.model.IsSolution(b, x.Read(), operation)) {
    throw Fault("a wrong answer for " + bench.model.recipe().ToString());
  }
  referee_.Count("answers checked");
  if (referee_.Epoch() != bench.epoch)
    referee_.Count("answers on a handle that outlived a restart or a stall");
}

void User::Solve(Place& place, const SolveOptions& options, int columns) {
  if (!place) return;
  const Vector b = place->model.RandomSides(columns, random_);
  const Array sides(place->model.recipe(), b);
  Array x = sides;
  const Values given = Below(2) == 0 ? x.input() : sides.input();
  const auto solved = place->handle.Solve(given, x.output(), options, referee_.Call());
  if (!Passed("solve", solved.status(), place)) return;
  Check(*place, b, x, options.operation);
  if (solved->batch_size <= 1) return;
  if (!options.batch) throw Fault("a solve was batched without asking for it");
  referee_.Count("solves that shared a pass");
}

// It may be empty all the same, after a refusal.
User::Place& User::AnyPlace() {
  Place& place = places_[Below(places_.size())];
  if (!place) place = Factored(Recipe::Draw(random_()));
  return place;
}

void User::SolveNewMatrix() {
  places_[Below(places_.size())].reset();
  Solve(AnyPlace());
}

void User::SolveAgain() {
  Solve(AnyPlace(), {.operation = static_cast<Operation>(Below(3))}, 1 + Below(2) * Below(12));
}

void User::Refactor() {
  Place& place = AnyPlace();
  if (!place || place->loaded) return;
  Recipe recipe = place->model.recipe();
  recipe.seed = random_();
  recipe.edits = 0;
  place->model = Model(recipe);
  const auto factored = place->handle.Factor(place->model.values().input(), {}, referee_.Call());
  if (!Passed("refactor", factored.status(), place)) return place.reset();
  referee_.Count("factorizations");
  Solve(place);
}

// In one of the forms that the handle takes. Most add, so that a repeated one shows.
Result<FactorReport> User::Send(Bench& bench, const Model& next, const Edit& edit,
                                const UpdateOptions& options) {
  const auto update = [&](const Change& change) {
    return bench.handle.Update(change, options, referee_.Call());
  };
  const Array added(next.recipe(), edit.added);
  const int form = Below(bench.loaded ? 3 : 5);
  if (form == 0) {
    return update(
        Change::Entries(edit.rows, edit.columns, Array(next.recipe(), edit.sums).input()));
  }
  if (form == 1 && edit.added.size() == 1) {
    const int starts[] = {0, 1};
    const Array one(next.recipe(), {1});
    return update(
        Change::LowRank(1, {starts, edit.rows, added.input()}, {starts, edit.rows, one.input()}));
  }
  if (form == 3) return update(Change::Positions(edit.positions, added.input(), ChangeMode::kAdd));
  if (form == 4) return update(Change::AllValues(next.values().input()));
  return update(Change::Entries(edit.rows, edit.columns, added.input(), ChangeMode::kAdd));
}

// After a refused update the slot must be as it was, which the solve shows.
void User::Update() {
  Place& place = AnyPlace();
  if (!place) return;
  Model next = place->model;
  const Edit edit = next.Advance();
  const auto updated = Send(*place, next, edit, {.method = static_cast<UpdateMethod>(Below(4))});
  if (Passed("update", updated.status(), place)) {
    place->model = std::move(next);
    referee_.Count("updates");
  }
  Solve(place);
}

void User::Step() {
  Place& place = AnyPlace();
  if (!place) return;
  Model next = place->model;
  const Edit edit = next.Advance();
  const Array added(next.recipe(), edit.added);
  const Vector b = next.RandomSides(1, random_);
  const Array sides(next.recipe(), b);
  Array x = sides;
  const auto stepped =
      place->handle.Step(Change::Entries(edit.rows, edit.columns, added.input(), ChangeMode::kAdd),
                         sides.input(), x.output(), {}, {}, referee_.Call());
  if (!Passed("step", stepped.status(), place)) return Solve(place);
  place->model = std::move(next);
  referee_.Count("updates");
  Check(*place, b, x, Operation::kPlain);
}

// For a few seconds, all of a tenant's clients ask for one matrix, and for batches on its factor.
void User::SolveInCompany() {
  Recipe recipe = Recipe::Draw(static_cast<std::uint64_t>(Now() / 3) * kTenants + tenant_);
  recipe.dimensions = 3;
  recipe.side = 12;
  Place place = Factored(recipe);
  if (place && place->reused == Reused::kFactor) referee_.Count("identical requests reused");
  for (int solve = 0; solve < 6; ++solve) Solve(place, {.batch = solve > 0}, 1 + Below(2));
}

void User::Hoard() {
  const std::int64_t epoch = referee_.Epoch();
  std::vector<Handle> handles;
  while (handles.size() < kHoard) {
    Result<Handle> opened = client_.Open();
    if (!referee_.Passed("open", opened.status(), connected_)) return;
    handles.push_back(*std::move(opened));
  }
  if (!referee_.Disturbed(epoch)) throw Fault("the quota of handles does not hold");
}

}  // namespace factord::soak
