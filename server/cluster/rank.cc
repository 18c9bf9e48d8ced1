#include "server/cluster/rank.h"

#include <dlfcn.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <cstdlib>
#include <string>
#include <thread>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"

namespace factord::server {
namespace {

// By default mpirun binds each of two ranks to a core, and each of more to a socket.
bool BoundByDefault() {
  if (std::getenv("OMPI_MCA_orte_bound_at_launch") == nullptr) return false;
  return std::ranges::none_of(
      std::initializer_list<const char*>{
          "OMPI_MCA_hwloc_base_binding_policy", "OMPI_MCA_rmaps_base_mapping_policy",
          "OMPI_MCA_hwloc_base_cpu_list", "OMPI_MCA_hwloc_base_cpu_set", "OMPI_MCA_orte_rankfile",
          "OMPI_MCA_rmaps_rank_file_path", "OMP_PLACES", "OMP_PROC_BIND"},
      [](const char* choice) { return std::getenv(choice) != nullptr; });
}

// Takes the CPUs of the launcher if `threads`, or else this rank's share of those, needs them.
bool WidenBinding(int threads, const Neighbourhood& host) {
  cpu_set_t own;
  cpu_set_t all;
  if (!BoundByDefault() || sched_getaffinity(0, sizeof own, &own) != 0 ||
      sched_getaffinity(getppid(), sizeof all, &all) != 0) {
    return false;
  }
  if (threads == 0) threads = CPU_COUNT(&all) / host.ranks;
  return threads * host.sharing_cpus > CPU_COUNT(&own) &&
         sched_setaffinity(0, sizeof all, &all) == 0;
}

double SecondsOf(const timeval& time) { return time.tv_sec + 1e-6 * time.tv_usec; }

}  // namespace

absl::StatusOr<std::unique_ptr<Network>> OpenNetwork(const NetworkOptions& options) {
  const std::string path = ModuleFolder() + "libfactord_mpi.so";
  void* const module = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
  void* const symbol = module != nullptr ? dlsym(module, kOpenNetworkSymbol) : nullptr;
  if (symbol == nullptr) {
    return absl::UnavailableError(absl::StrCat(
        "several ranks need the MPI module: install the package factord-mpi, or build where Open "
        "MPI is installed. ",
        dlerror()));
  }
  absl::StatusOr<std::unique_ptr<Network>> network;
  reinterpret_cast<decltype(&FactordOpenNetwork)>(symbol)(options, network);
  return network;
}

absl::Status RunBeside(Network& network, absl::FunctionRef<absl::Status()> work,
                       absl::FunctionRef<void()> watch) {
  absl::Status status;
  std::atomic<bool> done = false;
  std::thread thread([&] {
    status = CatchAll(work);
    done = true;
    network.Wake();
  });
  network.Pump([&] {
    watch();
    return done.load();
  });
  thread.join();
  return status;
}

absl::StatusOr<ConnectOptions> ShareHost(ConnectOptions options, const Neighbourhood& host) {
  const char* const variable = std::getenv("OMP_NUM_THREADS");
  const bool asked = options.threads != 0 || (variable != nullptr && std::atoi(variable) > 0);
  FACTORD_ASSIGN_OR_RETURN(Config whole, MakeConfig(options, Host::kDaemon));
  int sharing = host.sharing_cpus;
  if (WidenBinding(asked ? whole.threads : 0, host)) {
    FACTORD_ASSIGN_OR_RETURN(whole, MakeConfig(options, Host::kDaemon));
    sharing = host.ranks;
  }
  options.threads = asked ? whole.threads : std::max(1, whole.threads / sharing);
  if (options.memory.empty()) options.memory = absl::StrCat(whole.memory / host.ranks);
  return options;
}

v1::RankStatus DescribeRank(const Network& network, int threads, const engine::MemoryPool& memory,
                            const storage::Store& store) {
  char host[HOST_NAME_MAX + 1] = "";
  gethostname(host, HOST_NAME_MAX);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  v1::RankStatus status;
  status.set_rank(network.rank());
  status.set_host(host);
  status.set_pid(getpid());
  status.set_state("up");
  status.set_threads(threads);
  status.set_memory_limit_bytes(memory.limit());
  status.set_memory_used_bytes(memory.used());
  status.set_memory_peak_bytes(memory.peak());
  status.set_resident_peak_bytes(Offset{usage.ru_maxrss} * 1024);
  status.set_disk_used_bytes(store.usage().disk_bytes);
  status.set_sent_bytes(network.sent().bytes);
  status.set_sent_messages(network.sent().messages);
  status.set_cpu_seconds(SecondsOf(usage.ru_utime) + SecondsOf(usage.ru_stime));
  return status;
}

}  // namespace factord::server
