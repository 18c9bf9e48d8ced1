// CHOLMOD. Settings: ordering=metis|amd.
#include <cholmod.h>

#include <stdexcept>
#include <vector>

#include "tests/bench/worker.h"

namespace factord::bench {
namespace {

class Cholmod : public Solver {
 public:
  Cholmod(files::SparseMatrix& matrix, const Settings& settings)
      : starts_(matrix.column_starts.begin(), matrix.column_starts.end()) {
    cholmod_start(&common_);
    common_.print = 0;
    common_.nmethods = 1;
    common_.method[0].ordering = settings.Text("ordering") == "amd" ? CHOLMOD_AMD : CHOLMOD_METIS;
    matrix_.nrow = matrix_.ncol = matrix.rows;
    matrix_.nzmax = matrix.values.size();
    matrix_.p = starts_.data();
    matrix_.i = matrix.row_indices.data();
    matrix_.x = matrix.values.parts.data();
    matrix_.stype = matrix_.sorted = matrix_.packed = 1;
    matrix_.xtype = matrix.values.is_complex ? CHOLMOD_COMPLEX : CHOLMOD_REAL;
  }

  ~Cholmod() override {
    cholmod_free_dense(&work_, &common_);
    cholmod_free_dense(&more_work_, &common_);
    cholmod_free_factor(&factor_, &common_);
    cholmod_finish(&common_);
  }

  void Analyze() override {
    factor_ = cholmod_analyze(&matrix_, &common_);
    Check();
  }

  void Factor() override {
    cholmod_factorize(&matrix_, factor_, &common_);
    Check();
  }

  void Solve(double* b, double* x, int count) override {
    cholmod_dense in = Dense(b, count);
    // A result of the right shape is filled, not replaced.
    cholmod_dense out = Dense(x, count);
    cholmod_dense* result = &out;
    cholmod_solve2(CHOLMOD_A, factor_, &in, nullptr, &result, nullptr, &work_, &more_work_,
                   &common_);
    Check();
  }

  FactorSize Size() override {
    return {common_.lnz, common_.fl * (matrix_.xtype == CHOLMOD_COMPLEX ? 4 : 1)};
  }

 private:
  cholmod_dense Dense(double* values, int count) const {
    cholmod_dense dense{};
    dense.nrow = dense.d = matrix_.nrow;
    dense.ncol = count;
    dense.nzmax = dense.nrow * dense.ncol;
    dense.x = values;
    dense.xtype = matrix_.xtype;
    return dense;
  }

  void Check() const {
    if (common_.status != CHOLMOD_OK) {
      throw std::runtime_error("status " + std::to_string(common_.status));
    }
  }

  std::vector<int> starts_;
  cholmod_common common_{};
  cholmod_sparse matrix_{};
  cholmod_factor* factor_ = nullptr;
  cholmod_dense* work_ = nullptr;
  cholmod_dense* more_work_ = nullptr;
};

}  // namespace

Layout LayoutFor(const Settings&) { return {}; }

std::unique_ptr<Solver> MakeSolver(files::SparseMatrix& matrix, const Settings& settings) {
  return std::make_unique<Cholmod>(matrix, settings);
}

}  // namespace factord::bench
