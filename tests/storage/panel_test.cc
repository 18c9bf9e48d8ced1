// Panels between memory and disk.
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <thread>

#include "tests/storage/support.h"

namespace factord::storage {
namespace {

using engine::Buffer;
using engine::MemoryPool;
using engine::PanelId;
using engine::PanelStore;

constexpr Offset kPoolBytes = 4 * kMiB;
constexpr Offset kPanel = 32 * kKiB;

class Panels : public testing::Test {
 protected:
  void Open(const std::string& scratch, Offset disk_limit = MemoryPool::kUnlimited) {
    StoreOptions options = In("", disk_limit);
    options.scratch_directory = scratch;
    store_ = OpenStore(options, pool_);
  }

  void SetUp() override { Open(directory_.path()); }

  absl::Status Fill(PanelStore& panels, int count, bool retire) {
    for (int i = 0; i < count; ++i) {
      auto panel = MakePanel(pool_, kPanel, i);
      if (!panel.ok()) return panel.status();
      const auto id = panels.Put(*std::move(panel));
      if (!id.ok()) return id.status();
      if (retire) panels.Retire({&*id, 1});
    }
    return absl::OkStatus();
  }

  std::shared_ptr<PanelStore> Factor(int count) {
    const Offset bytes = count * kPanel;
    auto factor = store_->NewStores({bytes, bytes, 0, bytes}).value().factor;
    EXPECT_OK(Fill(*factor, count, /*retire=*/true));
    return factor;
  }

  static bool Sweep(PanelStore& panels, int count, bool backward = false) {
    std::vector<PanelId> order(count);
    std::iota(order.begin(), order.end(), 0);
    if (backward) std::ranges::reverse(order);
    const auto sweep = panels.BeginSweep(order);
    return std::ranges::all_of(
        order, [&](PanelId id) { return IsPanel(*sweep->Read(id).value(), kPanel, id); });
  }

  TemporaryDirectory directory_;
  MemoryPool pool_{kPoolBytes};
  std::unique_ptr<Store> store_;
};

TEST_F(Panels, AFactorThatFitsTouchesNoDisk) {
  Open(directory_.path() + "/missing");
  const auto factor = Factor(124);
  EXPECT_TRUE(Sweep(*factor, 124));
  EXPECT_TRUE(factor->resident());
  EXPECT_EQ(store_->usage().written_bytes, 0);
}

TEST_F(Panels, SweepsReadEachPanelOnceAndKeepWhatFits) {
  auto factor = Factor(400);
  EXPECT_FALSE(factor->resident());
  EXPECT_GE(factor->spilled_bytes(), 400 * kPanel - kPoolBytes);
  for (const bool backward : {false, true, false}) {
    const Offset before = store_->usage().read_bytes;
    EXPECT_TRUE(Sweep(*factor, 400, backward));
    EXPECT_LE(store_->usage().read_bytes - before, 400 * kPanel - kPoolBytes / 2);
  }
  EXPECT_TRUE(ReadTree(directory_.path()).empty());
  factor.reset();
  EXPECT_EQ(store_->usage().disk_bytes, 0);
  EXPECT_EQ(pool_.used(), 0);
}

TEST_F(Panels, ColdFactorsLeaveFirstAndComeBack) {
  const auto hot = Factor(30);
  const auto cold = Factor(60);
  EXPECT_TRUE(Sweep(*hot, 30));
  const auto newest = Factor(60);
  EXPECT_TRUE(hot->resident());
  EXPECT_FALSE(cold->resident());
  EXPECT_EQ(hot->spilled_bytes() + newest->spilled_bytes(), 0);
  EXPECT_TRUE(Sweep(*cold, 60));
  EXPECT_TRUE(cold->resident());
}

TEST_F(Panels, FrontsStayWhileRetiredPanelsCanLeave) {
  const auto stores =
      store_->NewStores({4 * kPoolBytes, 5 * kPoolBytes, 0, 5 * kPoolBytes}).value();
  ASSERT_OK(Fill(*stores.scratch, 80, /*retire=*/false));
  ASSERT_OK(Fill(*stores.factor, 400, /*retire=*/true));
  EXPECT_EQ(stores.scratch->spilled_bytes(), 0);
}

TEST_F(Panels, ScratchSpaceIsReused) {
  Open(directory_.path(), 220 * kPanel);
  const auto scratch = store_->NewStores({}).value().scratch;
  ASSERT_OK(Fill(*scratch, 200, /*retire=*/false));
  for (PanelId id = 0; id < 1000; ++id) {
    Buffer tile = scratch->Take(id).value();
    ASSERT_TRUE(IsPanel(tile, kPanel, id % 200));
    ASSERT_EQ(scratch->Put(std::move(tile)).value(), id + 200);
  }
  EXPECT_GT(scratch->spilled_bytes(), 400 * kPanel);
}

TEST_F(Panels, PinnedPanelsStay) {
  const auto factor = Factor(100);
  std::vector<engine::PanelPin> pins(100);
  for (PanelId id = 0; id < 100; ++id) pins[id] = factor->Read(id).value();
  const absl::Status refused = pool_.Allocate(kPoolBytes / 2).status();
  EXPECT_TRUE(absl::IsResourceExhausted(refused) && !FailedIo(refused)) << refused;
  pins.resize(10);
  EXPECT_OK(pool_.Allocate(kPoolBytes * 3 / 4).status());
  EXPECT_TRUE(IsPanel(*pins[9], kPanel, 9));
}

TEST_F(Panels, RefusalsNameTheSizeOrThePath) {
  const auto mentions = [](const absl::Status& status, const std::string& text) {
    return status.message().find(text) != std::string::npos;
  };
  absl::Status status = store_->NewStores({0, 9'000'000, 5'000'000, 0}).status();
  EXPECT_TRUE(absl::IsResourceExhausted(status) && mentions(status, "5000000")) << status;

  Open(directory_.path(), kMiB);
  status = store_->NewStores({8'000'000, 9'000'000, 0, 9'000'000}).status();
  EXPECT_TRUE(FailedIo(status) == IoStep::kWrite && mentions(status, "8000000")) << status;
  status = Fill(*store_->NewStores({}).value().factor, 200, /*retire=*/true);
  EXPECT_TRUE(FailedIo(status) == IoStep::kWrite && mentions(status, directory_.path())) << status;
  EXPECT_TRUE(Sweep(*Factor(100), 100));

  Open(directory_.path() + "/missing");
  status = Fill(*store_->NewStores({}).value().factor, 200, /*retire=*/true);
  EXPECT_TRUE(FailedIo(status) == IoStep::kOpen && mentions(status, "/missing: No such")) << status;
}

// Does what the engine may do to a set of panels, and compares with a plain list.
void RandomOperations(PanelStore& panels, MemoryPool& pool, int seed) {
  struct Held {
    PanelId id;
    Offset size;
    int seed;
  };
  std::mt19937 random(seed);
  std::vector<Held> model;
  for (int step = 0; step < 3000; ++step) {
    const int choice = model.size() < 100 ? 0 : random() % 8;
    if (choice < 2) {
      const Offset size = step % 20 == 0 ? 0 : random() % (step % 3 == 0 ? 600 : 3 * kPanel);
      model.push_back({panels.Put(MakePanel(pool, size, step).value()).value(), size, step});
      continue;
    }
    std::swap(model[random() % model.size()], model.back());
    const Held held = model.back();
    if (choice == 2) panels.Drop(held.id);
    if (choice == 4) panels.Retire({&held.id, 1});
    if (choice == 5) panels.Prefetch({&held.id, 1});
    if (choice == 3) {
      ASSERT_TRUE(IsPanel(panels.Take(held.id).value(), held.size, held.seed)) << "seed " << seed;
    } else if (choice > 5) {
      ASSERT_TRUE(IsPanel(*panels.Read(held.id).value(), held.size, held.seed)) << "seed " << seed;
    }
    if (choice < 4) model.pop_back();
  }
}

TEST_F(Panels, RandomOperationsFromManyThreadsMatchAModel) {
  {
    const auto factor = Factor(200);
    const auto stores = store_->NewStores({0, 2 * kPoolBytes, 0, 0}).value();
    std::vector<std::jthread> threads;
    for (int seed = 0; seed < 4; ++seed) {
      PanelStore& panels = seed % 2 == 0 ? *stores.factor : *stores.scratch;
      threads.emplace_back([this, &panels, seed] { RandomOperations(panels, pool_, seed); });
      threads.emplace_back([&, seed] { EXPECT_TRUE(Sweep(*factor, 200, seed % 2 == 0)); });
    }
  }
  EXPECT_LE(pool_.peak(), kPoolBytes);
  EXPECT_EQ(pool_.used(), 0);
  EXPECT_EQ(store_->usage().disk_bytes, 0);
}

TEST_F(Panels, ForkedChildrenWorkAndLeaveTheParentAlone) {
  store_ = OpenStore(In(directory_.path()), pool_);
  const Sample sample = {1, 20};
  ASSERT_OK(sample.Save(*store_, pool_, "kept"));
  auto factor = Factor(300);
  for (int round = 0; round < 3; ++round) {
    std::fflush(nullptr);
    const pid_t child = fork();
    if (child == 0) {
      alarm(60);
      const bool right = Sweep(*factor, 300) && Sweep(*Factor(200), 200) && !store_->persistent() &&
                         absl::IsFailedPrecondition(sample.Save(*store_, pool_, "other"));
      factor.reset();
      store_.reset();
      std::exit(right && !HasFailure() ? 0 : 1);
    }
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
    EXPECT_TRUE(Sweep(*factor, 300));
  }
  EXPECT_EQ(FilesEndingIn(directory_.path(), ".panels").size(), 2);
  EXPECT_OK(sample.Check(*store_));
  EXPECT_TRUE(absl::IsFailedPrecondition(Store::Open(In(directory_.path()), &pool_).status()));
}

TEST(RealFileSystem, FallsBackWhereDirectTransfersAreRefused) {
  const TemporaryDirectory directory;
  const auto file =
      FileSystem::Real().Open(directory.path(), OpenMode::kAnonymous, Caching::kDirect).value();
  std::string text = "no block size divides this";
  ASSERT_OK(file->WriteBytes(3, std::as_bytes(std::span(text))));
  ASSERT_OK(file->ReadBytes(6, std::as_writable_bytes(std::span(text).first(5))));
  EXPECT_EQ(text.substr(0, 5), "block");
  EXPECT_TRUE(absl::IsDataLoss(file->ReadBytes(4, std::as_writable_bytes(std::span(text)))));
}

}  // namespace
}  // namespace factord::storage
