// The sizes and limits that budgets are set from.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <fstream>

#include "proto/address.h"
#include "server/cgroup.h"
#include "server/config.h"
#include "server/daemon/listening.h"
#include "tests/api/daemon.h"

namespace factord::server {
namespace {

TEST(Sizes, ParseAndPrint) {
  for (const auto& [text, bytes] :
       std::vector<std::pair<std::string, Offset>>{{"123", 123},
                                                   {"7b", 7},
                                                   {"2k", 2048},
                                                   {"200M", 200 << 20},
                                                   {"0.5 GiB", 1 << 29},
                                                   {"1GB", 1 << 30},
                                                   {"3T", Offset{3} << 40}}) {
    EXPECT_EQ(ParseSize("size", text).value_or(-1), bytes) << text;
  }
  for (const char* text : {"", "M", "-1M", "1X", "1MM", "1iB", "nan", "inf", "1e3", "9999999T"}) {
    EXPECT_FALSE(ParseSize("size", text).ok()) << text;
  }
  EXPECT_EQ(FormatSize(1000), "1000 bytes");
  EXPECT_EQ(FormatSize(3 << 19), "1.5 MiB");
}

TEST(Cgroups, TheTightestAncestorCountsInBothVersions) {
  const test::TemporaryFolder root;
  const auto write = [&](const std::string& name, const char* text) {
    for (size_t end = name.find('/'); end != name.npos; end = name.find('/', end + 1)) {
      mkdir(root.Path(name.substr(0, end)).c_str(), 0700);
    }
    std::ofstream(root.Path(name)) << text;
  };
  write("two", "0::/a/b\n");
  write("a/memory.max", "1000\n");
  write("a/b/memory.max", "max\n");
  write("a/cpu.max", "max 100000\n");
  write("a/b/cpu.max", "250000 100000\n");
  const CgroupLimits two = ReadCgroupLimits(root.Path("two"), root.Path(""));
  EXPECT_EQ(two.memory, 1000);
  EXPECT_EQ(two.cpus, 2.5);

  write("one", "4:memory:/job\n3:cpu,cpuacct:/job\n");
  write("memory/job/memory.limit_in_bytes", "2000\n");
  write("cpu/job/cpu.cfs_quota_us", "-1\n");
  write("cpu/job/cpu.cfs_period_us", "100\n");
  write("cpu/cpu.cfs_quota_us", "300\n");
  write("cpu/cpu.cfs_period_us", "100\n");
  const CgroupLimits one = ReadCgroupLimits(root.Path("one"), root.Path(""));
  EXPECT_EQ(one.memory, 2000);
  EXPECT_EQ(one.cpus, 3);
  EXPECT_GT(ReadCgroupLimits(root.Path("absent"), root.Path("")).memory, 1e300);
}

// Only text is judged here; no socket is opened.
TEST(Addresses, OnlyLoopbackNeedsNoTls) {
  const auto resolved = [](const char* text) -> std::string {
    auto address = Address::Parse(text);
    if (address.ok() && !address->IsLoopback()) return "exposed";
    if (address.ok()) address = Resolve(*address);
    return address.ok() ? address->ToString() : absl::StatusCodeToString(address.status().code());
  };
  EXPECT_EQ(resolved("localhost:5"), "127.0.0.1:5");
  EXPECT_EQ(resolved("127.1.2.3:0"), "127.1.2.3:0");
  EXPECT_EQ(resolved("[::1]:80"), "[::1]:80");
  for (const char* text : {"0.0.0.0:5", "[::]:5", "192.0.2.1:5", "127.0.0.1.invalid:5"}) {
    EXPECT_EQ(resolved(text), "exposed") << text;
  }
  for (const char* text : {"", ":5", "unix:", "localhost", "localhost:65536", "::1:5"}) {
    EXPECT_EQ(resolved(text), "INVALID_ARGUMENT") << text;
  }
}

}  // namespace
}  // namespace factord::server
