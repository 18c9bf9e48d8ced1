// UMFPACK, with 64-bit indices, since the other kind stops at 2 GB. Settings: ordering=metis|amd.
#include <umfpack.h>

#include <array>
#include <stdexcept>
#include <vector>

#include "tests/bench/worker.h"

namespace factord::bench {
namespace {

class Umfpack : public Solver {
 public:
  Umfpack(files::SparseMatrix& matrix, const Settings& settings)
      : n_(matrix.rows),
        is_complex_(matrix.values.is_complex),
        starts_(matrix.column_starts.data()),
        rows_(matrix.row_indices.begin(), matrix.row_indices.end()),
        values_(matrix.values.parts.data()) {
    umfpack_dl_defaults(control_.data());
    control_[UMFPACK_IRSTEP] = 0;
    control_[UMFPACK_ORDERING] =
        settings.Text("ordering") == "amd" ? UMFPACK_ORDERING_AMD : UMFPACK_ORDERING_METIS;
  }

  ~Umfpack() override {
    FreeFactor();
    (is_complex_ ? umfpack_zl_free_symbolic : umfpack_dl_free_symbolic)(&symbolic_);
  }

  void Analyze() override {
    Check(is_complex_ ? umfpack_zl_symbolic(n_, n_, starts_, rows_.data(), values_, nullptr,
                                            &symbolic_, control_.data(), info_.data())
                      : umfpack_dl_symbolic(n_, n_, starts_, rows_.data(), values_, &symbolic_,
                                            control_.data(), info_.data()));
  }

  void Factor() override {
    FreeFactor();
    Check(is_complex_ ? umfpack_zl_numeric(starts_, rows_.data(), values_, nullptr, symbolic_,
                                           &numeric_, control_.data(), info_.data())
                      : umfpack_dl_numeric(starts_, rows_.data(), values_, symbolic_, &numeric_,
                                           control_.data(), info_.data()));
  }

  void Solve(double* b, double* x, int count) override {
    const std::int64_t step = is_complex_ ? 2 * n_ : n_;
    for (int k = 0; k < count; ++k, b += step, x += step) {
      Check(is_complex_ ? umfpack_zl_solve(UMFPACK_A, starts_, rows_.data(), values_, nullptr, x,
                                           nullptr, b, nullptr, numeric_, control_.data(), nullptr)
                        : umfpack_dl_solve(UMFPACK_A, starts_, rows_.data(), values_, x, b,
                                           numeric_, control_.data(), nullptr));
    }
  }

  FactorSize Size() override {
    return {info_[UMFPACK_LNZ] + info_[UMFPACK_UNZ] - n_, info_[UMFPACK_FLOPS]};
  }

 private:
  void FreeFactor() {
    (is_complex_ ? umfpack_zl_free_numeric : umfpack_dl_free_numeric)(&numeric_);
  }

  static void Check(std::int64_t status) {
    if (status != UMFPACK_OK) throw std::runtime_error("status " + std::to_string(status));
  }

  std::int64_t n_;
  bool is_complex_;
  const std::int64_t* starts_;
  std::vector<std::int64_t> rows_;
  const double* values_;
  std::array<double, UMFPACK_CONTROL> control_{};
  std::array<double, UMFPACK_INFO> info_{};
  void* symbolic_ = nullptr;
  void* numeric_ = nullptr;
};

}  // namespace

Layout LayoutFor(const Settings&) { return {.whole = true}; }

std::unique_ptr<Solver> MakeSolver(files::SparseMatrix& matrix, const Settings& settings) {
  return std::make_unique<Umfpack>(matrix, settings);
}

}  // namespace factord::bench
