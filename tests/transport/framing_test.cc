// The direct framing and its shared memory, as a careless client of one's own making uses them.
#include <poll.h>
#include <sys/socket.h>

#include <atomic>
#include <cstring>
#include <random>
#include <thread>

#include "factord/v1/rpc.pb.h"
#include "proto/direct/frame_socket.h"
#include "proto/direct/shared_memory.h"
#include "tests/api/fixture.h"

namespace factord::test {
namespace {

Patience HalfAMinute() { return PatienceFor(std::chrono::seconds(30)); }

template <class T>
Bytes BytesOf(const std::vector<T>& array) {
  return std::as_bytes(std::span(array));
}

struct RawClient {
  explicit RawClient(const Daemon& daemon) {
    const sockaddr_un path = UnixAddress(daemon.address().substr(std::strlen("unix:")));
    EXPECT_EQ(connect(socket.get(), reinterpret_cast<const sockaddr*>(&path), sizeof(path)), 0);
  }

  v1::Code Greet(const v1::Hello& hello = {}) {
    v1::Outcome welcome;
    EXPECT_TRUE(frames.SendGreeting(hello, {}) && frames.ReceiveGreeting(welcome, HalfAMinute()));
    return welcome.code();
  }

  v1::Code Call(v1::Request request) {
    EXPECT_TRUE(frames.Send(request, {}) && frames.Receive(reply, HalfAMinute(), &file));
    return reply.outcome().code();
  }

  v1::Code Share(std::uint64_t bytes) {
    v1::Request request;
    request.mutable_share()->set_bytes(bytes);
    const v1::Code code = Call(request);
    if (code == v1::CODE_OK) memory = SharedMemory::Map(file).value();
    return code;
  }

  v1::Code CallShared(v1::Request request, const std::vector<Bytes>& arrays) {
    std::byte* next = memory->bytes().data();
    for (const Bytes array : arrays) {
      std::memcpy(next, array.data(), array.size());
      next += Padded(array.size());
      request.add_array_bytes(array.size());
    }
    request.set_shared(true);
    return Call(request);
  }

  // Whether the daemon closes the connection.
  bool Dropped() { return !frames.Receive(reply, HalfAMinute()) && errno != ETIMEDOUT; }

  Descriptor socket{::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  FrameSocket frames{socket, 1 << 20};
  v1::Response reply;
  Descriptor file;
  std::unique_ptr<SharedMemory> memory;
};

// A raw client with a handle and shared memory, beside an ordinary one on the same matrix.
class Framing : public testing::Test {
 protected:
  Framing() {
    EXPECT_EQ(raw_.Greet(), v1::CODE_OK);
    EXPECT_EQ(raw_.Share(kShared), v1::CODE_OK);
    v1::Request open;
    open.mutable_open()->set_mtype(11);
    EXPECT_EQ(raw_.Call(open), v1::CODE_OK);
    const std::uint64_t handle = raw_.reply.open().handle();
    analyze_.mutable_analyze()->set_handle(handle);
    analyze_.mutable_analyze()->set_n(a_.n);
    analyze_.mutable_analyze()->set_layout(v1::LAYOUT_TRIPLETS);
    factor_.mutable_factor()->set_handle(handle);
    solve_.mutable_solve()->set_handle(handle);
    solve_.mutable_solve()->set_nrhs(1);
  }

  ~Framing() override {
    EXPECT_LT(DistanceFrom(Solved(bystander_, b_), 1), 1e-12);
    EXPECT_LT(DistanceFrom(Solved(Factored(client_, a_, kGeneral), b_), 1), 1e-12);
    EXPECT_EQ(daemon_.Stop(), 0) << daemon_.log();
  }

  std::vector<v1::Code> AnalyzeFactorAndSolve() {
    return {raw_.CallShared(analyze_, {BytesOf(a_.rows), BytesOf(a_.columns)}),
            raw_.CallShared(factor_, {BytesOf(a_.values)}), raw_.CallShared(solve_, {BytesOf(b_)})};
  }

  void ExpectToSolve() {
    ASSERT_EQ(AnalyzeFactorAndSolve(), std::vector(3, v1::CODE_OK));
    ASSERT_EQ(raw_.reply.results_size(), 1);
    ASSERT_TRUE(raw_.reply.results(0).has_shared_offset());
    const auto* const x = reinterpret_cast<const double*>(raw_.memory->bytes().data() +
                                                          raw_.reply.results(0).shared_offset());
    EXPECT_LT(DistanceFrom({x, x + a_.n}, 1), 1e-12);
  }

  static constexpr size_t kShared = 16 << 10;
  Daemon daemon_{{"--memory", "64M"}};
  const Client client_ = Must(Client::Connect({.address = daemon_.address()}));
  const Sparse<> a_ = Laplacian(16);
  const std::vector<double> b_ = a_.TimesOnes();
  const Handle bystander_ = Factored(client_, a_, kGeneral);
  RawClient raw_{daemon_};
  v1::Request analyze_;
  v1::Request factor_;
  v1::Request solve_;
};

TEST_F(Framing, TheSizeOfSharedMemoryIsSealedAndLimited) {
  EXPECT_NE(ftruncate(raw_.file.get(), 0), 0);
  EXPECT_NE(ftruncate(raw_.file.get(), 2 * kShared), 0);
  EXPECT_EQ(raw_.Share(0), v1::CODE_INVALID_ARGUMENT);
  EXPECT_EQ(raw_.Share(~std::uint64_t{0}), v1::CODE_RESOURCE_EXHAUSTED);
  {
    RawClient other(daemon_);
    ASSERT_EQ(other.Greet(), v1::CODE_OK);
    ASSERT_EQ(other.Share(3 << 20), v1::CODE_OK);
    EXPECT_GE(Must(client_.GetStatus()).memory_used_bytes, 3 << 20);
    EXPECT_EQ(raw_.Share(3 << 20), v1::CODE_RESOURCE_EXHAUSTED);
    ExpectToSolve();
  }
  EXPECT_TRUE(Eventually([&] { return raw_.Share(3 << 20) == v1::CODE_OK; }));
}

TEST_F(Framing, ArraysMustLieWithinSharedMemoryButResultsNeedNot) {
  ExpectToSolve();
  factor_.set_shared(true);
  factor_.add_array_bytes(kShared + 8);
  EXPECT_EQ(raw_.Call(factor_), v1::CODE_INVALID_ARGUMENT);
  ASSERT_EQ(raw_.Share(BytesOf(b_).size()), v1::CODE_OK);
  ASSERT_EQ(raw_.CallShared(solve_, {BytesOf(b_)}), v1::CODE_OK);
  std::vector<double> x(a_.n);
  raw_.reply.data().copy(reinterpret_cast<char*>(x.data()), BytesOf(x).size());
  EXPECT_LT(DistanceFrom(x, 1), 1e-12);
}

TEST_F(Framing, AScribblerSpoilsOnlyItsOwnAnswers) {
  {
    const std::jthread scribbler([&](const std::stop_token& stop) {
      // Each word is spoilt for a moment only, so that a check of it may well pass.
      constexpr std::uint64_t kWords[] = {0x7ff8'0000'7fff'ffff, ~std::uint64_t{0}, 0, 1};
      auto* const words = reinterpret_cast<std::uint64_t*>(raw_.memory->bytes().data());
      for (std::mt19937 random(1); !stop.stop_requested();) {
        const std::atomic_ref word(words[random() % (kShared / sizeof(*words))]);
        std::uint64_t spoilt = kWords[random() % std::size(kWords)];
        word.compare_exchange_strong(spoilt, word.exchange(spoilt));
      }
    });
    for (int round = 0; round < 100; ++round) {
      for (const v1::Code code : AnalyzeFactorAndSolve()) ASSERT_NE(code, v1::CODE_INTERNAL);
    }
  }
  ExpectToSolve();
}

TEST_F(Framing, AClientThatLeavesInMidCallGivesAllBack) {
  ExpectToSolve();
  factor_.add_array_bytes(BytesOf(a_.values).size());
  factor_.set_data("half");
  ASSERT_TRUE(raw_.frames.Send(factor_, {}));
  raw_.socket = Descriptor();
  EXPECT_TRUE(Eventually([&] {
    const ServiceStatus now = Must(client_.GetStatus());
    return now.clients == 1 && now.handles == 1;
  }));
}

TEST_F(Framing, BrokenFramesCostOnlyTheirConnection) {
  using std::string_literals::operator""s;
  for (const std::string& bytes :
       {"FACTORD9"s, "FACTORD1\xff\xff\xff\xff\0\0\0\0"s, "FACTORD1\0\0\0\0\xff\xff\xff\x7f"s,
        "FACTORD1\2\0\0\0\0\0\0\0\xff\xff"s}) {
    RawClient careless(daemon_);
    ASSERT_EQ(send(careless.socket.get(), bytes.data(), bytes.size(), 0), std::ssize(bytes));
    EXPECT_TRUE(careless.Dropped());
  }
  RawClient greedy(daemon_);
  ASSERT_EQ(greedy.Greet(), v1::CODE_OK);
  ASSERT_EQ(send(greedy.socket.get(), "\0\0\0\x40\0\0\0\0", 8, 0), 8);
  ASSERT_FALSE(greedy.Dropped());
  EXPECT_NE(greedy.reply.outcome().message().find("larger than the limit"), std::string::npos);
  EXPECT_TRUE(greedy.Dropped());
  const RawClient silent(daemon_);
  solve_.set_data("more than is declared");
  EXPECT_EQ(raw_.Call(solve_), v1::CODE_INVALID_ARGUMENT);
  EXPECT_TRUE(raw_.Dropped());
}

TEST_F(Framing, OnlyALiveSessionIsCopiedAndOnlyToANewOne) {
  v1::Hello hello;
  hello.set_session("first");
  RawClient first(daemon_);
  ASSERT_EQ(first.Greet(hello), v1::CODE_OK);
  hello.set_copy_of("first");
  EXPECT_EQ(RawClient(daemon_).Greet(hello), v1::CODE_INVALID_ARGUMENT);
  hello.set_session("second");
  EXPECT_EQ(RawClient(daemon_).Greet(hello), v1::CODE_OK);
  hello.set_session("third");
  hello.set_copy_of("");
  EXPECT_EQ(RawClient(daemon_).Greet(hello), v1::CODE_NOT_FOUND);
}

TEST(GrpcOnlyPeer, TheClientTriesGrpcNext) {
  const TemporaryFolder folder;
  const Descriptor listener(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const sockaddr_un path = UnixAddress(folder.Path("socket"));
  ASSERT_EQ(bind(listener.get(), reinterpret_cast<const sockaddr*>(&path), sizeof(path)), 0);
  ASSERT_EQ(listen(listener.get(), 2), 0);
  std::string heard;
  std::jthread peer([&] {
    for (int round = 0; round < 2 && AwaitEvents(listener.get(), POLLIN, HalfAMinute()); ++round) {
      const Descriptor connection(accept(listener.get(), nullptr, nullptr));
      char start[3] = {};
      recv(connection.get(), start, sizeof(start), MSG_WAITALL);
      heard.append(start, sizeof(start));
    }
  });
  EXPECT_TRUE(
      Is(Client::Connect({.address = "unix:" + folder.Path("socket")}), StatusCode::kUnavailable));
  peer.join();
  EXPECT_EQ(heard, "FACPRI");
}

}  // namespace
}  // namespace factord::test
