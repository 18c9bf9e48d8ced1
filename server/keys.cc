#include "server/keys.h"

// OpenSSL's newer interface starts the whole library, reads its configuration and takes locks. That
// costs milliseconds and does not belong in somebody else's process.
#define OPENSSL_API_COMPAT 10101
#include <openssl/sha.h>

#include <cstdint>
#include <span>

#include "engine/factor/added_options.h"

namespace factord::server {
namespace {

class Hasher {
 public:
  Hasher() { SHA256_Init(&state_); }

  template <class... Numbers>
  void Add(Numbers... numbers) {
    (SHA256_Update(&state_, &numbers, sizeof(numbers)), ...);
  }

  template <class Range>
  void AddArray(const Range& range) {
    const auto bytes = std::as_bytes(std::span(range));
    Add(std::uint64_t{bytes.size()});
    SHA256_Update(&state_, bytes.data(), bytes.size());
  }

  std::string Finish() {
    std::string digest(SHA256_DIGEST_LENGTH, '\0');
    SHA256_Final(reinterpret_cast<unsigned char*>(digest.data()), &state_);
    return digest;
  }

 private:
  SHA256_CTX state_;
};

void AddOptions(Hasher& hasher, const engine::AnalysisOptions& options) {
  hasher.Add(options.ordering, options.matching, options.nemin, options.tile_size);
  hasher.AddArray(options.given_order);
}

// These come last and add nothing unless they are used, so that stored keys stay valid.
std::string FinishWithAdded(Hasher& hasher, const auto& options) {
  const std::string added = engine::EncodeAddedOptions(options);
  if (!added.empty()) hasher.AddArray(added);
  return hasher.Finish();
}

}  // namespace

std::string AnalysisKey(const engine::Pattern& pattern, const engine::AnalysisOptions& options) {
  Hasher hasher;
  hasher.Add('A', pattern.n, pattern.symmetric);
  AddOptions(hasher, options);
  hasher.AddArray(pattern.column_start);
  hasher.AddArray(pattern.row);
  return FinishWithAdded(hasher, options);
}

std::string InputKey(const engine::InputPattern& input, const engine::AnalysisOptions& options) {
  // The binding stops compiling when a member is added and not hashed.
  const auto& [n, layout, base, index_bytes, symmetric, outer, inner, block_size, by_columns] =
      input;
  Hasher hasher;
  if (block_size != 1) hasher.Add('B', block_size, by_columns);
  hasher.Add('I', n, layout, base, index_bytes, symmetric);
  AddOptions(hasher, options);
  hasher.AddArray(outer);
  hasher.AddArray(inner);
  return FinishWithAdded(hasher, options);
}

std::string FactorKey(const std::string& analysis_key, const engine::Matrix& matrix,
                      const engine::FactorOptions& options) {
  Hasher hasher;
  hasher.Add('F', matrix.scalar, matrix.symmetry, options.positive_definite, options.pivoting,
             options.threshold, options.small, options.perturbation, options.scaling,
             options.tile_kernels);
  hasher.AddArray(analysis_key);
  hasher.AddArray(ValueBytes(matrix));
  return FinishWithAdded(hasher, options);
}

std::string Digest(std::initializer_list<std::string_view> texts) {
  Hasher hasher;
  for (const std::string_view text : texts) hasher.AddArray(text);
  return hasher.Finish();
}

std::span<const std::byte> ValueBytes(const engine::Matrix& matrix) {
  return {matrix.values.data(),
          static_cast<size_t>(matrix.pattern->entries() * engine::ScalarBytes(matrix.scalar))};
}

}  // namespace factord::server
