#include "server/daemon/settings.h"

#include <grp.h>
#include <pwd.h>

#include <algorithm>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"

namespace factord::server {
namespace {

// A value as it was written. An error from it says what was expected.
struct Value {
  std::string key;
  std::string text;
  // What a relative path counts from: empty, or with a slash at its end.
  std::string folder;

  absl::Status Wrong(absl::string_view expected) const {
    return Invalid(key, " is '", text, "', and not ", expected);
  }

  absl::Status Text(std::string& into) const {
    into = text;
    return absl::OkStatus();
  }

  absl::Status Path(std::string& into) const {
    into = text.empty() || text.front() == '/' ? text : folder + text;
    return absl::OkStatus();
  }

  absl::Status Switch(bool& into) const {
    into = text == "true";
    return into || text == "false" ? absl::OkStatus() : Wrong("true or false");
  }

  absl::Status Count(std::int64_t& into) const {
    return absl::SimpleAtoi(text, &into) && into > 0 ? absl::OkStatus()
                                                     : Wrong("a whole number above 0");
  }

  absl::Status Size(std::int64_t& into) const {
    FACTORD_ASSIGN_OR_RETURN(into, ParseSize(key, text));
    return absl::OkStatus();
  }

  // For the service, which parses it again.
  absl::Status SizeText(std::string& into) const {
    into = text;
    return text.empty() ? absl::OkStatus() : ParseSize(key, text).status();
  }

  absl::Status Seconds(double& into, double least) const {
    return absl::SimpleAtod(text, &into) && into >= least && into <= 1e6
               ? absl::OkStatus()
               : Wrong(absl::StrCat("a number of seconds from ", least, " to 1000000"));
  }

  absl::Status Place(Address& into) const {
    FACTORD_ASSIGN_OR_RETURN(into, Address::Parse(text));
    if (!into.is_unix() || into.path.front() == '/') return absl::OkStatus();
    FACTORD_ASSIGN_OR_RETURN(into, Address::Parse("unix:" + folder + into.path));
    return absl::OkStatus();
  }

  absl::Status User(uid_t& into) const {
    if (absl::SimpleAtoi(text, &into)) return absl::OkStatus();
    passwd entry{};
    passwd* found = nullptr;
    std::vector<char> room(size_t{64} << 10);
    getpwnam_r(text.c_str(), &entry, room.data(), room.size(), &found);
    into = entry.pw_uid;
    return found != nullptr ? absl::OkStatus() : Wrong("a user of this host");
  }

  absl::Status Group(gid_t& into) const {
    if (absl::SimpleAtoi(text, &into)) return absl::OkStatus();
    group entry{};
    group* found = nullptr;
    std::vector<char> room(size_t{1} << 20);
    getgrnam_r(text.c_str(), &entry, room.data(), room.size(), &found);
    into = entry.gr_gid;
    return found != nullptr ? absl::OkStatus() : Wrong("a group of this host");
  }

  absl::Status Level(LogLevel& into) const {
    const auto* const found = std::ranges::find(kLogLevelNames, text);
    if (found == std::end(kLogLevelNames)) return Wrong("debug, info, warning or error");
    into = static_cast<LogLevel>(found - kLogLevelNames);
    return absl::OkStatus();
  }
};

// Both a flag and a key of the file.
struct Option {
  enum Kind { kFixed, kRepeats, kReloads };

  const char* name;
  // Null for a switch.
  const char* argument;
  const char* help;
  absl::Status (*set)(Settings& s, const Value& v);
  Kind kind = kFixed;
};

constexpr Option kOptions[] = {
    {"listen", "ADDRESS", "unix:PATH or HOST:PORT (0 picks a port). Required; may be repeated",
     [](Settings& s, const Value& v) { return v.Place(s.listen.emplace_back()); },
     Option::kRepeats},
    {"store", "DIR", "Keep named factors, the cache and stopped sessions in this folder",
     [](Settings& s, const Value& v) { return v.Path(s.service.store); }},
    {"memory", "SIZE", "The memory budget, such as 200M (default: 80% of the machine or cgroup)",
     [](Settings& s, const Value& v) { return v.SizeText(s.service.memory); }},
    {"disk", "SIZE", "The most disk space, such as 50G (default: no limit)",
     [](Settings& s, const Value& v) { return v.SizeText(s.service.disk); }},
    {"scratch", "DIR", "Spill here if there is no store (default: TMPDIR, or /var/tmp)",
     [](Settings& s, const Value& v) { return v.Path(s.service.scratch); }},
    {"threads", "N", "The thread budget (default: OMP_NUM_THREADS, or the CPUs at hand)",
     [](Settings& s, const Value& v) {
       return absl::SimpleAtoi(v.text, &s.service.threads) && s.service.threads >= 0
                  ? absl::OkStatus()
                  : v.Wrong("a number of threads");
     }},
    {"gpu", "auto|off|LIST", "The GPUs to use, such as 0,2 (default: auto)",
     [](Settings& s, const Value& v) { return v.Text(s.service.gpu); }},
    {"gpu-memory", "SIZE", "The memory budget on each GPU (default: most of what is free)",
     [](Settings& s, const Value& v) { return v.SizeText(s.service.gpu_memory); }},
    {"socket-group", "GROUP", "Open the Unix socket to this group, with a tenant for each user",
     [](Settings& s, const Value& v) { return v.Group(s.socket_group.emplace()); }},
    {"tokens", "FILE", "Lines of a tenant's name and its token",
     [](Settings& s, const Value& v) { return v.Path(s.tokens); }, Option::kReloads},
    {"tls-cert", "FILE", "The daemon's certificate and its chain, in PEM",
     [](Settings& s, const Value& v) { return v.Path(s.tls.certificate); }, Option::kReloads},
    {"tls-key", "FILE", "That certificate's private key",
     [](Settings& s, const Value& v) { return v.Path(s.tls.key); }, Option::kReloads},
    {"tls-client-ca", "FILE", "The authorities that sign clients' certificates",
     [](Settings& s, const Value& v) { return v.Path(s.tls.authority); }, Option::kReloads},
    {"insecure", nullptr, "Serve beyond loopback without TLS, or without credentials",
     [](Settings& s, const Value& v) { return v.Switch(s.insecure); }},
    {"tenant-memory", "SIZE", "Each tenant's quota of memory (default: none)",
     [](Settings& s, const Value& v) { return v.Size(s.quota.memory); }},
    {"tenant-disk", "SIZE", "Each tenant's quota of disk space (default: none)",
     [](Settings& s, const Value& v) { return v.Size(s.quota.disk); }},
    {"tenant-handles", "N", "Each tenant's quota of open handles (default: none)",
     [](Settings& s, const Value& v) { return v.Count(s.quota.handles); }},
    {"max-connections", "N", "The most connections or gRPC streams at once (default: 1024)",
     [](Settings& s, const Value& v) { return v.Count(s.limits.connections); }},
    {"max-request", "SIZE", "The most bytes in the arrays of one request (default: 1T)",
     [](Settings& s, const Value& v) { return v.Size(s.limits.request_bytes); }},
    {"max-order", "N", "The most rows of a matrix (default: 500000000)",
     [](Settings& s, const Value& v) { return v.Count(s.limits.order); }},
    {"max-entries", "N", "The most entries of a matrix (default: 20000000000)",
     [](Settings& s, const Value& v) { return v.Count(s.limits.entries); }},
    {"max-rhs", "N", "The most right-hand sides of one solve (default: 10000000)",
     [](Settings& s, const Value& v) { return v.Count(s.limits.right_hand_sides); }},
    {"max-queue", "N", "The most calls of one tenant in progress (default: 1024)",
     [](Settings& s, const Value& v) { return v.Count(s.limits.queue); }},
    {"stall-timeout", "SECONDS", "Drop a client that holds up its call this long (default: 30)",
     [](Settings& s, const Value& v) { return v.Seconds(s.stall_seconds, 0.1); }},
    {"drain-timeout", "SECONDS", "Let running calls finish this long after SIGTERM (default: 20)",
     [](Settings& s, const Value& v) { return v.Seconds(s.drain_seconds, 0); }},
    {"linger", "SECONDS",
     "Keep a lost client's handles this long (default: 30 beyond loopback, else 0)",
     [](Settings& s, const Value& v) { return v.Seconds(s.linger_seconds.emplace(), 0); }},
    {"metrics", "HOST:PORT", "Serve Prometheus metrics at /metrics, over HTTP and to anybody",
     [](Settings& s, const Value& v) {
       FACTORD_RETURN_IF_ERROR(v.Place(s.metrics.emplace()));
       return s.metrics->is_unix() ? v.Wrong("HOST:PORT") : absl::OkStatus();
     }},
    {"metrics-tenants", nullptr, "Add metrics for each tenant, which show the tenants' names",
     [](Settings& s, const Value& v) { return v.Switch(s.metrics_tenants); }},
    {"log-level", "LEVEL", "debug, info, warning or error (default: warning)",
     [](Settings& s, const Value& v) { return v.Level(s.log_level); }},
    {"log-format", "text|json", "The form of the log's lines (default: text)",
     [](Settings& s, const Value& v) {
       s.log_format = v.text == "json" ? LogFormat::kJson : LogFormat::kText;
       return v.text == "json" || v.text == "text" ? absl::OkStatus() : v.Wrong("text or json");
     }},
};

const Option* FindOption(std::string_view name) {
  const Option* const found =
      std::ranges::find_if(kOptions, [&](const Option& option) { return name == option.name; });
  return found != std::end(kOptions) ? found : nullptr;
}

absl::Status Apply(const Option& option, const Value& value, Settings& settings) {
  if (option.kind != Option::kReloads)
    absl::StrAppend(&settings.fixed, value.key, "=", value.text, "\n");
  return option.set(settings, value);
}

// A line that is not understood may be a secret, so only what looks like a key is quoted.
absl::Status UnknownKey(const std::string& key, absl::string_view where) {
  const bool plain =
      key.size() <= 24 && key.find_first_not_of("abcdefghijklmnopqrstuvwxyz-_") == key.npos;
  return Invalid("unknown key ", plain ? "'" + key + "' " : "", where);
}

// A comment starts with a # that begins a word, outside quotes.
absl::string_view WithoutComment(absl::string_view line) {
  bool quoted = false;
  for (size_t k = 0; k < line.size(); ++k) {
    quoted ^= line[k] == '"';
    if (line[k] == '#' && !quoted && (k == 0 || absl::ascii_isspace(line[k - 1]))) {
      return line.substr(0, k);
    }
  }
  return line;
}

absl::string_view WithoutQuotes(absl::string_view text) {
  const bool quoted = text.size() >= 2 && text.front() == '"' && text.back() == '"';
  return quoted ? text.substr(1, text.size() - 2) : text;
}

// The lines of a configuration file, one after the other.
class FileReader {
 public:
  // The keys in `flags` are checked, and then left as the flags have them.
  FileReader(Settings& settings, std::set<std::string> flags)
      : settings_(settings), flags_(std::move(flags)) {}

  absl::Status Read(const std::string& path) {
    FACTORD_ASSIGN_OR_RETURN(const std::string text, ReadSmallFile("configuration file", path));
    folder_ = path.substr(0, path.rfind('/') + 1);
    int number = 0;
    for (const absl::string_view line : absl::StrSplit(text, '\n')) {
      ++number;
      const absl::Status read = ReadLine(absl::StripAsciiWhitespace(WithoutComment(line)));
      if (!read.ok()) return Invalid(path, ":", number, ": ", read.message());
    }
    return absl::OkStatus();
  }

 private:
  absl::Status ReadLine(absl::string_view line) {
    if (line.empty()) return absl::OkStatus();
    if (line.front() == '[') return BeginTenant(line);
    const size_t equals = line.find('=');
    if (equals == line.npos || line.find('\0') != line.npos) return Invalid("expected KEY = VALUE");
    const Value value{
        std::string(absl::StripAsciiWhitespace(line.substr(0, equals))),
        std::string(WithoutQuotes(absl::StripAsciiWhitespace(line.substr(equals + 1)))), folder_};
    if (tenant_ != nullptr) return SetForTenant(value);
    const Option* const option = FindOption(value.key);
    if (option == nullptr) return UnknownKey(value.key, "among the daemon's settings");
    FACTORD_RETURN_IF_ERROR(CheckGiven(value, option->kind == Option::kRepeats));
    Settings overridden;
    return Apply(*option, value, flags_.contains(value.key) ? overridden : settings_);
  }

  absl::Status BeginTenant(absl::string_view line) {
    if (!absl::ConsumePrefix(&line, "[tenant ") || !absl::ConsumeSuffix(&line, "]")) {
      return Invalid("expected [tenant NAME]");
    }
    const std::string name(absl::StripAsciiWhitespace(line));
    FACTORD_RETURN_IF_ERROR(CheckTenantName(name));
    const auto [place, added] = settings_.tenants.try_emplace(name);
    if (!added) return Invalid("the tenant ", name, " has a section already");
    tenant_ = &place->second;
    tenant_->quota = settings_.quota;
    name_ = name;
    seen_.clear();
    return absl::OkStatus();
  }

  absl::Status SetForTenant(const Value& value) {
    const std::string& key = value.key;
    const bool repeats = key == "token-file" || key == "certificate-name" || key == "user";
    if (!repeats && key != "administrator" && key != "memory" && key != "disk" &&
        key != "handles") {
      return UnknownKey(key,
                        "in a tenant's section, which takes token-file, certificate-name, "
                        "user, administrator, memory, disk and handles");
    }
    FACTORD_RETURN_IF_ERROR(CheckGiven(value, repeats));
    if (key == "token-file") return value.Path(tenant_->token_files.emplace_back());
    if (key == "certificate-name") return value.Text(tenant_->certificate_names.emplace_back());
    if (key == "user") return value.User(tenant_->users.emplace_back());
    if (key == "administrator") return value.Switch(tenant_->administrator);
    absl::StrAppend(&settings_.fixed, name_, " ", key, "=", value.text, "\n");
    if (key == "handles") return value.Count(tenant_->quota.handles);
    return value.Size(key == "memory" ? tenant_->quota.memory : tenant_->quota.disk);
  }

  absl::Status CheckGiven(const Value& value, bool repeats) {
    if (value.text.empty()) return Invalid(value.key, " has no value");
    return repeats || seen_.insert(value.key).second ? absl::OkStatus()
                                                     : Invalid(value.key, " is given twice");
  }

  Settings& settings_;
  const std::set<std::string> flags_;
  std::string folder_;
  // Of the section, if one has begun.
  std::string name_;
  TenantSettings* tenant_ = nullptr;
  // The keys of this section so far.
  std::set<std::string> seen_;
};

// Takes "--KEY VALUE", "--KEY=VALUE" or a switch off the front.
absl::StatusOr<Value> TakeFlag(std::span<const std::string>& arguments) {
  const std::string& word = arguments.front();
  arguments = arguments.subspan(1);
  const size_t equals = word.find('=');
  const std::string flag = word.substr(0, equals);
  const std::string key = flag.starts_with("--") ? flag.substr(2) : "";
  const Option* const option = FindOption(key);
  if (option == nullptr && key != "config") {
    return Invalid("unknown argument ", flag, "; --help lists the flags");
  }
  if (equals != word.npos) return Value{key, word.substr(equals + 1), ""};
  if (option != nullptr && option->argument == nullptr) return Value{key, "true", ""};
  if (arguments.empty()) return Invalid(flag, " needs a value");
  return Value{key, std::exchange(arguments, arguments.subspan(1)).front(), ""};
}

void AppendHelp(const std::string& flag, const char* help, std::string& text) {
  constexpr size_t kColumn = 30;
  absl::StrAppend(&text, "  ", flag, std::string(kColumn - 2 - flag.size(), ' '), help, "\n");
}

}  // namespace

absl::StatusOr<Settings> Settings::Parse(std::span<const std::string> arguments) {
  Settings settings;
  std::set<std::string> given;
  std::string file;
  while (!arguments.empty()) {
    const std::string& word = arguments.front();
    if (word == "--help" || word == "-h" || word == "--version") {
      settings.action = word == "--version" ? Action::kVersion : Action::kHelp;
      return settings;
    }
    if (word == "--check") {
      settings.action = Action::kCheck;
      arguments = arguments.subspan(1);
      continue;
    }
    FACTORD_ASSIGN_OR_RETURN(const Value value, TakeFlag(arguments));
    const Option* const option = FindOption(value.key);
    if (!given.insert(value.key).second &&
        (option == nullptr || option->kind != Option::kRepeats)) {
      return Invalid("--", value.key, " is given twice");
    }
    FACTORD_RETURN_IF_ERROR(option != nullptr ? Apply(*option, value, settings) : value.Path(file));
  }
  if (given.contains("config")) FACTORD_RETURN_IF_ERROR(FileReader(settings, given).Read(file));
  if (settings.listen.empty()) return Invalid("--listen is required; --help lists the flags");
  if (settings.socket_group && std::ranges::none_of(settings.listen, &Address::is_unix)) {
    return Invalid("socket-group is given, but the daemon listens on no Unix socket");
  }
  if (settings.metrics_tenants && !settings.metrics)
    return Invalid("metrics-tenants needs metrics");
  return settings;
}

std::string Settings::Help() {
  std::string text =
      "The factord daemon: a sparse direct solver that keeps analyses and factors.\n"
      "Usage: factord [OPTIONS]\n\nOptions:\n";
  AppendHelp("-h,--help", "Print this help message and exit", text);
  AppendHelp("--version", "Print the version and exit", text);
  AppendHelp("--config FILE", "Read the settings below, and tenants, from this file. Flags win",
             text);
  AppendHelp("--check", "Check the settings and the credentials' files, and exit", text);
  for (const Option& option : kOptions) {
    const std::string argument =
        option.argument != nullptr ? absl::StrCat(" ", option.argument) : "";
    AppendHelp(absl::StrCat("--", option.name, argument), option.help, text);
  }
  return text;
}

}  // namespace factord::server
