#include "tests/files/test_files.h"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <stdexcept>

namespace factord::test {

ScratchFolder::ScratchFolder() : path_(std::filesystem::temp_directory_path() / "factord-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot create " + path_);
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::string ScratchFolder::Write(const std::string& name, std::string_view content) const {
  // Overwriting a file makes ext4 wait for the disk.
  if (std::filesystem::is_regular_file(Path(name))) std::filesystem::remove(Path(name));
  std::ofstream(Path(name), std::ios::binary) << content;
  return Path(name);
}

std::vector<std::string> ScratchFolder::List() const {
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(path_)) {
    names.push_back(entry.path().filename());
  }
  std::sort(names.begin(), names.end());
  return names;
}

std::string Slurp(const std::string& path) {
  std::ostringstream content;
  content << std::ifstream(path, std::ios::binary).rdbuf();
  return content.str();
}

std::optional<std::string> SharedPath(const std::string& name) {
  const char* folder = std::getenv("FACTORD_SHARED_DIR");
  if (folder == nullptr) return std::nullopt;
  const std::filesystem::path path = std::filesystem::path(folder) / name;
  return std::filesystem::exists(path) ? std::optional(path.string()) : std::nullopt;
}

std::vector<PublicMatrix> PublicMatrices() {
  std::vector<PublicMatrix> matrices;
  const std::string folder = SharedPath("matrices").value_or("");
  std::ifstream index(folder + "/index.tsv");
  std::string line;
  std::getline(index, line);
  while (std::getline(index, line)) {
    std::vector<std::string> cells;
    std::istringstream row(line);
    for (std::string cell; std::getline(row, cell, '\t');) cells.push_back(cell);
    matrices.push_back({cells.at(0), folder + "/" + cells[0] + ".mtx.xz", std::stoi(cells.at(1)),
                        std::stoi(cells.at(2)), cells.at(3), std::nullopt});
    if (!cells.at(5).empty()) matrices.back().negative_eigenvalues = std::stoi(cells[5]);
  }
  return matrices;
}

}  // namespace factord::test
