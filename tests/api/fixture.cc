#include "tests/api/fixture.h"

#include <chrono>
#include <thread>
#include <utility>

namespace factord::test {

testing::AssertionResult Is(const Status& status, StatusCode code, const std::string& text) {
  if (status.code() == code && status.message().find(text) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "got " << status.ToString() << "\nnot " << Status(code, text).ToString();
}

bool Eventually(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

void InParallel(int count, const std::function<void(int)>& body) {
  std::vector<std::jthread> threads(count);
  for (int index = 0; index < count; ++index) threads[index] = std::jthread(body, index);
}

Handle Analyzed(const Client& client, const Sparse<>& matrix, const HandleOptions& options) {
  Handle handle = Must(client.Open(options));
  EXPECT_TRUE(Ok(handle.Analyze(matrix.pattern(), matrix.values)));
  return handle;
}

Handle Factored(const Client& client, const Sparse<>& matrix, const HandleOptions& options) {
  Handle handle = Analyzed(client, matrix, options);
  EXPECT_TRUE(Ok(handle.Factor(matrix.values)));
  return handle;
}

std::vector<double> Solved(const Handle& handle, const std::vector<double>& b, int mnum) {
  std::vector<double> x(b.size());
  const Result<SolveReport> report = handle.Solve(b, x, {.mnum = mnum});
  EXPECT_TRUE(Ok(report));
  if (!report.ok()) x.clear();
  return x;
}

Status ApiTest::Start(ClientOptions settings) {
  Stop();
  if (settings.threads == 0) settings.threads = 5;
  if (remote()) {
    std::vector<std::string> flags = {"--threads", std::to_string(settings.threads)};
    for (const auto& [flag, value] :
         {std::pair("--memory", settings.memory), std::pair("--store", settings.store),
          std::pair("--disk", settings.disk), std::pair("--scratch", settings.scratch)}) {
      if (value) flags.insert(flags.end(), {flag, *value});
    }
    daemon_ = std::make_unique<Daemon>(flags);
    if (daemon_->address().empty()) return {StatusCode::kUnavailable, daemon_->log()};
    options_ = {.address = daemon_->address()};
  } else {
    options_ = std::move(settings);
    // The environment of whoever runs the tests must not reach them.
    options_.address = "";
    options_.memory = options_.memory.value_or("");
    options_.store = options_.store.value_or("");
  }
  Result<Client> connected = Client::Connect(options_);
  client_ = *connected;
  return connected.status();
}

void ApiTest::Stop() {
  client_.reset();
  if (daemon_ && !daemon_->address().empty()) {
    EXPECT_EQ(daemon_->Stop(), 0) << daemon_->log();
  }
  daemon_.reset();
}

const Client& ApiTest::client() {
  if (!client_) {
    EXPECT_TRUE(Ok(Start({})));
  }
  return client_ ? *client_ : client_.emplace();
}

Client ApiTest::NewClient() {
  client();
  return Must(Client::Connect(options_));
}

std::string TransportName(const testing::TestParamInfo<Transport>& info) {
  return info.param == Transport::kEmbedded ? "embedded" : "remote";
}

}  // namespace factord::test
