// Made-up entries whose every byte follows from a seed, and files to damage.
#pragma once

#include <gtest/gtest.h>

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "storage/archive.h"
#include "storage/store.h"

#define ASSERT_OK(...) ASSERT_EQ((__VA_ARGS__), absl::OkStatus())
#define EXPECT_OK(...) EXPECT_EQ((__VA_ARGS__), absl::OkStatus())

namespace factord::storage {

inline constexpr Offset kKiB = 1 << 10;
inline constexpr Offset kMiB = 1 << 20;

class TemporaryDirectory {
 public:
  TemporaryDirectory();
  TemporaryDirectory(const TemporaryDirectory&) = delete;
  ~TemporaryDirectory();
  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

// Contents by path below a directory.
using FileTree = std::map<std::string, std::string>;

std::string ReadWholeFile(const std::string& path);
void WriteWholeFile(const std::string& path, const std::string& bytes);
FileTree ReadTree(const std::string& directory);
void WriteTree(const std::string& directory, const FileTree& tree);
// The full paths of the files below `directory` whose names end so.
std::vector<std::string> FilesEndingIn(const std::string& directory, const std::string& ending);
void FlipBit(const std::string& path, Offset position);

StoreOptions In(const std::string& directory, Offset disk_limit = engine::MemoryPool::kUnlimited);
// Throws on failure.
std::unique_ptr<Store> OpenStore(const StoreOptions& options, engine::MemoryPool& memory);

std::string ArchiveOf(const Contents& contents);
// Gives `bytes`, which outlive it, in small pieces.
ByteSource SourceOf(std::string_view bytes);

absl::StatusOr<engine::Buffer> MakePanel(engine::MemoryPool& memory, Offset size, int seed);
bool IsPanel(const engine::Buffer& panel, Offset size, int seed);

// An entry with `panels` panels of up to 8 KiB, one id left out, and a matrix of order 40 `panels`.
struct Sample {
  int seed = 0;
  int panels = 0;

  EntryId id() const { return {"", EntryKind::kFactor, "key " + std::to_string(seed)}; }
  absl::StatusOr<Contents> Make(Store& store, engine::MemoryPool& memory) const;
  absl::Status Save(Store& store, engine::MemoryPool& memory, std::string_view name) const;
  // A wrong byte fails the test; errors are returned.
  void ExpectRecipe(const Recipe& recipe) const;
  absl::Status CheckImages(const Images& images) const;
  absl::Status Check(Store& store) const;
};

}  // namespace factord::storage
