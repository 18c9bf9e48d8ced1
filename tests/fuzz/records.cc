// Any bytes as what a store or an archive holds. The first byte chooses among a record of the
// catalog, an archive, the sections of an entry, which checksums would keep the fuzzer from, and
// the order of a stored handle's entries. A matrix that is accepted is then factored with its
// options, as an import does.

#include <algorithm>
#include <complex>
#include <cstring>

#include "engine/base/status_macros.h"
#include "engine/matrix/input.h"
#include "storage/archive.h"
#include "storage/factors.h"
#include "storage/record.h"
#include "tests/fuzz/target.h"

namespace factord::fuzz {
namespace {

using namespace storage;  // NOLINT(google-build-using-namespace)

enum Kind : char { kRecord, kArchive, kSections, kInputMap, kKinds };

constexpr Offset kMemory = 64 << 20;

bool TryRecord(std::string_view bytes) {
  const absl::StatusOr<Record> record = DecodeRecord(bytes);
  if (!record.ok()) return false;
  const std::string encoded = EncodeRecord(*record);
  const absl::StatusOr<Record> again = DecodeRecord(encoded);
  Require(again.ok() && EncodeRecord(*again) == encoded, "a record reads back as it was written");
  Require(std::ranges::all_of(Describe(record->info), [](char c) { return c >= ' ' && c <= '~'; }),
          "a name stays text");
  return true;
}

absl::StatusOr<Recipe> FromArchive(std::string_view bytes, const engine::Context& context) {
  const ByteSource source = [&](std::span<std::byte> out) {
    const size_t count = bytes.copy(reinterpret_cast<char*>(out.data()), out.size());
    bytes.remove_prefix(count);
    return count;
  };
  FACTORD_ASSIGN_OR_RETURN(Contents contents, ReadArchive(source, Trust::kRecipeOnly, context));
  return contents.recipe;
}

absl::StatusOr<Recipe> FromSections(std::string_view bytes, engine::MemoryPool& memory) {
  Decoder decoder(bytes);
  const SectionSource source = [&](Section /*section*/) -> absl::StatusOr<engine::Buffer> {
    const std::string_view section = decoder.String();
    FACTORD_ASSIGN_OR_RETURN(engine::Buffer buffer, memory.Allocate(std::ssize(section)));
    section.copy(buffer.As<char>(), section.size());
    return buffer;
  };
  return ReadRecipe(source, &memory);
}

void FactorAndSolve(const Recipe& recipe, const engine::Context& context) {
  const auto factor = RebuildFactor(recipe, context);
  if (!factor.ok()) return;
  const engine::Index n = recipe.matrix->pattern->n;
  // These bytes are finite in every scalar type.
  std::vector<std::complex<double>> sides(n + 1, {1, 1});
  const auto solved = (*factor)->Solve({sides.data(), n, sides.data(), n, 1}, {}, context);
  Require(!absl::IsInternal(solved.status()), "a factor can be solved with");
}

// A symmetric pattern of order 3, given out of order and with a duplicate.
engine::InputMap Shuffled(const engine::Context& context) {
  static constexpr std::int32_t kRows[] = {2, 0, 1, 0, 2};
  static constexpr std::int32_t kColumns[] = {2, 1, 1, 0, 2};
  return engine::InputMap::Create({.n = 3,
                                   .layout = engine::Layout::kTriplets,
                                   .symmetric = true,
                                   .outer = std::as_bytes(std::span(kRows)),
                                   .inner = std::as_bytes(std::span(kColumns))},
                                  context)
      .value();
}

bool TryInputMap(std::string_view bytes, const engine::Context& context) {
  const auto map = engine::InputMap::FromImage(bytes, Shuffled(context).pattern(), *context.memory);
  const std::vector<double> values(5, 1);
  return map.ok() && map->Gather(std::as_bytes(std::span(values)), engine::ScalarType::kDouble,
                                 engine::Symmetry::kSymmetric, context)
                         .ok();
}

// An arrow of order 6, with a zero on its diagonal unless it is to be definite.
Recipe Arrow(engine::Symmetry symmetry, bool definite, const engine::Context& context) {
  std::vector<std::int32_t> rows;
  std::vector<std::int32_t> columns;
  std::vector<double> values;
  const auto add = [&](int row, int column, double value) {
    rows.push_back(row);
    columns.push_back(column);
    values.push_back(value);
  };
  const bool symmetric = symmetry != engine::Symmetry::kGeneral;
  for (int k = 0; k < 6; ++k) {
    add(k, k, k > 0 || definite ? 8 + k : 0);
    if (k > 0) add(k, 0, 1);
    if (k > 0 && !symmetric) add(0, k, -2);
  }
  const auto map = engine::InputMap::Create({.n = 6,
                                             .layout = engine::Layout::kTriplets,
                                             .index_bytes = 4,
                                             .symmetric = symmetric,
                                             .outer = std::as_bytes(std::span(rows)),
                                             .inner = std::as_bytes(std::span(columns))},
                                            context);
  Recipe recipe;
  recipe.matrix =
      map.value()
          .Gather(std::as_bytes(std::span(values)), engine::ScalarType::kDouble, symmetry, context)
          .value();
  recipe.factor_options.positive_definite = definite;
  return recipe;
}

}  // namespace

std::vector<std::string> Seeds() {
  engine::MemoryPool memory;
  const engine::Context context = {.memory = &memory};
  std::vector<Recipe> recipes(7, Arrow(engine::Symmetry::kSymmetric, false, context));
  recipes[0] = Arrow(engine::Symmetry::kSymmetric, true, context);
  recipes[1] = recipes[2] = Arrow(engine::Symmetry::kGeneral, false, context);
  recipes[2].analysis_options.schur = {4, 1};
  recipes[3].analysis_options.ordering = engine::OrderingMethod::kGiven;
  recipes[3].analysis_options.given_order = {0, 2, 1, 3, 5, 4};
  recipes[3].factor_options.small_pivots = {1, engine::SmallPivotAction::kReplace, 2};
  recipes[4].factor_options.multilevel = {.coarse_size = 2};
  recipes[5].factor_options.mixed_precision = true;
  recipes[5].analysis_options.changing = {3};
  recipes[6].analysis_options.ordering = engine::OrderingMethod::kMetis;
  recipes[6].analysis_options.metis = {.separators = 2, .passes = 3, .imbalance = 100};
  recipes[6].factor_options.scaling = engine::Scaling::kGiven;
  recipes[6].factor_options.row_scales.assign(6, 0.5);

  Record record;
  record.info = {.id = {"tenant", EntryKind::kFactor, "key"}, .names = {"one", "two"}};
  record.sections[Section::kRows] = {512, 24, 7};
  std::vector<std::string> seeds = {char{kRecord} + EncodeRecord(record), {kArchive}};
  const auto append = [&](std::span<const std::byte> bytes) {
    seeds.back() += AsText(bytes);
    return absl::OkStatus();
  };
  Require(WriteArchive({.recipe = recipes[0]}, append).ok(), "an archive is written");
  for (const Recipe& recipe : recipes) {
    seeds.push_back({kSections});
    const auto put = [&](Section /*section*/, std::span<const std::byte> bytes) {
      PutNumber(seeds.back(), bytes.size());
      return append(bytes);
    };
    Require(WriteSections({.recipe = recipe}, put).ok(), "the sections are written");
  }
  seeds.push_back(char{kInputMap} + Shuffled(context).Image());
  return seeds;
}

bool Try(std::string_view input) {
  if (input.empty()) return false;
  const int kind = static_cast<unsigned char>(input[0]) % kKinds;
  input.remove_prefix(1);
  if (kind == kRecord) return TryRecord(input);

  static engine::MemoryPool memory(kMemory);
  Require(memory.used() == 0, "no memory is left charged");
  const engine::Context context = {.memory = &memory};
  if (kind == kInputMap) return TryInputMap(input, context);
  const absl::StatusOr<Recipe> recipe =
      kind == kArchive ? FromArchive(input, context) : FromSections(input, memory);
  if (recipe.ok() && recipe->matrix != nullptr) FactorAndSolve(*recipe, context);
  return recipe.ok();
}

}  // namespace factord::fuzz
