#include "tests/soak/ledger.h"

#include <chrono>
#include <cstdio>
#include <fstream>
#include <stdexcept>
#include <utility>

namespace factord::soak {
namespace {

// The daemon finishes a write that it has begun, so that of a killed client may land this late.
constexpr double kDoubtSeconds = 10;

}  // namespace

double Now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

Ledger::Ledger(std::string path) : path_(std::move(path)) {
  std::ifstream file(path_);
  for (Line line; file.read(reinterpret_cast<char*>(&line), sizeof(line));) lines_.push_back(line);
}

std::vector<Recipe> Ledger::Candidates(int name) const {
  std::vector<Recipe> recipes(1);
  for (const Line& line : lines_) {
    if (line.name == name) (line.doubted == 0 ? recipes[0] : recipes.emplace_back()) = line.recipe;
  }
  return recipes;
}

void Ledger::Intend(int name, const Recipe& recipe) {
  lines_.push_back({name, recipe, Now()});
  Write();
}

void Ledger::Withdraw() {
  lines_.pop_back();
  Write();
}

void Ledger::Settle(int name, const Recipe& recipe) {
  std::erase_if(lines_, [&](const Line& line) {
    return line.name == name &&
           (line.doubted == 0 || line.doubted < Now() - kDoubtSeconds || line.recipe == recipe);
  });
  lines_.push_back({name, recipe, 0});
  Write();
}

void Ledger::Write() const {
  const std::string unfinished = path_ + ".new";
  std::ofstream file(unfinished);
  file.write(reinterpret_cast<const char*>(lines_.data()), lines_.size() * sizeof(Line));
  file.close();
  if (!file || std::rename(unfinished.c_str(), path_.c_str()) != 0) {
    throw std::runtime_error("cannot write " + path_);
  }
}

}  // namespace factord::soak
