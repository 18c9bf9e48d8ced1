// What analyses and factors are known by: SHA-256 of all that they are made from. Keys are stored,
// so a change to what is hashed makes a store's cached entries unreachable by content.
#pragma once

#include <initializer_list>
#include <string>
#include <string_view>

#include "engine/matrix/input.h"
#include "engine/matrix/pattern.h"
#include "engine/numeric/options.h"
#include "engine/order/options.h"

namespace factord::server {

std::string AnalysisKey(const engine::Pattern& pattern, const engine::AnalysisOptions& options);

// Of a pattern as it was given, rather than in canonical form. Never stored.
std::string InputKey(const engine::InputPattern& input, const engine::AnalysisOptions& options);

std::string FactorKey(const std::string& analysis_key, const engine::Matrix& matrix,
                      const engine::FactorOptions& options);

// Of any texts.
std::string Digest(std::initializer_list<std::string_view> texts);

// The values as they are hashed and compared.
std::span<const std::byte> ValueBytes(const engine::Matrix& matrix);

}  // namespace factord::server
