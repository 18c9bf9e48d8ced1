#include "tests/soak/model.h"

#include <array>
#include <cmath>
#include <limits>
#include <type_traits>

namespace factord::soak {
namespace {

bool IsHermitian(int mtype) { return std::abs(mtype) == 4; }
bool HasMirror(int mtype) { return mtype % 2 == 0; }

// Each part is a multiple of 1/64 that is less than 1 in magnitude, and not 0.
Complex RandomValue(bool is_complex, std::mt19937_64& random) {
  const auto part = [&] { return (2 * static_cast<double>(random() % 64) - 63) / 64; };
  const double real = part();
  return {real, is_complex ? part() : 0};
}

template <class T>
std::vector<T> Converted(const Vector& values) {
  std::vector<T> result(values.size());
  for (std::size_t k = 0; k < values.size(); ++k) {
    if constexpr (std::is_floating_point_v<T>) {
      result[k] = static_cast<T>(values[k].real());
    } else {
      result[k] = T(values[k]);
    }
  }
  return result;
}

double Size(Complex value) { return std::abs(value.real()) + std::abs(value.imag()); }

}  // namespace

Recipe Recipe::Draw(std::uint64_t seed) {
  constexpr std::array kTypes = {1, 2, -2, 3, 4, -4, 6, 11, 13};
  std::mt19937_64 random(seed);
  const auto from = [&](int least, int most) {
    return least + static_cast<int>(random() % (most - least + 1));
  };
  Recipe recipe{.mtype = kTypes[from(0, 8)], .single = from(0, 3) == 0, .seed = seed};
  const int size = from(0, 99);
  recipe.dimensions = size < 80 ? 2 : 3;
  recipe.side = size < 50 ? from(2, 16) : size < 80 ? from(17, 60) : from(4, size < 96 ? 13 : 20);
  return recipe;
}

bool Recipe::is_complex() const { return std::abs(mtype) > 2 && mtype != 11; }

HandleOptions Recipe::handle_options() const {
  return {static_cast<MatrixType>(mtype), single ? Precision::kSingle : Precision::kDouble};
}

std::string Recipe::ToString() const {
  if (mtype == 0) return "nothing";
  return "mtype " + std::to_string(mtype) + (single ? " single, " : " double, ") +
         std::to_string(side) + "^" + std::to_string(dimensions) + ", seed " +
         std::to_string(seed) + ", " + std::to_string(edits) + " edits";
}

Array::Array(const Recipe& recipe, const Vector& values) {
  if (recipe.is_complex() && recipe.single) {
    values_ = Converted<std::complex<float>>(values);
  } else if (recipe.is_complex()) {
    values_ = values;
  } else if (recipe.single) {
    values_ = Converted<float>(values);
  } else {
    values_ = Converted<double>(values);
  }
}

Values Array::input() const {
  return std::visit([](const auto& values) { return Values(values); }, values_);
}

MutableValues Array::output() {
  return std::visit([](auto& values) { return MutableValues(values); }, values_);
}

Vector Array::Read() const {
  return std::visit([](const auto& values) { return Vector(values.begin(), values.end()); },
                    values_);
}

Model::Model(const Recipe& recipe)
    : recipe_(recipe), n_(recipe.side * recipe.side * (recipe.dimensions == 3 ? recipe.side : 1)) {
  std::mt19937_64 random(recipe.seed);
  const bool definite = recipe.mtype == 2 || recipe.mtype == 4;
  for (int i = 0; i < n_; ++i) {
    const double sign = definite || random() % 2 == 0 ? 1 : -1;
    Add(i, i, sign * (3.0 * recipe.dimensions + 2 + RandomValue(false, random)));
  }
  for (int i = 0; i < n_; ++i) {
    for (int step = 1; step < n_; step *= recipe.side) {
      if (i / step % recipe.side == 0) continue;
      Add(i, i - step, RandomValue(recipe.is_complex(), random));
      if (!HasMirror(recipe.mtype)) Add(i - step, i, RandomValue(recipe.is_complex(), random));
    }
  }
  for (recipe_.edits = 0; recipe_.edits < recipe.edits;) Advance();
}

void Model::Add(int row, int column, Complex value) {
  rows_.push_back(row);
  columns_.push_back(column);
  values_.push_back(value);
}

Edit Model::Advance() {
  std::mt19937_64 random(recipe_.seed + ++recipe_.edits);
  Edit edit;
  const auto add = [&](int position, Complex value) {
    edit.positions.push_back(position);
    edit.rows.push_back(rows_[position]);
    edit.columns.push_back(columns_[position]);
    edit.added.push_back(value);
    edit.sums.push_back(values_[position] += value);
  };
  const auto strengthen = [&](int i) { add(i, std::copysign(2, values_[i].real())); };
  const int position = n_ + static_cast<int>(random() % (values_.size() - n_));
  strengthen(rows_[position]);
  if (random() % 3 == 0) return edit;
  strengthen(columns_[position]);
  add(position, RandomValue(recipe_.is_complex(), random));
  return edit;
}

Vector Model::RandomSides(int count, std::mt19937_64& random) const {
  Vector sides(static_cast<std::size_t>(n_) * count);
  for (Complex& value : sides) value = RandomValue(recipe_.is_complex(), random);
  return sides;
}

bool Model::IsSolution(const Vector& b, const Vector& x, Operation operation) const {
  const double tolerance = recipe_.single ? 4e-6 : 2e-14;
  for (std::size_t first = 0; first < b.size(); first += n_) {
    Vector residuals(&b[first], &b[first] + n_);
    std::vector<double> scales(n_);
    const auto subtract = [&](int row, int column, Complex value) {
      if (operation != Operation::kPlain) std::swap(row, column);
      if (operation == Operation::kConjugateTranspose) value = std::conj(value);
      residuals[row] -= value * x[first + column];
      scales[row] += Size(value) * Size(x[first + column]);
    };
    for (std::size_t k = 0; k < values_.size(); ++k) {
      subtract(rows_[k], columns_[k], values_[k]);
      if (!HasMirror(recipe_.mtype) || rows_[k] == columns_[k]) continue;
      subtract(columns_[k], rows_[k],
               IsHermitian(recipe_.mtype) ? std::conj(values_[k]) : values_[k]);
    }
    for (int i = 0; i < n_; ++i) {
      if (!(Size(residuals[i]) / (scales[i] + Size(b[first + i])) <= tolerance)) return false;
    }
  }
  return true;
}

}  // namespace factord::soak
