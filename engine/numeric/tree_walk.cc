#include "engine/numeric/tree_walk.h"

#include <atomic>
#include <map>
#include <vector>

namespace factord::engine {
namespace {

class TreeWalk {
 public:
  TreeWalk(const Analysis& analysis, const WalkPlan& plan, const TaskRunners& runners, Relay& relay,
           Courier* courier)
      : analysis_(analysis),
        tree_(analysis.tasks),
        plan_(plan),
        runners_(runners),
        relay_(relay),
        courier_(courier),
        rank_(plan.rank()),
        waiting_(plan.runs.size()) {}

  absl::Status Run() {
    for (Index task = 0; task < std::ssize(plan_.runs); ++task) {
      const Team team = plan_.TeamOf(task);
      if (!team.Has(rank_)) continue;
      for (const Index child : tree_.children[task]) {
        if (RunsHere(child)) ++waiting_[task];
        if (courier_ != nullptr && (plan_.runs[task] || plan_.runs[child])) Import(child);
      }
      if (!plan_.runs[task]) continue;
      relay_.Expect(1);
      if (team.size > 1) shared_[task] = NewFront(task);
      if (waiting_[task] == 0) Submit(task);
    }
    return relay_.Run([this](Parcel& parcel) { return Receive(parcel); });
  }

 private:
  bool RunsHere(Index task) const { return plan_.runs[task] && plan_.TeamOf(task).Has(rank_); }

  // A contribution that is kept for later comes here even if the parent does not run.
  void Import(Index child) {
    const Index messages = courier_->PrepareImport(child);
    if (!plan_.runs[child]) return;
    waiting_[tree_.tasks[child].parent] += messages;
    relay_.Expect(messages);
  }

  std::shared_ptr<TileGraph> NewFront(Index task) {
    return runners_.tiled_front(relay_, courier_, task, [this, task] { Finish(task); });
  }

  void Submit(Index task) {
    if (runners_.devices != nullptr &&
        runners_.devices->Take(task, [this, task] { Finish(task); })) {
      return;
    }
    relay_.Submit(TaskPriority(task), [this, task] {
      if (plan_.TeamOf(task).size > 1) return shared_.at(task)->Start();
      if (tree_.tasks[task].tiled) return NewFront(task)->Start();
      FACTORD_RETURN_IF_ERROR(runners_.small_fronts(task));
      Finish(task);
      return absl::OkStatus();
    });
  }

  void Finish(Index task) {
    if (courier_ == nullptr || !courier_->Exports(task)) return TellParent(task);
    relay_.Submit(TaskPriority(task), [this, task] {
      // A tiled front has sent each tile when it was summed.
      if (!tree_.tasks[task].tiled) FACTORD_RETURN_IF_ERROR(courier_->SendPieces(task, 1, 1));
      FACTORD_RETURN_IF_ERROR(courier_->SendDelays(task, plan_.map->Steps(analysis_, task) - 1));
      TellParent(task);
      return absl::OkStatus();
    });
  }

  void TellParent(Index task) {
    const Index parent = tree_.tasks[task].parent;
    if (parent != kNone && RunsHere(parent) && --waiting_[parent] == 0) Submit(parent);
    relay_.Done();
  }

  absl::Status Receive(Parcel& parcel) {
    const Label::Kind kind = parcel.label.kind;
    if (kind != Label::Kind::kPieces && kind != Label::Kind::kDelays) {
      return shared_.at(parcel.label.task)->Receive(parcel);
    }
    FACTORD_RETURN_IF_ERROR(kind == Label::Kind::kPieces ? courier_->ReceivePieces(parcel)
                                                         : courier_->ReceiveDelays(parcel));
    TellParent(parcel.label.task);
    return absl::OkStatus();
  }

  const Analysis& analysis_;
  const TaskTree& tree_;
  const WalkPlan& plan_;
  const TaskRunners& runners_;
  Relay& relay_;
  Courier* const courier_;
  const int rank_;
  // By task: its children that run here, and the messages from those that run elsewhere.
  std::vector<std::atomic<Index>> waiting_;
  // Made beforehand, because other ranks may be ahead.
  std::map<Index, std::shared_ptr<TileGraph>> shared_;
};

}  // namespace

absl::Status WalkTree(const NumericProblem& problem, const EliminationRules& rules, WalkPlan& plan,
                      const TaskRunners& runners, Scheduler& scheduler, MemoryPool& memory) {
  Relay relay(scheduler, plan.channel);
  const auto courier =
      plan.map != nullptr ? std::make_unique<Courier>(problem, rules, plan, memory) : nullptr;
  return TreeWalk(*problem.analysis, plan, runners, relay, courier.get()).Run();
}

}  // namespace factord::engine
