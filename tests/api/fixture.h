// Runs each test twice: embedded, and through a private daemon.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "factord/client.h"
#include "tests/api/daemon.h"
#include "tests/api/systems.h"

namespace factord::test {

enum class Transport { kEmbedded, kRemote };

// Whether the status has this code, and this text within its message.
testing::AssertionResult Is(const Status& status, StatusCode code, const std::string& text = "");
template <class T>
testing::AssertionResult Is(const Result<T>& result, StatusCode code,
                            const std::string& text = "") {
  return Is(result.status(), code, text);
}
template <class Outcome>
testing::AssertionResult Ok(const Outcome& outcome) {
  return Is(outcome, StatusCode::kOk);
}
template <class Outcome>
testing::AssertionResult Refused(const Outcome& outcome, const std::string& text) {
  return Is(outcome, StatusCode::kInvalidArgument, text);
}

// The value, after failing the test unless the result is OK.
template <class T>
T Must(Result<T> result) {
  EXPECT_TRUE(Ok(result));
  return *std::move(result);
}

// Waits up to half a minute for something that another thread or process is about to do.
bool Eventually(const std::function<bool()>& condition);
// Calls `body(0)` to `body(count - 1)`, each on a thread of its own.
void InParallel(int count, const std::function<void(int)>& body);

// A handle with the matrix analyzed, and with it factored into slot 1.
Handle Analyzed(const Client& client, const Sparse<>& matrix, const HandleOptions& options);
Handle Factored(const Client& client, const Sparse<>& matrix, const HandleOptions& options);
// Empty unless the solve is OK.
std::vector<double> Solved(const Handle& handle, const std::vector<double>& b, int mnum = 1);

inline constexpr HandleOptions kDefinite = {.mtype = MatrixType::kRealPositiveDefinite};
inline constexpr HandleOptions kSymmetric = {.mtype = MatrixType::kRealSymmetric};
inline constexpr HandleOptions kGeneral = {.mtype = MatrixType::kRealGeneral};

// Each test has a service of its own, with five threads unless it starts another.
class ApiTest : public testing::TestWithParam<Transport> {
 protected:
  // Shuts down the present service, on which no handle may be open, and starts one like this.
  Status Start(ClientOptions settings);
  void Stop();

  const Client& client();
  // Another client of the same service.
  Client NewClient();
  ServiceStatus status() { return Must(client().GetStatus()); }

  bool remote() const { return GetParam() == Transport::kRemote; }
  Daemon& daemon() { return *daemon_; }
  const TemporaryFolder& folder() const { return folder_; }

 private:
  TemporaryFolder folder_;
  std::unique_ptr<Daemon> daemon_;
  ClientOptions options_;
  std::optional<Client> client_;
};

std::string TransportName(const testing::TestParamInfo<Transport>& info);

}  // namespace factord::test

// NOLINTBEGIN(bugprone-macro-parentheses): the argument names a class.
#define FACTORD_API_SUITE(Suite)                                                                  \
  class Suite : public ApiTest {};                                                                \
  INSTANTIATE_TEST_SUITE_P(Api, Suite, testing::Values(Transport::kEmbedded, Transport::kRemote), \
                           TransportName)
// NOLINTEND(bugprone-macro-parentheses)
