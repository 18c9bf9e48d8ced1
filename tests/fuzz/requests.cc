// Any bytes as the frames of a client, through the daemon's framing, its checks and its service.
// The session starts with a handle, number 1, whose first slot has a factor.

#include <google/protobuf/text_format.h>
#include <sys/socket.h>

#include <array>
#include <span>

#include "proto/direct/frame_socket.h"
#include "server/daemon/exchange.h"
#include "tests/fuzz/target.h"

namespace factord::fuzz {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::Message;

constexpr size_t kLongestInput = 16 << 10;

// Two ends of a socket, of which the first has written all that it will.
struct Pipe {
  template <class Write>
  explicit Pipe(const Write& write) {
    std::array<int, 2> ends = {};
    Require(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0, "there is a socket");
    reader = Descriptor(ends[1]);
    write(Descriptor(ends[0]));
  }

  Descriptor reader;
};

// The service draws the numbers of handles at random.
void Redirect(Message& message, std::uint64_t handle) {
  const google::protobuf::Reflection& reflection = *message.GetReflection();
  std::vector<const FieldDescriptor*> fields;
  reflection.ListFields(message, &fields);
  for (const FieldDescriptor* field : fields) {
    if (field->name() == "handle") {
      reflection.SetUInt64(&message, field, handle + reflection.GetUInt64(message, field) - 1);
    } else if (field->message_type() != nullptr && !field->is_repeated()) {
      Redirect(*reflection.MutableMessage(&message, field), handle);
    }
  }
}

class FedWire final : public server::Wire {
 public:
  explicit FedWire(std::string_view bytes)
      : pipe_([&](const Descriptor& end) { send(end.get(), bytes.data(), bytes.size(), 0); }) {}

  bool Read(v1::Request& request) override {
    if (!frames_.Receive(request, {})) return false;
    Redirect(request, handle_);
    return true;
  }
  bool Write(v1::Response& response) override {
    if (!response.has_outcome()) return true;
    const v1::Code code = response.outcome().code();
    Require(code != v1::CODE_INTERNAL, "no request meets an internal error");
    Require(code == v1::CODE_OK || !response.outcome().message().empty(), "an error has a cause");
    if (handle_ == 0) handle_ = response.open().handle();
    ++(code == v1::CODE_OK ? served : refused);
    return true;
  }
  // A valid request may ask for much work.
  bool Ended() override { return SecondsSince(start_) > 0.2; }

  int served = 0;
  int refused = 0;

 private:
  const Clock::time_point start_ = Clock::now();
  const Pipe pipe_;
  FrameSocket frames_{pipe_.reader, kChunkBytes + kRequestBytes};
  std::uint64_t handle_ = 0;
};

template <class T>
std::string Packed(const std::vector<T>& array) {
  return {reinterpret_cast<const char*>(array.data()), array.size() * sizeof(T)};
}

// `text` is a Request in Protocol Buffers' text format.
std::string Frame(const std::string& text, const std::vector<std::string>& arrays = {}) {
  v1::Request request;
  Require(google::protobuf::TextFormat::ParseFromString(text, &request), "a seed is a request");
  for (const std::string& array : arrays) {
    request.add_array_bytes(array.size());
    request.mutable_data()->append(array);
  }
  const Pipe pipe([&](const Descriptor& end) { FrameSocket(end, 0).Send(request, {}); });
  std::string bytes(kLongestInput, '\0');
  bytes.resize(recv(pipe.reader.get(), bytes.data(), bytes.size(), 0));
  return bytes;
}

std::string Values() { return Packed<double>({4, 1, 1, 5, 2, -6, 1, 7}); }

// Opens, analyzes and factors. The options go into the requests of those names.
std::string Factoring(int handle, const std::string& open, const std::string& analyze,
                      const std::string& factor, const std::string& schur = "") {
  const std::string on = " handle: " + std::to_string(handle) + " ";
  return Frame("open {" + open + "}") +
         Frame(
             "task { analyze { n: 4" + on + analyze + "}}",
             {Packed<int>({0, 3, 5, 7, 8}), Packed<int>({0, 1, 3, 1, 2, 2, 3, 3}), "", "", schur}) +
         Frame("factor {" + on + factor + "}", {Values()});
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::string b = Packed<double>({1, 2, 3, 4});
  const std::string one = Packed<double>({1});
  const std::string first = Packed<int>({0});
  const std::string solve = Frame("solve { handle: 2 nrhs: 1 }", {b});
  std::vector<std::string> seeds = {
      Factoring(2, "mtype: 11", "ordering: ORDERING_METIS", "mixed_precision: true") + solve,
      Factoring(2, "mtype: -2", "layout: LAYOUT_CSC", "multilevel { coarse_size: 2 }") + solve,
      Factoring(2, "mtype: 6 precision: PRECISION_SINGLE", "tile_size: 2", "threshold: 0.5") +
          solve,
      Factoring(2, "mtype: 11", "", "gpu { presolve: true } most_ranks: 2", Packed<int>({3, 1})) +
          Frame("task { schur { handle: 2 sparse: true }}") +
          Frame("solve { handle: 2 nrhs: 1 schur_step: SCHUR_STEP_REDUCE }", {b}),
      Frame("id: 1 timeout_seconds: 9 solve { handle: 1 nrhs: 2 batch: true }", {b + b}),
      Frame("task { solve { handle: 1 nrhs: 1 }}", {one, first, first}),
      Frame("solve { handle: 1 nrhs: 1 bounds: true extended_residual: true }", {b}),
      Frame("task { update { handle: 1 mnum: 2 source: 1 }}", {Values()}),
      Frame("task { update { handle: 1 method: UPDATE_METHOD_ITERATE solve { nrhs: 1 }}}",
            {Values(), "", "", "", "", "", "", "", b}),
      Frame("id: 2 lane: 1 task { update { handle: 1 kind: CHANGE_KIND_ENTRIES add: true }}",
            {one, "", "", first, first}),
      Frame(
          "task { update { handle: 1 kind: CHANGE_KIND_POSITIONS method: UPDATE_METHOD_LOW_RANK }}",
          {one, "", "", first}),
      Frame("task { update { handle: 1 kind: CHANGE_KIND_LOW_RANK rank: 1 }}",
            {one, "", "", first, Packed<int>({0, 1}), one, first, Packed<int>({0, 1})}),
      Frame("task { alter_diagonal { handle: 1 }}", {b}),
      Frame("read_order { handle: 1 n: 4 }") + Frame("export_factor { handle: 1 }"),
      Frame("status { hardware: true }") + Frame("describe { handle: 1 }") +
          Frame("release { handle: 1 }") + Frame("close { handle: 1 }")};
  for (const char* query : {"determinant", "condition", "inverse", "read_pivots", "read_diagonal",
                            "read_triangles", "read_tree", "set_threads"}) {
    seeds.push_back(Frame(std::string("task { ") + query + " { handle: 1 }}"));
  }
  return seeds;
}

bool Try(std::string_view input) {
  static const auto service = [] {
    google::protobuf::SetLogHandler(nullptr);
    server::Config config;
    config.memory = 16 << 20;
    config.disk = 16 << 20;
    return server::Service::Create(config).value();
  }();
  static const std::string prelude = Factoring(1, "mtype: -2 maxfct: 2", "", "");
  Require(service->resources().memory().used() == 0, "no memory is left charged");
  FedWire wire(prelude + std::string(input.substr(0, kLongestInput)));
  server::Traffic traffic;
  server::Exchange exchange(service->NewSession({}), {}, {}, *service, traffic);
  return exchange.Serve(wire).ok() && wire.served > 3 && wire.refused == 0;
}

}  // namespace factord::fuzz
