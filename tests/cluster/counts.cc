// Counts what each rank would do for the seven-point matrix of a cube, from its analysis alone.
// usage: bench_counts SIDE MTYPE RANKS...
//
// Prints one JSON object: the analysis's bytes and seconds, and for each number of ranks a list
// with every rank's flops, bytes of the factor, bytes sent and messages sent.
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <vector>

#include "engine/base/status_macros.h"
#include "engine/cluster/cluster.h"
#include "engine/matrix/input.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {
namespace {

absl::StatusOr<InputMap> CubePattern(Index side, bool symmetric, const Context& context) {
  const Index n = side * side * side;
  std::vector<std::int64_t> starts = {0};
  std::vector<std::int64_t> rows;
  for (Index column = 0; column < n; ++column) {
    rows.push_back(column);
    for (const Index step : {1, side, side * side}) {
      const Index place = column / step % side;
      if (place + 1 < side) rows.push_back(column + step);
      if (place > 0 && !symmetric) rows.push_back(column - step);
    }
    starts.push_back(std::ssize(rows));
  }
  return InputMap::Create({n, Layout::kCsc, 0, 8, symmetric, std::as_bytes(std::span(starts)),
                           std::as_bytes(std::span(rows))},
                          context);
}

absl::Status PrintCounts(Index side, int mtype, std::span<char*> rank_counts) {
  const Method method = mtype == 2 ? Method::kCholesky : mtype == -2 ? Method::kLdl : Method::kLu;
  MemoryPool memory;
  Context context;
  context.memory = &memory;
  FACTORD_ASSIGN_OR_RETURN(const InputMap input, CubePattern(side, method != Method::kLu, context));
  const auto start = std::chrono::steady_clock::now();
  FACTORD_ASSIGN_OR_RETURN(const auto analysis, Analyze(input.pattern(), nullptr, {}, context));
  std::printf(R"({"analysis_bytes": %ld, "analysis_seconds": %g)", memory.used(),
              std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  for (const char* ranks : rank_counts) {
    std::printf(R"(, "%s": )", ranks);
    char before = '[';
    for (const RankCounts& rank :
         PredictCounts(*analysis, ScalarType::kDouble, method, std::atoi(ranks))) {
      std::printf("%c[%.0f, %ld, %ld, %ld]", before, rank.flops, rank.factor_bytes, rank.bytes_sent,
                  rank.messages_sent);
      before = ',';
    }
    std::printf("]");
  }
  std::printf("}\n");
  return absl::OkStatus();
}

}  // namespace
}  // namespace factord::engine

int main(int argc, char** argv) {
  const absl::Status status =
      argc < 4 ? absl::InvalidArgumentError("usage: bench_counts SIDE MTYPE RANKS...")
               : factord::engine::PrintCounts(std::atoi(argv[1]), std::atoi(argv[2]),
                                              {argv + 3, argv + argc});
  if (!status.ok()) std::fprintf(stderr, "%s\n", status.ToString().c_str());
  return status.ok() ? 0 : 1;
}
