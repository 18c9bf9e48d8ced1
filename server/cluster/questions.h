// What rank 0 asks the other ranks beside the engine's work. The first byte says which question.
#pragma once

namespace factord::server {

// The answer is a v1::RankStatus.
inline constexpr char kAskStatus = 's';
// A token follows. DataLoss if that part is damaged or missing.
inline constexpr char kAskVerify = 'v';
// Words follow, each a Keeping and a token. The second form also removes all other parts.
inline constexpr char kAskKeep = 'k';
inline constexpr char kAskKeepOnly = 'K';

// What becomes of a part, as its entry on rank 0 is absent, cached or named.
enum class Keeping : char { kRemoved = '-', kCached = '=', kNamed = '+' };

}  // namespace factord::server
