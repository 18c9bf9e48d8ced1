#include "engine/factor/image.h"

#include <algorithm>
#include <complex>
#include <utility>
#include <vector>

#include "engine/base/guarded.h"
#include "engine/base/status_macros.h"
#include "engine/factor/added_options.h"
#include "engine/factor/checked_factor.h"
#include "engine/numeric/archive.h"
#include "engine/numeric/spread.h"

namespace factord::engine {

static void Fields(auto& archive, Is<AnalysisOptions> auto& o) {
  archive(o.ordering, o.given_order, o.matching, o.nemin, o.tile_size);
}
static void Fields(auto& archive, Is<FactorOptions> auto& o) {
  archive(o.positive_definite, o.pivoting, o.threshold, o.small, o.perturbation, o.scaling,
          o.tile_kernels);
}
static void Fields(auto& archive, Is<FactorInfo> auto& i) {
  archive(i.rank, i.has_inertia, i.inertia.positive, i.inertia.negative, i.inertia.zero,
          i.singular_row, i.delayed_pivots, i.two_by_two_pivots, i.perturbed_pivots, i.entries,
          i.flops, i.factor_bytes);
}
static void Fields(auto& archive, Is<Scales> auto& s) { archive(s.rows, s.columns); }
// What a solve needs of it.
static void Fields(auto& archive, Is<ColumnPlan> auto& p) {
  archive(p.row_position, p.column_position, p.entry_row, p.entry_column);
}
static void Fields(auto& archive, Is<FactoredMatrix> auto& f) {
  archive(f.scales, f.plan, f.largest_entry, f.null_pivots, f.numeric.tally.entries,
          f.numeric.tally.small, f.numeric.directory);
}

namespace {

// Raise kTreeLayout when the fields of an analysis's image change. Raise kFactorLayout when those
// of a factor's do, or the layout of panels, or the tiling or task tree that a tree gives.
constexpr std::uint32_t kTreeLayout = 1;
constexpr std::uint32_t kFactorLayout = 1;
// Added to either where the options include any that the first release lacked, so that it refuses
// such images and no others. The added options then follow the layout's number.
constexpr std::uint32_t kWithAddedOptions = 1 << 16;
// Added to a factor's where its panels lie on several ranks. SpreadPanels::Image then comes last.
constexpr std::uint32_t kSpreadOverRanks = 1 << 17;

void WriteLayout(ImageWriter& writer, std::uint32_t layout, const auto& options) {
  if (!UsesAddedOptions(options)) return writer(layout);
  writer(layout + kWithAddedOptions, EncodeAddedOptions(options));
}

void Write(ImageWriter& writer, const Analysis& analysis) {
  WriteLayout(writer, kTreeLayout, analysis.options);
  writer(analysis.options, analysis.tree, analysis.values_fingerprint);
}

void Write(ImageWriter& writer, const Factor& factor) {
  const auto& checked = dynamic_cast<const CheckedFactor&>(factor);
  const SpreadPanels* const spread = SpreadOf(checked.factored().numeric);
  WriteLayout(writer, kFactorLayout + (spread != nullptr ? kSpreadOverRanks : 0),
              checked.options());
  writer(checked.options(), checked.info(), checked.examined(), checked.factored());
  if (checked.options().small_pivots.limit > 0) {
    const FactorInfo& info = checked.info();
    writer(info.small_pivots, info.small_pivot_column, info.small_pivot_value.real(),
           info.small_pivot_value.imag());
  }
  if (spread != nullptr) writer(spread->Image());
}

Offset SizeOf(const auto& subject) {
  ImageWriter counter;
  Write(counter, subject);
  return counter.size();
}

std::string ImageOf(const auto& subject) {
  std::string image;
  image.reserve(SizeOf(subject));
  ImageWriter writer(&image);
  Write(writer, subject);
  return image;
}

// Returns whether the factor is spread.
absl::StatusOr<bool> ReadLayout(ImageReader& reader, std::uint32_t layout, auto& options) {
  std::uint32_t found = layout;
  reader(found);
  const bool spread = (found & kSpreadOverRanks) != 0;
  found &= ~kSpreadOverRanks;
  if (found == layout + kWithAddedOptions) {
    std::string added;
    reader(added);
    if (DecodeAddedOptions(added, options).ok()) found = layout;
  }
  if (found == layout) return spread;
  return absl::UnimplementedError("it was stored in another release's layout");
}

bool Plausible(const FactoredMatrix& factored) {
  const PanelDirectory& directory = factored.numeric.directory;
  const TaskTree& tasks = factored.analysis->tasks;
  if (factored.scales == nullptr || std::ssize(factored.scales->rows) != factored.size())
    return false;
  if (factored.plan != nullptr) {
    return factored.plan->size() == factored.size() && directory.blocks.size() == 1;
  }
  return std::ssize(directory.panels) == tasks.panels &&
         directory.blocks.size() == tasks.tasks.size();
}

void ReadSmallPivots(ImageReader& reader, FactorInfo& info) {
  double real = 0;
  double imaginary = 0;
  reader(info.small_pivots, info.small_pivot_column, real, imaginary);
  info.small_pivot_value = {real, imaginary};
}

Index LargestFront(const Analysis& analysis, const PanelDirectory& directory) {
  Index largest = 0;
  for (const Task& task : analysis.tasks.tasks) {
    const PanelEntry* panel = directory.panels.data() + task.first_panel;
    for (Index front = task.first_front; front < task.end_front; ++front) {
      const Tiling tiling = analysis.TilingOf(front);
      for (Index k = 0; k < (task.tiled ? tiling.panels() : 1); ++k) {
        const Index done = task.tiled ? tiling.Start(k + 1) : tiling.pivots();
        largest = std::max(largest, (panel++)->shape.head() + tiling.rows() - done);
      }
    }
  }
  return largest;
}

}  // namespace

bool HasImage(const Factor& factor) {
  return dynamic_cast<const CheckedFactor*>(&factor) != nullptr && !factor.info().altered;
}

Offset ImageBytes(const Analysis& analysis) { return SizeOf(analysis); }
Offset ImageBytes(const Factor& factor) { return SizeOf(factor) + SizeOf(*factor.analysis()); }

std::string SaveAnalysis(const Analysis& analysis) { return ImageOf(analysis); }
std::string SaveFactor(const Factor& factor) { return ImageOf(factor); }

absl::StatusOr<std::shared_ptr<const Analysis>> LoadAnalysis(std::string_view image,
                                                             std::shared_ptr<const Pattern> pattern,
                                                             const Context& context) {
  return Guarded([&]() -> absl::StatusOr<std::shared_ptr<const Analysis>> {
    ImageReader reader(image);
    AnalysisOptions options;
    FACTORD_RETURN_IF_ERROR(ReadLayout(reader, kTreeLayout, options).status());
    AssemblyTree tree;
    std::uint64_t fingerprint = 0;
    reader(options, tree, fingerprint);
    FACTORD_RETURN_IF_ERROR(reader.Finish(std::ssize(tree.column_order) == pattern->n));
    FACTORD_ASSIGN_OR_RETURN(
        std::shared_ptr<Analysis> analysis,
        AnalysisFromTree(std::move(pattern), options, std::move(tree), context));
    analysis->values_fingerprint = fingerprint;
    return analysis;
  });
}

absl::StatusOr<std::shared_ptr<const Factor>> LoadFactor(std::string_view image,
                                                         std::shared_ptr<const Analysis> analysis,
                                                         std::shared_ptr<const Matrix> matrix,
                                                         std::shared_ptr<PanelStore> panels,
                                                         const Context& context) {
  return Guarded([&]() -> absl::StatusOr<std::shared_ptr<const Factor>> {
    ImageReader reader(image);
    FactorOptions options;
    FACTORD_ASSIGN_OR_RETURN(const bool spread, ReadLayout(reader, kFactorLayout, options));
    FactorInfo info;
    bool examined = false;
    FactoredMatrix factored = {.analysis = std::move(analysis), .matrix = std::move(matrix)};
    reader(options, info, examined, factored);
    if (options.small_pivots.limit > 0) ReadSmallPivots(reader, info);
    std::string parts;
    if (spread) reader(parts);
    FACTORD_RETURN_IF_ERROR(reader.Finish(Plausible(factored)));
    if (spread) {
      if (context.cluster == nullptr) return absl::DataLossError("its panels lie on several ranks");
      FACTORD_ASSIGN_OR_RETURN(panels, context.cluster->Load(parts, std::move(panels)));
    }
    if (factored.plan == nullptr) {
      info.largest_front = LargestFront(*factored.analysis, factored.numeric.directory);
    }
    factored.numeric.tally.perturbed = info.perturbed_pivots;
    factored.numeric.tally.watched.count = info.small_pivots;
    factored.numeric.store = std::move(panels);
    FACTORD_ASSIGN_OR_RETURN(factored.charge, context.memory->Reserve(std::ssize(image)));
    return CheckedFactor::Create(std::move(factored), options, info, examined, context);
  });
}

}  // namespace factord::engine
