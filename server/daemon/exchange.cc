#include "server/daemon/exchange.h"

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "absl/strings/strip.h"
#include "engine/base/status_macros.h"
#include "proto/direct/shared_memory.h"
#include "proto/outcome.h"
#include "server/daemon/framing.h"
#include "server/limits.h"
#include "server/telemetry/log.h"
#include "server/translate.h"

namespace factord::server {
namespace {

int ArraysOf(v1::Request::CallCase call) {
  switch (call) {
    case v1::Request::kTask:
      return kMostArrays;
    case v1::Request::kAnalyze:
      return 4;
    case v1::Request::kFactor:
    case v1::Request::kSolve:
    case v1::Request::kImportFactor:
      return 1;
    default:
      return 0;
  }
}

// As rpc.proto or task.proto names it.
std::string NameOfCall(const v1::Request& request) {
  const auto* const field =
      request.has_task() ? v1::Task::descriptor()->FindFieldByNumber(request.task().task_case())
                         : v1::Request::descriptor()->FindFieldByNumber(request.call_case());
  return field != nullptr ? field->name() : "unknown";
}

// Whether a daemon that is stopping still takes it.
bool PassesWhileDraining(const v1::Request& request) {
  return request.has_status() || request.has_close() || request.has_share() ||
         request.task().has_cancel_job();
}

}  // namespace

absl::Status CheckKnown(const google::protobuf::Message& message) {
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  if (const auto& unknown = reflection.GetUnknownFields(message); !unknown.empty()) {
    return absl::UnimplementedError(
        absl::StrCat("this daemon, of release ", Version(), ", does not know field ",
                     unknown.field(0).number(), " of ", message.GetTypeName()));
  }
  std::vector<const google::protobuf::FieldDescriptor*> fields;
  reflection.ListFields(message, &fields);
  for (const auto* field : fields) {
    if (field->message_type() == nullptr) continue;
    if (!field->is_repeated()) {
      FACTORD_RETURN_IF_ERROR(CheckKnown(reflection.GetMessage(message, field)));
      continue;
    }
    for (int index = 0; index < reflection.FieldSize(message, field); ++index) {
      FACTORD_RETURN_IF_ERROR(CheckKnown(reflection.GetRepeatedMessage(message, field, index)));
    }
  }
  return absl::OkStatus();
}

// One call, from its first message to its reply.
class Exchange::ServedCall {
 public:
  ServedCall(Exchange& exchange, Wire& wire, v1::Request& request)
      : exchange_(exchange),
        solver_(*exchange.solver_),
        wire_(wire),
        request_(request),
        incoming_(wire, request),
        outgoing_(wire),
        results_(exchange.service_.resources().memory()) {
    const std::lock_guard lock(exchange_.mutex_);
    running_ = exchange_.running_.emplace(exchange_.running_.end());
    running_->id = request.id();
    ++exchange_.traffic_.calls;
  }

  ~ServedCall() {
    --exchange_.traffic_.calls;
    const std::lock_guard lock(exchange_.mutex_);
    exchange_.running_.erase(running_);
  }

  // Returns an error only for broken framing.
  absl::Status Answer() {
    FACTORD_RETURN_IF_ERROR(incoming_.framing());
    const absl::Status outcome = ToOutcome(CatchAll([&] {
      FACTORD_RETURN_IF_ERROR(Prepare());
      absl::Status done = DispatchOnce();
      if (Delivers(done)) FACTORD_RETURN_IF_ERROR(results_.Send(outgoing_));
      return done;
    }));
    FACTORD_RETURN_IF_ERROR(incoming_.framing());
    buffer_.reset();
    results_.Clear();
    Record(outcome);
    outgoing_.Finish(outcome);
    incoming_.Discard();
    return incoming_.framing();
  }

 private:
  using Arrays = std::array<Bytes, kMostArrays>;

  void Record(const absl::Status& outcome) {
    const auto& observe = exchange_.traffic_.observe;
    if (!observe && !Logs(LogLevel::kDebug)) return;
    const std::string name = NameOfCall(request_);
    const std::string code =
        absl::AsciiStrToLower(absl::StripPrefix(v1::Code_Name(CodeOf(outcome)), "CODE_"));
    const double seconds = SecondsSince(start_);
    if (observe) observe(name, code, seconds);
    Log(LogLevel::kDebug, "answered a call",
        {{"tenant", exchange_.identity_.tenant},
         {"call", name},
         {"code", code},
         {"seconds", seconds},
         {"reason", std::string(outcome.message())}});
  }

  absl::Status Prepare() {
    if (exchange_.traffic_.draining && !PassesWhileDraining(request_)) {
      outgoing_.last().set_again(true);
      return absl::UnavailableError("the daemon is stopping");
    }
    FACTORD_RETURN_IF_ERROR(CheckKnown(request_));
    FACTORD_RETURN_IF_ERROR(CheckRange("the number of arrays", request_.array_bytes_size(), 0,
                                       ArraysOf(request_.call_case())));
    if (request_.shared()) FACTORD_RETURN_IF_ERROR(CheckShared());
    call_.cancelled = [this] { return Cancelled(); };
    if (request_.want_progress()) {
      call_.progress = [this](v1::Phase phase, double done) { outgoing_.Progress(phase, done); };
    }
    // The ticket stays, for the service's own copy of the arrays. A solve's X lies among them.
    call_.inputs_read = [this] {
      if (buffer_ && !request_.has_solve())
        buffer_ = TransferBuffer{std::move(buffer_->tickets), {}, {}};
    };
    return call_.SetTimeout(request_.timeout_seconds());
  }

  absl::Status CheckShared() {
    if (request_.has_import_factor()) return Invalid("an archive cannot lie in shared memory");
    const MutableBytes shared = wire_.shared();
    size_t bytes = 0;
    for (const size_t size : request_.array_bytes()) bytes += Padded(size);
    if (shared.empty() || bytes > shared.size()) {
      return Invalid("the arrays take ", bytes, " bytes, and the stream shares ", shared.size());
    }
    results_.UseSharedMemory(shared, bytes);
    return absl::OkStatus();
  }

  // Asks the wire only now and then, and on one thread at a time.
  bool Cancelled() {
    const Clock::time_point now = Clock::now();
    Clock::time_point due = next_look_;
    if (now >= due && next_look_.compare_exchange_strong(due, Call::kNever)) {
      if (wire_.Ended()) running_->cancelled = true;
      next_look_ = now + kPollInterval;
    }
    return running_->cancelled;
  }

  // A call that failed has changed nothing that its repetition would not, so that is run again.
  absl::Status DispatchOnce() {
    FACTORD_ASSIGN_OR_RETURN(const auto known, exchange_.lanes_.Enter(call_, request_));
    const v1::Response* applied = nullptr;
    const absl::Cleanup leave = [&] { exchange_.lanes_.Leave(request_, applied); };
    if (known) return Repeat(*known);
    absl::Status done = Dispatch();
    if (Delivers(done)) {
      *outgoing_.last().mutable_outcome() = ToMessage(done);
      applied = &outgoing_.last();
    }
    return done;
  }

  // No array is remembered, so the solve that follows an update is made again.
  absl::Status Repeat(const v1::Response& known) {
    ++exchange_.traffic_.repeated;
    outgoing_.last() = known;
    absl::Status first = MakeStatus(known.outcome().code(), known.outcome().message());
    const v1::UpdateRequest& update = request_.task().update();
    if (!update.has_solve()) return first;
    v1::Task task;
    *task.mutable_solve() = update.solve();
    task.mutable_solve()->set_handle(update.handle());
    task.mutable_solve()->set_mnum(update.mnum());
    v1::TaskReport report;
    const absl::Status solved = Perform(task, UpdateInput::kSolve, report);
    if (!Delivers(solved)) {
      return MakeStatus(
          CodeOf(solved),
          absl::StrCat(
              "the update was applied, but its solution was lost, and to solve again failed: ",
              solved.message()));
    }
    outgoing_.last().mutable_task()->mutable_solve()->Swap(report.mutable_solve());
    return solved.ok() ? first : solved;
  }

  absl::Status Dispatch() {
    v1::Response& reply = outgoing_.last();
    switch (request_.call_case()) {
      case v1::Request::kStatus:
        reply.set_lanes(kLanes);
        exchange_.service_.Report(exchange_.identity_, request_.status().hardware(),
                                  *reply.mutable_status());
        return absl::OkStatus();
      case v1::Request::kOpen:
        return solver_.Open(call_, request_.open(), *reply.mutable_open());
      case v1::Request::kClose:
        return solver_.Close(call_, request_.close());
      case v1::Request::kRelease:
        return solver_.Release(call_, request_.release());
      case v1::Request::kAnalyze:
        return Analyze(*reply.mutable_analyze());
      case v1::Request::kReadOrder:
        return ReadOrder();
      case v1::Request::kFactor:
        return Factor(*reply.mutable_factor());
      case v1::Request::kSolve:
        return Solve(*reply.mutable_solve());
      case v1::Request::kDescribe:
        return solver_.Describe(call_, request_.describe(), *reply.mutable_factor());
      case v1::Request::kSave:
        return solver_.Save(call_, request_.save());
      case v1::Request::kLoad:
        return solver_.Load(call_, request_.load(), *reply.mutable_open());
      case v1::Request::kExportFactor:
        FACTORD_RETURN_IF_ERROR(Allocate(kChunkBytes));
        return solver_.Export(call_, request_.export_factor(),
                              [this](Bytes piece) { return outgoing_.Write(piece); });
      case v1::Request::kImportFactor:
        FACTORD_RETURN_IF_ERROR(CheckLimits());
        FACTORD_RETURN_IF_ERROR(Allocate(kChunkBytes));
        return solver_.Import(
            call_, request_.import_factor(), incoming_.size(),
            [this](MutableBytes piece) { return incoming_.ReadSome(piece); },
            *reply.mutable_open());
      case v1::Request::kRemove:
        return solver_.Remove(call_, request_.remove());
      case v1::Request::kList:
        return solver_.List(call_, request_.list(), *reply.mutable_list());
      case v1::Request::kTask:
        return Perform(request_.task(), 0, *reply.mutable_task());
      case v1::Request::kShare:
        return wire_.Share(request_.share().bytes());
      case v1::Request::CALL_NOT_SET:
        break;
    }
    return Invalid("the request names no call");
  }

  absl::Status CheckLimits() const {
    return server::CheckLimits(exchange_.service_.resources().config().limits, request_);
  }

  absl::Status Allocate(size_t bytes) {
    FACTORD_ASSIGN_OR_RETURN(buffer_, exchange_.service_.NewTransferBuffer(solver_, call_, bytes));
    return absl::OkStatus();
  }

  // Whether an array is safe to use while a client changes it. Such numbers are checked in a copy,
  // or spoil only the caller's own answer; indices never are.
  bool StaysShared(int index) const {
    return request_.shared() && (request_.has_factor() || request_.has_solve() ||
                                 (request_.has_task() && MayChange(request_.task(), index)));
  }

  // Brings the request's arrays into the buffer, but for those that stay in shared memory, and
  // makes room for a result of known size.
  absl::StatusOr<Arrays> Receive(size_t result_bytes = 0) {
    FACTORD_RETURN_IF_ERROR(CheckLimits());
    const size_t room = results_.FitsSharedMemory(result_bytes) ? 0 : Padded(result_bytes);
    size_t total = room;
    for (int index = 0; index < request_.array_bytes_size(); ++index) {
      if (!StaysShared(index)) total += Padded(request_.array_bytes(index));
    }
    FACTORD_RETURN_IF_ERROR(total > 0 ? Allocate(total) : call_.Poll());
    std::byte* next = total > 0 ? buffer_->bytes.data() : nullptr;
    results_.UseRoom({next, room});
    next += room;
    Arrays arrays;
    for (size_t index = 0, offset = 0; std::cmp_less(index, request_.array_bytes_size()); ++index) {
      const size_t size = request_.array_bytes(static_cast<int>(index));
      const Bytes shared = request_.shared() ? wire_.shared().subspan(offset, size) : Bytes();
      offset += Padded(size);
      if (StaysShared(static_cast<int>(index))) {
        arrays[index] = shared;
        continue;
      }
      if (request_.shared()) {
        std::ranges::copy(shared, next);
      } else {
        FACTORD_RETURN_IF_ERROR(incoming_.Read({next, size}));
      }
      arrays[index] = {next, size};
      next += Padded(size);
    }
    return arrays;
  }

  absl::Status Analyze(v1::AnalyzeReport& report) {
    FACTORD_ASSIGN_OR_RETURN(const Arrays arrays, Receive());
    return solver_.Analyze(call_, request_.analyze(), {arrays[0], arrays[1], arrays[2], arrays[3]},
                           report);
  }

  absl::Status ReadOrder() {
    const std::int64_t n = request_.read_order().n();
    FACTORD_RETURN_IF_ERROR(CheckRange("n", n, 0, std::numeric_limits<engine::Index>::max()));
    FACTORD_RETURN_IF_ERROR(Receive(2 * n * sizeof(std::int64_t)).status());
    FACTORD_ASSIGN_OR_RETURN(const MutableColumns order,
                             results_.Next(n * sizeof(std::int64_t), 2));
    return solver_.ReadOrder(call_, request_.read_order(),
                             {reinterpret_cast<std::int64_t*>(order.data), size_t{2} * n});
  }

  // The slot is empty after a failed factorization, also one that the solver never saw.
  absl::StatusOr<Arrays> ReceiveFor(const v1::FactorRequest& request) {
    absl::StatusOr<Arrays> arrays = Receive();
    if (!arrays.ok() && !IsRefusal(arrays.status())) {
      v1::ReleaseRequest release;
      release.set_handle(request.handle());
      release.set_mnum(request.mnum() == 0 ? 1 : request.mnum());
      solver_.Release(Call(), release).IgnoreError();
    }
    return arrays;
  }

  absl::Status Factor(v1::FactorReport& report) {
    FACTORD_ASSIGN_OR_RETURN(const Arrays arrays, ReceiveFor(request_.factor()));
    return solver_.Factor(call_, request_.factor(), arrays.front(), report);
  }

  absl::Status Solve(v1::SolveReport& report) {
    const size_t bytes = incoming_.size();
    const std::int64_t nrhs = request_.solve().nrhs();
    if (nrhs < 0 || (nrhs == 0 ? bytes : bytes % nrhs) != 0) {
      return Invalid("the right-hand sides take ", bytes, " bytes, which are not ", nrhs,
                     " columns");
    }
    FACTORD_ASSIGN_OR_RETURN(const Arrays arrays, Receive(bytes));
    const auto count = static_cast<size_t>(nrhs);
    const size_t length = count == 0 ? 0 : bytes / count;
    FACTORD_ASSIGN_OR_RETURN(const MutableColumns x, results_.Next(length, count));
    return solver_.Solve(call_, request_.solve(), {arrays[0].data(), length, length, count}, x,
                         report);
  }

  // The task takes the request's arrays from `first` on.
  absl::Status Perform(const v1::Task& task, int first, v1::TaskReport& report) {
    FACTORD_ASSIGN_OR_RETURN(const Arrays arrays,
                             task.has_factor() ? ReceiveFor(task.factor()) : Receive());
    std::vector<Columns> inputs;
    for (int index = first; index < request_.array_bytes_size(); ++index) {
      inputs.push_back(Columns::Of(arrays[index]));
    }
    return solver_.Perform(call_, task, inputs, results_, report);
  }

  Exchange& exchange_;
  Solver& solver_;
  Wire& wire_;
  const v1::Request& request_;
  Incoming incoming_;
  Outgoing outgoing_;
  Results results_;
  Call call_;
  const Clock::time_point start_ = Clock::now();
  std::list<Running>::iterator running_;
  std::atomic<Clock::time_point> next_look_ = Clock::now() + kPollInterval;
  std::optional<TransferBuffer> buffer_;
};

absl::Status Exchange::Serve(Wire& wire) {
  return CatchAll([&] {
    for (v1::Request request; wire.Await(request); request = v1::Request()) {
      FACTORD_RETURN_IF_ERROR(ServedCall(*this, wire, request).Answer());
    }
    return absl::OkStatus();
  });
}

void Exchange::Cancel(std::uint64_t id) {
  const std::lock_guard lock(mutex_);
  for (Running& call : running_) {
    if (call.id == id) call.cancelled = true;
  }
}

}  // namespace factord::server
