#include "client/compat/mkl/handle_files.h"

#include <dirent.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <fstream>
#include <functional>
#include <map>
#include <string_view>
#include <system_error>
#include <vector>

#include "client/compat/common/guarded.h"
#include "client/compat/mkl/out_of_core.h"

namespace factord::dialect::mkl {
namespace {

using Numbers = std::vector<std::int64_t>;

constexpr std::string_view kStem = "factord-handle";

// The description is a text of whole numbers: these fields, the marked unknowns, the mnum of each
// factor, and a checksum of them all.
enum Field {
  kVersion,
  kMatrixType,
  kIsSingle,
  kMaxfct,
  kBlockRows,
  kBlockSize,
  kBase,
  kValues,
  kSchurModeField,
  kMarks,
  kMarkedCount,
  kFields
};
constexpr std::int64_t kFormat = 1;

std::string DescriptionIn(const std::string& folder) { return folder + "/" + std::string(kStem); }

std::string ArchiveIn(const std::string& folder, std::int64_t mnum) {
  return DescriptionIn(folder) + "." + std::to_string(mnum);
}

Status Failed(StatusCode code, const std::string& path) {
  const std::string cause = std::generic_category().message(errno);
  return {code, path + ": " + cause};
}

// FNV-1a over whole numbers.
std::int64_t ChecksumOf(const Numbers& numbers) {
  std::uint64_t sum = 0xcbf29ce484222325;
  for (const std::int64_t number : numbers) sum = (sum ^ number) * 0x100000001b3;
  return static_cast<std::int64_t>(sum);
}

// The checksum shows damage, but anybody can forge one.
bool IsSound(const Numbers& numbers) {
  const auto within = [&](Field field, std::int64_t least, std::int64_t most) {
    return numbers[field] >= least && numbers[field] <= most;
  };
  if (numbers.size() < kFields || numbers[kVersion] != kFormat ||
      !IsMatrixType(numbers[kMatrixType]) || !within(kMaxfct, 1, INT_MAX) ||
      !within(kBlockSize, 1, INT_MAX) || !within(kBlockRows, 1, INT_MAX / numbers[kBlockSize]) ||
      !within(kBase, 0, 1) || numbers[kValues] < 0 || !within(kSchurModeField, -2, 2) ||
      !within(kMarks, 0, static_cast<int>(Marks::kComponents)) ||
      !within(kMarkedCount, numbers[kMarks] != 0, std::ssize(numbers) - kFields)) {
    return false;
  }
  const auto first = numbers.begin() + kFields;
  const auto last = first + numbers[kMarkedCount];
  return first == last ||
         (*first >= numbers[kBase] && last[-1] < numbers[kBlockRows] + numbers[kBase] &&
          std::adjacent_find(first, last, std::greater_equal<>()) == last);
}

Result<Numbers> ReadDescription(const std::string& path) {
  std::ifstream file(path);
  if (!file) return Failed(StatusCode::kNotFound, path);
  Numbers numbers;
  for (std::int64_t number = 0; file >> number;) numbers.push_back(number);
  if (file.eof() && !numbers.empty()) {
    const std::int64_t checksum = numbers.back();
    numbers.pop_back();
    if (checksum == ChecksumOf(numbers) && IsSound(numbers)) return numbers;
  }
  return Status(StatusCode::kDataLoss, path + " is damaged");
}

Result<std::shared_ptr<Solver>> ImportFactor(const Client& client, const std::string& path,
                                             const Shape& shape) {
  // The files are the program's own. A daemon that will not trust them factors again.
  Result<Handle> handle = client.Import(path, {.trusted = true});
  if (handle.code() == StatusCode::kPermissionDenied) handle = client.Import(path);
  if (handle.code() == StatusCode::kResourceExhausted ||
      handle.code() == StatusCode::kUnavailable) {
    return handle.status();
  }
  const HandleInfo info = handle->info();
  // An archive does not tell a symmetric structure from any other.
  const std::int64_t mtype = shape.mtype == 1 || shape.mtype == 3 ? shape.mtype + 10 : shape.mtype;
  if (info.n != shape.order() || static_cast<int>(info.mtype) != mtype ||
      info.precision != shape.precision) {
    return Status(StatusCode::kDataLoss, path + " is damaged");
  }
  return std::make_shared<Solver>(client, *std::move(handle));
}

// The description goes first, so that half a handle is never taken for one.
Status RemoveFiles(const std::string& folder) {
  if (unlink(DescriptionIn(folder).c_str()) != 0 && errno != ENOENT) {
    return Failed(StatusCode::kIoError, DescriptionIn(folder));
  }
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(opendir(folder.c_str()), closedir);
  if (listing == nullptr) return Failed(StatusCode::kNotFound, folder);
  while (const dirent* entry = readdir(listing.get())) {
    const std::string_view name = entry->d_name;
    const bool is_archive = name.size() > kStem.size() + 1 && name.starts_with(kStem) &&
                            name[kStem.size()] == '.' &&
                            name.find_first_not_of("0123456789", kStem.size() + 1) == name.npos;
    if (is_archive && unlinkat(dirfd(listing.get()), entry->d_name, 0) != 0) {
      return Failed(StatusCode::kIoError, folder + "/" + entry->d_name);
    }
  }
  return {};
}

}  // namespace

Status StoreHandle(const Session& session, const std::string& folder) {
  const Shape& shape = session.shape();
  if (shape.n == 0) return Inconsistent("there has been no analysis");
  FACTORD_RETURN_IF_FAILED(CheckWritableFolder(folder));
  FACTORD_RETURN_IF_FAILED(RemoveFiles(folder));
  Numbers numbers = {kFormat,
                     shape.mtype,
                     shape.precision == Precision::kSingle,
                     shape.maxfct,
                     shape.n,
                     shape.block_size,
                     shape.base,
                     shape.values,
                     session.mkl.schur_mode,
                     static_cast<int>(shape.marks),
                     std::ssize(shape.marked)};
  numbers.insert(numbers.end(), shape.marked.begin(), shape.marked.end());
  for (const auto& [mnum, slot] : session.slots()) {
    FACTORD_RETURN_IF_FAILED(slot->solver->handle.Export(ArchiveIn(folder, mnum), slot->mnum));
    numbers.push_back(mnum);
  }
  numbers.push_back(ChecksumOf(numbers));
  std::ofstream file(DescriptionIn(folder));
  for (const std::int64_t number : numbers) file << std::to_string(number) << '\n';
  file.close();
  return file ? Status() : Failed(StatusCode::kIoError, DescriptionIn(folder));
}

Result<std::shared_ptr<Session>> RestoreHandle(const std::string& folder) {
  const Result<Numbers> description = ReadDescription(DescriptionIn(folder));
  FACTORD_RETURN_IF_FAILED(description.status());
  const Numbers& numbers = *description;
  const auto marked = numbers.begin() + kFields;
  const auto mnums = marked + numbers[kMarkedCount];
  Shape shape{numbers[kMatrixType],
              numbers[kIsSingle] != 0 ? Precision::kSingle : Precision::kDouble,
              numbers[kMaxfct],
              numbers[kBlockRows],
              static_cast<int>(numbers[kBlockSize]),
              static_cast<int>(numbers[kBase]),
              numbers[kValues],
              static_cast<Marks>(numbers[kMarks]),
              Numbers(marked, mnums)};
  const Result<Client> client = Client::Connect();
  FACTORD_RETURN_IF_FAILED(client.status());
  std::map<std::int64_t, std::shared_ptr<const Slot>> slots;
  for (auto mnum = mnums; mnum != numbers.end(); ++mnum) {
    Result<std::shared_ptr<Solver>> solver = ImportFactor(*client, ArchiveIn(folder, *mnum), shape);
    FACTORD_RETURN_IF_FAILED(solver.status());
    slots[*mnum] = std::make_shared<Slot>(Slot{*std::move(solver)});
  }
  auto session = std::make_shared<Session>(std::move(shape), std::move(slots));
  session->mkl.schur_mode = static_cast<int>(numbers[kSchurModeField]);
  return session;
}

Status DeleteHandle(const std::string& folder) {
  if (access(DescriptionIn(folder).c_str(), F_OK) != 0) {
    return Failed(StatusCode::kNotFound, DescriptionIn(folder));
  }
  return RemoveFiles(folder);
}

}  // namespace factord::dialect::mkl
