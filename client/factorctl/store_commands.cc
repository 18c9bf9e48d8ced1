// factorctl list, verify, remove, share, export and import.
#include <algorithm>
#include <array>
#include <ctime>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/factorctl/commands.h"
#include "client/factorctl/connection.h"
#include "client/factorctl/problem.h"
#include "client/files/write.h"

namespace factord::cli {
namespace {

const char* NameOf(EntryKind kind) { return kind == EntryKind::kFactor ? "factor" : "analysis"; }

const char* NameOf(Condition condition) {
  if (condition == Condition::kIntact) return "intact";
  if (condition == Condition::kRepairable) return "repairable";
  return condition == Condition::kLost ? "lost" : "unchecked";
}

std::string FormatTime(double seconds) {
  const auto time = static_cast<std::time_t>(seconds);
  std::tm parts{};
  std::array<char, 32> text{};
  if (localtime_r(&time, &parts) != nullptr) {
    std::strftime(text.data(), text.size(), "%Y-%m-%d %H:%M", &parts);
  }
  return text.data();
}

void SetFields(const std::vector<std::string>& tenants, const std::string& path, Report& report) {
  report.Set(path + "shared_with", std::vector<std::int64_t>());
  for (const std::string& tenant : tenants) report.Set(path + "shared_with/-", tenant);
}

std::string DescribeSharing(const std::vector<std::string>& tenants) {
  if (std::find(tenants.begin(), tenants.end(), "*") != tenants.end())
    return "shared with everyone";
  return tenants.empty() ? "private" : "shared with " + absl::StrJoin(tenants, ", ");
}

void SetFields(const Entry& entry, const std::string& path, Report& report) {
  const auto set = [&](const char* key, const Report::Value& value) {
    report.Set(path + key, value);
  };
  set("name", {});
  if (!entry.name.empty()) set("name", entry.name);
  set("key", entry.key);
  set("kind", NameOf(entry.kind));
  set("n", entry.n);
  set("matrix_entries", entry.matrix_entries);
  if (entry.kind == EntryKind::kFactor) {
    set("mtype", static_cast<int>(entry.mtype));
    set("precision", cli::NameOf(entry.precision));
  }
  set("disk_bytes", entry.disk_bytes);
  set("created", entry.created);
  set("last_used", entry.last_used);
  set("condition", NameOf(entry.condition));
  if (!entry.damage.empty()) set("damage", entry.damage);
  set("owner", {});
  if (!entry.owner.empty()) set("owner", entry.owner);
  SetFields(entry.shared_with, path, report);
}

// A cached entry goes by the start of its key.
std::vector<std::string> RowOf(const Entry& entry, bool verified) {
  const bool is_factor = entry.kind == EntryKind::kFactor;
  std::string last = verified ? NameOf(entry.condition) : FormatTime(entry.last_used);
  if (!entry.damage.empty()) last += ": " + entry.damage;
  std::vector<std::string> row = {
      entry.name.empty() ? "(" + entry.key.substr(0, 8) + ")" : entry.name,
      NameOf(entry.kind),
      FormatCount(entry.n),
      is_factor ? absl::StrCat(static_cast<int>(entry.mtype), ", ", cli::NameOf(entry.precision))
                : "-",
      FormatBytes(entry.disk_bytes),
      last};
  if (!entry.owner.empty()) {
    row.push_back("shared by " + entry.owner);
  } else if (!entry.shared_with.empty()) {
    row.push_back(DescribeSharing(entry.shared_with));
  }
  return row;
}

void DescribeTransfer(const char* done, const StoreArguments& store, const Handle& handle,
                      Report& report) {
  const HandleInfo info = handle.info();
  report.Set("name", store.name);
  report.Set("file", store.archive_path);
  report.Set("n", info.n);
  report.Set("mtype", static_cast<int>(info.mtype));
  report.AddRow({absl::StrCat(done, " ", store.name, ": order ", FormatCount(info.n), ", ",
                              Describe(info.mtype))});
}

}  // namespace

Status RunList(const Arguments& arguments, Monitor& monitor, Report& report) {
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kReads);
  if (!connection.ok()) return connection.status();
  const bool verify = arguments.command == Command::kVerify;
  const Result<std::vector<Entry>> entries = connection->client.List(
      {.name = arguments.store.name, .verify = verify, .shared = arguments.store.shared},
      monitor.Call(verify ? "verifying" : "listing"));
  if (!entries.ok()) return entries.status();

  report.Set("entries", std::vector<std::int64_t>());
  if (entries->empty()) {
    report.AddRow({arguments.store.shared ? "Nothing is shared with you." : "The store is empty."});
    return {};
  }
  report.AddRow({"NAME", "KIND", "ORDER", "TYPE", "SIZE", verify ? "CONDITION" : "LAST USED"});
  int count = 0;
  int lost = 0;
  int repairable = 0;
  for (const Entry& entry : *entries) {
    SetFields(entry, absl::StrCat("entries/", count++, "/"), report);
    report.AddRow(RowOf(entry, verify));
    lost += entry.condition == Condition::kLost;
    repairable += entry.condition == Condition::kRepairable;
  }
  if (!verify || lost + repairable == 0) return {};
  return {StatusCode::kDataLoss, absl::StrCat("of ", count, " entries, ", lost, " are lost and ",
                                              repairable, " will be rebuilt on their next use")};
}

// A name that is not there does not keep the others from being removed.
Status RunRemove(const Arguments& arguments, Report& report) {
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kReads);
  if (!connection.ok()) return connection.status();
  report.Set("removed", std::vector<std::int64_t>());
  Status first_failure;
  int count = 0;
  for (const std::string& name : arguments.store.names) {
    if (Status status = connection->client.Remove(name); status.ok()) {
      report.Set(absl::StrCat("removed/", count++), name);
      report.AddRow({"removed " + name});
    } else if (first_failure.ok()) {
      first_failure = std::move(status);
    }
  }
  return first_failure;
}

Status RunShare(const Arguments& arguments, Report& report) {
  const StoreArguments& store = arguments.store;
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kReads);
  if (!connection.ok()) return connection.status();
  if (Status status = connection->client.Share(store.name, store.tenants); !status.ok())
    return status;
  report.Set("name", store.name);
  SetFields(store.tenants, "", report);
  report.AddRow({store.name + " is " + DescribeSharing(store.tenants)});
  return {};
}

Status RunExport(const Arguments& arguments, Monitor& monitor, Report& report) {
  const StoreArguments& store = arguments.store;
  if (store.archive_path == "-") return BadInput("export writes a file, not standard output");
  if (Status status = FromFiles(files::CheckWritable(store.archive_path)); !status.ok())
    return status;
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kReads);
  if (!connection.ok()) return connection.status();
  const Result<Handle> handle = connection->client.Load(
      store.name, {.threads = connection->threads, .owner = store.owner}, monitor.Call("loading"));
  if (!IsVerdict(handle.code())) return handle.status();
  Status status = handle->Export(store.archive_path, 1, monitor.Call("exporting"));
  if (status.ok()) DescribeTransfer("exported", store, *handle, report);
  return status;
}

Status RunImport(const Arguments& arguments, Monitor& monitor, Report& report) {
  const StoreArguments& store = arguments.store;
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kWrites);
  if (!connection.ok()) return connection.status();
  const Result<Handle> handle = connection->client.Import(
      store.archive_path, {.trusted = store.trusted, .threads = connection->threads},
      monitor.Call("importing"));
  if (!IsVerdict(handle.code())) return handle.status();
  Status status = handle->Save(store.name, 1, monitor.Call("storing"));
  if (status.ok()) DescribeTransfer("imported", store, *handle, report);
  return status;
}

}  // namespace factord::cli
