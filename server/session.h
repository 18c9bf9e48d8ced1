// One client's Solver.
#pragma once

#include <memory>
#include <string>

#include "server/handle_table.h"
#include "server/service.h"

namespace factord::server {

// It turns calls into jobs of its tenant, and passes them to its handles or to the tenant's shelf.
class Service::Session final : public Solver {
 public:
  Session(std::shared_ptr<Service> service, Identity identity);

  const Identity& identity() const { return identity_; }
  Repository& repository() const { return repository_; }
  HandleTable& handles() { return handles_; }
  const HandleTable& handles() const { return handles_; }
  // Refuses a job for which the tenant's queue has no room.
  absl::Status CheckQueue() const;

  absl::Status GetStatus(const Call& call, v1::StatusReport& report) override;
  absl::Status Open(const Call& call, const v1::OpenRequest& request,
                    v1::OpenReport& report) override;
  absl::Status Close(const Call& call, const v1::CloseRequest& request) override;
  absl::Status Release(const Call& call, const v1::ReleaseRequest& request) override;
  absl::Status Analyze(const Call& call, const v1::AnalyzeRequest& request,
                       const AnalyzeArrays& arrays, v1::AnalyzeReport& report) override;
  absl::Status ReadOrder(const Call& call, const v1::ReadOrderRequest& request,
                         std::span<std::int64_t> order) override;
  absl::Status Factor(const Call& call, const v1::FactorRequest& request, Bytes values,
                      v1::FactorReport& report) override;
  absl::Status Solve(const Call& call, const v1::SolveRequest& request, Columns b, MutableColumns x,
                     v1::SolveReport& report) override;
  absl::Status Describe(const Call& call, const v1::DescribeRequest& request,
                        v1::FactorReport& report) override;
  absl::Status Perform(const Call& call, const v1::Task& task, std::span<const Columns> inputs,
                       Outputs& outputs, v1::TaskReport& report) override;
  absl::Status Save(const Call& call, const v1::SaveRequest& request) override;
  absl::Status Load(const Call& call, const v1::LoadRequest& request,
                    v1::OpenReport& report) override;
  absl::Status Remove(const Call& call, const v1::RemoveRequest& request) override;
  absl::Status List(const Call& call, const v1::ListRequest& request,
                    v1::ListReport& report) override;
  absl::Status Export(const Call& call, const v1::ExportRequest& request,
                      const ByteSink& sink) override;
  absl::Status Import(const Call& call, const v1::ImportRequest& request, size_t size,
                      const ByteSource& source, v1::OpenReport& report) override;

 private:
  // For work that never waits, and is no job.
  absl::Status Answer(absl::FunctionRef<absl::Status()> work);
  absl::Status Serve(const Call& call, const char* name,
                     absl::FunctionRef<absl::Status(Job&)> work);
  absl::Status On(const Call& call, const char* name, std::uint64_t handle,
                  absl::FunctionRef<absl::Status(Job&, Handle&)> work);
  absl::Status Fill(const Call& call, const v1::FactorRequest& request, const Inputs& inputs,
                    v1::FactorReport& report);
  // Opens a handle on the factor that `open` gives.
  absl::Status OpenOn(const Call& call, const char* name, int threads, v1::OpenReport& report,
                      absl::FunctionRef<absl::StatusOr<OpenedFactor>(const Caller&)> open);
  // The shelf that has the name, if this tenant may read it there.
  absl::StatusOr<Shelf*> ShelfOf(const std::string& owner, const std::string& name);
  absl::Status ListShared(Job& job, v1::ListRequest request, v1::ListReport& report);
  absl::Status CancelJob(std::uint64_t id);
  void Trim();

  const std::shared_ptr<Service> service_;
  const Identity identity_;
  Repository& repository_;
  const Holding client_;
  HandleTable handles_;
};

}  // namespace factord::server
