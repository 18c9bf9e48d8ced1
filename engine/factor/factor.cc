#include "engine/factor/factor.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/status_macros.h"
#include "engine/base/thread_share.h"
#include "engine/factor/checked_factor.h"
#include "engine/factor/factorization.h"
#include "engine/factor/refined_factor.h"
#include "engine/multilevel/multilevel_factor.h"
#include "engine/numeric/rules.h"

namespace factord::engine {
namespace {

bool Meets(const CheckedFactor* factor, Need need) {
  return factor != nullptr && (need == Need::kPanels || factor->factored().plan == nullptr);
}

absl::StatusOr<std::shared_ptr<const Factor>> FactorizeWhole(const Factor& like, Need need,
                                                             const Context& context) {
  std::shared_ptr<const Analysis> analysis = like.analysis();
  if (!analysis->options.schur.empty()) {
    AnalysisOptions whole = analysis->options;
    whole.schur.clear();
    FACTORD_ASSIGN_OR_RETURN(analysis,
                             Analyze(like.matrix()->pattern, like.matrix().get(), whole, context));
  }
  FactorOptions options = like.options();
  options.mixed_precision = false;
  options.multilevel.reset();
  return FactorizeDirectly(std::move(analysis), like.matrix(), options,
                           {.fronts_only = need == Need::kFronts}, context);
}

}  // namespace

std::shared_ptr<const CheckedFactor> Factor::MadeDirect() const {
  const std::lock_guard lock(mutex_);
  return direct_;
}

absl::StatusOr<std::shared_ptr<const CheckedFactor>> Factor::Direct(const Context& context,
                                                                    Need need) const {
  auto direct = std::dynamic_pointer_cast<const CheckedFactor>(shared_from_this());
  if (Meets(direct.get(), need)) return direct;
  const auto making = LockAtRest(making_, context);
  direct = MadeDirect();
  if (direct != nullptr) return direct->Direct(context, need);
  const FloatMode mode(false);
  // What it holds must not depend on which need came first.
  const Need first = dynamic_cast<const CheckedFactor*>(this) != nullptr ? need : Need::kPanels;
  FACTORD_ASSIGN_OR_RETURN(const auto made,
                           Guarded([&] { return FactorizeWhole(*this, first, context); }));
  direct = std::static_pointer_cast<const CheckedFactor>(made);
  {
    const std::lock_guard lock(mutex_);
    direct_ = direct;
  }
  return direct->Direct(context, need);
}

absl::StatusOr<std::shared_ptr<const Factor>> Factorize(std::shared_ptr<const Analysis> analysis,
                                                        std::shared_ptr<const Matrix> matrix,
                                                        const FactorOptions& options,
                                                        const Context& context) {
  FACTORD_RETURN_IF_ERROR(CheckFactorOptions(options, *analysis, *matrix));
  if (analysis->schur_front != kNone && (options.multilevel || options.mixed_precision)) {
    return absl::InvalidArgumentError(absl::StrCat(
        "a Schur complement needs exact panels, which ",
        options.multilevel ? "the multilevel solver" : "mixed precision", " does not give"));
  }
  const FloatMode mode(false);
  return Guarded([&] {
    if (options.multilevel) {
      return FactorizeMultilevel(std::move(analysis), std::move(matrix), options, context);
    }
    if (options.mixed_precision) {
      return FactorizeMixed(std::move(analysis), std::move(matrix), options, context);
    }
    return FactorizeDirectly(std::move(analysis), std::move(matrix), options, {}, context);
  });
}

}  // namespace factord::engine
