// Scratch files, and the public matrices, for tests.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace factord::test {

// A fresh folder, removed with all in it on destruction.
class ScratchFolder {
 public:
  ScratchFolder();
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  std::string Path(const std::string& name) const { return path_ + "/" + name; }
  // Returns the file's path.
  std::string Write(const std::string& name, std::string_view content) const;
  // Sorted.
  std::vector<std::string> List() const;

 private:
  std::string path_;
};

// Empty if the file cannot be read.
std::string Slurp(const std::string& path);

// The path of `name` under $FACTORD_SHARED_DIR, if it is there.
std::optional<std::string> SharedPath(const std::string& name);

// A row of matrices/index.tsv.
struct PublicMatrix {
  std::string name;
  std::string path;
  int n = 0;
  int mtype = 0;
  // "regular", "ill" or "singular".
  std::string kind;
  std::optional<int> negative_eigenvalues;
};

// Empty where the folder is absent.
std::vector<PublicMatrix> PublicMatrices();

}  // namespace factord::test
