// The C API: clients and the life of handles.
#include <array>
#include <cstdlib>
#include <string>

#include "absl/strings/numbers.h"
#include "client/api/boundary.h"
#include "client/api/outputs.h"

namespace factord::client {
namespace {

// Closing cannot report a failure, and must not hang on a daemon that does.
constexpr double kCloseSeconds = 10;
// As good as for ever, and within the range of the clocks.
constexpr double kLongestReconnectSeconds = 1e9;

std::string GivenOrEnvironment(const char* given, const char* variable, bool in_use) {
  return OrEmpty(given == nullptr && in_use ? std::getenv(variable) : given);
}

// Each of these two reads its variables only if it is `in_use`, so that one environment serves
// both.
void ReadEmbeddedOptions(const factord_client_options& given, bool in_use, ConnectOptions& result) {
  result.memory = GivenOrEnvironment(given.memory, "FACTORD_MEMORY", in_use);
  result.store = GivenOrEnvironment(given.store, "FACTORD_STORE", in_use);
  result.gpu = GivenOrEnvironment(given.gpu, "FACTORD_GPU", in_use);
  result.gpu_memory = GivenOrEnvironment(given.gpu_memory, "FACTORD_GPU_MEMORY", in_use);
  result.disk = OrEmpty(given.disk);
  result.scratch = OrEmpty(given.scratch);
  result.threads = Narrow(given.threads);
}

absl::Status ReadDaemonOptions(const factord_client_options& given, bool in_use,
                               ConnectOptions& result) {
  // A token that is given in either form overrides both variables.
  const bool needs_token = in_use && given.token == nullptr && given.token_file == nullptr;
  result.token = GivenOrEnvironment(given.token, "FACTORD_TOKEN", needs_token);
  result.token_file = GivenOrEnvironment(given.token_file, "FACTORD_TOKEN_FILE", needs_token);
  result.ca_file = GivenOrEnvironment(given.ca_file, "FACTORD_TLS_CA", in_use);
  result.certificate_file = GivenOrEnvironment(given.certificate_file, "FACTORD_TLS_CERT", in_use);
  result.key_file = GivenOrEnvironment(given.key_file, "FACTORD_TLS_KEY", in_use);
  result.server_name = GivenOrEnvironment(given.server_name, "FACTORD_TLS_NAME", in_use);
  const std::string variable = GivenOrEnvironment(nullptr, "FACTORD_RECONNECT", in_use);
  double& seconds = result.reconnect_seconds;
  if (given.reconnect_seconds != nullptr) {
    seconds = *given.reconnect_seconds;
    if (!(seconds >= 0)) return Invalid("the time to reconnect is ", seconds, " seconds");
  } else if (!variable.empty() && !(absl::SimpleAtod(variable, &seconds) && seconds >= 0)) {
    return Invalid("FACTORD_RECONNECT is '", variable, "', not a number of seconds");
  }
  seconds = std::min(seconds, kLongestReconnectSeconds);
  return absl::OkStatus();
}

absl::StatusOr<ConnectOptions> ToConnectOptions(const factord_client_options* options) {
  factord_client_options given;
  FACTORD_TRY(ReadStruct("the client options", options, given));
  const std::string address = GivenOrEnvironment(given.address, "FACTORD_ADDRESS", true);
  ConnectOptions embedded{};
  ConnectOptions remote{};
  ReadEmbeddedOptions(given, address.empty(), embedded);
  FACTORD_TRY(ReadDaemonOptions(given, !address.empty(), remote));
  if (address.empty()) {
    if (remote == ConnectOptions{} && given.reconnect_seconds == nullptr) return embedded;
    return Invalid(
        "credentials and the time to reconnect are for a daemon, but there is no address");
  }
  if (embedded != ConnectOptions{}) {
    return Invalid(
        "memory, threads, store, disk, scratch and GPUs set up the embedded solver, but ",
        "the daemon at ", address, " has its own");
  }
  remote.address = address;
  return remote;
}

}  // namespace

// C linkage makes these the functions that factord.h declares.
extern "C" {

FACTORD_API const char* factord_version(void) { return Version(); }

FACTORD_API const char* factord_code_name(factord_code code) {
  static constexpr std::array kNames = {"ok",
                                        "invalid argument",
                                        "singular",
                                        "inaccurate",
                                        "not positive definite",
                                        "wrong state",
                                        "not found",
                                        "resource exhausted",
                                        "deadline exceeded",
                                        "cancelled",
                                        "unavailable",
                                        "unimplemented",
                                        "data loss",
                                        "I/O error",
                                        "permission denied",
                                        "internal error",
                                        "small pivot"};
  static_assert(kNames.size() == v1::Code_ARRAYSIZE);
  return static_cast<size_t>(code) < kNames.size() ? kNames[code] : "unknown code";
}

FACTORD_API factord_code factord_connect(const factord_client_options* options,
                                         factord_client** client) {
  return Enter([&]() -> absl::Status {
    if (client == nullptr) return Invalid("there is no place for the client");
    *client = nullptr;
    const absl::StatusOr<ConnectOptions> parsed = ToConnectOptions(options);
    FACTORD_TRY(parsed.status());
    const auto connection = Connection::Open(*parsed);
    FACTORD_TRY(connection.status());
    *client = new factord_client{*connection};
    return absl::OkStatus();
  });
}

FACTORD_API void factord_disconnect(factord_client* client) {
  const Busy busy;
  delete client;
}

FACTORD_API factord_code factord_open(factord_client* client, const factord_handle_options* options,
                                      factord_handle** handle) {
  if (handle != nullptr) *handle = nullptr;
  return Enter(client, nullptr, [&](Solver& solver, const Call& call) {
    factord_handle_options given;
    FACTORD_TRY(ReadStruct("the handle options", options, given));
    v1::OpenRequest request;
    request.set_mtype(given.mtype);
    request.set_precision(static_cast<v1::Precision>(given.precision));
    request.set_maxfct(given.maxfct);
    request.set_threads(given.threads);
    return NewHandle(*client, handle,
                     [&](v1::OpenReport& report) { return solver.Open(call, request, report); });
  });
}

// It leaves factord_last_error alone, so that cleaning up after a failure does not hide its cause.
FACTORD_API void factord_close(factord_handle* handle) {
  if (handle == nullptr) return;
  const Busy busy;
  CatchAll([&] {
    const absl::StatusOr<Solver*> solver = handle->connection->solver();
    FACTORD_TRY(solver.status());
    Call call;
    FACTORD_TRY(call.SetTimeout(kCloseSeconds));
    v1::CloseRequest request;
    request.set_handle(handle->opened.handle());
    return (*solver)->Close(call, request);
  }).IgnoreError();
  delete handle;
}

FACTORD_API factord_code factord_release(factord_handle* handle, int32_t mnum) {
  return Enter(handle, nullptr, [&](Solver& solver, const Call& call) {
    v1::ReleaseRequest request;
    request.set_handle(handle->opened.handle());
    request.set_mnum(mnum);
    return solver.Release(call, request);
  });
}

FACTORD_API factord_code factord_set_threads(factord_handle* handle, int32_t threads) {
  return Enter(handle, nullptr, [&](Solver& solver, const Call& call) {
    v1::Task task;
    task.mutable_set_threads()->set_handle(handle->opened.handle());
    task.mutable_set_threads()->set_threads(threads);
    return PerformWithoutArrays(solver, call, task);
  });
}

FACTORD_API factord_code factord_get_info(const factord_handle* handle, factord_handle_info* info) {
  return Enter(handle, nullptr, [&](Solver& /*solver*/, const Call& /*call*/) {
    FACTORD_TRY(ClearReport(info));
    const v1::OpenReport& opened = handle->opened;
    WriteReport({0, opened.mtype(), opened.precision(), opened.maxfct(), handle->n}, info);
    return absl::OkStatus();
  });
}

}  // extern "C"
}  // namespace factord::client
