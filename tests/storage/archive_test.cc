#include "storage/archive.h"

#include <algorithm>
#include <cstring>
#include <random>

#include "storage/encoding.h"
#include "tests/storage/support.h"

namespace factord::storage {
namespace {

class Archive : public testing::Test {
 protected:
  std::string Export(const Sample& sample) {
    return ArchiveOf(sample.Make(*store_, pool_).value());
  }

  absl::StatusOr<Contents> Import(std::string_view bytes, Trust trust) {
    engine::Context context;
    context.memory = &pool_;
    context.stores = store_.get();
    return ReadArchive(SourceOf(bytes), trust, context);
  }

  TemporaryDirectory directory_;
  engine::MemoryPool pool_{2 * kMiB};
  std::unique_ptr<Store> store_ = OpenStore(In(directory_.path()), pool_);
};

// Makes the checksums right again, as a forger would. Follows docs/store-format.md.
void Reseal(std::string& bytes) {
  std::uint64_t seal = 1;
  std::uint64_t frame[5];
  for (size_t at = 24; at + sizeof(frame) <= bytes.size(); at += sizeof(frame) + frame[2]) {
    std::memcpy(frame, &bytes[at], sizeof(frame));
    frame[3] = Checksum(AsBytes(std::string_view(bytes).substr(at + sizeof(frame), frame[2])));
    seal = frame[4] = Checksum(std::as_bytes(std::span(frame, 4)), seal);
    std::memcpy(&bytes[at], frame, sizeof(frame));
    if (frame[2] > bytes.size()) break;
  }
}

TEST_F(Archive, CarriesAFactorThatIsPartlyOnDisk) {
  // The panels and the matrix do not fit in the pool together.
  const Sample sample = {5, 420};
  const std::string bytes = Export(sample);
  EXPECT_GT(store_->usage().written_bytes, 0);
  {
    const Contents contents = Import(bytes, Trust::kEverything).value();
    EXPECT_EQ(contents.annotation, "note");
    ASSERT_OK(store_->Save(sample.id(), contents, "imported"));
  }
  EXPECT_OK(sample.Check(*store_));
  const Contents contents = Import(bytes, Trust::kRecipeOnly).value();
  sample.ExpectRecipe(contents.recipe);
  EXPECT_TRUE(contents.images.factor.empty() && contents.images.panels == nullptr);
}

TEST_F(Archive, EveryCutAndEveryDamagedByteIsRefused) {
  const std::string sound = Export({5, 3});
  for (size_t position = 0; position < sound.size(); position += position < 2000 ? 1 : 13) {
    const Trust trust = position % 2 == 0 ? Trust::kRecipeOnly : Trust::kEverything;
    const auto code = [&](size_t header) {
      return position < header ? absl::StatusCode::kInvalidArgument : absl::StatusCode::kDataLoss;
    };
    std::string damaged = sound;
    damaged[position] ^= 2;
    ASSERT_EQ(Import(damaged, trust).status().code(), code(24)) << position;
    ASSERT_EQ(Import(sound.substr(0, position), trust).status().code(), code(16)) << position;
  }
  EXPECT_TRUE(absl::IsDataLoss(Import(sound + "x", Trust::kRecipeOnly).status()));
}

TEST_F(Archive, ForgedBytesGiveAnErrorOrAValidMatrix) {
  const std::string sound = Export({5, 1});
  std::string resealed = sound;
  Reseal(resealed);
  ASSERT_EQ(resealed, sound);
  std::mt19937 random(1);
  int accepted = 0;
  for (int round = 0; round < 5000; ++round) {
    std::string forged = sound;
    for (int i = 0; i <= round % 3; ++i) forged[24 + random() % (sound.size() - 24)] = random();
    Reseal(forged);
    const absl::StatusOr<Contents> contents = Import(forged, Trust::kRecipeOnly);
    if (!contents.ok()) continue;
    ++accepted;
    const engine::Pattern& pattern = *contents->recipe.matrix->pattern;
    ASSERT_TRUE(std::ranges::is_sorted(pattern.column_start)) << "round " << round;
    ASSERT_EQ(pattern.column_start.at(pattern.n), pattern.entries()) << "round " << round;
    ASSERT_TRUE(std::ranges::all_of(pattern.row, [&](int i) { return i >= 0 && i < pattern.n; }));
  }
  EXPECT_GT(accepted, 100);
  EXPECT_LT(accepted, 4000);
}

}  // namespace
}  // namespace factord::storage
