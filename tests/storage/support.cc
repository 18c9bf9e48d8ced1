#include "tests/storage/support.h"

#include <complex>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "engine/base/status_macros.h"
#include "engine/matrix/input.h"
#include "storage/encoding.h"

namespace factord::storage {
namespace {

namespace fs = std::filesystem;
using Value = std::complex<float>;

std::byte ByteAt(Offset position, int seed) {
  return static_cast<std::byte>(position * 131 + (position >> 8) + (seed >> position % 3 * 8));
}

Offset PanelSize(engine::PanelId id) { return id * 2731 % (8 * kKiB); }
constexpr engine::PanelId kDroppedPanel = 1;

// Hermitian: a diagonal and a full first column, given with base 1.
struct Arrow {
  Arrow(int n, int seed) {
    for (int i = 1; i <= n; ++i) Add(i, 1, Value(i + seed, i - 1));
    for (int i = 2; i <= n; ++i) Add(i, i, Value(seed, 0));
  }
  void Add(int row, int column, Value value) {
    rows.push_back(row);
    columns.push_back(column);
    values.push_back(value);
  }
  std::vector<int> rows, columns;
  std::vector<Value> values;
};

// No option is at its default.
Recipe Options(int seed) {
  return {nullptr,
          {engine::OrderingMethod::kGiven, {2, 0, 1}, engine::MatchingMode::kOff, seed, 7},
          {true, engine::Pivoting::kStatic, 0.25, 1e-300, 1e-8, engine::Scaling::kOff,
           engine::TileKernels::kNative}};
}

}  // namespace

TemporaryDirectory::TemporaryDirectory() : path_(testing::TempDir() + "factord-test-XXXXXX") {
  EXPECT_NE(mkdtemp(path_.data()), nullptr);
}

TemporaryDirectory::~TemporaryDirectory() { fs::remove_all(path_); }

std::string ReadWholeFile(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

void WriteWholeFile(const std::string& path, const std::string& bytes) {
  fs::create_directories(fs::path(path).parent_path());
  std::ofstream(path, std::ios::binary) << bytes;
}

std::vector<std::string> FilesEndingIn(const std::string& directory, const std::string& ending) {
  std::vector<std::string> paths;
  for (const auto& entry : fs::recursive_directory_iterator(directory)) {
    const std::string path = entry.path();
    if (entry.is_regular_file() && path.ends_with(ending)) paths.push_back(path);
  }
  return paths;
}

FileTree ReadTree(const std::string& directory) {
  FileTree tree;
  for (const std::string& path : FilesEndingIn(directory, "")) {
    tree[path.substr(directory.size())] = ReadWholeFile(path);
  }
  return tree;
}

void WriteTree(const std::string& directory, const FileTree& tree) {
  for (const auto& [path, bytes] : tree) WriteWholeFile(directory + path, bytes);
}

void FlipBit(const std::string& path, Offset position) {
  std::string bytes = ReadWholeFile(path);
  bytes.at(position) ^= 4;
  WriteWholeFile(path, bytes);
}

StoreOptions In(const std::string& directory, Offset disk_limit) {
  StoreOptions options;
  options.directory = directory;
  options.disk_limit = disk_limit;
  return options;
}

std::unique_ptr<Store> OpenStore(const StoreOptions& options, engine::MemoryPool& memory) {
  return Store::Open(options, &memory).value();
}

std::string ArchiveOf(const Contents& contents) {
  std::string bytes;
  EXPECT_OK(WriteArchive(contents, [&](std::span<const std::byte> piece) {
    bytes.append(AsText(piece));
    return absl::OkStatus();
  }));
  return bytes;
}

ByteSource SourceOf(std::string_view bytes) {
  return [bytes](std::span<std::byte> room) mutable {
    const size_t count =
        bytes.copy(reinterpret_cast<char*>(room.data()), std::min<size_t>(room.size(), 999));
    bytes.remove_prefix(count);
    return count;
  };
}

absl::StatusOr<engine::Buffer> MakePanel(engine::MemoryPool& memory, Offset size, int seed) {
  FACTORD_ASSIGN_OR_RETURN(engine::Buffer panel, memory.Allocate(size));
  for (Offset i = 0; i < size; ++i) panel.data()[i] = ByteAt(i, seed);
  return panel;
}

bool IsPanel(const engine::Buffer& panel, Offset size, int seed) {
  if (panel.size() != size) return false;
  for (Offset i = 0; i < size; ++i) {
    if (panel.data()[i] != ByteAt(i, seed)) return false;
  }
  return true;
}

absl::StatusOr<Contents> Sample::Make(Store& store, engine::MemoryPool& memory) const {
  engine::Context context;
  context.memory = &memory;
  const int n = 40 * panels;
  const Arrow arrow(n, seed);
  FACTORD_ASSIGN_OR_RETURN(const auto map,
                           engine::InputMap::Create({n, engine::Layout::kTriplets, 1, 4, true,
                                                     std::as_bytes(std::span(arrow.rows)),
                                                     std::as_bytes(std::span(arrow.columns))},
                                                    context));
  Contents contents = {Options(seed), {"analysis " + id().key, "factor " + id().key, {}}, "note"};
  FACTORD_ASSIGN_OR_RETURN(
      contents.recipe.matrix,
      map.Gather(std::as_bytes(std::span(arrow.values)), engine::ScalarType::kComplexFloat,
                 engine::Symmetry::kHermitian, context));
  const Offset bytes = 4 * kKiB * panels;
  FACTORD_ASSIGN_OR_RETURN(const auto stores, store.NewStores({bytes, bytes, 0, bytes}));
  for (int i = 0; i < panels; ++i) {
    FACTORD_ASSIGN_OR_RETURN(engine::Buffer panel, MakePanel(memory, PanelSize(i), seed + i));
    FACTORD_ASSIGN_OR_RETURN(const engine::PanelId id, stores.factor->Put(std::move(panel)));
    if (id == kDroppedPanel) stores.factor->Drop(id);
    stores.factor->Retire({&id, 1});
  }
  contents.images.panels = stores.factor;
  return contents;
}

absl::Status Sample::Save(Store& store, engine::MemoryPool& memory, std::string_view name) const {
  FACTORD_ASSIGN_OR_RETURN(const Contents contents, Make(store, memory));
  return store.Save(id(), contents, name);
}

void Sample::ExpectRecipe(const Recipe& recipe) const {
  EXPECT_TRUE(recipe.analysis_options == Options(seed).analysis_options);
  EXPECT_TRUE(recipe.factor_options == Options(seed).factor_options);
  Arrow arrow(40 * panels, seed);
  for (int& row : arrow.rows) --row;
  const engine::Matrix& matrix = *recipe.matrix;
  ASSERT_EQ(matrix.scalar, engine::ScalarType::kComplexFloat);
  EXPECT_EQ(matrix.symmetry, engine::Symmetry::kHermitian);
  EXPECT_EQ(matrix.pattern->base, 1);
  EXPECT_EQ(matrix.pattern->column_start.at(1), 40 * panels);
  EXPECT_TRUE(matrix.pattern->row == arrow.rows);
  EXPECT_TRUE(std::ranges::equal(matrix.Values<Value>(), arrow.values));
}

absl::Status Sample::CheckImages(const Images& images) const {
  EXPECT_EQ(images.analysis, "analysis " + id().key);
  EXPECT_EQ(images.factor, "factor " + id().key);
  std::vector<engine::PanelId> order;
  for (int i = 0; i < panels; ++i) {
    if (i != kDroppedPanel) order.push_back(i);
  }
  const auto sweep = images.panels->BeginSweep(order);
  for (const engine::PanelId id : order) {
    FACTORD_ASSIGN_OR_RETURN(const engine::PanelPin panel, sweep->Read(id));
    EXPECT_TRUE(IsPanel(*panel, PanelSize(id), seed + id)) << "panel " << id;
  }
  return absl::OkStatus();
}

absl::Status Sample::Check(Store& store) const {
  {
    FACTORD_ASSIGN_OR_RETURN(const Recipe recipe, store.LoadRecipe(id()));
    ExpectRecipe(recipe);
  }
  FACTORD_ASSIGN_OR_RETURN(const Images images, store.LoadImages(id()));
  return CheckImages(images);
}

}  // namespace factord::storage
