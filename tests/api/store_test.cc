// Factors beyond memory, and beyond the life of the service.
#include <ftw.h>
#include <unistd.h>

#include <fstream>
#include <map>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;

FACTORD_API_SUITE(Store);

void WriteFile(const std::string& path, const std::string& bytes) { std::ofstream(path) << bytes; }

// The regular files under a folder, largest first. In a store of one large factor, these are its
// panels, and then the rest of its entry and that of its analysis.
std::vector<std::string> FilesBySize(const std::string& folder) {
  static std::multimap<off_t, std::string, std::greater<>> found;
  found.clear();
  const auto visit = [](const char* path, const struct stat* file, int kind, FTW*) {
    if (kind == FTW_F) found.emplace(file->st_size, path);
    return 0;
  };
  nftw(folder.c_str(), visit, 16, FTW_PHYS);
  std::vector<std::string> paths;
  for (const auto& [size, path] : found) paths.push_back(path);
  return paths;
}

// Changes a byte in every 4 KiB of the given stretch of a file, in shares of its length.
void Damage(const std::string& path, double from, double to) {
  std::string bytes = ReadFile(path);
  for (size_t at = from * bytes.size(); at < to * bytes.size(); at += 4096) bytes[at] ^= 0x10;
  WriteFile(path, bytes);
}

TEST_P(Store, OutOfCoreGivesTheBitsOfInCore) {
  const Sparse<> a = Laplacian(30, 3);
  const Vector b = a.TimesOnes();
  const Vector expected = Solved(Factored(client(), a, kGeneral), b);
  ASSERT_TRUE(Ok(Start({.memory = "40M", .threads = 2, .scratch = folder().Path("")})));
  const Handle handle = Factored(client(), a, kGeneral);
  EXPECT_GT(Must(handle.Describe()).spilled_bytes, 0);
  EXPECT_TRUE(Solved(handle, b) == expected);
  Vector in_place = b;
  ASSERT_TRUE(Ok(handle.Solve(in_place, in_place)));
  EXPECT_TRUE(in_place == expected);
  EXPECT_LE(status().memory_peak_bytes, 40 << 20);
  EXPECT_TRUE(FilesBySize(folder().Path("")).empty()) << "spilled data has no name";
}

TEST_P(Store, WhatCannotFitIsRefusedAndTheNextJobSucceeds) {
  const Sparse<> a = Laplacian(30, 3);
  const Sparse<> small = Laplacian(10);
  const auto attempt = [&](const ClientOptions& settings, const FactorOptions& options) {
    EXPECT_TRUE(Ok(Start(settings)));
    Status refusal = Analyzed(client(), a, kGeneral).Factor(a.values, options).status();
    EXPECT_LT(DistanceFrom(Solved(Factored(client(), small, kGeneral), small.TimesOnes()), 1),
              1e-13);
    return refusal;
  };
  EXPECT_TRUE(Is(attempt({.memory = "40M", .threads = 2}, {.require_in_core = true}),
                 kResourceExhausted, "MiB of memory in core"));
  EXPECT_TRUE(Is(attempt({.memory = "40M", .threads = 2, .disk = "1M"}, {}), kIoError, "disk"));
  const std::string missing = folder().Path("missing");
  EXPECT_TRUE(
      Is(attempt({.memory = "40M", .threads = 2, .scratch = missing}, {}), kIoError, missing));
}

TEST_P(Store, ManyHandlesShareATightBudget) {
  ASSERT_TRUE(Ok(Start({.memory = "24M", .threads = 2, .store = folder().Path("store")})));
  const Sparse<> a = Laplacian(18, 3);
  std::vector<Handle> handles(12);
  for (int k = 0; k < 12; ++k) handles[k] = Factored(client(), a.Scaled(k + 1), kDefinite);
  for (int step = 0; step < 24; ++step) {
    const int k = step * 5 % 12;
    EXPECT_LT(DistanceFrom(Solved(handles[k], a.TimesOnes()), 1.0 / (k + 1)), 1e-12);
  }
  EXPECT_GT(status().disk_read_bytes, 0);
}

TEST_P(Store, ConcurrentRequestsWaitForMemoryAndTheProcessKeepsToIt) {
  ASSERT_TRUE(Ok(Start({.memory = "48M", .threads = 3})));
  const Sparse<> a = Laplacian(24, 3);
  std::vector<Client> clients(10);
  for (Client& each : clients) each = NewClient();
  const Vector sums = a.TimesOnes();
  Vector b;
  for (int column = 0; column < 16; ++column) b.insert(b.end(), sums.begin(), sums.end());
  InParallel(10, [&](int k) {
    const Handle handle = Factored(clients[k], a.Scaled(k + 1), kGeneral);
    EXPECT_LT(DistanceFrom(Solved(handle, b), 1.0 / (k + 1)), 1e-12);
  });
  if (remote()) {
#ifndef FACTORD_SANITIZED
    EXPECT_LT(daemon().PeakResidentBytes(), (48 + 64) << 20);
#endif
  }
}

TEST_P(Store, ANamedFactorComesBackWithNoWork) {
  const ClientOptions settings = {.store = folder().Path("store")};
  ASSERT_TRUE(Ok(Start(settings)));
  Sparse<> a = Laplacian(100);
  a.values[0] = -4;
  const Vector b = a.TimesOnes();
  Vector expected;
  {
    const Handle handle = Factored(client(), a, kSymmetric);
    ASSERT_TRUE(Ok(handle.Save("../plate 1")));
    expected = Solved(handle, b);
  }
  ASSERT_TRUE(Ok(Start(settings)));
  InParallel(4, [&](int) {
    const Handle handle = Must(client().Load("../plate 1"));
    EXPECT_EQ(handle.info().n, a.n);
    EXPECT_EQ(handle.info().mtype, MatrixType::kRealSymmetric);
    EXPECT_EQ(Must(handle.Describe()).inertia, (Inertia{a.n - 1, 1, 0}));
    EXPECT_TRUE(Solved(handle, b) == expected);
  });
  Handle handle = Must(client().Load("../plate 1"));
  EXPECT_EQ(status().factors, 1);
  EXPECT_EQ(status().factor_misses + status().analysis_misses, 0);
  EXPECT_TRUE(Refused(handle.Factor(a.values), "analyze first"));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern())));
  EXPECT_EQ(Must(handle.Factor(a.values)).reused, Reused::kFactor);
}

TEST_P(Store, UnnamedEntriesAreFoundByContentAfterARestart) {
  const ClientOptions settings = {.store = folder().Path("store")};
  const Sparse<> a = Laplacian(40);
  const auto reused = [&](const Sparse<>& matrix) {
    EXPECT_TRUE(Ok(Start(settings)));
    Handle handle = Analyzed(client(), matrix, kDefinite);
    const Reused found = Must(handle.Factor(matrix.values)).reused;
    EXPECT_LT(DistanceFrom(Solved(handle, matrix.TimesOnes()), 1), 1e-12);
    return found;
  };
  EXPECT_EQ(reused(a), Reused::kNone);
  EXPECT_EQ(reused(a.Scaled(3)), Reused::kAnalysis);
  EXPECT_EQ(reused(a), Reused::kFactor);
}

TEST_P(Store, ATimeLoopWritesNothing) {
  ASSERT_TRUE(Ok(Start({.store = folder().Path("store")})));
  const Sparse<> a = Laplacian(30);
  {
    Handle handle = Analyzed(client(), a, kDefinite);
    for (int step = 1; step <= 50; ++step) ASSERT_TRUE(Ok(handle.Factor(a.Scaled(step).values)));
    EXPECT_EQ(status().stored_entries, 0);
    EXPECT_EQ(status().disk_written_bytes, 0);
  }
  if (remote()) {
    EXPECT_TRUE(Eventually([&] { return status().stored_entries == 2; })) << "once it is idle";
  }
}

TEST_P(Store, NamesAreListedMovedAndRemoved) {
  const Sparse<> a = Laplacian(10);
  EXPECT_TRUE(Is(Factored(client(), a, kDefinite).Save("a"), kWrongState, "no store"));
  EXPECT_TRUE(Is(client().List(), kWrongState, "no store"));
  ASSERT_TRUE(Ok(Start({.store = folder().Path("store"), .disk = "1G"})));
  EXPECT_TRUE(status().has_store);
  EXPECT_EQ(status().disk_limit_bytes, 1 << 30);

  const Handle one = Factored(client(), a, kDefinite);
  const Handle two = Factored(client(), a.Scaled(2), kGeneral);
  EXPECT_TRUE(Refused(one.Save(""), "length is 0"));
  EXPECT_TRUE(Refused(one.Save(std::string("a\0b", 3)), "control character"));
  for (const char* name : {"b", "a", "c"}) ASSERT_TRUE(Ok(one.Save(name)));
  ASSERT_TRUE(Ok(two.Save("c")));
  EXPECT_LT(DistanceFrom(Solved(Must(client().Load("c")), a.TimesOnes()), 0.5), 1e-13);

  const std::vector<Entry> entries = Must(client().List({.verify = true}));
  ASSERT_GE(entries.size(), 3);
  EXPECT_EQ(entries[0].name + entries[1].name + entries[2].name, "abc");
  EXPECT_EQ(entries[0].key, entries[1].key);
  EXPECT_NE(entries[0].key, entries[2].key);
  EXPECT_EQ(entries[0].mtype, MatrixType::kRealPositiveDefinite);
  EXPECT_EQ(entries[0].n, 100);
  EXPECT_EQ(entries[2].matrix_entries, 460);
  EXPECT_EQ(entries[2].condition, Condition::kIntact);

  const Handle loaded = Must(client().Load("a"));
  ASSERT_TRUE(Ok(client().Remove("a")));
  EXPECT_TRUE(Is(client().Remove("a"), kNotFound, "'a'"));
  EXPECT_TRUE(Is(client().Load("a"), kNotFound));
  EXPECT_EQ(Must(client().List({.name = "b"})).size(), 1);
  ASSERT_TRUE(Ok(client().Remove("b")));
  EXPECT_LT(DistanceFrom(Solved(loaded, a.TimesOnes()), 1), 1e-13);
  EXPECT_TRUE(Ok(loaded.Save("again")));
}

TEST_P(Store, AStoreInUseOrOutOfReachIsRefused) {
  const std::string path = folder().Path("store");
  ASSERT_TRUE(Ok(Start({.store = path})));
  EXPECT_TRUE(
      Is(Client::Connect({.address = "", .threads = 1, .store = path}), kUnavailable, path));
  WriteFile(folder().Path("file"), "");
  EXPECT_TRUE(Is(Start({.store = folder().Path("file/store")}), remote() ? kUnavailable : kIoError,
                 folder().Path("file")));
}

TEST_P(Store, ADamagedFactorIsRebuiltAndADamagedMatrixIsDataLoss) {
  const ClientOptions settings = {.store = folder().Path("store")};
  const Sparse<> a = Laplacian(22, 3);
  const auto condition = [&] {
    const auto entries = Must(client().List({.name = "cube", .verify = true}));
    return entries.empty() ? Condition::kUnchecked : entries[0].condition;
  };
  ASSERT_TRUE(Ok(Start(settings)));
  ASSERT_TRUE(Ok(Factored(client(), a, kDefinite).Save("cube")));
  Stop();
  Damage(FilesBySize(*settings.store).at(0), 0.4, 0.5);

  ASSERT_TRUE(Ok(Start(settings)));
  EXPECT_EQ(condition(), Condition::kRepairable);
  Vector x = a.TimesOnes();
  EXPECT_TRUE(Ok(Must(client().Load("cube")).Solve(x, x)));
  EXPECT_LT(DistanceFrom(x, 1), 1e-12);
  EXPECT_EQ(condition(), Condition::kIntact);
  if (remote()) {
    EXPECT_NE(daemon().log().find("rebuilding damaged factor"), std::string::npos);
  }
  Stop();
  for (const int file : {0, 1, 2}) Damage(FilesBySize(*settings.store).at(file), 0, 1);

  ASSERT_TRUE(Ok(Start(settings)));
  EXPECT_EQ(condition(), Condition::kLost);
  EXPECT_TRUE(Is(client().Load("cube"), kDataLoss));
  EXPECT_TRUE(Ok(client().Remove("cube")));
}

TEST_P(Store, AnArchiveCarriesAFactorToAnotherService) {
  const Sparse<> a = Laplacian(100);
  const Vector b = a.TimesOnes();
  const std::string path = folder().Path("plate.factor");
  Vector expected;
  {
    const Handle handle = Factored(client(), a, kDefinite);
    expected = Solved(handle, b);
    ASSERT_TRUE(Ok(handle.Export(path)));
    EXPECT_TRUE(Is(handle.Export(folder().Path("missing/file")), kIoError, "missing/file"));
    EXPECT_TRUE(Refused(handle.Export(path, 2), "mnum"));
  }
  for (const bool trusted : {true, false}) {
    ASSERT_TRUE(Ok(Start({})));
    EXPECT_TRUE(Solved(Must(client().Import(path, {.trusted = trusted})), b) == expected);
    EXPECT_EQ(status().factor_misses, trusted ? 0 : 1);
  }

  const std::string whole = ReadFile(path);
  WriteFile(path, whole.substr(0, whole.size() - 10));
  EXPECT_TRUE(Is(client().Import(path, {.trusted = true}), kDataLoss, path));
  WriteFile(path, whole);
  Damage(path, 0.02, 0.03);
  EXPECT_TRUE(Is(client().Import(path), kDataLoss, path));
  WriteFile(path, std::string(3 << 20, 'x'));
  EXPECT_TRUE(Refused(client().Import(path), path));
  EXPECT_TRUE(Is(client().Import(folder().Path("absent")), kNotFound, "absent"));
  EXPECT_EQ(status().handles, 0);
}

}  // namespace
}  // namespace factord::test
