// What every function of the C API does with its arguments and its result.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>
#include <type_traits>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "client/api/connection.h"
#include "factord/factord.h"
#include "proto/outcome.h"
#include "proto/solver.h"

struct factord_client {
  std::shared_ptr<factord::client::Connection> connection;
};

struct factord_handle {
  std::shared_ptr<factord::client::Connection> connection;
  factord::v1::OpenReport opened;
  // -1 while there is no pattern.
  std::atomic<std::int64_t> n = -1;
};

// The client may not use the engine, whose macros these mirror.
#define FACTORD_TRY(...) \
  if (absl::Status tried = (__VA_ARGS__); !tried.ok()) return tried

namespace factord::client {

// Keeps the message for factord_last_error.
factord_code Conclude(const absl::Status& status);

// Runs the body of an API function.
template <class Body>
factord_code Enter(const Body& body) {
  const Busy busy;
  return Conclude(CatchAll(body));
}

absl::Status ToCall(const factord_call_options* options, Call& call);

// Runs `body(solver, call)` for a client or a handle.
template <class Owner, class Body>
factord_code Enter(const Owner* owner, const factord_call_options* options, const Body& body) {
  return Enter([&]() -> absl::Status {
    if (owner == nullptr) {
      return Invalid("the ", std::is_same_v<Owner, factord_client> ? "client" : "handle",
                     " is not open");
    }
    const absl::StatusOr<Solver*> solver = owner->connection->solver();
    if (!solver.ok()) return solver.status();
    Call call;
    FACTORD_TRY(ToCall(options, call));
    return body(**solver, call);
  });
}

absl::Status CheckSize(const char* what, size_t size);
absl::Status ReadBytes(const char* what, const void* given, MutableBytes copy);

// Copies a caller's struct of any release into ours. What the caller's lacks becomes zero, as does
// all of a null one; what ours lacks has to be zero.
template <class Struct>
absl::Status ReadStruct(const char* what, const Struct* given, Struct& copy) {
  return ReadBytes(what, given, std::as_writable_bytes(std::span(&copy, 1)));
}

// Zeroes a caller's report, but for its size.
template <class Struct>
absl::Status ClearReport(Struct* report) {
  if (report == nullptr) return absl::OkStatus();
  const size_t size = report->size;
  FACTORD_TRY(CheckSize("the report", size));
  std::memset(report, 0, size);
  report->size = size;
  return absl::OkStatus();
}

// Fills in as much as the caller's report, which has been cleared, has room for.
template <class Struct>
void WriteReport(Struct ours, Struct* report) {
  if (report == nullptr) return;
  ours.size = report->size;
  std::memcpy(report, &ours, std::min(sizeof(ours), ours.size));
}

inline const char* OrEmpty(const char* text) { return text != nullptr ? text : ""; }

// Cuts the text short where it must, and ends it with a null character.
inline void CopyText(std::string_view text, std::span<char> array) {
  array[text.copy(array.data(), array.size() - 1)] = '\0';
}

size_t ElementBytes(std::int32_t type);
// The type of the handle's values.
std::int32_t ScalarType(const factord_handle& handle);

// Each checks an array's type and extent. An empty array may have any type.
absl::Status ToIndices(const char* what, const factord_input& array, Bytes& bytes,
                       v1::IndexType& type);
absl::Status ToValues(const char* what, const factord_input& array, const factord_handle& handle,
                      Bytes& bytes);
absl::Status ToValues(const char* what, const factord_input& array, const factord_handle& handle,
                      Columns& column);
absl::Status ToDoubles(const char* what, const factord_input& array, Columns& column);

inline factord_input AsInput(const factord_output& array) {
  return {array.type, array.data, array.count};
}

// A call whose further arrays are empty is not made a task, so that any daemon can serve it.
inline bool AllEmpty(std::span<const Columns> arrays) {
  return std::ranges::all_of(arrays, [](const Columns& array) { return array.size() == 0; });
}

// Sets `*handle` to the handle that `open(report)` opens.
absl::Status NewHandle(const factord_client& client, factord_handle** handle,
                       absl::FunctionRef<absl::Status(v1::OpenReport&)> open);

// Beyond the range of 32 bits, a value that is out of range there too.
inline std::int32_t Narrow(std::int64_t value) { return value == std::int32_t(value) ? value : -1; }

}  // namespace factord::client
