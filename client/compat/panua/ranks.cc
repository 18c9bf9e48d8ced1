#include "client/compat/panua/ranks.h"

#include <dlfcn.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

#include "client/compat/common/guarded.h"
#include "client/compat/common/library_lock.h"
#include "factord/panua.h"
#include "proto/program_ranks.h"

namespace factord::dialect::panua {
namespace {

struct Loan {
  // One call at a time may use MPI.
  std::mutex turn;
  // Null once they have been given back.
  std::unique_ptr<ProgramRanks> ranks;
};

// By the address of `pt`, whose contents on a worker are never set. Guarded by the LibraryLock, and
// never destroyed.
std::map<const void*, std::shared_ptr<Loan>>& Loans() {
  static auto* const loans = new std::map<const void*, std::shared_ptr<Loan>>;
  return *loans;
}

std::shared_ptr<Loan> FindLoan(const void* pt) {
  const compat::LibraryLock lock;
  const auto found = Loans().find(pt);
  return found != Loans().end() ? found->second : nullptr;
}

Status Unavailable(std::string failure) {
  return failure.empty() ? Status() : Status(StatusCode::kUnavailable, std::move(failure));
}

Status Borrow(void* pt, void* communicator, bool fortran) {
  if (pt == nullptr || communicator == nullptr) return Inconsistent("an argument is null");
  if (FindLoan(pt) != nullptr) return Inconsistent("pt has its ranks already");
  Dl_info client{};
  dladdr(reinterpret_cast<void*>(&factord_code_name), &client);
  std::string path = client.dli_fname != nullptr ? client.dli_fname : "";
  path = path.substr(0, path.rfind('/') + 1) + "factord/libfactord_embedded.so";
  void* const module = dlopen(path.c_str(), RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
  void* const symbol = module != nullptr ? dlsym(module, kJoinRanksSymbol) : nullptr;
  if (symbol == nullptr) return Unavailable(dlerror());
  auto loan = std::make_shared<Loan>();
  std::string failure;
  reinterpret_cast<decltype(&FactordJoinRanks)>(symbol)(communicator, fortran, loan->ranks,
                                                        failure);
  if (loan->ranks == nullptr) return Unavailable(failure);
  const compat::LibraryLock lock;
  Loans().emplace(pt, std::move(loan));
  return {};
}

template <typename Work>
Status WithRanks(const std::shared_ptr<Loan>& loan, const Work& work) {
  std::unique_lock<std::mutex> turn;
  if (loan != nullptr) turn = std::unique_lock(loan->turn);
  if (!turn || loan->ranks == nullptr) return Inconsistent("pardiso_mpi_init has not had this pt");
  return work(loan->ranks);
}

Status WorkOnce(const void* pt, int& result) {
  return WithRanks(FindLoan(pt), [&](const std::unique_ptr<ProgramRanks>& ranks) {
    if (ranks->rank() == 0) return Inconsistent("rank 0 calls pardiso, and is no worker");
    return Unavailable(ranks->Follow(result));
  });
}

Status GiveBack(void* pt) {
  return WithRanks(FindLoan(pt), [&](std::unique_ptr<ProgramRanks>& ranks) {
    // Its factors cannot outlive the other ranks. A `pt` that was never zeroed has none.
    if (ranks->rank() == 0) static_cast<void>(Session::Attach(pt, nullptr));
    const std::string failure = std::exchange(ranks, nullptr)->Leave();
    const compat::LibraryLock lock;
    Loans().erase(pt);
    return Unavailable(failure);
  });
}

// These routines have no message level.
void Conclude(const char* routine, const Status& status, int result, int* error) {
  if (!status.ok()) std::fprintf(stderr, "factord: %s: %s\n", routine, status.message().c_str());
  if (error != nullptr) *error = status.ok() ? result : SharedErrorOf(status);
}

}  // namespace

Status LeadRanks(const void* pt, const std::function<int(int)>& call) noexcept {
  return compat::Guarded([&] {
    const std::shared_ptr<Loan> loan = FindLoan(pt);
    if (loan == nullptr) {
      call(0);
      return Status();
    }
    return WithRanks(loan, [&](const std::unique_ptr<ProgramRanks>& ranks) {
      if (ranks->rank() > 0) return Inconsistent("only rank 0 calls pardiso with this pt");
      return Unavailable(ranks->Lead([&] { return call(ranks->ranks()); }));
    });
  });
}

Status ChooseRanks(Call& call, int lent_ranks) {
  Settings& settings = call.settings;
  settings.placement.on_ranks = lent_ranks > 0;
  if (call.iparm(51) == 0) {
    // A daemon's ranks are its own affair.
    if (lent_ranks > 0) settings.factor.most_ranks = 1;
    return {};
  }
  settings.factor.most_ranks = std::max(1, static_cast<int>(call.iparm(52)));
  const char* const address = std::getenv("FACTORD_ADDRESS");
  if ((address != nullptr && *address != '\0') ||
      settings.factor.most_ranks <= std::max(1, lent_ranks)) {
    return {};
  }
  if (lent_ranks == 0) return call.iparm.Refuse(52, "needs pardiso_mpi_init, or a daemon");
  return call.iparm.Refuse(52, "is more than the " + std::to_string(lent_ranks) + " ranks");
}

extern "C" {

FACTORD_API void pardiso_mpi_init_c(void* pt, void* communicator, int* error) {
  const Status status = compat::Guarded([&] { return Borrow(pt, communicator, false); });
  Conclude("pardiso_mpi_init_c", status, 0, error);
}

FACTORD_API void pardiso_mpi_init(void* pt, int* communicator, int* error) {
  const Status status = compat::Guarded([&] { return Borrow(pt, communicator, true); });
  Conclude("pardiso_mpi_init", status, 0, error);
}

FACTORD_API void pardiso_mpi_worker(void* pt, int* error) {
  int result = 0;
  const Status status = compat::Guarded([&] { return WorkOnce(pt, result); });
  Conclude("pardiso_mpi_worker", status, result, error);
}

FACTORD_API void pardiso_mpi_finalize(void* pt, int* error) {
  Conclude("pardiso_mpi_finalize", compat::Guarded([&] { return GiveBack(pt); }), 0, error);
}

}  // extern "C"
}  // namespace factord::dialect::panua
