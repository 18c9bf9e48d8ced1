#include "engine/order/assembly_tree.h"

#include <gtest/gtest.h>
#include <metis.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>
#include <cstdlib>
#include <set>
#include <thread>
#include <tuple>

#include "engine/order/graph.h"
#include "engine/order/metis_guard.h"
#include "tests/engine/order/matrices.h"

namespace factord::engine {
namespace {

constexpr OrderingMethod kComputedMethods[] = {OrderingMethod::kAuto, OrderingMethod::kAmd,
                                               OrderingMethod::kMetis, OrderingMethod::kDissection};

AnalysisOptions With(OrderingMethod method, Index nemin = 0) {
  AnalysisOptions options;
  options.ordering = method;
  options.nemin = nemin;
  return options;
}

AnalysisOptions Given(std::vector<Index> order, Index nemin = 0) {
  AnalysisOptions options = With(OrderingMethod::kGiven, nemin);
  options.given_order = std::move(order);
  return options;
}

AssemblyTree Analyze(const Matrix& matrix, const AnalysisOptions& options, int threads = 1) {
  return BuildAssemblyTree(*matrix.pattern, &matrix, options, TestContext(threads)).value();
}

// The rows below the diagonal in each column of the factor, by plain elimination.
std::vector<std::set<Index>> Eliminate(const Triplets& matrix, const std::vector<Index>& row_order,
                                       const std::vector<Index>& column_order) {
  const std::vector<Index> row_place = InverseOrder(row_order);
  const std::vector<Index> column_place = InverseOrder(column_order);
  std::vector<std::set<Index>> below(matrix.n);
  for (size_t k = 0; k < matrix.rows.size(); ++k) {
    const auto [first, last] =
        std::minmax(row_place[matrix.rows[k]], column_place[matrix.columns[k]]);
    if (first != last) below[first].insert(last);
  }
  for (const std::set<Index>& rows : below) {
    if (!rows.empty()) below[*rows.begin()].insert(std::next(rows.begin()), rows.end());
  }
  return below;
}

Offset CountEntries(const std::vector<std::set<Index>>& below) {
  Offset entries = 0;
  for (const auto& rows : below) entries += std::ssize(rows) + 1;
  return entries;
}

Offset StoredEntries(const AssemblyTree& tree) {
  Offset stored = 0;
  for (Index front = 0; front < tree.fronts(); ++front) {
    const Offset pivots = tree.Pivots(front);
    stored += pivots * (pivots + 1) / 2 + pivots * std::ssize(tree.Border(front));
  }
  return stored;
}

void ExpectPostorder(const AssemblyTree& tree) {
  std::vector<Index> stack;
  for (Index front = 0; front < tree.fronts(); ++front) {
    while (!stack.empty() && tree.parent[stack.back()] == front) stack.pop_back();
    ASSERT_TRUE(tree.parent[front] != kNone || stack.empty());
    if (tree.parent[front] != kNone) stack.push_back(front);
  }
  EXPECT_TRUE(stack.empty());
}

void ExpectSoundTree(const Triplets& matrix, const AssemblyTree& tree) {
  for (std::vector<Index> order : {tree.column_order, tree.row_order}) {
    std::ranges::sort(order);
    ASSERT_EQ(order, IdentityOrder(matrix.n));
  }
  ASSERT_EQ(tree.first_pivot.front(), 0);
  ASSERT_EQ(tree.first_pivot.back(), matrix.n);
  ExpectPostorder(tree);
  const auto below = Eliminate(matrix, tree.row_order, tree.column_order);
  // A 2x2 pivot has the rows of both of its columns, which plain elimination does not see.
  const bool paired = tree.matched && matrix.symmetric;
  for (Index front = 0; front < tree.fronts(); ++front) {
    ASSERT_GT(tree.Pivots(front), 0);
    const Index end = tree.first_pivot[front + 1];
    std::set<Index> needed;
    for (Index k = tree.first_pivot[front]; k < end; ++k) {
      needed.insert(below[k].lower_bound(end), below[k].end());
    }
    const std::span<const Index> border = tree.Border(front);
    ASSERT_TRUE(std::ranges::is_sorted(border));
    ASSERT_TRUE(paired ? std::ranges::includes(border, needed)
                       : std::ranges::equal(border, needed));
    const Index parent = tree.parent[front];
    ASSERT_EQ(border.empty(), parent == kNone);
    if (parent == kNone) continue;
    ASSERT_GE(border.front(), tree.first_pivot[parent]);
    const auto beyond = std::ranges::lower_bound(border, tree.first_pivot[parent + 1]);
    ASSERT_TRUE(std::ranges::includes(tree.Border(parent), std::span(beyond, border.end())));
  }
  EXPECT_GE(StoredEntries(tree), tree.column_count_sum);
}

// Blocks of equal rows, an occasional dense row, and holes in the diagonal.
Triplets RandomBlocks(Index blocks, std::mt19937& random) {
  const auto block = static_cast<Index>(1 + random() % 3);
  Triplets matrix(blocks * block, random() % 2 == 0);
  const bool holes = random() % 3 == 0;
  for (Index k = 0; k < matrix.n; ++k) {
    if (!holes || random() % 2 == 0) matrix.Add(k, k, 50);
    for (Index other = k - k % block; other < k; ++other) matrix.Add(k, other);
  }
  for (size_t edges = random() % (3 * blocks + 1); edges > 0; --edges) {
    const auto row = static_cast<Index>(random() % blocks * block);
    const auto column = static_cast<Index>(random() % blocks * block);
    for (Index k = 0; k < block * block; ++k) matrix.Add(row + k / block, column + k % block);
  }
  if (random() % 4 == 0) {
    for (Index k = 0; k < matrix.n; ++k) matrix.Add(matrix.n / 2, k);
  }
  return matrix;
}

TEST(AssemblyTreeTest, BordersAreThoseOfPlainElimination) {
  for (int seed = 0; seed < 300; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const Triplets triplets = RandomBlocks(seed % 25 == 24 ? 400 : seed % 40, random);
    const auto matrix = triplets.Build();
    for (const OrderingMethod method : kComputedMethods) {
      const auto tree = BuildAssemblyTree(*matrix->pattern, seed % 3 == 0 ? nullptr : matrix.get(),
                                          With(method, seed % 4 * (seed % 7)), TestContext());
      ASSERT_TRUE(tree.ok()) << tree.status();
      ExpectSoundTree(triplets, *tree);
      EXPECT_NE(tree->ordering, OrderingMethod::kAuto);
    }
  }
}

TEST(AssemblyTreeTest, AGivenOrderKeepsItsFill) {
  for (int seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const Triplets triplets = RandomBlocks(seed % 40, random);
    std::vector<Index> order = IdentityOrder(triplets.n);
    std::ranges::shuffle(order, random);
    AnalysisOptions options = Given(order, seed % 2);
    options.matching = triplets.symmetric ? MatchingMode::kOn : MatchingMode::kOff;
    const AssemblyTree tree = Analyze(*triplets.Build(), options);
    ExpectSoundTree(triplets, tree);
    const auto below = Eliminate(triplets, order, order);
    double squares = 0;
    for (const auto& rows : below)
      squares += static_cast<double>((rows.size() + 1) * (rows.size() + 1));
    EXPECT_EQ(tree.column_count_sum, CountEntries(below));
    EXPECT_EQ(tree.column_count_squares, squares);
    EXPECT_EQ(CountEntries(Eliminate(triplets, tree.row_order, tree.column_order)),
              CountEntries(below));
    EXPECT_TRUE(options.nemin != 1 || StoredEntries(tree) == tree.column_count_sum);
  }
}

TEST(AssemblyTreeTest, BadOptionsAreNamed) {
  const auto matrix = Grid(3, 1).Build();
  const auto message = [&](const AnalysisOptions& options) {
    const absl::Status status =
        BuildAssemblyTree(*matrix->pattern, nullptr, options, TestContext()).status();
    EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument);
    return std::string(status.message());
  };
  EXPECT_EQ(message(Given({0, 1})), "the given order has 2 entries, but the matrix has order 3");
  EXPECT_EQ(message(Given({0, 3, 1})), "entry 1 of the given order is 3, out of the range 0..2");
  EXPECT_EQ(message(Given({1, 0, 1})),
            "the given order is not a permutation: entries 0 and 2 are both 1");
  EXPECT_EQ(message(With(OrderingMethod::kAmd, -1)), "nemin is -1; it must not be negative");
  AnalysisOptions options;
  options.matching = MatchingMode::kOn;
  EXPECT_EQ(message(options), "a matching needs the matrix's values at the analysis");
}

TEST(AssemblyTreeTest, AnArrowIsCountedExactlyAndOrderedWithoutFill) {
  Triplets arrow(70000);
  for (Index k = 0; k < arrow.n; ++k) {
    arrow.Add(k, k, arrow.n);
    arrow.Add(k, 0);
  }
  const auto matrix = arrow.Build();
  EXPECT_EQ(Analyze(*matrix, Given(IdentityOrder(arrow.n))).column_count_sum, 2450035000);
  for (const OrderingMethod method : kComputedMethods) {
    EXPECT_EQ(Analyze(*matrix, With(method)).column_count_sum, 2 * arrow.n - 1);
  }
}

TEST(AssemblyTreeTest, ADenseRowGoesLastAndLeavesTheRestAlone) {
  Triplets bordered = Grid(60, 60);
  const auto plain = bordered.Build();
  ++bordered.n;
  for (Index k = 0; k < bordered.n; ++k) bordered.Add(bordered.n - 1, k);
  for (const OrderingMethod method : kComputedMethods) {
    EXPECT_EQ(Analyze(*bordered.Build(), With(method)).column_count_sum,
              Analyze(*plain, With(method)).column_count_sum + bordered.n);
  }
}

TEST(AssemblyTreeTest, TheChildWithTheHigherPeakComesFirst) {
  // Cliques of 3 and of 20 columns hang from the last but one.
  Triplets matrix(25);
  for (Index row = 0; row < 23; ++row) {
    for (Index column = row < 3 ? 0 : 3; column < row; ++column) matrix.Add(row, column);
    matrix.Add(23, row);
  }
  matrix.Add(24, 23);
  const AssemblyTree tree = Analyze(*matrix.Build(), Given(IdentityOrder(25), 1));
  EXPECT_EQ(tree.first_pivot, (std::vector<Index>{0, 20, 23, 25}));
}

TEST(AssemblyTreeTest, MergingTradesFewZerosForFarFewerFronts) {
  const auto matrix = Grid(24, 24, 24).Build();
  const AssemblyTree exact = Analyze(*matrix, With(OrderingMethod::kAuto, 1));
  const AssemblyTree merged = Analyze(*matrix, {});
  EXPECT_EQ(StoredEntries(exact), exact.column_count_sum);
  EXPECT_LT(StoredEntries(merged), 1.15 * exact.column_count_sum);
  EXPECT_LT(merged.fronts(), exact.fronts() / 3);
  EXPECT_LT(Analyze(*matrix, With(OrderingMethod::kAuto, 64)).fronts(), merged.fronts());
}

auto Shape(const AssemblyTree& tree) {
  return std::tuple(tree.column_order, tree.first_pivot, tree.parent, tree.border);
}

TEST(AssemblyTreeTest, ThreadsAndConcurrentCallsChangeNothing) {
  std::mt19937 random(1);
  for (const auto& matrix : {Grid(28, 28, 28).Build(), Triangulation(170, random).Build()}) {
    for (const OrderingMethod method : kComputedMethods) {
      const auto expected = Shape(Analyze(*matrix, With(method)));
      const auto check = [&](int threads) {
        EXPECT_TRUE(Shape(Analyze(*matrix, With(method), threads)) == expected) << threads;
      };
      const std::jthread other(check, 2);
      check(5);
    }
  }
}

TEST(AssemblyTreeTest, AnInterruptOrASmallBudgetEndsTheWorkAndFreesItsMemory) {
  const auto matrix = Grid(20, 20, 20, 6).Build();
  for (int step = 0;; step = 2 * step + 1) {
    MemoryPool pool;
    std::atomic<int> polls = 0;
    double share = 0;
    const Context context = {
        2, &pool, nullptr,
        [&] { return polls++ >= step ? absl::CancelledError("stop") : absl::OkStatus(); },
        [&](Phase, double now) { EXPECT_LE(std::exchange(share, now), now); }};
    const absl::Status status =
        BuildAssemblyTree(*matrix->pattern, matrix.get(), {}, context).status();
    EXPECT_EQ(pool.used(), 0);
    EXPECT_EQ(status, polls > step ? absl::CancelledError("stop") : absl::OkStatus());
    if (polls <= step) break;
  }
  MemoryPool pool(500000);
  const Context context = {1, &pool, nullptr, nullptr, nullptr};
  EXPECT_EQ(BuildAssemblyTree(*matrix->pattern, nullptr, {}, context).status().code(),
            absl::StatusCode::kResourceExhausted);
  EXPECT_EQ(pool.used(), 0);
}

// METIS's own order of a matrix, by a plain call.
std::vector<Index> NodeNd(const Matrix& matrix) {
  Graph graph = BuildGraph(*matrix.pattern, {});
  std::vector<idx_t> start(graph.start.begin(), graph.start.end());
  idx_t size = graph.size();
  std::vector<idx_t> order(size);
  std::vector<idx_t> inverse(size);
  EXPECT_EQ(METIS_NodeND(&size, start.data(), graph.adjacent.data(), nullptr, nullptr, order.data(),
                         inverse.data()),
            METIS_OK);
  return order;
}

// The lattice points of a cube that lie in its ball; the others are left unconnected.
Triplets Ball(Index side) {
  const auto inside = [&](Index k) {
    const double centre = (side - 1) / 2.0;
    const Index row = k / side;
    const Index layer = row / side;
    return std::hypot(k % side - centre, row % side - centre, layer - centre) < side / 2.0;
  };
  const Triplets cube = Grid(side, side, side);
  Triplets ball(cube.n);
  for (size_t k = 0; k < cube.rows.size(); ++k) {
    if (cube.rows[k] == cube.columns[k] || (inside(cube.rows[k]) && inside(cube.columns[k]))) {
      ball.Add(cube.rows[k], cube.columns[k], cube.values[k]);
    }
  }
  return ball;
}

TEST(DissectionTest, NeedsFewerOperationsThanMetisOnLatticesAndAboutAsManyOnOtherMeshes) {
  std::mt19937 random(1);
  for (const auto& [mesh, bound] : {std::pair{Grid(200, 150), 0.9},
                                    {Grid(30, 24, 20), 0.8},
                                    {Triangulation(150, random), 1.15},
                                    {Ball(28), 1.15}}) {
    const auto matrix = mesh.Build();
    EXPECT_LT(Analyze(*matrix, With(OrderingMethod::kDissection)).column_count_squares,
              bound * Analyze(*matrix, Given(NodeNd(*matrix))).column_count_squares);
  }
}

TEST(DissectionTest, IsChosenWhereItPays) {
  EXPECT_EQ(Analyze(*Grid(20, 20, 20).Build(), {}).ordering, OrderingMethod::kDissection);
  EXPECT_EQ(Analyze(*Grid(20000, 1).Build(), {}).ordering, OrderingMethod::kAmd);
  EXPECT_EQ(Analyze(*Grid(10, 10).Build(), {}).ordering, OrderingMethod::kAmd);

  // A band tied to a tree: its levels are wide, but its separators are small.
  Triplets comb = Grid(60000, 1);
  for (Index k = 2; k < comb.n; ++k) {
    if (k % 50 > 1) comb.Add(k, k - 2, -0.5);
  }
  comb.n += 1200;
  for (Index k = 0; k < 1200; ++k) {
    comb.Add(60000 + k, 60000 + k, 4);
    comb.Add(60000 + k, 50 * k);
    if (k > 0) comb.Add(60000 + k, 60000 + k / 8);
  }
  const AssemblyTree tree = Analyze(*comb.Build(), {});
  EXPECT_EQ(tree.ordering, OrderingMethod::kAmd);
  ExpectSoundTree(comb, tree);
}

// Lattices side by side, with some edges split by a vertex, some cut and some added at random.
Triplets DamagedLattices(std::mt19937& random) {
  Triplets matrix(0);
  for (size_t parts = 1 + random() % 3; parts > 0; --parts) {
    const auto side = [&](unsigned most) { return static_cast<Index>(1 + random() % most); };
    const Triplets grid = Grid(side(30), side(20), side(3));
    const Index first = std::exchange(matrix.n, matrix.n + grid.n);
    const unsigned split = random() % 3 * 50;
    const unsigned cut = random() % 2 * random() % 40;
    for (size_t k = 0; k < grid.rows.size(); ++k) {
      if (random() % 100 < cut) continue;
      Index row = first + grid.rows[k];
      if (random() % 100 < split) {
        matrix.Add(row, matrix.n);
        row = matrix.n++;
      }
      matrix.Add(row, first + grid.columns[k]);
    }
  }
  for (size_t k = random() % 3; k > 0; --k) {
    const auto row = static_cast<Index>(random() % matrix.n);
    matrix.Add(row, static_cast<Index>(random() % matrix.n));
  }
  return matrix;
}

TEST(DissectionTest, DamagedLatticesGiveSoundTreesWithLittleFill) {
  for (int seed = 0; seed < 80; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const Triplets triplets = DamagedLattices(random);
    const auto matrix = triplets.Build();
    const auto order = [&](OrderingMethod method) {
      return BuildAssemblyTree(*matrix->pattern, nullptr, With(method), TestContext(2)).value();
    };
    const AssemblyTree tree = order(OrderingMethod::kDissection);
    ExpectSoundTree(triplets, tree);
    EXPECT_LE(tree.column_count_sum, 1.5 * order(OrderingMethod::kAmd).column_count_sum);
  }
}

void HostHandler(int /*number*/) {}

TEST(MetisGuardTest, TheHostsGeneratorAndHandlersAreUndisturbed) {
  const auto matrix = Grid(30, 30).Build();
  struct sigaction action = {};
  struct sigaction before = {};
  action.sa_handler = HostHandler;
  action.sa_flags = SA_RESTART;
  sigaction(SIGTERM, &action, &before);
  std::srand(7);
  const int expected = std::rand();
  std::srand(7);
  Analyze(*matrix, With(OrderingMethod::kMetis));
  EXPECT_EQ(std::rand(), expected);
  sigaction(SIGTERM, &before, &action);
  EXPECT_EQ(action.sa_handler, &HostHandler);
  EXPECT_EQ(action.sa_flags & (SA_RESTART | SA_RESETHAND), static_cast<unsigned>(SA_RESTART));

  // The host's own calls of METIS still reach libc.
  std::srand(7);
  NodeNd(*matrix);
  EXPECT_NE(std::rand(), expected);
}

TEST(MetisGuardTest, AFailedAllocationIsAnErrorAndNoSignal) {
  const absl::Status status = CallMetis([] {
    // A negative size asks for more bytes than any machine has.
    idx_t size = -5;
    idx_t array[8] = {};
    return METIS_ComputeVertexSeparator(&size, array + 6, array, nullptr, nullptr, array, array);
  });
  EXPECT_EQ(status.code(), absl::StatusCode::kResourceExhausted);
}

}  // namespace
}  // namespace factord::engine
