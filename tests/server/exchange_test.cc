// The protocol as a careless client of one's own making would speak it, and failing allocations.
#include "server/daemon/exchange.h"

#include <gtest/gtest.h>

#include <deque>
#include <random>
#include <vector>

#include "proto/outcome.h"
#include "server/service.h"

namespace factord::server {
namespace {

// Plays a list of messages and then ends.
struct ScriptedWire final : Wire {
  bool Read(v1::Request& request) override {
    if (script.empty()) return false;
    request = script.front();
    script.pop_front();
    return true;
  }
  bool Write(v1::Response& response) override {
    if (response.has_outcome()) replies.push_back(response);
    return true;
  }
  bool Ended() override { return false; }

  std::deque<v1::Request> script;
  std::vector<v1::Response> replies;
};

template <class T>
void Attach(v1::Request& request, const std::vector<T>& array) {
  request.add_array_bytes(array.size() * sizeof(T));
  request.mutable_data()->append(reinterpret_cast<const char*>(array.data()),
                                 array.size() * sizeof(T));
}

v1::Request Chunk(const std::string& data) {
  v1::Request chunk;
  chunk.set_data(data);
  return chunk;
}

// A session with a handle, and the calls that solve [4 1; 2 3] x = (6, 8) on it.
class ExchangeTest : public testing::Test {
 protected:
  ExchangeTest() {
    v1::Request open;
    open.mutable_open();
    const std::uint64_t handle = Play({open}).at(0).open().handle();
    analyze_.mutable_analyze()->set_handle(handle);
    analyze_.mutable_analyze()->set_n(2);
    Attach<int>(analyze_, {0, 2, 4});
    Attach<int>(analyze_, {0, 1, 0, 1});
    factor_.mutable_factor()->set_handle(handle);
    Attach<double>(factor_, {4, 1, 2, 3});
    solve_.mutable_solve()->set_handle(handle);
    solve_.mutable_solve()->set_nrhs(1);
    Attach<double>(solve_, {6, 8});
  }

  static std::shared_ptr<Service> NewService() {
    ConnectOptions options;
    options.memory = "16M";
    return *Service::Create(*MakeConfig(options, Host::kDaemon));
  }

  std::vector<v1::Response> Play(std::deque<v1::Request> script) {
    ScriptedWire wire;
    wire.script = std::move(script);
    framing_ = exchange_.Serve(wire);
    return wire.replies;
  }

  std::vector<v1::Code> Codes(std::deque<v1::Request> script) {
    std::vector<v1::Code> codes;
    for (const v1::Response& reply : Play(std::move(script))) {
      codes.push_back(reply.outcome().code());
    }
    return codes;
  }

  static bool IsSolution(const v1::Response& reply) {
    double x[2] = {};
    reply.data().copy(reinterpret_cast<char*>(x), sizeof(x));
    return reply.data().size() == sizeof(x) && std::abs(x[0] - 1) + std::abs(x[1] - 2) < 1e-14;
  }

  const std::shared_ptr<Service> service_ = NewService();
  Traffic traffic_;
  Exchange exchange_{service_->NewSession({}), {}, {}, *service_, traffic_};
  absl::Status framing_;
  v1::Request analyze_;
  v1::Request factor_;
  v1::Request solve_;
};

using CodeList = std::vector<v1::Code>;

TEST_F(ExchangeTest, ArraysMayBeCutAnywhere) {
  std::deque<v1::Request> script;
  for (v1::Request request : {analyze_, factor_, solve_}) {
    const std::string data = request.data();
    request.clear_data();
    script.push_back(request);
    for (size_t at = 0; at < data.size(); at += 5) script.push_back(Chunk(data.substr(at, 5)));
  }
  EXPECT_TRUE(IsSolution(Play(script).at(2)));
}

TEST_F(ExchangeTest, BrokenFramingEndsTheStream) {
  v1::Request too_long = factor_;
  too_long.mutable_data()->push_back('x');
  v1::Request too_short = factor_;
  too_short.mutable_data()->pop_back();
  v1::Request overflowing = factor_;
  overflowing.add_array_bytes(~std::uint64_t{0});
  for (const v1::Request& broken : {too_long, too_short, overflowing, Chunk("stray")}) {
    EXPECT_EQ(Codes({broken, analyze_}), CodeList());
    EXPECT_TRUE(absl::IsInvalidArgument(framing_)) << framing_;
  }
}

TEST_F(ExchangeTest, ARefusedOrAbortedUploadEmptiesTheSlotAndKeepsTheStream) {
  v1::Request abort;
  abort.set_abort(true);
  for (const auto& [bytes, code] : {std::pair(1L << 50, v1::CODE_RESOURCE_EXHAUSTED),
                                    std::pair(1L << 10, v1::CODE_CANCELLED)}) {
    v1::Request partial = factor_;
    partial.set_array_bytes(0, bytes);
    EXPECT_EQ(Codes({analyze_, factor_, partial, Chunk("more"), abort, solve_}),
              (CodeList{v1::CODE_OK, v1::CODE_OK, code, v1::CODE_WRONG_STATE}));
  }
  EXPECT_LT(service_->resources().memory().peak(), 4 << 20);
}

TEST_F(ExchangeTest, WhatIsUnknownIsNotIgnored) {
  v1::Request newer = factor_;
  newer.mutable_factor()
      ->GetReflection()
      ->MutableUnknownFields(newer.mutable_factor())
      ->AddVarint(999, 1);
  v1::Request extra_array = factor_;
  Attach<int>(extra_array, {1});
  v1::Request ragged = solve_;
  ragged.mutable_solve()->set_nrhs(3);
  v1::Request narrow = solve_;
  narrow.mutable_solve()->set_nrhs(2);
  v1::Request stranger = solve_;
  stranger.mutable_solve()->set_handle(1);
  EXPECT_EQ(Codes({analyze_, factor_, newer, extra_array, ragged, narrow, {}, stranger, solve_}),
            (CodeList{v1::CODE_OK, v1::CODE_OK, v1::CODE_UNIMPLEMENTED, v1::CODE_INVALID_ARGUMENT,
                      v1::CODE_INVALID_ARGUMENT, v1::CODE_INVALID_ARGUMENT,
                      v1::CODE_INVALID_ARGUMENT, v1::CODE_NOT_FOUND, v1::CODE_OK}));
}

TEST_F(ExchangeTest, ALaneRepeatsOnlyItsLastCallAndOnlyIfThatTookEffect) {
  const auto in_lane = [](v1::Request request, std::uint32_t lane, std::uint64_t id) {
    request.set_lane(lane);
    request.set_id(id);
    return request;
  };
  v1::Request close;
  close.mutable_close()->set_handle(solve_.solve().handle());
  EXPECT_EQ(Codes({in_lane(factor_, 1, 5), analyze_, in_lane(factor_, 1, 5), solve_}),
            (CodeList{v1::CODE_WRONG_STATE, v1::CODE_OK, v1::CODE_OK, v1::CODE_OK}));
  EXPECT_EQ(Codes({in_lane(close, 1, 4), in_lane(close, 2, 0), in_lane(close, kLanes + 1, 6)}),
            CodeList(3, v1::CODE_INVALID_ARGUMENT));
  EXPECT_EQ(Codes({in_lane(close, 1, 6), in_lane(close, 1, 6), in_lane(close, 2, 6)}),
            (CodeList{v1::CODE_OK, v1::CODE_OK, v1::CODE_NOT_FOUND}));
}

TEST_F(ExchangeTest, GarbledRequestsHarmNothing) {
  std::mt19937 random(7);
  for (int round = 0; round < 2000; ++round) {
    std::deque<v1::Request> script = {analyze_, factor_, solve_};
    v1::Request& victim = script[round % 3];
    std::string bytes = victim.SerializeAsString();
    bytes[random() % bytes.size()] = static_cast<char>(random());
    const google::protobuf::LogSilencer quiet;
    if (!victim.ParseFromString(bytes)) continue;
    for (const v1::Code code : Codes(script)) ASSERT_NE(code, v1::CODE_INTERNAL) << round;
  }
  v1::Request status;
  status.mutable_status();
  EXPECT_EQ(Play({status}).at(0).status().running_requests(), 0);
}

TEST_F(ExchangeTest, EachAllocationFailsInTurn) {
  engine::MemoryPool& memory = service_->resources().memory();
  for (int step = 0;; ++step) {
    // A new option each time, so that nothing is found in the cache.
    analyze_.mutable_analyze()->set_nemin(step + 1);
    memory.FailAfter(step);
    const std::vector<v1::Response> replies = Play({analyze_, factor_, solve_});
    const bool failed = !memory.failure_pending();
    memory.FailAfter(-1);
    for (const v1::Response& reply : replies) {
      const v1::Code code = reply.outcome().code();
      EXPECT_TRUE(code == v1::CODE_OK || code == v1::CODE_RESOURCE_EXHAUSTED ||
                  code == v1::CODE_WRONG_STATE)
          << "step " << step << ": " << reply.outcome().message();
    }
    EXPECT_EQ(replies.at(2).outcome().code() == v1::CODE_OK, IsSolution(replies[2]));
    ASSERT_TRUE(IsSolution(Play({analyze_, factor_, solve_}).at(2))) << "step " << step;
    if (!failed) break;
  }
}

}  // namespace
}  // namespace factord::server
