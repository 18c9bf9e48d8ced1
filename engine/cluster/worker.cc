// The life of a rank other than 0.

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/cluster/cluster.h"
#include "engine/cluster/hub.h"
#include "engine/cluster/part.h"
#include "engine/cluster/share.h"

namespace factord::engine {
namespace {

// What a Lease keeps here: a Share alone, or a Part with its Share.
struct Holding {
  std::shared_ptr<const Share> share;
  Part part;
  Charge charge;
};

// Requests wait for each other's ranks, so each runs at once, on a thread of its own. Threads stay
// for later requests, and so do their OpenMP teams.
class Worker {
 public:
  Worker(Communicator& communicator, const Context& context, const RankServices& services)
      : context_{.threads = context.threads,
                 .memory = context.memory,
                 .stores = context.stores,
                 .interrupt = context.interrupt},
        services_(services),
        hub_(communicator, *context.memory,
             [this](const Envelope& envelope, Letter letter, const absl::Status& status) {
               Admit(envelope, std::move(letter), status);
             }) {}

  absl::Status Run() {
    hub_.Start();
    std::unique_lock lock(mutex_);
    ended_.wait(lock, [&] { return end_.has_value(); });
    lock.unlock();
    hub_.Stop();
    for (std::thread& thread : threads_) thread.join();
    return end_.value_or(absl::OkStatus());
  }

 private:
  struct Request {
    Service service;
    Letter letter;
    std::shared_ptr<Mailbox> mailbox;
  };
  using Result = absl::StatusOr<Message>;

  void Admit(const Envelope& envelope, Letter letter, const absl::Status& status) {
    if (envelope.kind == Envelope::Kind::kRelease) return Forget(envelope.request);
    if (envelope.kind == Envelope::Kind::kStop) {
      const std::lock_guard lock(mutex_);
      if (!end_.has_value()) end_ = status;
      queued_.notify_all();
      return ended_.notify_all();
    }
    const absl::Status started = Guarded([&] {
      const std::lock_guard lock(mutex_);
      if (end_.has_value()) return absl::OkStatus();
      if (std::ssize(threads_) == busy_) threads_.emplace_back([this] { ServeRequests(); });
      requests_.push_back({static_cast<Service>(envelope.number), std::move(letter),
                           hub_.OpenMailbox(envelope.request)});
      ++busy_;
      queued_.notify_one();
      return absl::OkStatus();
    });
    if (!started.ok()) hub_.SendClose(envelope.request, started);
  }

  void ServeRequests() {
    const FloatMode mode(false);
    for (std::unique_lock lock(mutex_);; lock.lock()) {
      queued_.wait(lock, [&] { return !requests_.empty() || end_.has_value(); });
      if (requests_.empty()) return;
      Request request = std::move(requests_.front());
      requests_.pop_front();
      lock.unlock();
      Result result = Guarded([&] { return Serve(request); });
      const std::uint64_t number = request.mailbox->request();
      hub_.CloseMailbox(number);
      request = {};
      --busy_;
      hub_.SendClose(number, std::move(result));
    }
  }

  Result Serve(Request& request) {
    Letter& letter = request.letter;
    Mailbox& mailbox = *request.mailbox;
    FACTORD_RETURN_IF_ERROR(letter.Settle(*context_.memory));
    switch (request.service) {
      case Service::kAsk:
        return Answer(letter.text);
      case Service::kShare:
        return KeepShare(letter, mailbox.request());
      case Service::kFactor:
        return Factorize(letter, mailbox);
      case Service::kSweep:
        return Sweep(letter, mailbox);
      case Service::kFetch:
        return Fetch(letter);
      case Service::kSave:
        return Save(letter);
      case Service::kLoad:
        return Load(letter.text, mailbox.request());
    }
    return absl::UnimplementedError("rank 0 runs another release");
  }

  absl::StatusOr<std::shared_ptr<const Holding>> Find(std::uint64_t id) {
    const std::lock_guard lock(mutex_);
    const auto found = holdings_.find(id);
    if (found == holdings_.end()) return absl::InternalError("a part of the factor is missing");
    return found->second;
  }

  absl::Status Keep(std::uint64_t id, std::shared_ptr<const Share> share, Part part = {}) {
    Offset bytes = sizeof(PanelEntry) * part.numeric.directory.panels.size();
    for (const auto& blocks : part.numeric.directory.blocks) {
      bytes += sizeof(Sides<PanelId>) * (blocks.size() + 2);
    }
    FACTORD_ASSIGN_OR_RETURN(Charge charge, context_.memory->Reserve(bytes));
    auto holding =
        std::make_shared<Holding>(Holding{std::move(share), std::move(part), std::move(charge)});
    const std::lock_guard lock(mutex_);
    holdings_[id] = std::move(holding);
    return absl::OkStatus();
  }

  void Forget(std::uint64_t id) {
    std::unique_lock lock(mutex_);
    const auto node = holdings_.extract(id);
    lock.unlock();
  }

  // Rank 0 admits requests by its own threads, so no request takes more here.
  Context ContextFor(int threads) const {
    Context context = context_;
    context.threads = std::min(context.threads, threads);
    return context;
  }

  Result Answer(std::string_view question) const {
    if (!services_.answer) return absl::UnimplementedError("it answers no questions");
    FACTORD_ASSIGN_OR_RETURN(std::string answer, services_.answer(question));
    return Message{std::move(answer)};
  }

  Result KeepShare(const Letter& letter, std::uint64_t id) {
    FACTORD_ASSIGN_OR_RETURN(auto share, DecodeShare(letter.BodyText(), *context_.memory));
    FACTORD_RETURN_IF_ERROR(Keep(id, std::move(share)));
    return Message();
  }

  absl::Status TakeEarlier(const FactorOrder& order, NumericFactor& earlier, WalkPlan& plan) {
    if (order.earlier == 0) return absl::OkStatus();
    FACTORD_ASSIGN_OR_RETURN(const auto holding, Find(order.earlier));
    earlier = holding->part.numeric;
    plan.crossings = holding->part.crossings;
    if (order.take) Forget(order.earlier);
    return absl::OkStatus();
  }

  Result Factorize(Letter& letter, Mailbox& mailbox) {
    FactorOrder order;
    Scales scales;
    FACTORD_ASSIGN_OR_RETURN(scales.charge, context_.memory->Reserve(letter.body.size()));
    FACTORD_RETURN_IF_ERROR(
        Decode(letter.BodyText(), order, scales.rows, scales.columns, scales.extreme, scales.norm));
    letter = {};
    FACTORD_ASSIGN_OR_RETURN(const auto holding, Find(order.share));
    const Share& share = *holding->share;
    const Context context = ContextFor(order.threads);
    Matrix matrix = {share.analysis.pattern, order.scalar, order.symmetry};
    NumericFactor earlier;
    NumericProblem& problem = order.problem;
    problem.analysis = &share.analysis;
    problem.matrix = &matrix;
    problem.scales = &scales;
    problem.earlier = &earlier;
    WalkPlan plan = {
        .runs = order.runs, .must_keep = order.must_keep, .map = &share.map, .channel = &mailbox};
    FACTORD_RETURN_IF_ERROR(TakeEarlier(order, earlier, plan));
    FACTORD_RETURN_IF_ERROR(TakeOver(problem, context, plan));

    FACTORD_ASSIGN_OR_RETURN(Letter values, Exchange(mailbox, {}));
    matrix.values = std::move(values.body);
    FACTORD_ASSIGN_OR_RETURN(Part part, WalkPart(problem, plan, context));
    FACTORD_ASSIGN_OR_RETURN(
        const Letter last,
        Exchange(mailbox, MessageOf(Encode(Report(share.analysis, plan, part, mailbox)))));
    std::vector<char> held;
    FACTORD_RETURN_IF_ERROR(Decode(last.text, held));
    if (!held.empty()) {
      for (Index task = 0; task < std::ssize(held); ++task) {
        if (!held[task]) plan.handovers->DropBlocks(task);
      }
      plan.handovers->held = std::move(held);
      part.numeric.kept = std::move(plan.handovers);
    }
    FACTORD_RETURN_IF_ERROR(Keep(mailbox.request(), holding->share, std::move(part)));
    return Message();
  }

  absl::StatusOr<Letter> Exchange(Mailbox& mailbox, Message letter) const {
    mailbox.Tell(0, std::move(letter));
    return mailbox.Hear(0, context_);
  }

  Result Sweep(const Letter& letter, Mailbox& mailbox) {
    SweepOrder order;
    FACTORD_RETURN_IF_ERROR(Decode(letter.text, order));
    FACTORD_ASSIGN_OR_RETURN(const auto holding, Find(order.part));
    const Part& part = holding->part;
    const auto& [map, analysis] = *holding->share;
    MemoryPool& memory = *context_.memory;
    const Offset row_bytes = order.width * ScalarBytes(part.scalar);
    FACTORD_ASSIGN_OR_RETURN(const Buffer work,
                             memory.Allocate(row_bytes * analysis.tasks.solve_length));
    const SweptRows rows = RowsOfSweep(analysis, map, hub_.rank(), part.pivots, order.direction);
    FACTORD_ASSIGN_OR_RETURN(Letter in, Exchange(mailbox, {}));
    UnpackRows(std::exchange(in.body, {}), rows.in, work.data(), row_bytes);
    FACTORD_RETURN_IF_ERROR(SweepPart(
        analysis, part.numeric, part.scalar, order.direction, order.transposed,
        {map, part.crossings, mailbox, work.data(), row_bytes}, ContextFor(order.threads)));
    FACTORD_ASSIGN_OR_RETURN(Buffer out, PackRows(rows.out, work.data(), row_bytes, memory));
    Message result = MessageOf(std::move(out));
    result.head = Encode(part.numeric.store->resident());
    return result;
  }

  Result Fetch(const Letter& letter) {
    std::uint64_t id = 0;
    PanelId panel = kNoPanel;
    FACTORD_RETURN_IF_ERROR(Decode(letter.text, id, panel));
    FACTORD_ASSIGN_OR_RETURN(const auto holding, Find(id));
    FACTORD_ASSIGN_OR_RETURN(PanelPin pin, holding->part.numeric.store->Read(panel));
    return MessageOf(std::move(pin));
  }

  Result Save(const Letter& letter) {
    std::uint64_t id = 0;
    std::string token;
    FACTORD_RETURN_IF_ERROR(Decode(letter.text, id, token));
    if (services_.parts == nullptr) return absl::FailedPreconditionError("it has no store");
    FACTORD_ASSIGN_OR_RETURN(const auto holding, Find(id));
    FACTORD_RETURN_IF_ERROR(services_.parts->Save(
        token, {Encode(hub_.rank(), EncodePart(holding->part), EncodeShare(*holding->share)),
                holding->part.numeric.store}));
    return Message();
  }

  Result Load(const std::string& token, std::uint64_t id) {
    if (services_.parts == nullptr) return absl::DataLossError("it has no store");
    absl::StatusOr<PartStore::Part> stored = services_.parts->Load(token);
    if (absl::IsResourceExhausted(stored.status())) return stored.status();
    if (!stored.ok()) return absl::DataLossError(stored.status().message());
    int rank = 0;
    std::string part_image;
    std::string share_image;
    FACTORD_RETURN_IF_ERROR(Decode(stored->image, rank, part_image, share_image));
    if (rank != hub_.rank()) {
      return absl::DataLossError(absl::StrCat("its store has the part of rank ", rank));
    }
    Part part;
    FACTORD_RETURN_IF_ERROR(DecodePart(part_image, part));
    FACTORD_ASSIGN_OR_RETURN(auto share, DecodeShare(share_image, *context_.memory));
    part.numeric.store = stored->panels;
    FACTORD_RETURN_IF_ERROR(Keep(id, std::move(share), std::move(part)));
    return Message{Encode(stored->panels->resident())};
  }

  const Context context_;
  const RankServices& services_;
  Hub hub_;
  // Requests that are queued or running. There are as many threads at least.
  std::atomic<Offset> busy_ = 0;
  std::mutex mutex_;  // Guards all below, until the end.
  std::condition_variable queued_;
  std::condition_variable ended_;
  std::optional<absl::Status> end_;
  std::deque<Request> requests_;
  std::vector<std::thread> threads_;
  std::map<std::uint64_t, std::shared_ptr<const Holding>> holdings_;
};

}  // namespace

absl::Status ServeRank(Communicator& communicator, const Context& context,
                       const RankServices& services) {
  return Worker(communicator, context, services).Run();
}

}  // namespace factord::engine
