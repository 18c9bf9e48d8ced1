// The options and reports of the C++ API. Include factord/client.h.
//
// Later releases append members, so name the ones that you set: `{.mnum = 2}`.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "factord/arrays.h"
#include "factord/cpp/monitoring.h"
#include "factord/cpp/queries.h"
#include "factord/cpp/solving.h"
#include "factord/cpp/updating.h"
#include "factord/factord.h"

namespace factord {

struct CallOptions {
  std::optional<std::chrono::duration<double>> timeout{};
  // A stop request ends the call with kCancelled.
  std::stop_token stop{};
  // Told the finished share of a phase, in [0, 1], from any thread but never from two at once. It
  // must not throw, or call factord.
  std::function<void(Phase, double)> progress{};
};

// What is unset takes the variable that is named, and "" is none. The files are PEM, but for the
// token's.
struct Credentials {
  std::optional<std::string> token{};             // FACTORD_TOKEN
  std::optional<std::string> token_file{};        // FACTORD_TOKEN_FILE
  std::optional<std::string> ca_file{};           // FACTORD_TLS_CA: who signs for the daemon.
  std::optional<std::string> certificate_file{};  // FACTORD_TLS_CERT: this client's certificate,
  std::optional<std::string> key_file{};          // FACTORD_TLS_KEY: and its private key.
  // FACTORD_TLS_NAME: the name in the daemon's certificate, if that is not the address's host.
  std::optional<std::string> server_name{};
};

struct ClientOptions {
  // "unix:PATH" or "HOST:PORT". "" runs embedded; unset takes FACTORD_ADDRESS, or runs embedded.
  std::optional<std::string> address{};

  // These set up the embedded solver, and are refused together with an address.
  // The budget, such as "200M". Unset takes FACTORD_MEMORY, or follows the machine.
  std::optional<std::string> memory{};
  // 0 follows the CPUs at hand and OMP_NUM_THREADS.
  int threads = 0;
  // The folder that keeps factors. Unset takes FACTORD_STORE; "" is none.
  std::optional<std::string> store{};
  // The most disk space, such as "50G". Unset is no limit.
  std::optional<std::string> disk{};
  // Where to spill if there is no store. Unset takes TMPDIR, or /var/tmp.
  std::optional<std::string> scratch{};
  // "auto", "off" or device numbers such as "0,2". Unset takes FACTORD_GPU, or the default.
  std::optional<std::string> gpu{};
  // Each device's memory budget. Unset takes FACTORD_GPU_MEMORY, or follows the device.
  std::optional<std::string> gpu_memory{};

  // These concern a daemon, and are refused without an address.
  Credentials credentials{};
  // How long a call waits for a daemon that has gone away. Unset takes FACTORD_RECONNECT, or 30 s.
  std::optional<std::chrono::duration<double>> reconnect{};
};

// The values are PARDISO's mtype.
enum class MatrixType {
  kRealStructurallySymmetric = FACTORD_REAL_STRUCTURALLY_SYMMETRIC,
  kRealPositiveDefinite = FACTORD_REAL_POSITIVE_DEFINITE,
  kRealSymmetric = FACTORD_REAL_SYMMETRIC,
  kComplexStructurallySymmetric = FACTORD_COMPLEX_STRUCTURALLY_SYMMETRIC,
  kHermitianPositiveDefinite = FACTORD_HERMITIAN_POSITIVE_DEFINITE,
  kHermitian = FACTORD_HERMITIAN,
  kComplexSymmetric = FACTORD_COMPLEX_SYMMETRIC,
  kRealGeneral = FACTORD_REAL_GENERAL,
  kComplexGeneral = FACTORD_COMPLEX_GENERAL,
};

enum class Precision { kDouble = FACTORD_PRECISION_DOUBLE, kSingle = FACTORD_PRECISION_SINGLE };

struct HandleOptions {
  MatrixType mtype = MatrixType::kRealGeneral;
  Precision precision = Precision::kDouble;
  // The number of slots.
  int maxfct = 1;
  // The most threads for one call. 0 is as many as the budget has.
  int threads = 0;
};

struct HandleInfo {
  MatrixType mtype = MatrixType::kRealGeneral;
  Precision precision = Precision::kDouble;
  int maxfct = 0;
  // -1 before an analysis.
  std::int64_t n = -1;
};

struct LoadOptions {
  // As in HandleOptions.
  int threads = 0;
  // The tenant that shares the name. Empty is the caller's own.
  std::string owner{};
};

struct ImportOptions {
  // Takes the file's factor as it is, instead of factoring the file's matrix again. Checksums show
  // damage but not forgery, so trust only your own files. A daemon lets only administrators.
  bool trusted = false;
  // As in HandleOptions.
  int threads = 0;
};

struct ListOptions {
  // Empty is every entry.
  std::string name{};
  // Reads every stored byte, and reports each entry's condition.
  bool verify = false;
  // Lists the names that other tenants share with the caller, instead of its own entries.
  bool shared = false;
};

enum class EntryKind { kFactor = FACTORD_ENTRY_FACTOR, kAnalysis = FACTORD_ENTRY_ANALYSIS };

enum class Condition {
  kUnchecked = FACTORD_CONDITION_UNCHECKED,
  kIntact = FACTORD_CONDITION_INTACT,
  kRepairable = FACTORD_CONDITION_REPAIRABLE,  // Damaged, and computed again on its next use.
  kLost = FACTORD_CONDITION_LOST,
};

// An entry of the store. One with several names is listed once for each.
struct Entry {
  // Empty for a cached entry, which may be evicted.
  std::string name;
  // The hash of the contents, in hexadecimal.
  std::string key;
  EntryKind kind = EntryKind::kFactor;
  Condition condition = Condition::kUnchecked;
  // What is damaged.
  std::string damage;
  // Of a factor.
  MatrixType mtype = MatrixType::kRealGeneral;
  Precision precision = Precision::kDouble;
  std::int64_t n = 0;
  std::int64_t matrix_entries = 0;
  std::int64_t disk_bytes = 0;
  // Seconds since 1970.
  double created = 0;
  double last_used = 0;
  // Of a name that another tenant shares.
  std::string owner{};
  // Of the caller's own name: as in Client::Share.
  std::vector<std::string> shared_with{};
};

}  // namespace factord
