#include "client/compat/spral/outcome.h"

#include <cerrno>

#include "client/compat/common/guarded.h"
#include "client/compat/units/units.h"

namespace factord::spral {
namespace {

void Print(const std::string& routine, const Settings& settings, const Outcome& outcome,
           const Inform& inform) {
  if (!outcome.gpu.fallback.empty()) {
    compat::WriteLine(settings.unit_warning,
                      "The CPU stood in for a GPU in " + routine + ": " + outcome.gpu.fallback);
  }
  if (outcome.flag != kSuccess) {
    const bool error = outcome.flag < 0;
    compat::WriteLine(error ? settings.unit_error : settings.unit_warning,
                      (error ? "Error from " : "Warning from ") + routine + ", flag " +
                          std::to_string(outcome.flag) + ": " + outcome.cause);
    if (error) return;
  }
  const auto field = [](const char* name, std::int64_t value) {
    return std::string(" ") + name + "=" + std::to_string(value);
  };
  std::string line = routine + ":" + field("matrix_rank", inform.matrix_rank) +
                     field("num_neg", inform.num_neg) + field("num_factor", inform.num_factor) +
                     field("num_flops", inform.num_flops);
  if (outcome.gpu.devices > 0) line += field("gpus", outcome.gpu.devices);
  if (settings.print_level > 1) {
    line += field("num_sup", inform.num_sup) + field("maxdepth", inform.maxdepth) +
            field("maxfront", inform.maxfront) + field("num_delay", inform.num_delay) +
            field("num_two", inform.num_two);
  }
  compat::WriteLine(settings.unit_diagnostics, line);
}

}  // namespace

Outcome::Outcome(const Status& status) {
  if (status.ok()) return;
  flag = status.code() == StatusCode::kResourceExhausted ? kNoMemory : kOtherError;
  cause = status.message();
}

Inform Run(const char* routine, const Settings& settings,
           const std::function<Outcome(Inform&)>& call) noexcept {
  Inform inform{};
  Outcome outcome;
  const Status thrown = compat::Guarded([&] {
    outcome = call(inform);
    return Status();
  });
  if (!thrown.ok()) outcome = Outcome(thrown);
  inform.flag = outcome.flag;
  inform.cuda_error = outcome.gpu.cuda_error;
  inform.cublas_error = outcome.gpu.cublas_error;
  inform.stat = outcome.flag == kNoMemory ? ENOMEM : 0;
  if (settings.print_level < 1) return inform;
  static_cast<void>(compat::Guarded([&] {
    Print(routine, settings, outcome, inform);
    return Status();
  }));
  return inform;
}

}  // namespace factord::spral
