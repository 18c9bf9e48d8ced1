#include "server/daemon/exchange.h"

#include <array>
#include <limits>
#include <optional>
#include <vector>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/daemon/framing.h"
#include "server/translate.h"

namespace factord::server {
namespace {

// An option that this daemon does not know must not be ignored.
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
    if (field->message_type() == nullptr || field->is_repeated()) continue;
    FACTORD_RETURN_IF_ERROR(CheckKnown(reflection.GetMessage(message, field)));
  }
  return absl::OkStatus();
}

int ArraysOf(v1::Request::CallCase call) {
  switch (call) {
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

}  // namespace

// One call, from its first message to its reply.
class Exchange::ServedCall {
 public:
  ServedCall(Exchange& exchange, Wire& wire, v1::Request& request)
      : exchange_(exchange),
        solver_(*exchange.solver_),
        wire_(wire),
        request_(request),
        incoming_(wire, request),
        outgoing_(wire) {
    const std::lock_guard lock(exchange_.mutex_);
    running_ = exchange_.running_.emplace(exchange_.running_.end());
    running_->id = request.id();
  }

  ~ServedCall() {
    const std::lock_guard lock(exchange_.mutex_);
    exchange_.running_.erase(running_);
  }

  // Returns an error only for broken framing.
  absl::Status Answer() {
    FACTORD_RETURN_IF_ERROR(incoming_.framing());
    const absl::Status outcome = ToOutcome(CatchAll([&] {
      FACTORD_RETURN_IF_ERROR(Prepare());
      return Dispatch();
    }));
    FACTORD_RETURN_IF_ERROR(incoming_.framing());
    buffer_.reset();
    outgoing_.Finish(outcome);
    incoming_.Discard();
    return incoming_.framing();
  }

 private:
  using Arrays = std::array<Bytes, 4>;

  absl::Status Prepare() {
    FACTORD_RETURN_IF_ERROR(CheckKnown(request_));
    FACTORD_RETURN_IF_ERROR(CheckRange("the number of arrays", request_.array_bytes_size(), 0,
                                       ArraysOf(request_.call_case())));
    call_.cancelled = [this] { return Cancelled(); };
    if (request_.want_progress()) {
      call_.progress = [this](v1::Phase phase, double done) { outgoing_.Progress(phase, done); };
    }
    // The ticket stays, for the service's own copy of the arrays.
    call_.inputs_read = [this] {
      if (buffer_) buffer_ = TransferBuffer{std::move(buffer_->ticket), {}, {}};
    };
    return call_.SetTimeout(request_.timeout_seconds());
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

  absl::Status Dispatch() {
    v1::Response& reply = outgoing_.last();
    switch (request_.call_case()) {
      case v1::Request::kStatus:
        return solver_.GetStatus(call_, *reply.mutable_status());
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
        FACTORD_RETURN_IF_ERROR(Allocate(kChunkBytes));
        return solver_.Import(
            call_, request_.import_factor(), incoming_.size(),
            [this](MutableBytes piece) { return incoming_.ReadSome(piece); },
            *reply.mutable_open());
      case v1::Request::kRemove:
        return solver_.Remove(call_, request_.remove());
      case v1::Request::kList:
        return solver_.List(call_, request_.list(), *reply.mutable_list());
      case v1::Request::CALL_NOT_SET:
        break;
    }
    return Invalid("the request names no call");
  }

  absl::Status Allocate(size_t bytes) {
    FACTORD_ASSIGN_OR_RETURN(buffer_, exchange_.resources_.NewTransferBuffer(call_, bytes));
    return absl::OkStatus();
  }

  // Reads the request's arrays into the buffer, behind `result_bytes` that are left for a result.
  absl::StatusOr<Arrays> Receive(size_t result_bytes = 0) {
    const auto padded = [](size_t bytes) { return engine::RoundUp<size_t>(bytes, 64); };
    size_t total = padded(result_bytes);
    for (const size_t bytes : request_.array_bytes()) total += padded(bytes);
    FACTORD_RETURN_IF_ERROR(Allocate(total));
    std::byte* next = buffer_->bytes.data() + padded(result_bytes);
    Arrays arrays;
    for (int index = 0; index < request_.array_bytes_size(); ++index) {
      const MutableBytes array(next, request_.array_bytes(index));
      FACTORD_RETURN_IF_ERROR(incoming_.Read(array));
      arrays[index] = array;
      next += padded(array.size());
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
    FACTORD_RETURN_IF_ERROR(Allocate(2 * n * sizeof(std::int64_t)));
    const std::span order(buffer_->bytes.As<std::int64_t>(), 2 * n);
    FACTORD_RETURN_IF_ERROR(solver_.ReadOrder(call_, request_.read_order(), order));
    return outgoing_.Write(std::as_bytes(order));
  }

  absl::Status Factor(v1::FactorReport& report) {
    const v1::FactorRequest& request = request_.factor();
    const absl::StatusOr<Arrays> arrays = Receive();
    if (arrays.ok()) return solver_.Factor(call_, request, arrays->front(), report);
    if (!IsRefusal(arrays.status())) {
      // The slot is empty after a failure, also one that the solver never saw.
      v1::ReleaseRequest release;
      release.set_handle(request.handle());
      release.set_mnum(request.mnum() == 0 ? 1 : request.mnum());
      solver_.Release(Call(), release).IgnoreError();
    }
    return arrays.status();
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
    const MutableColumns x{buffer_->bytes.data(), length, length, count};
    absl::Status solved = solver_.Solve(call_, request_.solve(),
                                        {arrays[0].data(), length, length, count}, x, report);
    if (Delivers(solved)) FACTORD_RETURN_IF_ERROR(outgoing_.Write({x.data, bytes}));
    return solved;
  }

  Exchange& exchange_;
  Solver& solver_;
  Wire& wire_;
  const v1::Request& request_;
  Incoming incoming_;
  Outgoing outgoing_;
  Call call_;
  std::list<Running>::iterator running_;
  std::atomic<Clock::time_point> next_look_ = Clock::now() + kPollInterval;
  std::optional<TransferBuffer> buffer_;
};

absl::Status Exchange::Serve(Wire& wire) {
  return CatchAll([&] {
    for (v1::Request request; wire.Read(request); request = v1::Request()) {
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
