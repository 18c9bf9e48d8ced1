// KLU, which refactors on the pivots of its first factorization. Settings: ordering=amd|colamd.
#include <klu.h>

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "tests/bench/worker.h"

namespace factord::bench {
namespace {

class Klu : public Solver {
 public:
  Klu(files::SparseMatrix& matrix, const Settings& settings)
      : n_(matrix.rows),
        is_complex_(matrix.values.is_complex),
        starts_(matrix.column_starts.begin(), matrix.column_starts.end()),
        rows_(matrix.row_indices.data()),
        values_(matrix.values.parts.data()) {
    klu_defaults(&common_);
    common_.ordering = settings.Text("ordering") == "colamd" ? 1 : 0;
  }

  ~Klu() override {
    (is_complex_ ? klu_z_free_numeric : klu_free_numeric)(&numeric_, &common_);
    klu_free_symbolic(&symbolic_, &common_);
  }

  void Analyze() override {
    symbolic_ = klu_analyze(n_, starts_.data(), rows_, &common_);
    Check();
  }

  void Factor() override {
    if (numeric_ == nullptr) {
      numeric_ = (is_complex_ ? klu_z_factor : klu_factor)(starts_.data(), rows_, values_,
                                                           symbolic_, &common_);
    } else {
      (is_complex_ ? klu_z_refactor : klu_refactor)(starts_.data(), rows_, values_, symbolic_,
                                                    numeric_, &common_);
    }
    Check();
  }

  void Solve(double* b, double* x, int count) override {
    std::copy_n(b, std::int64_t{n_} * count * (is_complex_ ? 2 : 1), x);
    (is_complex_ ? klu_z_solve : klu_solve)(symbolic_, numeric_, n_, count, x, &common_);
    Check();
  }

  FactorSize Size() override {
    (is_complex_ ? klu_z_flops : klu_flops)(symbolic_, numeric_, &common_);
    return {1.0 * numeric_->lnz + numeric_->unz + numeric_->nzoff - n_,
            common_.flops * (is_complex_ ? 4 : 1)};
  }

 private:
  void Check() const {
    if (common_.status != KLU_OK)
      throw std::runtime_error("status " + std::to_string(common_.status));
  }

  int n_;
  bool is_complex_;
  std::vector<int> starts_;
  int* rows_;
  double* values_;
  klu_common common_{};
  klu_symbolic* symbolic_ = nullptr;
  klu_numeric* numeric_ = nullptr;
};

}  // namespace

Layout LayoutFor(const Settings&) { return {.whole = true}; }

std::unique_ptr<Solver> MakeSolver(files::SparseMatrix& matrix, const Settings& settings) {
  return std::make_unique<Klu>(matrix, settings);
}

}  // namespace factord::bench
