// The checks that read whole files. They are optimized, unlike the tests around them.
#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <stdexcept>
#include <string_view>

#include "tests/factorctl/factorctl.h"

namespace factord::test {
namespace {

// A Matrix Market file, as its banner and its numbers.
class MarketFile {
 public:
  explicit MarketFile(const std::string& path) : text_(Slurp(path)), at_(text_.c_str()) {
    banner_ = text_.substr(0, text_.find('\n'));
    std::transform(banner_.begin(), banner_.end(), banner_.begin(), ::tolower);
    is_complex_ = Says("complex");
  }

  bool Says(std::string_view words) const { return banner_.find(words) != std::string::npos; }

  // Skips blanks and comments.
  bool AtEnd() {
    for (bool comment = false; *at_ != '\0'; ++at_) {
      comment = *at_ == '%' || (comment && *at_ != '\n');
      if (!comment && *at_ > ' ' && *at_ != '+') return false;
    }
    return true;
  }

  // Throws if there is none.
  template <class T>
  T Next() {
    T value{};
    AtEnd();
    const auto [end, error] = std::from_chars(at_, text_.data() + text_.size(), value);
    if (end == at_) throw std::runtime_error("a number is missing");
    at_ = end;
    return value;
  }

  std::complex<double> NextValue() {
    const auto real = Next<double>();
    return {real, is_complex_ ? Next<double>() : 0};
  }

 private:
  const std::string text_;
  const char* at_;
  std::string banner_;
  bool is_complex_ = false;
};

}  // namespace

Vector ReadArray(const std::string& path) {
  MarketFile file(path);
  if (!file.Says("%%matrixmarket matrix array")) return {};
  const auto rows = file.Next<std::size_t>();
  const auto columns = file.Next<std::size_t>();
  Vector values;
  while (!file.AtEnd()) values.push_back(file.NextValue());
  return values.size() == rows * columns ? values : Vector();
}

double BackwardError(const std::string& matrix_path, const Vector& x) {
  using Wide = std::complex<long double>;
  struct Row {
    Wide b;
    Wide product;
    double scale = 0;
  };
  std::vector<Row> rows(x.size());
  const auto add = [&](std::size_t i, std::size_t j, std::complex<double> a) {
    rows.at(i - 1).b += a;
    rows[i - 1].product += Wide(a) * Wide(x.at(j - 1));
    rows[i - 1].scale += std::abs(a * x[j - 1]);
  };
  MarketFile file(matrix_path);
  const bool general = file.Says("general");
  const bool hermitian = file.Says("hermitian");
  const double sign = file.Says("skew") ? -1 : 1;
  if (file.Next<std::size_t>() != x.size() || file.Next<std::size_t>() != x.size()) return INFINITY;
  for (auto left = file.Next<std::size_t>(); left > 0; --left) {
    const auto i = file.Next<std::size_t>();
    const auto j = file.Next<std::size_t>();
    const std::complex<double> a = file.NextValue();
    add(i, j, a);
    if (!general && i != j) add(j, i, hermitian ? std::conj(a) : sign * a);
  }
  double worst = 0;
  for (const Row& row : rows) {
    const auto residual = static_cast<double>(std::abs(row.b - row.product));
    if (residual == 0) continue;
    const double error = residual / (row.scale + static_cast<double>(std::abs(row.b)));
    worst = std::isnan(error) ? INFINITY : std::max(worst, error);
  }
  return worst;
}

}  // namespace factord::test
