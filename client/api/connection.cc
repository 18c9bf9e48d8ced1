#include "client/api/connection.h"

#include <dlfcn.h>
#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <mutex>
#include <new>
#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"

namespace factord::client {
namespace {

std::atomic<int> busy_threads = 0;
// The forks among this process's ancestors that were made while a thread was busy.
std::uint64_t generation = 0;
// Embedded clients connect and disconnect one at a time, so that a service that is closing has let
// go of its store before the next one opens it.
std::mutex lifecycle;

// Set before exit destroys the statics that a store needs. A client that is destroyed later, such
// as a global one, leaves its service as a crash would, which a store survives.
std::atomic<bool> exiting = false;

void EnterChild() {
  if (busy_threads.exchange(0) > 0) ++generation;
  new (&lifecycle) std::mutex;
}

using ConnectFunction = decltype(&FactordModuleConnect);

// Modules are never unloaded: they own threads and thread-local state.
absl::StatusOr<ConnectFunction> LoadModule(const char* name) {
  const std::string path = absl::StrCat(ModuleFolder(), "libfactord_", name, ".so");
  if (std::string_view(name) == "embedded" && access(path.c_str(), F_OK) != 0) {
    return absl::UnavailableError(absl::StrCat(
        "this installation has only the client, so it cannot solve in this process: install the "
        "package factord-server, or give a daemon's address (FACTORD_ADDRESS, --server). Missing: ",
        path));
  }
  void* const module = dlopen(path.c_str(), RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
  void* const symbol = module != nullptr ? dlsym(module, kConnectSymbol) : nullptr;
  if (symbol == nullptr) {
    return absl::UnavailableError(absl::StrCat("cannot load the ", name, " module: ", dlerror()));
  }
  return reinterpret_cast<ConnectFunction>(symbol);
}

}  // namespace

Busy::Busy() {
  static const int registered = pthread_atfork(nullptr, nullptr, EnterChild);
  static_cast<void>(registered);
  ++busy_threads;
}

Busy::~Busy() { --busy_threads; }

Connection::Connection(bool embedded) : embedded_(embedded), generation_(generation) {}

absl::StatusOr<std::shared_ptr<Connection>> Connection::Open(ConnectOptions options) {
  std::shared_ptr<Connection> connection(new Connection(options.address.empty()));
  const absl::StatusOr<ConnectFunction> connect =
      LoadModule(connection->embedded() ? "embedded" : "remote");
  if (!connect.ok()) return connect.status();
  options.generation = generation;
  absl::Status status;
  {
    std::unique_lock lock(lifecycle, std::defer_lock);
    if (connection->embedded()) lock.lock();
    (*connect)(options, connection->solver_, status);
  }
  if (!connection->embedded() && absl::IsUnimplemented(status)) {
    // The peer does not speak the direct framing, or gRPC was asked for.
    const absl::StatusOr<ConnectFunction> over_grpc = LoadModule("grpc");
    if (!over_grpc.ok()) return over_grpc.status();
    (*over_grpc)(options, connection->solver_, status);
  }
  if (!status.ok()) return status;
  if (!options.store.empty()) {
    connection->has_store_ = true;
    static const int registered = std::atexit([] { exiting = true; });
    static_cast<void>(registered);
  }
  return connection;
}

Connection::~Connection() {
  if (!solver().ok()) {
    [[maybe_unused]] const Solver* const abandoned = solver_.release();
  } else if (embedded_) {
    const std::lock_guard lock(lifecycle);
    solver_.reset();
  }
}

absl::StatusOr<Solver*> Connection::solver() const {
  if (embedded_ && generation_ != generation) {
    return absl::UnavailableError(
        "this process was forked during a call to factord, so it has to connect afresh");
  }
  if (has_store_ && exiting) return absl::UnavailableError("the process is exiting");
  return solver_.get();
}

}  // namespace factord::client
