// The C++ API of factord, a sparse direct solver. docs/api-cpp.md is its manual.
//
//   const auto pattern = factord::Pattern::Csr(row_start, columns);
//   const auto report = factord::Solve(factord::MatrixType::kRealGeneral, pattern, values, b, x);
//   if (!report.ok()) std::cerr << report.status().ToString();
//
// It is compiled into the caller, over the C API, so its structs can grow without breaking a built
// program. All methods are thread-safe, print nothing, and keep no pointer to an argument.
// factord/async.h adds calls that return at once.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "factord/arrays.h"
#include "factord/factord.h"
#include "factord/options.h"
#include "factord/status.h"

namespace factord {

// One pattern, its analysis, and `maxfct` slots for factors. It may outlive its Client.
class Handle {
 public:
  // An empty handle, on which every call fails.
  Handle() = default;

  // Gives the handle a pattern and empties its slots. `values` may be empty, but help with
  // indefinite and unsymmetric matrices. After a failure the handle is as it was.
  Result<AnalyzeReport> Analyze(const Pattern& pattern, Values values = {},
                                const AnalyzeOptions& options = {}, const CallOptions& call = {});

  // Factors the values, one for each entry of the pattern, into a slot. After kSingular the slot
  // holds the factor; after kInvalidArgument it is as it was; after any other failure it is empty.
  // If few values differ from those that the slot holds, only the fronts above them are redone.
  Result<FactorReport> Factor(Values values, const FactorOptions& options = {},
                              const CallOptions& call = {});

  // Solves op(A) X = B, by columns. x is b, or does not overlap it. x is untouched after
  // kInvalidArgument, and unspecified after any other failure but kSingular and kInaccurate.
  Result<SolveReport> Solve(Values b, MutableValues x, const SolveOptions& options = {},
                            const CallOptions& call = {}) const;

  // Changes a slot's values and brings its factor up to date. All values may also go to an empty
  // slot. After any status but kOk and kSingular, slots and names are as they were.
  Result<FactorReport> Update(const Change& change, const UpdateOptions& options = {},
                              const CallOptions& call = {});

  // Update and Solve in one call, with the solve's status. The solve's mnum is not set. After any
  // status but kOk, kSingular and kInaccurate, slots and names are as they were.
  Result<StepReport> Step(const Change& change, Values b, MutableValues x,
                          const UpdateOptions& update = {}, const SolveOptions& solve = {},
                          const CallOptions& call = {});

  // Both need an analysis, and no factor.
  Result<Order> ReadOrder() const;
  Result<Tree> ReadTree() const;

  Result<Determinant> ComputeDeterminant(int mnum = 1, const CallOptions& call = {}) const;
  Result<ConditionEstimate> EstimateCondition(const ConditionOptions& options = {},
                                              const CallOptions& call = {}) const;

  // The Schur complement S = A22 - A21 inv(A11) A12 on AnalyzeOptions::schur: all of it, by
  // columns.
  Status ReadSchur(MutableValues s, const SchurOptions& options = {},
                   const CallOptions& call = {}) const;
  // S by rows; its upper triangle if it is symmetric or Hermitian. Its pattern follows from A's.
  template <class T>
  Status ReadSchur(SparseMatrix<T>& s, const SchurOptions& options = {},
                   const CallOptions& call = {}) const;

  // Selected entries of inv(A): n values, or one for each entry of the pattern as it was given. A
  // singular matrix gives kWrongState.
  Result<InverseReport> Invert(MutableValues values, const InverseOptions& options = {},
                               const CallOptions& call = {}) const;
  // The same by columns; the lower triangle if A is symmetric or Hermitian.
  template <class T>
  Result<InverseReport> Invert(SparseMatrix<T>& inverse, const InverseOptions& options = {},
                               const CallOptions& call = {}) const;

  // In the caller's scale, and with P and Q this order: P A Q = L D L' for a symmetric or Hermitian
  // matrix, and otherwise P A Q = L U, where D is U's diagonal. L's diagonal is one.
  Result<Pivots> ReadPivots(int mnum = 1, const CallOptions& call = {}) const;
  // D by step: n values to each array. below[k] is entry (k + 1, k); `below` may be empty.
  Status ReadDiagonal(MutableValues diagonal, MutableValues below = {},
                      const DiagonalOptions& options = {}, const CallOptions& call = {}) const;
  // Replaces the D of an indefinite factor. The slot then factors another matrix: its solves are
  // unchecked, and it cannot be saved. After a failure it is as it was.
  Result<FactorReport> AlterDiagonal(Values diagonal, Values below = {},
                                     const DiagonalOptions& options = {},
                                     const CallOptions& call = {});
  // L by columns and U by rows, numbered by step. U has n = 0 unless the factor is LU.
  template <class T>
  Status ReadTriangles(SparseMatrix<T>& lower, SparseMatrix<T>& upper, int mnum = 1,
                       const CallOptions& call = {}) const;

  // Reports on the factor that a slot holds, with the status that factoring it gave.
  Result<FactorReport> Describe(int mnum = 1) const;

  // Stores a slot under a name of 1 to 255 bytes, which moves here if another factor has it. The
  // factor is durable on return, and is never evicted.
  Status Save(const std::string& name, int mnum = 1, const CallOptions& call = {}) const;

  // Writes a slot to one file, which appears whole or not at all. It needs no store.
  Status Export(const std::string& path, int mnum = 1, const CallOptions& call = {}) const;

  // Empties slot `mnum`, or all slots if it is 0. The analysis stays.
  Status Release(int mnum = 0);

  // Changes HandleOptions::threads for the calls that follow.
  Status SetThreads(int threads);

  HandleInfo info() const;

 private:
  friend class Client;
  struct Closer {
    void operator()(factord_handle* handle) const { factord_close(handle); }
  };
  explicit Handle(factord_handle* handle) : handle_(handle) {}

  std::unique_ptr<factord_handle, Closer> handle_;
};

// A connection to a daemon, or to the solver embedded in this process. Copies share it.
class Client {
 public:
  // An empty client, on which every call fails.
  Client() = default;

  static Result<Client> Connect(const ClientOptions& options = {});

  Result<Handle> Open(const HandleOptions& options = {}) const;

  // Both open a handle whose one slot holds the factor. It takes changes by entries or of low
  // rank as it is, and needs an analysis for any other values.
  Result<Handle> Load(const std::string& name, const LoadOptions& options = {},
                      const CallOptions& call = {}) const;
  Result<Handle> Import(const std::string& path, const ImportOptions& options = {},
                        const CallOptions& call = {}) const;

  // Removes a name, and with its last name the factor. Handles that hold it go on working.
  Status Remove(const std::string& name) const;

  // Lets other tenants load one of the caller's names, whatever factor it has then, instead of
  // those that could before. "*" is every tenant, and none makes the name private. It is durable on
  // return, and ends when the name is removed.
  Status Share(const std::string& name, const std::vector<std::string>& tenants,
               const CallOptions& call = {}) const;

  Result<std::vector<Entry>> List(const ListOptions& options = {},
                                  const CallOptions& call = {}) const;

  Result<ServiceStatus> GetStatus(const CallOptions& call = {}) const;

  // Asks a job of the caller's tenant to end, or for an administrator any job, and does not wait
  // for that. Its call gets kCancelled. kNotFound if there is no such job any more.
  Status Cancel(std::int64_t job, const CallOptions& call = {}) const;

 private:
  explicit Client(factord_client* client) : client_(client, factord_disconnect) {}

  std::shared_ptr<factord_client> client_;
};

// Connects, analyzes, factors and solves with default options, in the precision of `values`.
inline Result<SolveReport> Solve(MatrixType mtype, const Pattern& pattern, Values values, Values b,
                                 MutableValues x);

}  // namespace factord

#include "factord/client_impl.h"
