// Tasks as a careless client of one's own making would send them, and failing allocations.
#include <gtest/gtest.h>

#include <deque>
#include <random>
#include <vector>

#include "proto/outcome.h"
#include "server/service.h"

namespace factord::server {
namespace {

using Vector = std::vector<double>;

template <class T>
Columns ColumnOf(const std::vector<T>& array) {
  return Columns::Of(std::as_bytes(std::span(array)));
}

struct OwnOutputs final : Outputs {
  absl::StatusOr<MutableColumns> Next(size_t length, size_t count) override {
    if (length * count > 1 << 20) return absl::ResourceExhaustedError("too large a result");
    Vector& array = arrays.emplace_back((length * count + 7) / 8);
    return MutableColumns{reinterpret_cast<std::byte*>(array.data()), length, length, count};
  }

  std::deque<Vector> arrays;
};

// A handle with two slots, the first of which holds tridiag(1, 4, 1) with 4 + `added` at (0, 0).
class TasksTest : public testing::Test {
 protected:
  static constexpr int kOrder = 40;

  TasksTest() {
    v1::OpenRequest open;
    open.set_mtype(-2);
    open.set_maxfct(2);
    v1::OpenReport opened;
    EXPECT_TRUE(session_->Open({}, open, opened).ok());
    handle_ = opened.handle();
    for (int k = 0; k < 2 * kOrder - 1; ++k) {
      rows_.push_back((k + 1) / 2);
      columns_.push_back(k / 2);
      values_.push_back(k % 2 == 0 ? 4 : 1);
    }
    v1::Task task;
    task.mutable_analyze()->set_handle(handle_);
    task.mutable_analyze()->set_n(kOrder);
    task.mutable_analyze()->set_layout(v1::LAYOUT_TRIPLETS);
    EXPECT_TRUE(Perform(*session_, task, {ColumnOf(rows_), ColumnOf(columns_)}).ok());
    task.mutable_factor()->set_handle(handle_);
    EXPECT_TRUE(Perform(*session_, task, {ColumnOf(values_)}).ok());
  }

  absl::Status Perform(Solver& session, const v1::Task& task, const std::vector<Columns>& inputs) {
    outputs_.arrays.clear();
    v1::TaskReport report;
    return session.Perform({}, task, inputs, outputs_, report);
  }

  // Adds 1 at (0, 0), and solves.
  absl::Status Step(Solver& session, v1::UpdateMethod method) {
    const Vector one = {1};
    const std::vector<int> first = {0};
    const Vector b(kOrder, 1);
    v1::Task task;
    v1::UpdateRequest& update = *task.mutable_update();
    update.set_handle(handle_);
    update.set_kind(v1::CHANGE_KIND_POSITIONS);
    update.set_add(true);
    update.set_method(method);
    update.mutable_solve()->set_nrhs(1);
    std::vector<Columns> inputs(UpdateInput::kCount);
    inputs[UpdateInput::kValues] = ColumnOf(one);
    inputs[UpdateInput::kRows] = ColumnOf(first);
    inputs[UpdateInput::kSolve] = ColumnOf(b);
    return Perform(session, task, inputs);
  }

  bool Holds(Solver& session, int added) {
    Vector b(kOrder, 6);
    b.front() = 5 + added;
    b.back() = 5;
    v1::Task task;
    task.mutable_solve()->set_handle(handle_);
    task.mutable_solve()->set_nrhs(1);
    return Perform(session, task, {ColumnOf(b)}).ok() &&
           std::ranges::all_of(outputs_.arrays[0],
                               [](double x) { return std::abs(x - 1) < 1e-12; });
  }

  const std::shared_ptr<Service> service_ = *Service::Create(*MakeConfig({}, Host::kEmbedded));
  const std::unique_ptr<Solver> session_ = service_->NewSession({.administrator = true});
  std::uint64_t handle_ = 0;
  std::vector<int> rows_;
  std::vector<int> columns_;
  Vector values_;
  OwnOutputs outputs_;
};

TEST_F(TasksTest, AStepHappensWholeOrNotAtAllWhicheverAllocationFails) {
  engine::MemoryPool& memory = service_->resources().memory();
  int added = 0;
  int failures = 0;
  for (const auto method : {v1::UPDATE_METHOD_PATHS, v1::UPDATE_METHOD_LOW_RANK,
                            v1::UPDATE_METHOD_FULL, v1::UPDATE_METHOD_ITERATE}) {
    bool fired = true;
    for (int allocation = 0; fired; ++allocation) {
      memory.FailAfter(allocation);
      const absl::Status status = Step(*session_, method);
      fired = !memory.failure_pending();
      memory.FailAfter(-1);
      ASSERT_TRUE(status.ok() || absl::IsResourceExhausted(status)) << status;
      ++(status.ok() ? added : failures);
      ASSERT_TRUE(Holds(*session_, added)) << "method " << method << ", allocation " << allocation;
    }
  }
  EXPECT_GT(failures, 8);
}

TEST_F(TasksTest, ACopyOfASessionGoesItsOwnWay) {
  std::unique_ptr<Solver> copy = *service_->CopySession(*session_);
  ASSERT_TRUE(Step(*copy, v1::UPDATE_METHOD_PATHS).ok());
  EXPECT_TRUE(Holds(*copy, 1));
  EXPECT_TRUE(Holds(*session_, 0));
  copy.reset();
  EXPECT_TRUE(Holds(*session_, 0));
  v1::StatusReport status;
  ASSERT_TRUE(session_->GetStatus({}, status).ok());
  EXPECT_EQ(status.handles(), 1);
}

// Sets a few fields, also of inner messages, to values in and out of their ranges.
void Scramble(google::protobuf::Message& message, std::mt19937& random) {
  using Field = google::protobuf::FieldDescriptor;
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  for (int k = 0; k < message.GetDescriptor()->field_count(); ++k) {
    const Field* const field = message.GetDescriptor()->field(k);
    if (random() % 6 != 0) continue;
    const int number = random() % 8 == 0 ? -1 : static_cast<int>(random() % 5);
    const Field::CppType type = field->cpp_type();
    if (type == Field::CPPTYPE_INT32) reflection.SetInt32(&message, field, number);
    if (type == Field::CPPTYPE_INT64) reflection.SetInt64(&message, field, number);
    if (type == Field::CPPTYPE_DOUBLE) reflection.SetDouble(&message, field, number / 4.0);
    if (type == Field::CPPTYPE_BOOL) reflection.SetBool(&message, field, true);
    if (type == Field::CPPTYPE_ENUM) reflection.SetEnumValue(&message, field, number);
    if (type == Field::CPPTYPE_MESSAGE)
      Scramble(*reflection.MutableMessage(&message, field), random);
  }
}

TEST_F(TasksTest, RandomTasksAreServedOrRefused) {
  std::mt19937 random(7);
  const Vector column(kOrder, 1);
  const Vector one = {2};
  const std::vector<int> index = {1};
  const std::vector<char> odd(3);
  const std::vector<Columns> arrays = {ColumnOf(values_), ColumnOf(column), ColumnOf(one),
                                       ColumnOf(index),   ColumnOf(rows_),  ColumnOf(odd)};
  int served = 0;
  for (int round = 0; round < 3000; ++round) {
    v1::Task task;
    const auto* const kinds = v1::Task::descriptor();
    google::protobuf::Message& request = *v1::Task::GetReflection()->MutableMessage(
        &task, kinds->field(static_cast<int>(random() % kinds->field_count())));
    Scramble(request, random);
    const auto* const handle = request.GetDescriptor()->FindFieldByName("handle");
    if (handle == nullptr) continue;
    request.GetReflection()->SetUInt64(&request, handle, handle_);
    std::vector<Columns> inputs(random() % 2 == 0 ? random() % 2 : random() % kMostArrays);
    for (Columns& input : inputs) {
      if (&input == inputs.data() || random() % 4 == 0) input = arrays[random() % arrays.size()];
    }
    const std::unique_ptr<Solver> copy = *service_->CopySession(*session_);
    const absl::Status status = Perform(*copy, task, inputs);
    ASSERT_TRUE(Delivers(status) || absl::IsInvalidArgument(status) ||
                absl::IsFailedPrecondition(status))
        << status << "\n"
        << task.DebugString();
    served += Delivers(status);
    ASSERT_TRUE(!IsRefusal(status) || Holds(*copy, 0)) << status << "\n" << task.DebugString();
  }
  EXPECT_GT(served, 300);
  EXPECT_TRUE(Holds(*session_, 0));
}

}  // namespace
}  // namespace factord::server
