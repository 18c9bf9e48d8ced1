#include "client/api/boundary.h"

#include <array>
#include <cstdio>
#include <limits>

namespace factord::client {
namespace {

static_assert(int{FACTORD_SINGULAR} == v1::CODE_SINGULAR &&
              int{FACTORD_SMALL_PIVOT} == v1::CODE_SMALL_PIVOT);

// No release will have a larger struct, so a larger size was never set.
constexpr size_t kLargestStruct = 4096;

// A plain array, so that keeping a message cannot fail and needs no destructor.
thread_local char last_error[1024];

struct ElementType {
  const char* name;
  size_t bytes;
};

constexpr auto kElementTypes = std::to_array<ElementType>({{"no known type", 0},
                                                           {"int32", 4},
                                                           {"int64", 8},
                                                           {"float", 4},
                                                           {"double", 8},
                                                           {"complex float", 8},
                                                           {"complex double", 16}});

const ElementType& TypeOf(std::int32_t type) {
  return kElementTypes[type > 0 && type < std::ssize(kElementTypes) ? type : 0];
}

absl::Status ToBytes(const char* what, const factord_input& array, Bytes& bytes) {
  constexpr std::int64_t kMostElements = std::int64_t{1} << 48;
  if (array.count < 0 || array.count > kMostElements) {
    return Invalid(what, " has a count of ", array.count);
  }
  if (array.count > 0 && array.data == nullptr) {
    return Invalid(what, " is null, with a count of ", array.count);
  }
  bytes = {static_cast<const std::byte*>(array.data), array.count * ElementBytes(array.type)};
  return absl::OkStatus();
}

}  // namespace

factord_code Conclude(const absl::Status& status) {
  const absl::string_view message = status.message();
  CopyText({message.data(), message.size()}, last_error);
  return static_cast<factord_code>(CodeOf(status));
}

absl::Status ToCall(const factord_call_options* options, Call& call) {
  factord_call_options given;
  FACTORD_TRY(ReadStruct("the call options", options, given));
  if (given.cancelled != nullptr) {
    call.cancelled = [poll = given.cancelled, user = given.user] { return poll(user) != 0; };
  }
  if (given.progress != nullptr) {
    call.progress = [tell = given.progress, user = given.user](v1::Phase phase, double fraction) {
      tell(user, phase, fraction);
    };
  }
  return call.SetTimeout(given.timeout_seconds);
}

absl::Status CheckSize(const char* what, size_t size) {
  if (size >= sizeof(size_t) && size <= kLargestStruct) return absl::OkStatus();
  return Invalid("`size` is ", size, " in ", what, ": set it to the struct's sizeof");
}

absl::Status ReadBytes(const char* what, const void* given, MutableBytes copy) {
  std::ranges::fill(copy, std::byte{0});
  if (given == nullptr) return absl::OkStatus();
  const Bytes bytes(static_cast<const std::byte*>(given), *static_cast<const size_t*>(given));
  FACTORD_TRY(CheckSize(what, bytes.size()));
  const size_t known = std::min(bytes.size(), copy.size());
  std::memcpy(copy.data(), bytes.data(), known);
  if (std::ranges::any_of(bytes.subspan(known), [](std::byte b) { return b != std::byte{0}; })) {
    return absl::UnimplementedError(
        absl::StrCat("a member of ", what, " is newer than this library, release ", Version()));
  }
  return absl::OkStatus();
}

size_t ElementBytes(std::int32_t type) { return TypeOf(type).bytes; }

std::int32_t ScalarType(const factord_handle& handle) {
  const int mtype = handle.opened.mtype();
  const bool single = handle.opened.precision() == v1::PRECISION_SINGLE;
  if (mtype == FACTORD_REAL_STRUCTURALLY_SYMMETRIC || mtype == FACTORD_REAL_POSITIVE_DEFINITE ||
      mtype == FACTORD_REAL_SYMMETRIC || mtype == FACTORD_REAL_GENERAL) {
    return single ? FACTORD_FLOAT : FACTORD_DOUBLE;
  }
  return single ? FACTORD_COMPLEX_FLOAT : FACTORD_COMPLEX_DOUBLE;
}

absl::Status ToIndices(const char* what, const factord_input& array, Bytes& bytes,
                       v1::IndexType& type) {
  if (array.count != 0 && array.type != FACTORD_INT32 && array.type != FACTORD_INT64) {
    return Invalid(what, " holds ", TypeOf(array.type).name, ", not int32 or int64");
  }
  type = array.type == FACTORD_INT64 ? v1::INDEX_TYPE_INT64 : v1::INDEX_TYPE_INT32;
  return ToBytes(what, array, bytes);
}

absl::Status ToValues(const char* what, const factord_input& array, const factord_handle& handle,
                      Bytes& bytes) {
  if (const std::int32_t scalar = ScalarType(handle); array.count != 0 && array.type != scalar) {
    return Invalid(what, " holds ", TypeOf(array.type).name, ", but the handle, of mtype ",
                   handle.opened.mtype(), ", takes ", TypeOf(scalar).name);
  }
  return ToBytes(what, array, bytes);
}

absl::Status ToValues(const char* what, const factord_input& array, const factord_handle& handle,
                      Columns& column) {
  Bytes bytes;
  FACTORD_TRY(ToValues(what, array, handle, bytes));
  column = Columns::Of(bytes);
  return absl::OkStatus();
}

absl::Status ToDoubles(const char* what, const factord_input& array, Columns& column) {
  if (array.count != 0 && array.type != FACTORD_DOUBLE) {
    return Invalid(what, " holds ", TypeOf(array.type).name, ", not double");
  }
  Bytes bytes;
  FACTORD_TRY(ToBytes(what, array, bytes));
  column = Columns::Of(bytes);
  return absl::OkStatus();
}

absl::Status NewHandle(const factord_client& client, factord_handle** handle,
                       absl::FunctionRef<absl::Status(v1::OpenReport&)> open) {
  if (handle == nullptr) return Invalid("there is no place for the handle");
  auto opened = std::make_unique<factord_handle>();
  opened->connection = client.connection;
  FACTORD_TRY(open(opened->opened));
  if (opened->opened.has_n()) opened->n = opened->opened.n();
  *handle = opened.release();
  return absl::OkStatus();
}

}  // namespace factord::client

const char* factord_last_error(void) { return factord::client::last_error; }
