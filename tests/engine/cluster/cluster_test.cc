// Factors on several ranks, against the bits of one rank and dense LAPACK.

#include <algorithm>
#include <atomic>
#include <future>
#include <numeric>

#include "engine/factor/image.h"
#include "engine/factor/sparse_solve.h"
#include "engine/matrix/input.h"
#include "engine/query/pivots.h"
#include "engine/query/selected_inverse.h"
#include "engine/update/update.h"
#include "tests/engine/cluster/twin.h"
#include "tests/engine/update/support.h"

namespace factord::engine::test {
namespace {

using SharedFactor = std::shared_ptr<const Factor>;

struct Ranks {
  explicit Ranks(const TwinOptions& options) : twin(options) { engine.context = twin.context(); }

  SharedFactor Like(const Factor& plain) const { return Must(TryLike(plain)); }
  absl::StatusOr<SharedFactor> TryLike(const Factor& plain) const {
    return Factorize(plain.analysis(), plain.matrix(), plain.options(), engine.context);
  }

  Twin twin;
  Engine engine;
};

// A grid whose weak diagonal forces delays, and its factor on one rank.
struct Grid {
  Grid(Type type, int seed, const FactorOptions& options = {.threshold = 0.1}, int side = 12)
      : random(seed),
        a(RandomGrid(type, side, 0.3, random)),
        plain(engine.Factorize(a, TinyTiles(2 + seed % 4), options)) {}

  Values Columns(size_t count) { return RandomValues(a.type, count * a.n, random); }

  void ExpectSameSolves(const Ranks& ranks, const Factor& factor, const SolveOptions& options) {
    for (const int count : {1, 3}) {
      const Values b = Columns(count);
      EXPECT_TRUE(
          SameBits(ranks.engine.Solve(factor, b, options).x, engine.Solve(*plain, b, options).x))
          << count << " columns, part " << static_cast<int>(options.part);
    }
  }

  void ExpectSame(const Ranks& ranks, const Factor& factor) {
    const auto figures = [](const FactorInfo& i) {
      return std::tuple(i.rank, i.inertia.negative, i.delayed_pivots, i.two_by_two_pivots,
                        i.perturbed_pivots, i.entries, i.flops, i.factor_bytes, i.small_pivots,
                        i.small_pivot_column, i.small_pivot_value, i.singular_row, i.largest_front);
    };
    EXPECT_EQ(figures(factor.info()), figures(plain->info()));
    ExpectSameSolves(ranks, factor, {.check = false});
    ExpectSameSolves(ranks, factor, {.operation = Operation::kTranspose, .check = false});
  }

  Engine engine;
  Random random;
  Dense a;
  SharedFactor plain;
};

class SpreadTest : public testing::TestWithParam<Type> {};
INSTANTIATE_TEST_SUITE_P(Types, SpreadTest, testing::ValuesIn(AllTypes()), TypeName);

TEST_P(SpreadTest, HasTheBitsOfOneRank) {
  for (int count = 1; count <= 5; ++count) {
    SCOPED_TRACE(count);
    Ranks ranks({.ranks = count, .threads = 1 + count % 2, .seed = count});
    Grid grid(GetParam(), count + GetParam().mtype + 8);
    const SharedFactor factor = ranks.Like(*grid.plain);
    EXPECT_EQ(factor->info().ranks, count);
    EXPECT_EQ(factor->info().delayed_pivots > 0, !GetParam().definite());
    grid.ExpectSame(ranks, *factor);
    const SolvePart part = static_cast<SolvePart>(1 + count % 4);
    grid.ExpectSameSolves(ranks, *factor, {.operation = kOperations[count % 3], .part = part});

    const Values b = grid.Columns(count == 4 ? 70 : 2);
    const Answer answer = ranks.engine.Solve(*factor, b);
    EXPECT_EQ(answer.info.verdict, Verdict::kSolved);
    EXPECT_LE(ComponentwiseError(grid.a, answer.x, b), 1.1 * GetParam().tolerance());
    if (count == 2) {
      EXPECT_LE(RelativeDistance(answer.x, ReferenceSolve(grid.a, b)),
                30 * GetParam().epsilon() * ReferenceCondition(grid.a));
    }
  }
}

TEST_P(SpreadTest, UpdatesPaths) {
  const int seed = GetParam().mtype + (GetParam().single ? 8 : 9);
  Ranks ranks({.ranks = 2 + seed % 4, .seed = seed});
  Grid grid(GetParam(), seed);
  SharedFactor factor = ranks.Like(*grid.plain);
  int spared = 0;
  for (int step = 0; step < 5; ++step) {
    const int row = step < 3 ? 0 : static_cast<int>(grid.random() % grid.a.n);
    grid.a.Set(row, row, grid.a(row, row) * 1.0625);
    const auto matrix = grid.engine.Load(grid.a);
    const FactorOptions options = factor->options();
    // Every other time, the earlier factor has another holder.
    const SharedFactor earlier = step % 2 == 0 ? factor : nullptr;
    factor = Must(Refactorize(std::move(factor), matrix, std::nullopt, options,
                              {UpdateMethod::kPaths}, ranks.engine.context));
    if (earlier != nullptr) grid.ExpectSameSolves(ranks, *earlier, {.check = false});
    grid.plain = Must(Factorize(factor->analysis(), matrix, options, grid.engine.context));
    grid.ExpectSame(ranks, *factor);
    spared += factor->info().refactored_share < 1 ? 1 : 0;
  }
  EXPECT_GE(spared, 2);
  factor = grid.plain = nullptr;
  EXPECT_TRUE(ranks.twin.OthersBecomeEmpty());
}

TEST(ClusterTest, HasTheBitsOfOneRankWithEveryOption) {
  const FactorOptions choices[] = {
      {.pivoting = Pivoting::kStatic},
      {.pivoting = Pivoting::kAggressive},
      {.pivoting = Pivoting::kPartial, .threshold = 0.5},
      {.pivoting = Pivoting::kBunchKaufman},
      {.pivoting = Pivoting::kNone},
      {.scaling = Scaling::kRuiz, .tile_kernels = TileKernels::kOpenBlas},
      {.threshold = 0.5, .small_pivots = {2, SmallPivotAction::kReplace, 3}},
      {.mixed_precision = true}};
  int seed = 0;
  for (const FactorOptions& options : choices) {
    for (const int mtype : {-2, 11}) {
      SCOPED_TRACE(++seed);
      Ranks ranks({.ranks = 2 + seed % 3, .seed = seed});
      Grid grid({mtype}, seed, options);
      const SharedFactor factor = ranks.Like(*grid.plain);
      EXPECT_EQ(factor->info().ranks, 2 + seed % 3);
      grid.ExpectSame(ranks, *factor);
    }
  }
}

// Forests, chains, dense matrices, and more ranks than tasks.
TEST(ClusterTest, HasTheBitsOfOneRankOnAnyTree) {
  const std::vector<Type> types = AllTypes();
  for (int seed = 1; seed <= 40; ++seed) {
    SCOPED_TRACE(seed);
    Ranks ranks({.ranks = 2 + seed % 8, .seed = seed});
    Grid grid(types[seed % types.size()], seed, {}, 1);
    const double per_column[] = {0.3, 1, 2, 4, 40};
    grid.a = RandomMatrix(grid.a.type, 1 + seed * 17 % 90, per_column[seed % 5], 0.4, grid.random);
    grid.plain = grid.engine.Factorize(grid.a, TinyTiles(2 + seed % 7), {.threshold = 0.3});
    grid.ExpectSame(ranks, *ranks.Like(*grid.plain));
  }
}

TEST(ClusterTest, FindsSingularAndIndefiniteMatrices) {
  Ranks ranks({.ranks = 3, .seed = 1});
  Dense a = Laplacian({2}, 10, /*grounded=*/false);
  EXPECT_EQ(ranks.engine.Factorize(a, TinyTiles(3))->info().rank, a.n - 1);
  for (int column = 0; column < a.n; column += 13) {
    a = Laplacian({2}, 10, true);
    a.Set(column, column, -4);
    const absl::Status status = ranks.engine.TryFactor(a, TinyTiles(3)).status();
    EXPECT_EQ(status, Engine().TryFactor(a, TinyTiles(3)).status());
    EXPECT_TRUE(absl::IsFailedPrecondition(status));
  }
  EXPECT_TRUE(ranks.twin.OthersBecomeEmpty());
}

TEST(ClusterTest, AnswersQueriesAndCorrectsByLowRank) {
  for (const int mtype : {2, -2, 11}) {
    Ranks ranks({.ranks = 3, .seed = 2});
    const Context& context = ranks.engine.context;
    Grid grid({mtype}, 5);
    const SharedFactor factor = ranks.Like(*grid.plain);
    const auto ask = [&](const Factor& asked, const Context& how) {
      const SelectedInverse inverse = Must(SelectInverse(asked, Selection::kDiagonal, how));
      const double* const diagonal = inverse.selected.values.As<double>();
      std::vector<double> figures(diagonal, diagonal + grid.a.n);
      figures.push_back(Must(ComputeDeterminant(asked, how)).log_magnitude);
      const Index rows[] = {3, 77};
      const double b[] = {1, 2};
      double x[2] = {};
      Must(SolveSparse(asked, {rows, rows}, {b, 2, x, 2, 1}, {}, how));
      figures.insert(figures.end(), x, x + 2);
      return figures;
    };
    EXPECT_EQ(ask(*factor, context), ask(*grid.plain, grid.engine.context));

    grid.a.Set(40, 40, grid.a(40, 40) + 0.5);
    const auto correct = [&](const SharedFactor& from, const Context& how) {
      return Must(Refactorize(from, grid.engine.Load(grid.a), std::nullopt, from->options(),
                              {UpdateMethod::kLowRank}, how));
    };
    const SharedFactor corrected = correct(factor, context);
    grid.plain = correct(grid.plain, grid.engine.context);
    EXPECT_EQ(corrected->info().update, UpdateMethod::kLowRank);
    grid.ExpectSameSolves(ranks, *corrected, {});
  }
}

// A cube's Laplacian, too large for a Dense.
std::shared_ptr<const Matrix> Cube(int side, double diagonal, bool symmetric,
                                   const Context& context) {
  std::vector<Index> rows;
  std::vector<Index> columns;
  std::vector<double> values;
  const auto add = [&](Index row, Index column, double value) {
    rows.push_back(row), columns.push_back(column), values.push_back(value);
  };
  for (Index i = 0; i < side * side * side; ++i) {
    add(i, i, diagonal);
    for (const int stride : {1, side, side * side}) {
      if (i / stride % side == 0) continue;
      add(i, i - stride, -1);
      if (!symmetric) add(i - stride, i, -0.75);
    }
  }
  const InputMap map = Must(InputMap::Create({.n = Offset{side} * side * side,
                                              .layout = Layout::kTriplets,
                                              .symmetric = symmetric,
                                              .outer = std::as_bytes(std::span(rows)),
                                              .inner = std::as_bytes(std::span(columns))},
                                             context));
  return Must(map.Gather(std::as_bytes(std::span(values)), ScalarType::kDouble,
                         symmetric ? Symmetry::kSymmetric : Symmetry::kGeneral, context));
}

SharedFactor FactorOfCube(int side, double diagonal, bool symmetric, const Context& context) {
  const auto matrix = Cube(side, diagonal, symmetric, context);
  const AnalysisOptions options = {.ordering = OrderingMethod::kMetis, .tile_size = 32};
  return Must(Factorize(Must(Analyze(matrix->pattern, matrix.get(), options, context)), matrix, {},
                        context));
}

TEST(ClusterTest, SharesWorkAndMemoryAsPredicted) {
  for (const bool symmetric : {true, false}) {
    Ranks ranks({.ranks = 4});
    const Engine alone;
    const SharedFactor plain = FactorOfCube(22, 7, symmetric, alone.context);
    const SharedFactor factor = ranks.Like(*plain);
    const std::vector<RankCounts> counts = CountsOf(*factor);
    const std::vector<RankCounts> predicted = PredictCounts(
        *plain->analysis(), ScalarType::kDouble, symmetric ? Method::kLdl : Method::kLu, 4);
    ASSERT_EQ(counts.size(), 4);
    double flops = 0;
    for (int rank = 0; rank < 4; ++rank) {
      EXPECT_EQ(counts[rank].bytes_sent, predicted[rank].bytes_sent);
      EXPECT_EQ(counts[rank].messages_sent, predicted[rank].messages_sent);
      EXPECT_EQ(counts[rank].flops, predicted[rank].flops);
      EXPECT_LT(counts[rank].flops, 0.33 * plain->info().flops);
      EXPECT_LT(counts[rank].factor_bytes, 0.33 * plain->info().factor_bytes);
      flops += counts[rank].flops;
    }
    EXPECT_EQ(flops, plain->info().flops);
    const Offset whole = ForecastShare(*plain->analysis(), ScalarType::kDouble, {}).factor_bytes;
    EXPECT_LT(
        ForecastShare(*plain->analysis(), ScalarType::kDouble, ranks.engine.context).factor_bytes,
        0.33 * whole);
    // The analysis stays where it was sent.
    const Offset first = ranks.twin.bytes();
    ranks.Like(*plain);
    EXPECT_LT(ranks.twin.bytes() - first, first - 8 * plain->matrix()->pattern->entries());
  }
}

TEST(ClusterTest, WorksOutOfCore) {
  for (const bool symmetric : {true, false}) {
    Ranks ranks({.ranks = symmetric ? 2 : 4, .threads = 2, .seed = 3, .budget = Offset{6} << 20});
    const Engine alone;
    const SharedFactor plain = FactorOfCube(24, 4.5, symmetric, alone.context);
    const SharedFactor factor = ranks.Like(*plain);
    EXPECT_GT(factor->info().spilled_bytes, 0);
    Random random(1);
    const Values b = RandomValues({11}, plain->matrix()->pattern->n, random);
    EXPECT_TRUE(SameBits(ranks.engine.Solve(*factor, b).x, alone.Solve(*plain, b).x));
  }
}

TEST(ClusterTest, KeepsToTheRanksThatPay) {
  const Grid grid({-2}, 1);
  Ranks thrifty({.ranks = 3, .cluster = {}});
  EXPECT_EQ(thrifty.Like(*grid.plain)->info().ranks, 1);
  EXPECT_EQ(thrifty.twin.messages(), 0);

  Ranks ranks({.ranks = 4});
  for (const int most : {1, 3, 2, 9}) {
    ranks.engine.context.most_ranks = most;
    EXPECT_EQ(ranks.Like(*grid.plain)->info().ranks, std::min(most, 4));
  }
  EXPECT_EQ(ranks.engine.Factorize(grid.a, {.schur = {0, 5}})->info().ranks, 1);
  EXPECT_EQ(Must(ranks.twin.coordinator().Ask(3, "well")), "well!");
  EXPECT_TRUE(absl::IsInvalidArgument(ranks.twin.coordinator().Ask(4, "").status()));
}

TEST(ClusterTest, ServesRequestsSideBySide) {
  Ranks ranks({.ranks = 3, .seed = 4});
  std::vector<std::future<void>> clients;
  for (const int mtype : {2, -2, 11, 13}) {
    clients.push_back(std::async(std::launch::async, [&ranks, mtype] {
      Grid grid({mtype}, mtype + 2);
      const SharedFactor slots[] = {ranks.Like(*grid.plain), ranks.Like(*grid.plain)};
      for (const SharedFactor& factor : slots) grid.ExpectSame(ranks, *factor);
    }));
  }
  for (std::future<void>& client : clients) client.get();
  EXPECT_TRUE(ranks.twin.OthersBecomeEmpty());
}

TEST(ClusterTest, SavesAndLoadsParts) {
  Ranks ranks({.ranks = 3, .seed = 5});
  Grid grid({11}, 2);
  SharedFactor factor = ranks.Like(*grid.plain);
  EXPECT_EQ(PartsToken(*grid.plain), "");
  const std::string token = PartsToken(*factor);
  EXPECT_EQ(token.size(), 32);
  ASSERT_TRUE(SaveParts(*factor).ok());
  const std::string image = SaveFactor(*factor);
  const std::shared_ptr<PanelStore> panels = factor->panels();
  const auto load = [&](const Context& context) {
    return LoadFactor(image, grid.plain->analysis(), grid.plain->matrix(), panels, context);
  };
  factor = Must(load(ranks.engine.context));
  // One token may stand behind two factors.
  factor = Must(load(ranks.engine.context));
  EXPECT_EQ(factor->info().ranks, 3);
  EXPECT_EQ(PartsToken(*factor), token);
  grid.ExpectSame(ranks, *factor);

  EXPECT_TRUE(absl::IsDataLoss(load(grid.engine.context).status()));
  EXPECT_TRUE(absl::IsDataLoss(load(Twin({.ranks = 2}).context()).status()));
  ranks.twin.LoseParts(2);
  EXPECT_TRUE(absl::IsDataLoss(load(ranks.engine.context).status()));
}

absl::Status FactorAndSolve(const Ranks& ranks, const Grid& grid) {
  const absl::StatusOr<SharedFactor> factor = ranks.engine.TryFactor(grid.a, TinyTiles(3));
  if (!factor.ok()) return factor.status();
  return ranks.engine.TrySolve(**factor, Values(grid.a.n, 1)).status();
}

TEST(ClusterTest, EndsOnAllRanksWhenOneLacksMemory) {
  Ranks ranks({.ranks = 3, .seed = 6});
  const Grid grid({-2}, 1, {}, 7);
  for (const int rank : {1, 2}) {
    for (int step = 0;; step += 3) {
      ranks.twin.memory(rank).FailAfter(step);
      const absl::Status status = FactorAndSolve(ranks, grid);
      ASSERT_TRUE(ranks.twin.OthersBecomeEmpty()) << step;
      ASSERT_EQ(ranks.twin.memory(0).used(), 0) << step;
      if (ranks.twin.memory(rank).failure_pending()) {
        EXPECT_TRUE(status.ok()) << status;
        break;
      }
      // Room for a message is sought twice.
      if (status.ok()) continue;
      EXPECT_TRUE(absl::IsResourceExhausted(status)) << status;
      EXPECT_EQ(status.message().substr(0, 9), "on rank " + std::to_string(rank));
    }
    ranks.twin.memory(rank).FailAfter(-1);
  }
}

TEST(ClusterTest, EndsOnAllRanksWhenCancelled) {
  Ranks ranks({.ranks = 3, .seed = 7});
  Grid grid({11}, 1, {}, 7);
  std::atomic<int> polls = 0;
  ranks.engine.context.interrupt = [&] {
    return --polls < 0 ? absl::CancelledError("enough") : absl::OkStatus();
  };
  for (int step = 0;; step += 5) {
    polls = step;
    const absl::StatusOr<SharedFactor> factor = ranks.TryLike(*grid.plain);
    if (factor.ok()) {
      polls = 1 << 30;
      grid.ExpectSame(ranks, **factor);
      break;
    }
    EXPECT_EQ(factor.status(), absl::CancelledError("enough"));
  }
  grid.plain = nullptr;
  EXPECT_TRUE(ranks.twin.OthersBecomeEmpty());
}

TEST(ClusterTest, FailsAndDoesNotHangWhenARankIsLost) {
  const Grid grid({-2}, 1, {}, 7);
  for (int message = 0;; message += 7) {
    Ranks ranks({.ranks = 3, .seed = 8});
    ranks.twin.FailAt(message);
    const absl::Status status = FactorAndSolve(ranks, grid);
    if (status.ok()) {
      EXPECT_GT(message, 50);
      break;
    }
    EXPECT_TRUE(absl::IsUnavailable(status)) << status;
    EXPECT_TRUE(absl::IsUnavailable(ranks.twin.coordinator().health()));
    EXPECT_TRUE(absl::IsUnavailable(FactorAndSolve(ranks, grid)));
    EXPECT_TRUE(ranks.twin.OthersBecomeEmpty());
  }
}

}  // namespace
}  // namespace factord::engine::test
