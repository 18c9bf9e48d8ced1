// Entries: names, eviction, damage and the guards on opening.
#include <sys/stat.h>
#include <unistd.h>

#include <thread>

#include "tests/storage/support.h"

namespace factord::storage {
namespace {

using engine::MemoryPool;
using Strings = std::vector<std::string>;

class Entries : public testing::Test {
 protected:
  void SetUp() override { Reopen(); }

  void Reopen(Offset disk_limit = MemoryPool::kUnlimited) {
    store_.reset();
    StoreOptions options = In(path(), disk_limit);
    options.release_idle_factor = [this] { return std::exchange(idle_, {}).panels != nullptr; };
    store_ = OpenStore(options, pool_);
  }

  std::string path() const { return directory_.path() + "/new/store"; }
  absl::Status Save(const Sample& sample, const char* name = "") {
    return sample.Save(*store_, pool_, name);
  }
  bool Has(const Sample& sample) { return store_->Find(sample.id()).ok(); }
  Verification Verify(const Sample& sample) { return store_->Verify(sample.id(), {}).value(); }
  absl::Status OpenAgain() { return Store::Open(In(path()), &pool_).status(); }

  TemporaryDirectory directory_;
  MemoryPool pool_{2 * kMiB};
  std::unique_ptr<Store> store_;
  Images idle_;
};

TEST_F(Entries, ComeBackLazilyAfterARestart) {
  const Sample small = {1, 3}, medium = {2, 30}, spilled = {3, 300};
  ASSERT_OK(Save(small, "small"));
  EXPECT_TRUE(FilesEndingIn(path() + "/extents", "").empty());
  ASSERT_OK(Save(medium));
  {
    const Contents contents = spilled.Make(*store_, pool_).value();
    const Offset before = store_->usage().written_bytes;
    ASSERT_OK(pool_.Allocate(kMiB / 2).status());
    ASSERT_GT(contents.images.panels->spilled_bytes(), 0);
    ASSERT_OK(store_->Save(spilled.id(), contents, "spilled"));
    EXPECT_LT(store_->usage().written_bytes - before, 300 * 4600);
  }
  const StoreUsage usage = store_->usage();
  Reopen();
  EXPECT_EQ(store_->usage().disk_bytes, usage.disk_bytes);
  EXPECT_EQ(store_->usage().named_bytes, usage.named_bytes);
  EXPECT_EQ(store_->usage().entries, 3);
  EXPECT_EQ(store_->FindName("", "spilled").value().annotation, "note");
  EXPECT_FALSE(store_->LoadImages(spilled.id()).value().panels->resident());
  EXPECT_EQ(store_->usage().read_bytes, 0);
  for (const Sample& sample : {small, medium, spilled}) EXPECT_OK(sample.Check(*store_));

  struct stat facts;
  ASSERT_EQ(stat(path().c_str(), &facts), 0);
  EXPECT_EQ(facts.st_mode & 0077, 0);
}

TEST_F(Entries, AnAnalysisHasNeitherMatrixNorPanels) {
  const EntryId id = {"", EntryKind::kAnalysis, "key"};
  ASSERT_OK(store_->Save(id, {{}, {std::string(100'000, 'x'), "", nullptr}, ""}, ""));
  Reopen();
  const Images images = store_->LoadImages(id).value();
  EXPECT_EQ(images.analysis, std::string(100'000, 'x'));
  EXPECT_EQ(images.panels, nullptr);
  EXPECT_EQ(store_->LoadRecipe(id).value().matrix, nullptr);
  EXPECT_TRUE(absl::IsNotFound(store_->Find({"", EntryKind::kFactor, "key"}).status()));
}

TEST_F(Entries, NamesMoveAndTheLastTakesItsEntryAlong) {
  const Sample first = {1, 20}, second = {2, 20};
  const std::string odd("../\0/x", 6);
  ASSERT_OK(Save(first, "a"));
  ASSERT_OK(store_->Name(first.id(), odd));
  ASSERT_OK(Save(second, "a"));
  ASSERT_OK(Save(first));
  EXPECT_EQ(store_->Find(first.id()).value().names, Strings{odd});
  ASSERT_OK(store_->Name(second.id(), "b"));
  ASSERT_OK(store_->RemoveName("", "a"));
  EXPECT_EQ(store_->FindName("", "b").value().names, Strings{"b"});
  EXPECT_TRUE(absl::IsNotFound(store_->RemoveName("", "a")));
  ASSERT_OK(store_->RemoveName("", "b"));
  ASSERT_OK(store_->Remove(first.id()));
  EXPECT_TRUE(absl::IsNotFound(store_->FindName("", odd).status()));
  EXPECT_TRUE(store_->List(std::nullopt).value().empty());
  EXPECT_TRUE(FilesEndingIn(path() + "/extents", "").empty());
  EXPECT_EQ(store_->usage().disk_bytes + store_->usage().named_bytes, 0);
}

TEST_F(Entries, TenantsShareNeitherNamesNorFiles) {
  const Sample sample = {1, 20};
  {
    const Contents contents = sample.Make(*store_, pool_).value();
    ASSERT_OK(store_->Save({"a", EntryKind::kFactor, "k"}, contents, "bc"));
    ASSERT_OK(store_->Save({"ab", EntryKind::kFactor, "k"}, contents, "c"));
  }
  EXPECT_EQ(store_->List("a").value().size(), 1);
  EXPECT_EQ(store_->List(std::nullopt).value().size(), 2);
  EXPECT_TRUE(absl::IsNotFound(store_->FindName("a", "c").status()));
  ASSERT_OK(store_->RemoveName("a", "bc"));
  Reopen();
  EXPECT_OK(sample.CheckImages(store_->LoadImages(store_->FindName("ab", "c")->id).value()));
}

TEST_F(Entries, ALoadedFactorOutlivesItsEntryAndCanBeSavedAgain) {
  const Sample sample = {1, 20};
  ASSERT_OK(Save(sample, "a"));
  {
    const Contents contents = {store_->LoadRecipe(sample.id()).value(),
                               store_->LoadImages(sample.id()).value(), ""};
    ASSERT_OK(store_->RemoveName("", "a"));
    EXPECT_OK(sample.CheckImages(contents.images));
    ASSERT_OK(store_->Save(sample.id(), contents, "b"));
  }
  Reopen();
  EXPECT_OK(sample.Check(*store_));
}

TEST_F(Entries, TheDiskLimitEvictsTheOldestUnnamed) {
  const Sample named = {0, 40}, used = {1, 40}, unused = {2, 40};
  ASSERT_OK(Save(named, "a"));
  const Offset each = store_->usage().disk_bytes;
  ASSERT_OK(Save(used));
  ASSERT_OK(Save(unused));
  store_->Touch(used.id());
  Reopen(3 * each + each / 2);
  ASSERT_OK(Save({3, 40}));
  EXPECT_TRUE(Has(named) && Has(used) && !Has(unused));

  const absl::Status refused = Save({4, 120}, "b");
  EXPECT_TRUE(absl::IsResourceExhausted(refused) && FailedIo(refused)) << refused;
  EXPECT_EQ(store_->usage().entries, 3) << "a hopeless request evicts nothing";
  Reopen(1);
  EXPECT_EQ(store_->usage().entries, 1);
  EXPECT_OK(named.Check(*store_));
}

TEST_F(Entries, LoadedFactorsGiveUpTheirDiskIfTheyCan) {
  const Sample resident = {0, 40}, absent = {1, 40};
  ASSERT_OK(Save(resident));
  ASSERT_OK(Save(absent));
  Reopen(store_->usage().disk_bytes * 5 / 4);
  idle_ = store_->LoadImages(absent.id()).value();
  const Images held = store_->LoadImages(resident.id()).value();
  ASSERT_OK(resident.CheckImages(held));

  ASSERT_OK(Save({2, 40}, "a"));
  EXPECT_TRUE(!Has(resident) && Has(absent));
  EXPECT_TRUE(absl::IsResourceExhausted(Save({3, 40})));
  ASSERT_OK(Save({3, 40}, "b"));
  EXPECT_EQ(idle_.panels, nullptr);
  EXPECT_OK(resident.CheckImages(held));
}

TEST_F(Entries, EveryDamagedByteIsFoundAndBlamedOnItsPart) {
  const Sample sample = {1, 30};
  ASSERT_OK(Save(sample, "a"));
  for (const std::string ending : {".panels", ".parts"}) {
    const std::string file = FilesEndingIn(path(), ending).at(0);
    const Offset size = std::ssize(ReadWholeFile(file));
    for (Offset position = size - 1; position >= 0; position -= 1 + position / 9) {
      FlipBit(file, position);
      const Verification found = Verify(sample);
      ASSERT_NE(found.recipe.ok(), found.images.ok()) << file << " at " << position;
      EXPECT_EQ(store_->LoadRecipe(sample.id()).status(), found.recipe);
      EXPECT_TRUE(found.recipe.ok() || ending == ".parts");
      const absl::Status loaded = sample.Check(*store_);
      EXPECT_TRUE(absl::IsDataLoss(loaded) && loaded.message().find(file) == 0) << loaded;
      FlipBit(file, position);
    }
  }
  EXPECT_TRUE(Verify(sample).recipe.ok() && Verify(sample).images.ok());
}

TEST_F(Entries, LostPanelsAreReplacedUnderTheSameName) {
  const Sample sample = {1, 30};
  ASSERT_OK(Save(sample, "a"));
  const std::string panels = FilesEndingIn(path(), ".panels").at(0);
  ASSERT_EQ(truncate(panels.c_str(), 50'000), 0);
  EXPECT_TRUE(absl::IsDataLoss(sample.Check(*store_)));
  ASSERT_EQ(unlink(panels.c_str()), 0);
  EXPECT_TRUE(absl::IsDataLoss(Verify(sample).images));
  Reopen();
  EXPECT_TRUE(absl::IsDataLoss(store_->LoadImages(sample.id()).status()));
  sample.ExpectRecipe(store_->LoadRecipe(sample.id()).value());
  ASSERT_OK(Save(sample));
  EXPECT_EQ(store_->Find(sample.id()).value().names, Strings{"a"});
  EXPECT_OK(sample.Check(*store_));
}

TEST_F(Entries, ADamagedLogDoesNotTakeANameBackInTime) {
  ASSERT_OK(Save({1, 3}, "a"));
  ASSERT_OK(Save({2, 3}, "a"));
  const TemporaryDirectory copy;
  WriteTree(copy.path(), ReadTree(path()));
  const std::string log = FilesEndingIn(copy.path(), ".log").at(0);
  FlipBit(log, std::ssize(ReadWholeFile(log)) - 100);
  for (int attempt = 0; attempt < 2; ++attempt) {
    EXPECT_TRUE(absl::IsDataLoss(Store::Open(In(copy.path()), &pool_).status()));
  }
  ASSERT_EQ(unlink((copy.path() + "/COMMITS").c_str()), 0);
  EXPECT_EQ(OpenStore(In(copy.path()), pool_)->FindName("", "a").value().id.key, "key 1");
}

TEST_F(Entries, ADamagedCatalogCostsNoDataFile) {
  const Sample sample = {1, 30};
  ASSERT_OK(Save(sample, "a"));
  store_.reset();
  const FileTree sound = ReadTree(path());
  for (const auto& [file, bytes] : sound) {
    if (!file.starts_with("/catalog/") || bytes.empty()) continue;
    for (const size_t position : {size_t{0}, bytes.size() / 2, bytes.size() - 1, bytes.size()}) {
      SCOPED_TRACE(testing::Message() << file << " at " << position);
      FileTree damaged = sound;
      if (position < bytes.size()) {
        damaged[file][position] ^= 4;
      } else {
        damaged.erase(file);
      }
      const TemporaryDirectory copy;
      WriteTree(copy.path(), damaged);
      const auto store = Store::Open(In(copy.path()), &pool_);
      const absl::Status status = store.ok() ? sample.Check(**store) : store.status();
      EXPECT_FALSE(absl::IsNotFound(status)) << status;
      EXPECT_EQ(ReadTree(copy.path() + "/extents").size(), 2);
    }
  }
}

TEST_F(Entries, ABusyNewerOrForeignDirectoryIsRefusedUntouched) {
  ASSERT_OK(Save({1, 30}, "a"));
  const auto refused_with = [&](const std::string& text) {
    const FileTree before = ReadTree(path());
    const absl::Status status = OpenAgain();
    EXPECT_TRUE(absl::IsFailedPrecondition(status)) << status;
    EXPECT_NE(status.message().find(text), std::string::npos) << status;
    EXPECT_TRUE(ReadTree(path()) == before);
  };
  refused_with("in use by another process");
  store_.reset();
  WriteWholeFile(path() + "/extents/00000000000000ff.panels", "leftover");
  WriteWholeFile(path() + "/extents/notes.txt", "not ours");
  WriteWholeFile(path() + "/FORMAT", "factord store format 2\n");
  refused_with("format 2");
  unlink((path() + "/FORMAT").c_str());
  refused_with("no FORMAT");
  WriteWholeFile(path() + "/FORMAT", "factord store format 1\n");
  EXPECT_OK(OpenAgain());
  EXPECT_EQ(ReadTree(path() + "/extents").size(), 3);
  EXPECT_EQ(FailedIo(Store::Open(In(path() + "/FORMAT/x"), &pool_).status()), IoStep::kOpen);
}

TEST_F(Entries, WithoutADirectoryNothingIsFoundOrSaved) {
  store_ = OpenStore({}, pool_);
  EXPECT_FALSE(store_->persistent());
  EXPECT_TRUE(absl::IsFailedPrecondition(Save({1, 3}, "a")));
  EXPECT_TRUE(absl::IsNotFound(store_->FindName("", "a").status()));
  EXPECT_TRUE(store_->List("").value().empty());
}

TEST_F(Entries, ThreadsSaveLoadAndEvictAtOnce) {
  Reopen(3 * kMiB);
  const auto work = [&](int thread) {
    const std::string name = std::to_string(thread);
    for (int round = 0; round < 12; ++round) {
      const Sample sample = {100 * thread + round, 3 + round * 5};
      ASSERT_OK(Save(sample, name.c_str()));
      ASSERT_OK(sample.Check(*store_));
    }
  };
  { std::jthread a(work, 1), b(work, 2), c(work, 3), d(work, 4); }
  EXPECT_GT(store_->usage().evictions, 0);
  EXPECT_LE(store_->usage().disk_bytes, 3 * kMiB);
}

}  // namespace
}  // namespace factord::storage
