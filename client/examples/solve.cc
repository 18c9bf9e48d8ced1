// Solves one system in a single call, then a sequence of systems that share its pattern.
// Set FACTORD_ADDRESS to move the work to a daemon.
#include <cstdio>
#include <vector>

#include "factord/client.h"

namespace {

int Fail(const factord::Status& status) {
  std::fprintf(stderr, "%s\n", status.ToString().c_str());
  return 1;
}

}  // namespace

int main() {
  // The upper triangle of [2 -1 0; -1 2 -1; 0 -1 2], by rows.
  const std::vector<int> row_start = {0, 2, 4, 5};
  const std::vector<int> columns = {0, 1, 1, 2, 2};
  std::vector<double> values = {2, -1, 2, -1, 2};
  const std::vector<double> b = {0, 0, 4};
  std::vector<double> x(3);
  const auto pattern = factord::Pattern::Csr(row_start, columns);
  const auto mtype = factord::MatrixType::kRealPositiveDefinite;

  if (const auto once = factord::Solve(mtype, pattern, values, b, x); !once.ok()) {
    return Fail(once.status());
  }
  std::printf("x = %g %g %g\n", x[0], x[1], x[2]);

  const auto client = factord::Client::Connect();
  if (!client.ok()) return Fail(client.status());
  auto handle = client->Open({.mtype = mtype});
  if (!handle.ok()) return Fail(handle.status());
  if (const auto done = handle->Analyze(pattern); !done.ok()) return Fail(done.status());
  for (int step = 1; step <= 2; ++step) {
    for (double& value : values) value *= 2;
    if (const auto done = handle->Factor(values); !done.ok()) return Fail(done.status());
    if (const auto done = handle->Solve(b, x); !done.ok()) return Fail(done.status());
    std::printf("step %d: x = %g %g %g\n", step, x[0], x[1], x[2]);
  }
  return 0;
}
