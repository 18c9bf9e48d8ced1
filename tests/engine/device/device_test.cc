// Factors and solves on devices, against dense LAPACK and against the CPU.
#include <gtest/gtest.h>

#include <thread>

#include "client/files/read.h"
#include "engine/device/placement.h"
#include "engine/matrix/input.h"
#include "tests/engine/device/faulty_driver.h"
#include "tests/engine/device/test_gpu.h"
#include "tests/engine/factor/dense_reference.h"
#include "tests/files/test_files.h"

namespace factord::engine::test {
namespace {

constexpr Offset kRoomy = Offset{8} << 20;
constexpr Operation kEachOperation[] = {Operation::kPlain, Operation::kTranspose,
                                        Operation::kConjugateTranspose};

class GpuEngine : public Engine {
 public:
  explicit GpuEngine(Offset budget, int threads = 1, gpu::Driver* driver = nullptr)
      : Engine(threads), devices(OpenTestDevices(budget, driver)) {
    UseFully(*devices, context);
    context.device_report = &report;
  }

  const std::unique_ptr<Devices> devices;
  DeviceReport report;
};

class CpuEngine : public Engine {
 public:
  CpuEngine() { context.devices = nullptr; }
};

// A regular matrix whose pivots need delays, and tiny tiles.
struct Problem {
  Problem(Type type, int n, int seed) : random(seed), a(type, 0) {
    do {
      a = RandomMatrix(type, n, 2 + seed % 3, 0.4, random);
      condition = ReferenceCondition(a);
    } while (condition > 2e4);
    analysis = {
        .matching = MatchingMode::kOff, .nemin = 1 + seed % 4, .tile_size = 3 + seed * 5 % 13};
    b = RandomValues(type, n, random);
  }

  std::shared_ptr<const Factor> Factorize(const Engine& engine) const {
    return engine.Factorize(a, analysis, options);
  }
  // With no refinement to hide a fault.
  Values Substitute(const Engine& engine, const Factor& factor) const {
    return engine.Solve(factor, b, {.check = false}).x;
  }
  void ExpectSolves(const Engine& engine, const Factor& factor, Operation operation = {},
                    size_t count = 1) {
    const Values sides = RandomValues(a.type, count * a.n, random);
    const Values x = engine.Solve(factor, sides, {.operation = operation, .check = false}).x;
    EXPECT_LT(NormwiseError(a.Apply(operation), x, sides) / a.type.epsilon(), 300);
  }

  Random random;
  Dense a;
  double condition = 0;
  AnalysisOptions analysis;
  FactorOptions options = {.threshold = 0.1};
  Values b;
};

class EveryTypeOnDevice : public testing::TestWithParam<Type> {};
INSTANTIATE_TEST_SUITE_P(Types, EveryTypeOnDevice, testing::ValuesIn(AllTypes()),
                         [](const auto& info) { return info.param.Name(); });

TEST_P(EveryTypeOnDevice, MakesPanelsThatTheCpuSolvesWith) {
  const CpuEngine cpu;
  Offset delayed = 0;
  for (int seed = 0; seed < 6; ++seed) {
    SCOPED_TRACE(seed);
    Problem problem(GetParam(), 30 + 11 * seed, seed);
    problem.options.tile_kernels = seed % 2 == 0 ? TileKernels::kNative : TileKernels::kOpenBlas;
    if (seed == 5) problem.analysis.tile_size = 40;
    GpuEngine engine(kRoomy, 1 + seed % 2);
    const auto factor = problem.Factorize(engine);
    EXPECT_EQ(engine.report.devices, 1);
    EXPECT_NEAR(engine.report.share, 1, 1e-9);
    EXPECT_EQ(engine.report.fallback, "");
    EXPECT_EQ(factor->info().rank, problem.a.n);
    if (factor->info().has_inertia) {
      EXPECT_EQ(factor->info().inertia.negative, ReferenceNegativeEigenvalues(problem.a));
    }
    problem.ExpectSolves(cpu, *factor, kEachOperation[seed % 3]);
    delayed += factor->info().delayed_pivots;
  }
  EXPECT_EQ(delayed > 0, !GetParam().definite());
}

TEST_P(EveryTypeOnDevice, SolvesWithAResidentFactor) {
  const CpuEngine cpu;
  for (int seed = 0; seed < 3; ++seed) {
    SCOPED_TRACE(seed);
    Problem problem(GetParam(), 40 + 35 * seed, seed);
    const auto factor = problem.Factorize(cpu);
    GpuEngine engine(kRoomy);
    engine.context.device_options.presolve = true;
    for (const Operation operation : kEachOperation) {
      for (const size_t count : {1, 3}) {
        const Values b = RandomValues(GetParam(), count * problem.a.n, problem.random);
        const auto error = [&](const Engine& by) {
          const Values x = by.Solve(*factor, b, {.operation = operation, .check = false}).x;
          return NormwiseError(problem.a.Apply(operation), x, b) / GetParam().epsilon();
        };
        EXPECT_LT(error(engine), 30 + 8 * error(cpu));
      }
    }
    for (const SolvePart part : {SolvePart::kForward, SolvePart::kDiagonal, SolvePart::kBackward}) {
      EXPECT_LT(RelativeDistance(engine.Solve(*factor, problem.b, {.part = part}).x,
                                 cpu.Solve(*factor, problem.b, {.part = part}).x),
                problem.condition * problem.a.type.epsilon());
    }
    EXPECT_EQ(engine.report.devices, 1);
    EXPECT_EQ(engine.report.fallback, "");
  }
}

TEST_P(EveryTypeOnDevice, StreamsFrontsThatAreLargerThanItsMemory) {
  Problem problem(GetParam(), 160, 2);
  problem.analysis = {.matching = MatchingMode::kOff, .nemin = 16, .tile_size = 4};
  const Offset scalar = ScalarBytes(GetParam().scalar());
  const Offset sides = GetParam().symmetry() == Symmetry::kGeneral ? 2 : 1;
  const Offset largest = problem.Factorize(CpuEngine())->info().largest_front;
  const Offset usable = (2 + sides) * 4 * (largest + 4) * scalar + 1536;
  GpuEngine engine(8192 + usable);
  const auto factor = problem.Factorize(engine);

  EXPECT_GT(largest * largest / 2 * sides * scalar, usable);
  EXPECT_NEAR(engine.report.share, 1, 1e-9);
  EXPECT_EQ(engine.report.fallback, "");
  problem.ExpectSolves(CpuEngine(), *factor);
}

TEST_P(EveryTypeOnDevice, GivesTheSameBitsOnAnyThreadsAndDevices) {
  const Problem problem(GetParam(), 90, 4);
  Values first;
  for (int run = 0; run < 4; ++run) {
    GpuEngine engine(kRoomy, 1 + run);
    engine.context.device_options.most_devices = run % 2;
    engine.context.device_options.presolve = true;
    const Values x = problem.Substitute(engine, *problem.Factorize(engine));
    if (run == 0) first = x;
    EXPECT_EQ(x, first) << run;
  }
}

TEST(Device, FollowsEveryKindOfPivoting) {
  for (const Pivoting pivoting : {Pivoting::kStatic, Pivoting::kAggressive, Pivoting::kPartial,
                                  Pivoting::kBunchKaufman, Pivoting::kDiagonal}) {
    for (const int mtype : {-2, 13}) {
      Problem problem({mtype}, 50, 1);
      problem.options.pivoting = pivoting;
      GpuEngine engine(kRoomy);
      const Answer answer = engine.Solve(*problem.Factorize(engine), problem.b);
      EXPECT_EQ(engine.report.devices, 1);
      EXPECT_LT(ComponentwiseError(problem.a, answer.x, problem.b), 1e-13);
    }
  }
}

TEST(Device, NamesThePivotThatIsNotPositive) {
  for (const Index tile_size : {4, 64}) {
    Dense a = Laplacian({2}, 8, true);
    a.Set(37, 37, -1);
    GpuEngine engine(kRoomy);
    const absl::Status status = engine.TryFactor(a, {.tile_size = tile_size}).status();
    EXPECT_EQ(status.code(), absl::StatusCode::kFailedPrecondition);
    EXPECT_NE(status.message().find("column 37"), std::string::npos) << status;
    EXPECT_EQ(engine.report.fallback, "");
  }
}

// L has -0.3 below a unit diagonal, so its inverse grows as 1.3^n while the solution does not.
TEST(Device, DoesNotInvertATriangleWhoseInverseIsLarge) {
  constexpr int kOrder = 40;
  Dense a({2}, kOrder);
  for (int j = 0; j < kOrder; ++j) {
    for (int i = j; i < kOrder; ++i) a.Set(i, j, i == j ? 1 + 0.09 * j : 0.09 * j - 0.3);
  }
  Random random(1);
  const Values b = a.Times(RandomValues({2}, kOrder, random));
  AnalysisOptions analysis = {.ordering = OrderingMethod::kGiven};
  for (Index k = 0; k < kOrder; ++k) analysis.given_order.push_back(k);
  GpuEngine engine(kRoomy);
  engine.context.device_options.presolve = true;
  const Values x = engine.Solve(*engine.Factorize(a, analysis), b, {.check = false}).x;
  EXPECT_LT(NormwiseError(a, x, b) / a.type.epsilon(), 10);
}

TEST(Device, FinishesOnTheCpuAfterAnErrorAtEachCall) {
  const Offset most = TestSetting("FACTORD_TEST_GPU_FAULTS", 0) > 0 ? 1 << 20 : 150;
  for (const int mtype : {2, -4, 11}) {
    Problem problem({mtype}, 14, 0);
    const CpuEngine cpu;
    const Values on_cpu = problem.Substitute(cpu, *problem.Factorize(cpu));
    const Offset errors =
        FailCallsInTurn(11 << 10, most, [&](Devices& devices, DeviceReport& report) {
          Engine engine;
          UseFully(devices, engine.context);
          engine.context.device_report = &report;
          const auto factor = problem.Factorize(engine);
          if (report.devices == 0) {
            EXPECT_EQ(problem.Substitute(cpu, *factor), on_cpu);
          }
          engine.context.device_options.presolve = true;
          problem.ExpectSolves(engine, *factor);
        });
    EXPECT_GT(errors, 100);
  }
}

TEST(Device, IsOpenedAgainAfterAnErrorButNotForEver) {
  const Problem problem({-2}, 30, 1);
  FaultyDriver driver(TestDriver(), -1);
  const auto devices = OpenDevices({.choice = "0", .budget = kRoomy, .driver = &driver}).value();
  Engine engine;
  UseFully(*devices, engine.context);
  const auto factor = [&](bool fail) {
    DeviceReport report;
    engine.context.device_report = &report;
    if (fail) driver.FailAfter(20);
    EXPECT_EQ(problem.Factorize(engine)->info().rank, 30);
    return report;
  };
  EXPECT_EQ(factor(true).devices, 0);
  EXPECT_TRUE(devices->List()[0].state.starts_with("failed: "));
  EXPECT_EQ(factor(false).devices, 1);
  EXPECT_EQ(devices->List()[0].state, "idle");
  for (int k = 0; k < 3; ++k) factor(true);
  const Offset calls = driver.calls();
  EXPECT_TRUE(factor(false).fallback.starts_with("GPU 0 is out of use"));
  EXPECT_EQ(driver.calls(), calls);
}

TEST(Device, KeepsHotFactorsAndDropsTheColdestAndTheDead) {
  Problem problem({2}, 120, 2);
  const CpuEngine cpu;
  const auto used = [](GpuEngine& engine) { return engine.devices->List()[0].used; };
  const auto solves_on_device = [&](GpuEngine& engine, const Factor& factor) {
    engine.report = {};
    problem.ExpectSolves(engine, factor);
    return engine.report.devices == 1;
  };
  auto first = problem.Factorize(cpu);
  GpuEngine roomy(kRoomy);
  for (int solve = 0; solve < 6; ++solve) EXPECT_EQ(solves_on_device(roomy, *first), solve >= 4);
  const Offset with_factor = used(roomy);
  first = problem.Factorize(cpu);
  const Offset bytes = with_factor - used(roomy);
  EXPECT_GT(bytes, first->info().entries * 8);

  GpuEngine tight(bytes * 15 / 8);
  const auto second = problem.Factorize(cpu);
  for (int solve = 0; solve < 5; ++solve) solves_on_device(tight, *first);
  for (int solve = 0; solve < 5; ++solve) solves_on_device(tight, *second);
  EXPECT_TRUE(solves_on_device(tight, *second));
  EXPECT_FALSE(solves_on_device(tight, *first));
  EXPECT_LE(used(tight), bytes * 15 / 8);

  GpuEngine tiny(8192 + bytes / 2);
  tiny.context.device_options.presolve = true;
  EXPECT_FALSE(solves_on_device(tiny, *first));
  EXPECT_TRUE(tiny.report.fallback.starts_with("a solve needs"));
}

TEST(Device, ServesRequestsFromManyThreads) {
  const auto devices = OpenTestDevices(kRoomy);
  std::vector<std::jthread> threads(3);
  for (int k = 0; k < 3; ++k) {
    threads[k] = std::jthread([&devices, k] {
      Problem problem({k == 0 ? 11 : -2}, 50, k);
      Engine engine(2);
      UseFully(*devices, engine.context);
      engine.context.device_options.most_devices = k;
      engine.context.device_options.presolve = true;
      for (int run = 0; run < 4; ++run) problem.ExpectSolves(engine, *problem.Factorize(engine));
    });
  }
}

TEST(Device, StaysUsableAfterCancellationAndAFullHost) {
  Problem problem({-2}, 24, 0);
  GpuEngine engine(12 << 10);
  const auto analysis = engine.Analyze(problem.a, problem.analysis);
  const auto matrix = engine.Load(problem.a);
  const Values expected = problem.Substitute(CpuEngine(), *problem.Factorize(engine));
  const Offset idle = engine.devices->List()[0].used;
  for (const bool cancel : {true, false}) {
    for (int step = 0, left = -1; left < 0; ++step) {
      left = step;
      engine.context.interrupt = [&] {
        return cancel && left-- <= 0 ? absl::CancelledError() : absl::OkStatus();
      };
      engine.memory.FailAfter(cancel ? -1 : step);
      const auto factor = Factorize(analysis, matrix, problem.options, engine.context);
      if (!cancel) left = engine.memory.failure_pending() ? 0 : -1;
      engine.memory.FailAfter(-1);
      engine.context.interrupt = nullptr;
      if (factor.ok()) problem.ExpectSolves(CpuEngine(), **factor);
      EXPECT_TRUE(factor.ok() || (cancel ? absl::IsCancelled(factor.status())
                                         : absl::IsResourceExhausted(factor.status())));
      ASSERT_EQ(engine.devices->List()[0].used, idle);
    }
  }
  EXPECT_EQ(problem.Substitute(CpuEngine(), *problem.Factorize(engine)), expected);
  EXPECT_EQ(engine.report.cuda_error, 0);
}

TEST(Device, SaysWhyItIsNotUsed) {
  EXPECT_EQ(OpenDevices({.choice = "off"}).value(), nullptr);
  for (const char* const choice : {"on", "0,", "0,0", "-1", "1 2"}) {
    EXPECT_TRUE(absl::IsInvalidArgument(OpenDevices({.choice = choice}).status())) << choice;
  }
  const Problem problem({-2}, 30, 1);
  const auto reason = [&](const char* choice, Offset budget) {
    const auto devices = OpenDevices({choice, budget, "", &TestDriver()}).value();
    Engine engine;
    DeviceReport report;
    UseFully(*devices, engine.context);
    engine.context.device_report = &report;
    EXPECT_EQ(problem.Factorize(engine)->info().rank, 30);
    EXPECT_LT(report.share, 1);
    return report.fallback;
  };
  EXPECT_TRUE(reason("99", 0).starts_with("there is no GPU 99"));
  EXPECT_EQ(reason("0", 100), "GPU 0 has a budget of only 100 bytes");
  EXPECT_EQ(reason("0", 9000), "the GPU's memory budget is too small for some of the fronts");
}

TEST(Placement, SharesTheTreeByCost) {
  const CpuEngine cpu;
  const auto analysis = cpu.Analyze(Laplacian({2}, 30, true), {.nemin = 4, .tile_size = 8});
  const std::vector<Task>& tasks = analysis->tasks.tasks;
  // Of the CPU, then of each device.
  const auto shares = [&](int count, const gpu::Properties& device, double least_flops = 1) {
    const std::vector<Candidate> candidates(count, {device, kRoomy});
    const TreePlacement placement =
        PlaceTasks(*analysis, candidates, {.cpu_flops = 1e9, .least_flops = least_flops});
    std::vector<double> work(count + 1, 0);
    for (size_t task = 0; task < tasks.size(); ++task) {
      work[placement.device[task] + 1] += tasks[task].work / analysis->tasks.work;
    }
    return work;
  };
  const gpu::Properties fast = {.double_flops = 1e15, .bus_bytes = 1e15};
  EXPECT_EQ(shares(1, fast)[0], 0);
  EXPECT_EQ(shares(1, fast, 1e9)[1], 0);
  EXPECT_EQ(shares(1, {.double_flops = 1e15, .bus_bytes = 1e3})[1], 0);
  for (const int device : {1, 2, 3}) EXPECT_GT(shares(3, fast)[device], 0.15);
  // Latency keeps small fronts on the CPU, and a device of its own speed gets only a part.
  for (const gpu::Properties& device :
       {gpu::Properties{.double_flops = 1e15, .bus_bytes = 1e15, .front_seconds = 1},
        gpu::Properties{.double_flops = 2e8, .bus_bytes = 1e15}}) {
    EXPECT_GT(shares(1, device)[0], 0.1);
    EXPECT_GT(shares(1, device)[1], 0.1);
  }
}

TEST(Device, SharesAFactorizationWithTheCpu) {
  for (const int mtype : {2, -4, 11}) {
    Problem problem({mtype}, 150, 0);
    int mixed = 0;
    for (const double speed : {0.1, 0.3, 1.0, 3.0, 10.0}) {
      GpuEngine engine(kRoomy, 2);
      engine.context.device_options = {.least_flops = 1, .relative_speed = speed};
      problem.ExpectSolves(CpuEngine(), *problem.Factorize(engine));
      mixed += engine.report.share > 0 && engine.report.share < 0.999 ? 1 : 0;
    }
    // On a real device, latency outweighs so small a matrix.
    EXPECT_TRUE(mixed > 0 || TestDriver().least_flops() > 1);
  }
}

// Checks the answer by a residual of its own.
void ExpectSolved(const factord::test::PublicMatrix& entry, const files::SparseMatrix& a,
                  const Factor& factor, const Engine& engine) {
  Values b(a.rows);
  files::ForEachEntry(a, [&](Index i, Index j, Complex value) { b[i] += value * (1.0 + j % 3); });
  const Answer answer = engine.Solve(factor, b);
  EXPECT_EQ(answer.info.verdict, Verdict::kSolved);
  EXPECT_EQ(factor.info().inertia.negative,
            entry.negative_eigenvalues.value_or(factor.info().inertia.negative));
  Values residual = b;
  std::vector<double> sizes(a.rows, 0);
  files::ForEachEntry(a, [&](Index i, Index j, Complex value) {
    residual[i] -= value * answer.x[j];
    sizes[i] += std::abs(value * answer.x[j]);
  });
  for (Index i = 0; i < a.rows; ++i) {
    ASSERT_LE(std::abs(residual[i]), 1e-13 * (sizes[i] + std::abs(b[i]))) << "row " << i;
  }
}

// FACTORD_TEST_GPU_ORDER is the largest order, and FACTORD_TEST_GPU_FAULTS the errors for each.
TEST(Device, SolvesTheRegularPublicMatrices) {
  const auto entries = factord::test::PublicMatrices();
  if (entries.empty()) GTEST_SKIP() << "FACTORD_SHARED_DIR has no matrices";
  for (const factord::test::PublicMatrix& entry : entries) {
    if (entry.kind != "regular" || entry.n > TestSetting("FACTORD_TEST_GPU_ORDER", 750)) continue;
    SCOPED_TRACE(entry.name);
    const Type type = {entry.mtype};
    const files::SparseMatrix a = files::StoreAs(Must(files::ReadMatrix(entry.path)).matrix,
                                                 static_cast<files::Symmetry>(type.symmetry()));
    const std::vector<Index> starts(a.column_starts.begin(), a.column_starts.end());
    Engine engine(2);
    const InputMap map = Must(InputMap::Create({.n = a.rows,
                                                .layout = Layout::kCsc,
                                                .symmetric = type.symmetry() != Symmetry::kGeneral,
                                                .outer = std::as_bytes(std::span(starts)),
                                                .inner = std::as_bytes(std::span(a.row_indices))},
                                               engine.context));
    const auto matrix = Must(map.Gather(std::as_bytes(std::span(a.values.parts)), type.scalar(),
                                        type.symmetry(), engine.context));
    // A tile size that is given keeps a circuit off the scalar path.
    const auto analyze = [&](Index tile_size) {
      return Must(Analyze(matrix->pattern, matrix.get(), {.tile_size = tile_size}, engine.context));
    };
    std::shared_ptr<const Analysis> analysis = analyze(192);
    Offset bytes = 0;
    const auto solve = [&](Devices& devices, DeviceReport& report) {
      UseFully(devices, engine.context);
      engine.context.device_options.presolve = true;
      engine.context.device_report = &report;
      const auto factor =
          Must(Factorize(analysis, matrix, {.positive_definite = type.definite()}, engine.context));
      bytes = factor->info().factor_bytes;
      ExpectSolved(entry, a, *factor, engine);
      engine.context.devices = nullptr;
    };
    DeviceReport roomy;
    solve(*OpenTestDevices(0), roomy);
    EXPECT_EQ(roomy.fallback, "");
    EXPECT_NEAR(roomy.share, 1, 1e-9);
    const Offset tenth = bytes / 10;
    const Offset faults = TestSetting("FACTORD_TEST_GPU_FAULTS", 0);
    // A device that is no larger than need be opens quickly.
    const Offset errors = faults > 0 ? FailCallsInTurn(8 * bytes + (1 << 20), faults, solve) : 0;
    analysis = analyze(16);
    DeviceReport tight;
    solve(*OpenTestDevices(tenth), tight);
    EXPECT_EQ(tight.cuda_error, 0) << tight.fallback;
    std::printf("%-24s %6.1f%% on a device of %8ld bytes; %ld errors injected\n",
                entry.name.c_str(), 100 * tight.share, tenth, errors);
  }
}

}  // namespace
}  // namespace factord::engine::test
